// SPDX-License-Identifier: GPL-3.0-or-later
// A rig gives one kernel room for its outputs, so that one test can serve all five.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <type_traits>
#include <valarray>

#include "kalmanpmu/estimator.hpp"
#include "kalmanpmu/pmu.hpp"
#include "kalmanpmu/smoother.hpp"
#include "kalmanpmu/tracker.hpp"
#include "kalmanpmu/unwrapper.hpp"
#include "signals.hpp"

namespace kalmanpmu::test {

/// Every output of a run by its name, as doubles; a complex item is two.
using Results = std::map<std::string, Samples>;

/// Gives each output an array of exactly the size promised, so the sanitizer sees any overrun.
class Room {
public:
    explicit Room(std::size_t rows) : rows_(rows) {}

    /// Points `output` at room for `width` items a row.
    template <class T>
    void add(const char* name, T*& output, std::size_t width) {
        const auto items = std::make_shared<std::valarray<T>>(rows_ * width);
        output = std::begin(*items);
        readers_.emplace_back([=](std::size_t rows, Results& results) {
            Samples& column = results[name];
            for (std::size_t i = 0; i < rows * width; ++i) {
                column.push_back(std::real((*items)[i]));
                if constexpr (!std::is_arithmetic_v<T>) {
                    column.push_back(std::imag((*items)[i]));
                }
            }
        });
    }

    /// Appends the first `rows` rows of each output.
    void read(std::size_t rows, Results& results) const {
        for (const auto& reader : readers_) {
            reader(rows, results);
        }
    }

private:
    std::size_t rows_;
    std::vector<std::function<void(std::size_t, Results&)>> readers_;
};

struct TrackerRig {
    using Kernel = FrequencyTracker;
    using Settings = TrackerSettings;
    using Outputs = TrackerOutputs;
    static constexpr double kRate = 3200;
    static constexpr auto kSignal = disturbed_mains;

    static void connect(const Kernel& kernel, Outputs& out, Room& room) {
        room.add("frequency", out.frequency, kernel.channels());
        room.add("amplitude", out.amplitude, kernel.channels());
        room.add("phase", out.phase, kernel.channels());
        room.add("frequency_uncertainty", out.frequency_uncertainty, kernel.channels());
    }
};

struct EstimatorRig {
    using Kernel = PhasorEstimator;
    using Settings = EstimatorSettings;
    using Outputs = EstimatorOutputs;
    static constexpr double kRate = 3200;
    static constexpr auto kSignal = disturbed_mains;

    static void connect(const Kernel& kernel, Outputs& out, Room& room) {
        room.add("phasor", out.phasor, kernel.channels());
        room.add("frequency", out.frequency, kernel.channels());
        room.add("rocof", out.rocof, kernel.channels());
        room.add("dc", out.dc, kernel.channels());
        room.add("phasor_uncertainty", out.phasor_uncertainty, kernel.channels());
        room.add("frequency_uncertainty", out.frequency_uncertainty, kernel.channels());
        room.add("rocof_uncertainty", out.rocof_uncertainty, kernel.channels());
        room.add("harmonics", out.harmonics, kernel.channels() * kernel.orders().size());
    }
};

struct PmuRig {
    using Kernel = Pmu;
    using Settings = PmuSettings;
    using Outputs = PmuOutputs;
    static constexpr double kRate = 12800;  // fast enough to be decimated
    static constexpr auto kSignal = disturbed_mains;

    static void connect(const Kernel& kernel, Outputs& out, Room& room) {
        room.add("time", out.time, 1);
        room.add("second", out.second, 1);
        room.add("fraction", out.fraction, 1);
        room.add("sample", out.sample, 1);
        room.add("phasor", out.phasor, kernel.channels());
        room.add("dc", out.dc, kernel.channels());
        room.add("frequency", out.frequency, kernel.sets());
        room.add("rocof", out.rocof, kernel.sets());
        room.add("positive", out.positive, kernel.sets());
        room.add("negative", out.negative, kernel.sets());
        room.add("zero", out.zero, kernel.sets());
        room.add("set_valid", out.set_valid, kernel.sets());
        room.add("phasor_uncertainty", out.phasor_uncertainty, kernel.channels());
        room.add("frequency_uncertainty", out.frequency_uncertainty, kernel.sets());
        room.add("rocof_uncertainty", out.rocof_uncertainty, kernel.sets());
    }
};

struct UnwrapperRig {
    using Kernel = AngleUnwrapper;
    using Settings = UnwrapperSettings;
    using Outputs = UnwrapperOutputs;
    static constexpr double kRate = 50;
    static constexpr auto kSignal = disturbed_angle;

    static void connect(const Kernel& kernel, Outputs& out, Room& room) {
        room.add("angle", out.angle, kernel.channels());
        room.add("denoised", out.denoised, kernel.channels());
        room.add("turns", out.turns, kernel.channels());
    }
};

struct SmootherRig {
    using Kernel = AdaptiveSmoother;
    using Settings = SmootherSettings;
    using Outputs = SmootherOutputs;
    static constexpr double kRate = 50;
    static constexpr auto kSignal = disturbed_angle;

    static void connect(const Kernel& kernel, Outputs& out, Room& room) {
        room.add("value", out.value, kernel.channels());
        room.add("r", out.r, kernel.channels());
    }
};

template <class Rig>
typename Rig::Settings defaults() {
    typename Rig::Settings settings;
    settings.samp_rate = Rig::kRate;
    return settings;
}

/// The default settings, then those that take other paths through the kernel.
template <class Rig>
std::vector<typename Rig::Settings> variants() {
    std::vector<typename Rig::Settings> all(3, defaults<Rig>());
    if constexpr (std::is_same_v<Rig, PmuRig>) {
        all[1].profile = Profile::kM;
        all[1].three_phase = true;
        all[2].profile = Profile::kFault;
        all.push_back(all[0]);
        all[3].profile = Profile::kGrid;
    } else {
        all[1].paper = true;
        if constexpr (std::is_same_v<Rig, SmootherRig>) {
            all[2].angle = AngleUnit::radians;
        } else if constexpr (std::is_same_v<Rig, EstimatorRig>) {
            all[2].harmonics = {2, 3, 4, 5, 7};
        } else {
            all.pop_back();
        }
    }
    return all;
}

/// The outputs of one call of `process`.
template <class Rig>
class Call {
public:
    Call(typename Rig::Kernel& kernel, std::size_t rows)
        : kernel_(kernel), rows_(rows), written_(most_written()), room_(written_) {
        Rig::connect(kernel, outputs_, room_);
        room_.add("valid", outputs_.valid, kernel.channels());
    }

    void process(const double* x) {
        if constexpr (std::is_same_v<Rig, PmuRig>) {
            written_ = kernel_.process(x, rows_, outputs_);
        } else {
            kernel_.process(x, rows_, outputs_);
        }
    }

    void append_to(Results& results) const { room_.read(written_, results); }

private:
    [[nodiscard]] std::size_t most_written() const {
        if constexpr (std::is_same_v<Rig, PmuRig>) {
            return kernel_.most_reports(rows_);
        }
        return rows_;
    }

    typename Rig::Kernel& kernel_;
    std::size_t rows_;
    std::size_t written_;
    Room room_;
    typename Rig::Outputs outputs_;
};

/// Feeds `x` to the kernel in buffers of the sizes in `cuts`, taken in turn.
template <class Rig>
Results run(typename Rig::Kernel& kernel, const Samples& x,
            const std::vector<std::size_t>& cuts = {SIZE_MAX}) {
    Results results;
    const std::size_t rows = x.size() / kernel.channels();
    for (std::size_t row = 0, turn = 0; row < rows; ++turn) {
        const std::size_t count = std::min(cuts[turn % cuts.size()], rows - row);
        Call<Rig> call(kernel, count);
        call.process(&x[row * kernel.channels()]);
        call.append_to(results);
        row += count;
    }
    return results;
}

template <class Rig>
Results run(const typename Rig::Settings& settings, const Samples& x, std::size_t channels = 1) {
    typename Rig::Kernel kernel(settings, channels);
    return run<Rig>(kernel, x);
}

/// Item `i` of a complex output.
inline std::complex<double> complex_at(const Samples& column, std::size_t i) {
    return {column.at(2 * i), column.at(2 * i + 1)};
}

}  // namespace kalmanpmu::test
