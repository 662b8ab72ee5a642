// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <complex>

#include "tracker/supervisor.hpp"

namespace kalmanpmu {

/// The filter of Dash et al. as published, misprints corrected: three complex states with alpha
/// free of the unit circle, no process noise, and a fixed band on the raw error of a 1 p.u. input.
class PaperTracker {
public:
    void reset(const TrackerParameters& params);

    /// Filters one sample and writes item `at` of the outputs.
    void process(const TrackerParameters& params, double y, const TrackerOutputs& outputs,
                 std::size_t at);

private:
    using Complex = std::complex<double>;
    using Vector = std::array<Complex, 3>;

    void reset_covariance(const TrackerParameters& params);
    void correct(const TrackerParameters& params, double y);
    void predict(const TrackerParameters& params);

    Vector x_{};
    std::array<Vector, 3> p_{};  ///< in units of the noise variance, so R = 1
    bool flag_ = false;
    double age_ = 0;
    double error_power_ = 0;
};

}  // namespace kalmanpmu
