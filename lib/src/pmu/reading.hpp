// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>

namespace kalmanpmu {

/// 95 % bounds on the errors of a reading, in its units.
struct Uncertainty {
    double tone = 0;
    double step = 0;
    double rate = 0;
};

/// One channel at one instant.
struct Reading {
    std::complex<double> tone;  ///< the fundamental is its real part
    double step = 0;            ///< rad a sample
    double rate = 0;            ///< rad a sample, a sample
    double dc = 0;
    Uncertainty uncertainty;
    bool valid = false;
    bool absent = false;  ///< nothing is known of the channel, not even that it is dead
};

}  // namespace kalmanpmu
