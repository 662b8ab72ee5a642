// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/smoother.hpp"

#include <algorithm>
#include <limits>
#include <utility>
#include <variant>
#include <vector>

#include "common/require.hpp"
#include "common/turns.hpp"
#include "smoother/paper.hpp"
#include "smoother/supervisor.hpp"
#include "unwrapper/supervisor.hpp"

namespace kalmanpmu {
namespace {

/// Makes a wrapped input continuous before it is smoothed.
struct AngleInput {
    UnwrapperSupervisor unwrapper;
    bool was_valid = false;
};

UnwrapperParameters unwrapping_for(const SmootherSettings& settings) {
    UnwrapperSettings unwrapper;
    unwrapper.samp_rate = settings.samp_rate;
    return UnwrapperParameters(unwrapper);
}

void store(const Smoothed& now, std::size_t i, const SmootherOutputs& out) {
    if (out.value != nullptr) {
        out.value[i] = now.value;
    }
    if (out.r != nullptr) {
        out.r[i] = now.r;
    }
    if (out.valid != nullptr) {
        out.valid[i] = now.valid;
    }
}

}  // namespace

struct AdaptiveSmoother::State {
    State(const SmootherSettings& wanted, std::size_t count)
        : settings(wanted), params(wanted), unwrapping(unwrapping_for(wanted)), channels(count) {
        require_between("channels", static_cast<double>(channels), 1, 1e6);
        constexpr double kMostSlots = 1e8;  // 1.6 GB
        require(static_cast<double>(params.window * channels) <= kMostSlots, "window",
                settings.window, "at most " + to_text(kMostSlots) + " samples over all channels");
        if (settings.paper) {
            filters = std::vector<PaperSmoother>(channels, PaperSmoother(params));
        } else {
            filters = std::vector<SmootherSupervisor>(channels, SmootherSupervisor(params));
        }
        angles.resize(settings.angle && !settings.unwrapped ? channels : 0);
    }

    template <class Filter>
    void smooth_levels(std::vector<Filter>& each, const double* x, std::size_t rows,
                       const SmootherOutputs out) const {
        std::size_t i = 0;
        for (std::size_t row = 0; row < rows; ++row) {
            for (Filter& filter : each) {
                store(filter.template update<false>(x[i], params), i, out);
                ++i;
            }
        }
    }

    template <class Filter>
    void smooth_unwrapped(std::vector<Filter>& each, const double* x, std::size_t rows,
                          const SmootherOutputs out, AngleUnit unit) const {
        const double to_radians = kTurn / turn_in(unit);
        const double to_unit = 1 / to_radians;
        std::size_t i = 0;
        for (std::size_t row = 0; row < rows; ++row) {
            for (Filter& filter : each) {
                const Smoothed now = filter.template update<true>(x[i] * to_radians, params);
                store({now.value * to_unit, now.r * square(to_unit), now.valid}, i++, out);
            }
        }
    }

    template <class Filter>
    void smooth_wrapped(std::vector<Filter>& each, const double* x, std::size_t rows,
                        const SmootherOutputs out, AngleUnit unit) {
        const double to_radians = kTurn / turn_in(unit);
        const double to_unit = 1 / to_radians;
        std::size_t i = 0;
        for (std::size_t row = 0; row < rows; ++row) {
            for (std::size_t channel = 0; channel < channels; ++channel, ++i) {
                AngleInput& input = angles[channel];
                const double wrapped = x[i] * to_radians;
                const Unwrapped unwrapped = input.unwrapper.update(wrapped, unwrapping);
                double z = std::numeric_limits<double>::quiet_NaN();
                if (unwrapped.present) {
                    z = wrapped + kTurn * (unwrapped.origin + unwrapped.turns);
                    if (!std::exchange(input.was_valid, unwrapped.valid)) {
                        each[channel].align(z, params);
                    }
                } else {
                    input.was_valid = false;
                }
                const Smoothed now = each[channel].template update<true>(z, params);
                store({wrap(now.value) * to_unit, now.r * square(to_unit),
                       now.valid && unwrapped.valid},
                      i, out);
            }
        }
    }

    SmootherSettings settings;
    SmootherParameters params;
    UnwrapperParameters unwrapping;
    std::size_t channels;
    std::variant<std::vector<SmootherSupervisor>, std::vector<PaperSmoother>> filters;
    std::vector<AngleInput> angles;
};

AdaptiveSmoother::AdaptiveSmoother(const SmootherSettings& settings, std::size_t channels)
    : state_(std::make_unique<State>(settings, channels)) {}

AdaptiveSmoother::AdaptiveSmoother(AdaptiveSmoother&& other) noexcept = default;
AdaptiveSmoother& AdaptiveSmoother::operator=(AdaptiveSmoother&& other) noexcept = default;
AdaptiveSmoother::~AdaptiveSmoother() = default;

void AdaptiveSmoother::process(const double* x, std::size_t rows, const SmootherOutputs& out) {
    std::visit(
        [&](auto& filters) {
            const std::optional<AngleUnit> unit = state_->settings.angle;
            if (state_->settings.unwrapped) {
                state_->smooth_unwrapped(filters, x, rows, out, unit.value_or(AngleUnit::radians));
            } else if (unit) {
                state_->smooth_wrapped(filters, x, rows, out, *unit);
            } else {
                state_->smooth_levels(filters, x, rows, out);
            }
        },
        state_->filters);
}

void AdaptiveSmoother::reset() {
    std::fill(state_->angles.begin(), state_->angles.end(), AngleInput{});
    std::visit(
        [](auto& filters) {
            for (auto& filter : filters) {
                filter.reset();
            }
        },
        state_->filters);
}

void AdaptiveSmoother::retune(const SmootherSettings& settings) {
    auto next = std::make_unique<State>(settings, channels());
    const SmootherSettings& old = state_->settings;
    if (settings.samp_rate == old.samp_rate && settings.angle == old.angle &&
        settings.unwrapped == old.unwrapped && settings.paper == old.paper) {
        next->angles = state_->angles;
        std::visit(
            [&](auto& filters) {
                const auto& before = std::get<std::decay_t<decltype(filters)>>(state_->filters);
                for (std::size_t channel = 0; channel < filters.size(); ++channel) {
                    filters[channel].continue_from(before[channel]);
                }
            },
            next->filters);
    }
    state_ = std::move(next);
}

std::size_t AdaptiveSmoother::channels() const { return state_->channels; }

std::size_t AdaptiveSmoother::state_bytes() const {
    const std::size_t filter_bytes =
        std::visit([](const auto& filters) { return sizeof(filters[0]) + filters[0].heap_bytes(); },
                   state_->filters);
    return sizeof(State) + channels() * filter_bytes + state_->angles.size() * sizeof(AngleInput);
}

}  // namespace kalmanpmu
