// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kalmanpmu/unwrapper.hpp"
#include "simd/lanes.hpp"

namespace kalmanpmu {

constexpr double turn_in(AngleUnit unit) { return unit == AngleUnit::degrees ? 360.0 : kTurn; }

/// The whole number of turns nearest to `angle` rad, up to 2^51.
inline double whole_turns(double angle) {
    // Adding 1.5 * 2^52 drops the fraction; baseline x86-64 has no rounding instruction.
    constexpr double kRounder = 6755399441055744.0;
    return (angle * (1 / kTurn) + kRounder) - kRounder;
}

/// `angle` rad, within half a turn of zero.
inline double wrap(double angle) { return angle - kTurn * whole_turns(angle); }

}  // namespace kalmanpmu
