// SPDX-License-Identifier: GPL-3.0-or-later
#include "unwrapper/filter.hpp"

#include "common/freeze_detector.hpp"
#include "common/require.hpp"
#include "unwrapper/tuning.hpp"

namespace kalmanpmu {

UnwrapperParameters::UnwrapperParameters(const UnwrapperSettings& settings) : r(settings.r) {
    require_positive("samp_rate", settings.samp_rate);
    require_between("samp_rate", settings.samp_rate, 1e-6, 1e9);
    require_between("wander", settings.wander, 1e-6, 1e3);
    require_between("q_angle", settings.q_angle.value_or(0), 0, 1e6);
    require_between("q_step", settings.q_step.value_or(0), 0, 1e6);
    require_positive("r", settings.r);
    require_between("alpha", settings.alpha, 1e-4, 1);
    require_between("kappa", settings.kappa, -1, 10);

    const double rate = settings.samp_rate;
    q_angle = settings.q_angle.value_or(settings.paper ? unwrapper_tuning::kPaperQAngle : 0);
    // The frequency's variance grows by wander^2 / rate a frame, and 1 Hz is kTurn / rate a frame.
    q_step =
        settings.q_step.value_or(settings.paper ? unwrapper_tuning::kPaperQStep
                                                : square(settings.wander * kTurn / rate) / rate);
    reach = settings.alpha * std::sqrt(2 + settings.kappa);
    mean_step_weight = 1 / std::max(unwrapper_tuning::kMeanStepSeconds * rate, 2.0);
    lock_weight =
        1 / std::max(unwrapper_tuning::kLockSeconds * rate, unwrapper_tuning::kLeastLockFrames);
    guess_frames = std::max(std::round(unwrapper_tuning::kGuessSeconds * rate), 2.0);
    freeze_changes = FreezeDetector::least_changes(rate);
    timeout =
        std::max(unwrapper_tuning::kTimeoutSeconds * rate, unwrapper_tuning::kLeastTimeoutFrames);
}

}  // namespace kalmanpmu
