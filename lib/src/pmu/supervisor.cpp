// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/supervisor.hpp"

#include <cmath>

#include "pmu/tuning.hpp"

namespace kalmanpmu {

bool PmuSupervisor::is_valid(const History& history, std::int64_t first, const Waveform& waveform,
                             bool exposed_to_dc, double weight) {
    if (!history.whole_since(first)) {
        return false;
    }
    double count = 0;
    double peak = 0;
    double change = 0;
    double sum = 0;
    double sum2 = 0;
    // From where the sample one period before lies in the window too.
    const std::int64_t start = first + static_cast<std::int64_t>(history.period()) - 1;
    for (std::int64_t i = start; i <= history.newest(); ++i) {
        if (const History::Item& item = history[i]; !std::isnan(item.change)) {
            count += 1;
            peak = std::max(peak, square(item.change));
            change += square(item.change);
            sum += item.sample - history[start].sample;
            sum2 += square(item.sample - history[start].sample);
        }
    }
    const double size = power(waveform.tones[0]);
    const double share = size / 2 / (sum2 / count - square(sum / count));
    if (!(share > square(pmu_tuning::kLeastFundamental) &&
          share < pmu_tuning::kMostFundamentalPower)) {
        return false;
    }
    change /= count * size;
    if (change > square(pmu_tuning::kMostRmsChange)) {
        return false;
    }
    const double dc_move =
        exposed_to_dc ? history.mean(&History::Item::change, history.period()) : 0;
    const bool usual = peak < size * (square(pmu_tuning::kMostPeakChange) +
                                      square(pmu_tuning::kPeakChangeSigmas) * usual_change_) &&
                       square(dc_move) < size * (square(pmu_tuning::kMostDcMove) +
                                                 square(pmu_tuning::kDcMoveSigmas) * usual_change_);
    learn(change, weight);
    return usual;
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
