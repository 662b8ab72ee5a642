// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/supervisor.hpp"

#include <cmath>

#include "common/input_guard.hpp"
#include "pmu/tuning.hpp"
#include "simd/two.hpp"

namespace kalmanpmu {

Reading PmuSupervisor::judge(const History& history, std::int64_t first, const Window& window,
                             const Waveform& waveform, bool settled, double weight) {
    Reading reading = waveform.reading();
    Change change{1, 0, false};
    bool noisy = false;
    if (history.whole_since(first)) {
        change = test_change(history, first, waveform, window.exposed_to_dc(), weight);
        unusual_periods_ = change.usual ? 0 : unusual_periods_ + 1 / window.frames_per_period();
        noisy = unusual_periods_ > pmu_tuning::kScatterMemory ||
                usual_change_ > square(pmu_tuning::kNoisyChange);
    }
    if (settled && (change.usual || noisy)) {
        reading.uncertainty = error_bars_.update(window, waveform, change.power);
        reading.valid =
            change.usual ||
            (error_bars_.measured() && change.share > square(pmu_tuning::kLeastWeakFundamental) &&
             reading.uncertainty.tone < pmu_tuning::kMostNoisyUncertainty &&
             reading.uncertainty.step <
                 window.mains().radians(pmu_tuning::kMostFrequencyUncertainty));
    } else {
        reading.uncertainty = ErrorBars::of_disturbance(window, change.power);
        error_bars_ = {};
    }
    reading.uncertainty.tone *= std::sqrt(power(waveform.tones[0]));
    return reading;
}

PmuSupervisor::Change PmuSupervisor::test_change(const History& history, std::int64_t first,
                                                 const Waveform& waveform, bool exposed_to_dc,
                                                 double weight) {
    Two counts{};
    Two peaks{};
    Two changes{};
    Two sums{};
    Two sums2{};
    // From where the sample one period before lies in the window too.
    const std::int64_t start = first + static_cast<std::int64_t>(history.period()) - 1;
    const double* x = history.samples(start);
    const double* moves = history.changes(start);
    for (std::int64_t i = 0, last = history.newest() - start; i <= last; i += 2) {
        const Two move = i < last ? two_from(moves + i) : Two{moves[i], NAN};
        const Two sample = where_known(move, two_from(x + i) - x[0]);
        counts += count_known(move);
        peaks = larger(peaks, square(known(move)));
        changes += square(known(move));
        sums += sample;
        sums2 += square(sample);
    }
    const double count = total(counts);
    const double peak = std::max(peaks[0], peaks[1]);
    const double size = power(waveform.tones[0]);
    const double share = size / 2 / (total(sums2) / count - square(total(sums) / count));
    const double change =
        count * size > total(changes) / kLargestSample ? total(changes) / (count * size) : 1;
    if (!(share > square(pmu_tuning::kLeastFundamental) &&
          share < pmu_tuning::kMostFundamentalPower &&
          change <= square(pmu_tuning::kMostRmsChange))) {
        return {change, share, false};
    }
    const double dc_move = exposed_to_dc ? history.mean_change(history.period()) : 0;
    const bool usual = peak < size * (square(pmu_tuning::kMostPeakChange) +
                                      square(pmu_tuning::kPeakChangeSigmas) * usual_change_) &&
                       square(dc_move) < size * (square(pmu_tuning::kMostDcMove) +
                                                 square(pmu_tuning::kDcMoveSigmas) * usual_change_);
    learn(change, weight);
    return {change, share, usual};
}

void PmuSupervisor::learn(double change, double weight) {
    reports_ += 1;
    if (reports_ * weight >= pmu_tuning::kLearningShare) {
        state_ = State::kMonitoring;
    }
    if (state_ == State::kMonitoring) {
        change = std::min(
            change, pmu_tuning::kMostChangeGrowth * usual_change_ + pmu_tuning::kChangeGrowthFloor);
    }
    usual_change_ += std::clamp(1 / reports_, weight, 1.0) * (change - usual_change_);
}

}  // namespace kalmanpmu
