// SPDX-License-Identifier: GPL-3.0-or-later
#include "tracker/harmonics.hpp"

#include <array>

namespace kalmanpmu {
namespace {

using Polynomials = std::array<std::array<double, kOrders>, kOrders>;

/// Extends the first two by the recurrence that cos hθ and sin hθ share: next = 2 cos θ now -
/// before.
constexpr Polynomials chebyshev(Polynomials table) {
    for (std::size_t h = 2; h < kOrders; ++h) {
        for (std::size_t k = 0; k < kOrders; ++k) {
            table[h][k] = (k > 0 ? 2 * table[h - 1][k - 1] : 0) - table[h - 2][k];
        }
    }
    return table;
}

constexpr Polynomials kCosines = chebyshev({{{1}, {0, 1}}});
constexpr Polynomials kSinesOverSine = chebyshev({{{0}, {1}}});

}  // namespace

WaveShape<double> to_wave_shape(const FourierSeries<double>& series) {
    WaveShape<double> shape{};
    for (std::size_t h = 2; h < kOrders; ++h) {
        for (std::size_t k = 0; k <= h; ++k) {
            shape.rows[k / 2][k % 2] += series.orders[h].re * kCosines[h][k];
            shape.rows[k / 2][2 + k % 2] += series.orders[h].im * kSinesOverSine[h][k];
        }
    }
    return shape;
}

}  // namespace kalmanpmu
