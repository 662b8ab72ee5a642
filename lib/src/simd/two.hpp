// SPDX-License-Identifier: GPL-3.0-or-later
// The vector that every 64-bit CPU has.
#pragma once

#include "simd/lanes.hpp"

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

using Two = double __attribute__((vector_size(2 * sizeof(double))));

template <class Sample>
Two two_from(const Sample* x, std::size_t stride = 1) {
    return Two{x[0], x[stride]};
}

inline double total(Two two) { return two[0] + two[1]; }

/// `value`, and zero in the lanes where `two` is NaN.
inline Two where_known(Two two, Two value) {
    return two == two ? value : Two{};  // NOLINT(misc-redundant-expression)
}

inline Two known(Two two) { return where_known(two, two); }
inline Two count_known(Two two) { return where_known(two, Two{1, 1}); }

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
