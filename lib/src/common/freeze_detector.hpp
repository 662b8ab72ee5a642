// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>

namespace kalmanpmu {

/// Tells a source that has frozen from one that is constant or coarsely quantised: exact repeats
/// count only where they have been rare.
class FreezeDetector {
public:
    /// Takes the next sample, and returns whether the source is frozen.
    bool update(double z) {
        if (z == last_) {
            repeats_ = std::min(repeats_ + 1, kRepeats);
            return repeats_ == kRepeats && changes_ >= kLeastChanges;
        }
        changes_ = repeats_ > 0 ? changes_ / 2 : std::min(changes_ + 1, 4 * kLeastChanges);
        repeats_ = 0;
        last_ = z;
        return false;
    }

    [[nodiscard]] double last() const { return last_; }

private:
    // With under one repeat in 25 samples, three in a row come by chance under once in 15,000.
    static constexpr int kLeastChanges = 25;
    static constexpr int kRepeats = 3;

    double last_ = 0;
    int changes_ = 0;
    int repeats_ = 0;
};

}  // namespace kalmanpmu
