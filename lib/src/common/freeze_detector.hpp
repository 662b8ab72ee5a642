// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace kalmanpmu {

/// Tells a source that has frozen from one that is constant, slow or coarsely quantised.
///
/// Exact repeats are a freeze only when rounding cannot explain them: they have been rare, and the
/// input was moving by many steps of its resolution a sample.
class FreezeDetector {
public:
    /// Changes without a repeat that make repeats rare, at `rate` samples a second.
    static double least_changes(double rate) {
        return std::max(kLeastChanges, kLeastSeconds * rate);
    }

    /// Takes the next sample, and returns whether the source is frozen.
    bool update(double z, double least_changes) {
        if (z == last_) {
            repeats_ = std::min(repeats_ + 1, kRepeats);
            return repeats_ == kRepeats && changes_ >= least_changes && stopped_abruptly();
        }
        const double change = z - last_;
        const double size = std::abs(change);
        if (size > 0) {  // false for the first sample
            least_change_ = std::min(least_change_, size);
            speed_ += kWeight * (size - speed_);
        }
        if (const double curvature = std::abs(change - change_); curvature > kRounding * size) {
            least_curvature_ = std::min(least_curvature_, curvature);
        }
        changes_ = repeats_ > 0 ? changes_ / 2 : std::min(changes_ + 1, 4 * least_changes);
        repeats_ = 0;
        change_ = change;
        last_ = z;
        return false;
    }

    [[nodiscard]] double last() const { return last_; }
    /// The smallest change seen.
    [[nodiscard]] double resolution() const { return least_change_; }

private:
    /// Derived: with under one repeat in 25 samples, three in a row come by chance under once in
    /// 15,000.
    static constexpr double kLeastChanges = 25;
    static constexpr int kRepeats = 3;
    /// Derived: longer than the transient of an estimator upstream, which may end on a constant.
    static constexpr double kLeastSeconds = 0.25;
    /// Steps of the resolution a sample. Derived: noise that moves so fast repeats three times
    /// about once in 250,000 samples.
    static constexpr double kLeastSteps = 20;
    /// Of a sample in the speed. Derived: it forgets in about as many samples as make a freeze, so
    /// a smooth input is seen to slow down before it turns.
    static constexpr double kWeight = 1.0 / kRepeats;

    /// A second difference under this share of the first is rounding. Chosen well above that of
    /// single precision.
    static constexpr double kRounding = 1e-4;

    [[nodiscard]] bool stopped_abruptly() const {
        // A quantised input shows its step in the second differences, and no change is smaller.
        const double grid = least_curvature_ < 1.5 * least_change_ ? least_curvature_ : 0;
        // The input may also have passed through single precision, whose steps grow with the value.
        const double single = std::numeric_limits<float>::epsilon() * std::abs(last_);
        return speed_ > kLeastSteps * std::max(grid, single);
    }

    double last_ = std::numeric_limits<double>::quiet_NaN();
    double change_ = last_;  ///< the last one that was not zero
    double speed_ = 0;       ///< mean size of those changes
    double least_change_ = HUGE_VAL;
    double least_curvature_ = HUGE_VAL;
    double changes_ = 0;
    int repeats_ = 0;
};

}  // namespace kalmanpmu
