// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstring>
#include <vector>

#include "simd/engine.hpp"

namespace kalmanpmu {

/// One channel's doubles within state that is stored lane by lane.
class Lane {
public:
    Lane(double* first, std::size_t stride) : first_(first), stride_(stride) {}

    double& operator[](std::size_t slot) const { return first_[slot * stride_]; }

    /// The slots that follow a State of doubles.
    template <class State>
    [[nodiscard]] Lane after() const {
        return {&(*this)[kSlots<State>], stride_};
    }

    template <class State>
    [[nodiscard]] State read() const {
        State state;
#pragma GCC unroll 64
        for (std::size_t slot = 0; slot < kSlots<State>; ++slot) {
            std::memcpy(static_cast<char*>(static_cast<void*>(&state)) + slot * sizeof(double),
                        &(*this)[slot], sizeof(double));
        }
        return state;
    }

    template <class State>
    void write(const State& state) const {
#pragma GCC unroll 64
        for (std::size_t slot = 0; slot < kSlots<State>; ++slot) {
            std::memcpy(
                &(*this)[slot],
                static_cast<const char*>(static_cast<const void*>(&state)) + slot * sizeof(double),
                sizeof(double));
        }
    }

private:
    template <class State>
    static constexpr std::size_t kSlots = sizeof(State) / sizeof(double);

    double* first_;
    std::size_t stride_;
};

/// Channels in groups that run side by side, each with a scalar supervisor.
///
/// The vector loop does what every sample needs. What is rare (learning the noise, restarting)
/// is the supervisor's, at sample counts of its own choosing, so neither the cutting of the input
/// nor the other channels change a result.
template <class Supervisor>
class Bank {
public:
    Bank(std::size_t channels, std::size_t slots, const Supervisor& supervisor)
        : supervisors_(channels, supervisor) {
        std::size_t first = 0;
        for (const Engine& engine : engines_for(channels)) {
            const std::size_t lines = (slots * engine.lanes + kLine - 1) / kLine;
            groups_.push_back({engine, first, std::min(engine.lanes, channels - first),
                               std::vector<Line>(lines)});
            first += engine.lanes;
        }
    }

    /// Calls visit(channel, supervisor, lane) for every channel.
    template <class Visit>
    void for_each(Visit visit) {
        for (Group& group : groups_) {
            for (std::size_t i = 0; i < group.channels; ++i) {
                visit(group.first + i, supervisors_[group.first + i], lane(group, i));
            }
        }
    }

    /// Calls start(supervisor, lane) for every lane. Spare lanes then run with no supervisor.
    template <class Start>
    void reset(Start start) {
        for (Group& group : groups_) {
            Supervisor& last = supervisors_[group.first + group.channels - 1];
            for (std::size_t i = group.engine.lanes; i-- > 0;) {
                start(i < group.channels ? supervisors_[group.first + i] : last, lane(group, i));
            }
        }
    }

    /// Takes every group through `rows` rows. loop(engine, share, first channel, row) runs
    /// the vector loop; attend(supervisor, lane, channel, row, progress) follows for each lane.
    template <class Loop, class Attend>
    void run(std::size_t rows, Loop loop, Attend attend) {
        for (Group& group : groups_) {
            Supervisor* supervisors = &supervisors_[group.first];
            for (std::size_t row = 0; row < rows;) {
                std::size_t span = rows - row;
                for (std::size_t i = 0; i < group.channels; ++i) {
                    span = std::min(span, supervisors[i].samples_until_due());
                }
                const Progress done =
                    loop(group.engine, Share{group.state.data(), group.channels, channels(), span},
                         group.first, row);
                for (std::size_t i = 0; i < group.channels; ++i) {
                    attend(supervisors[i], lane(group, i), group.first + i, row, done);
                }
                row += done.rows;
            }
        }
    }

    [[nodiscard]] std::size_t channels() const { return supervisors_.size(); }

    [[nodiscard]] std::size_t bytes() const {
        std::size_t total = supervisors_.size() * sizeof(Supervisor);
        for (const Group& group : groups_) {
            total += sizeof group + group.state.size() * sizeof(Line);
        }
        return total;
    }

private:
    static constexpr std::size_t kLine = 8;
    struct alignas(kLine * sizeof(double)) Line {
        std::array<double, kLine> slots;
    };
    struct Group {
        Engine engine;
        std::size_t first;
        std::size_t channels;
        std::vector<Line> state;
    };

    static Lane lane(Group& group, std::size_t index) {
        return {static_cast<double*>(static_cast<void*>(group.state.data())) + index,
                group.engine.lanes};
    }

    std::vector<Group> groups_;
    std::vector<Supervisor> supervisors_;
};

/// `base + offset`, or null for an output that is not wanted.
template <class T>
T* offset_or_null(T* base, std::size_t offset) {
    return base != nullptr ? base + offset : nullptr;
}

/// Writes one item of an output, if it is wanted.
template <class T, class Value>
void put(T* output, std::size_t at, Value value) {
    if (output != nullptr) {
        output[at] = static_cast<T>(value);
    }
}

}  // namespace kalmanpmu
