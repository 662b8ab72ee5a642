// SPDX-License-Identifier: GPL-3.0-or-later
// Four doubles with arithmetic item by item, in one vector or two.
#pragma once

#include "simd/two.hpp"

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

#ifdef __AVX2__
using Four = double __attribute__((vector_size(4 * sizeof(double))));
#else
/// GCC would keep a vector that is too wide for the CPU in memory.
struct Four {
    Four() = default;
    KALMANPMU_INLINE constexpr Four(Two first, Two second) : low(first), high(second) {}
    KALMANPMU_INLINE constexpr Four(double a, double b, double c, double d)
        : low{a, b}, high{c, d} {}

    KALMANPMU_INLINE double operator[](std::size_t i) const { return i < 2 ? low[i] : high[i - 2]; }
    KALMANPMU_INLINE Four operator*(const Four& o) const { return {low * o.low, high * o.high}; }
    KALMANPMU_INLINE Four operator+(const Four& o) const { return {low + o.low, high + o.high}; }
    KALMANPMU_INLINE Four operator-(const Four& o) const { return {low - o.low, high - o.high}; }

    Two low;
    Two high;
};
#endif

constexpr bool kFourIsOneVector = !std::is_class_v<Four>;

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
