// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/verdict.hpp"

#include <cmath>

namespace kalmanpmu {

namespace {

// As shares of the amplitude.
constexpr double kMostSuddenChange = 0.24;  // the standard's 10 degree step makes 0.174
constexpr double kMostDcMove = 0.062;       // in a period; that step makes up to 0.055
constexpr double kMostSteadyChange = 0.22;  // rms: the standard's 10 % tone makes 0.14
constexpr double kLeastFundamental = 0.1;   // against the rms of the whole waveform

}  // namespace

bool Verdict::judge(const History& history, std::int64_t first, const Waveform& waveform,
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
    if (!(share > square(kLeastFundamental) && share < 2)) {
        return false;
    }
    change /= count * size;
    if (change > square(kMostSteadyChange)) {
        return false;
    }
    const double dc_move =
        exposed_to_dc ? history.mean(&History::Item::change, history.period()) : 0;
    const bool usual = peak < size * (square(kMostSuddenChange) + 16 * usual_change_) &&
                       square(dc_move) < size * (square(kMostDcMove) + 4 * usual_change_);
    // After the first few reports it grows slowly, so that an event does not excuse itself.
    reports_ += 1;
    const double seen =
        reports_ * weight < 0.15 ? change : std::min(change, 4 * usual_change_ + 1e-4);
    usual_change_ += std::clamp(1 / reports_, weight, 1.0) * (seen - usual_change_);
    return usual;
}

}  // namespace kalmanpmu
