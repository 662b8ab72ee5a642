// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "unwrapper/filter.hpp"

namespace kalmanpmu {

/// One channel of the UKF of Mishra et al. as published: fixed Q and R, and no supervisor.
class PaperUnwrapper {
public:
    /// Takes the next wrapped angle, in radians.
    Unwrapped update(double z, const UnwrapperParameters& params);

private:
    void correct(double z, const RampFilter& posterior, const UnwrapperParameters& params);

    RampFilter filter_;
    double origin_ = 0;  ///< whole turns taken out of the filter's angle
    int seen_ = 0;       ///< samples, counted until settled
};

}  // namespace kalmanpmu
