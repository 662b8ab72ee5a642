// SPDX-License-Identifier: GPL-3.0-or-later
#include "smoother/filter.hpp"

#include "common/freeze_detector.hpp"
#include "common/require.hpp"
#include "smoother/recent_samples.hpp"

namespace kalmanpmu {

SmootherParameters::SmootherParameters(const SmootherSettings& settings)
    : ramp(settings.angle || settings.unwrapped) {
    const double rate = settings.samp_rate;
    require_positive("samp_rate", rate);
    require_between("samp_rate", rate, 1e-6, 1e9);
    constexpr double kLongestWindow = 1e7;  // frames: 160 MB a channel
    require_positive("window", settings.window);
    require(settings.window * rate <= kLongestWindow, "window", settings.window,
            "at most " + to_text(kLongestWindow / rate) + " s at this rate");
    require_between("hold", settings.hold, 1e-3, 1e6);
    require_between("q", settings.q.value_or(0), 0, smoother_tuning::kLargestValue);
    require_between("r_min", settings.r_min.value_or(0), 0, smoother_tuning::kLargestValue);

    most_innovation2 =
        settings.unwrapped ? HUGE_VAL : square(smoother_tuning::kMostAngleInnovation);
    angle_lag = std::clamp(
        smoother_tuning::kAngleLag * square(settings.hold / smoother_tuning::kAngleLagHold),
        smoother_tuning::kAngleLag, smoother_tuning::kMostAngleLag);
    lag_weight = -std::expm1(-1 / (smoother_tuning::kLagTime * settings.hold * rate));
    const double to_inner =
        ramp ? square(kTurn / turn_in(settings.angle.value_or(AngleUnit::radians))) : 1;
    if (settings.q) {
        q = *settings.q * to_inner;
    }
    r_min = settings.r_min.value_or(0) * to_inner;
    const double shortest =
        settings.paper ? smoother_tuning::kLeastPaperWindow : smoother_tuning::kLeastWindow;
    window = static_cast<std::size_t>(std::max(std::round(settings.window * rate), shortest));

    const double frames = settings.hold * rate;
    hold = std::max(std::round(frames), smoother_tuning::kLeastFit);
    longest_run = static_cast<std::size_t>(hold);
    stride = static_cast<std::size_t>(std::ceil(hold / RecentSamples::kCapacity));
    kept = static_cast<std::size_t>(hold) / stride;
    settling = std::max(static_cast<std::size_t>(smoother_tuning::kSettlingTime * hold) / stride,
                        static_cast<std::size_t>(smoother_tuning::kLeastFit));
    freeze_changes = FreezeDetector::least_changes(rate);
    power_weight =
        1 / std::max(smoother_tuning::kPowerTime * frames, smoother_tuning::kLeastPowerFrames);
    release = 1 - std::exp(-1 / (smoother_tuning::kOutputLagTime * frames));

    // The bandwidth, in rad a frame, is (Q / R)^(1/2) for a level and (Q / R)^(1/4) for a ramp.
    const double order = ramp ? 4 : 2;
    const double slowest =
        std::max((ramp ? smoother_tuning::kAngleTime : smoother_tuning::kLevelTime) * frames,
                 smoother_tuning::kLeastFilterFrames);
    const double quickest = std::max(smoother_tuning::kShortestTime * frames, 1.0);
    refining = smoother_tuning::kRefiningTimeConstants * slowest;
    q_per_power = std::pow(slowest, -order);
    r_per_power = std::pow(quickest / slowest, order);
}

}  // namespace kalmanpmu
