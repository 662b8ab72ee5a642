// SPDX-License-Identifier: GPL-3.0-or-later
// 2 x 2 blocks of the covariance, and the pairs of states that they belong to. For one channel each
// is itself one vector, so the same loop vectorises across states when it cannot across channels.
#pragma once

#include "simd/four.hpp"

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

/// Four numbers, [[a, b], [c, d]], with arithmetic item by item.
template <class V>
struct Quad {
    V a, b, c, d;

    KALMANPMU_INLINE V operator[](std::size_t i) const {
        return i < 2 ? (i == 0 ? a : b) : (i == 2 ? c : d);
    }
    KALMANPMU_INLINE Quad operator*(const Quad& o) const {
        return {a * o.a, b * o.b, c * o.c, d * o.d};
    }
    KALMANPMU_INLINE Quad operator+(const Quad& o) const {
        return {a + o.a, b + o.b, c + o.c, d + o.d};
    }
    KALMANPMU_INLINE Quad operator-(const Quad& o) const {
        return {a - o.a, b - o.b, c - o.c, d - o.d};
    }
};

/// Two numbers, likewise.
template <class V>
struct Couple {
    V a, b;

    KALMANPMU_INLINE V operator[](std::size_t i) const { return i == 0 ? a : b; }
    KALMANPMU_INLINE Couple operator*(const Couple& o) const { return {a * o.a, b * o.b}; }
    KALMANPMU_INLINE Couple operator+(const Couple& o) const { return {a + o.a, b + o.b}; }
    KALMANPMU_INLINE Couple operator-(const Couple& o) const { return {a - o.a, b - o.b}; }
};

template <class V>
struct Layout {
    using Block = Quad<V>;
    using Duo = Couple<V>;

    KALMANPMU_INLINE static Duo duo(V a, V b) { return {a, b}; }
    KALMANPMU_INLINE static Duo swapped(Duo d) { return {d.b, d.a}; }
    /// Multiplying by this scales the two rows of a block; by `across`, its two columns.
    KALMANPMU_INLINE static Block down(Duo d) { return {d.a, d.a, d.b, d.b}; }
    KALMANPMU_INLINE static Block across(Duo d) { return {d.a, d.b, d.a, d.b}; }
    KALMANPMU_INLINE static Duo first_column(const Block& b) { return {b.a, b.c}; }
    KALMANPMU_INLINE static Duo first_row(const Block& b) { return {b.a, b.b}; }
};

template <>
struct Layout<double> {
    using Block = Four;
#ifdef __AVX2__
    using Duo = Four;  // it stands twice in its vector

    KALMANPMU_INLINE static Duo duo(double a, double b) { return Duo{a, b, a, b}; }
    KALMANPMU_INLINE static Duo swapped(Duo d) { return Duo{d[1], d[0], d[3], d[2]}; }
    KALMANPMU_INLINE static Block down(Duo d) { return Block{d[0], d[0], d[3], d[3]}; }
    KALMANPMU_INLINE static Block across(Duo d) { return d; }
#else
    using Duo = Two;

    KALMANPMU_INLINE static Duo duo(double a, double b) { return Duo{a, b}; }
    KALMANPMU_INLINE static Duo swapped(Duo d) { return Duo{d[1], d[0]}; }
    KALMANPMU_INLINE static Block down(Duo d) { return Block{d[0], d[0], d[1], d[1]}; }
    KALMANPMU_INLINE static Block across(Duo d) { return {d, d}; }
#endif
    KALMANPMU_INLINE static Duo first_column(const Block& b) { return duo(b[0], b[2]); }
    KALMANPMU_INLINE static Duo first_row(const Block& b) { return duo(b[0], b[1]); }
};

/// The 2 x 2 matrix [[same[0], other[0]], [other[1], same[1]]]. That of the first pairs is a shear,
/// [[1, 1], [0, 1]], or diagonal, which saves work.
template <class V>
struct Transition {
    using L = Layout<V>;
    using Block = typename L::Block;
    using Duo = typename L::Duo;

    Duo same;
    Duo other;

    /// F d.
    [[nodiscard]] KALMANPMU_INLINE Duo move(bool shear, bool diagonal, Duo d) const {
        if (shear && kIsVector<V>) {
            return L::duo(d[0] + d[1], d[1]);
        }
        return diagonal ? same * d : (shear ? d : same * d) + other * L::swapped(d);
    }

    /// F B.
    [[nodiscard]] KALMANPMU_INLINE Block move_rows(bool shear, bool diagonal,
                                                   const Block& b) const {
        if (shear && kIsVector<V>) {
            return Block{b[0] + b[2], b[1] + b[3], b[2], b[3]};
        }
        const Block scaled = shear ? b : L::down(same) * b;
        return diagonal ? scaled : scaled + L::down(other) * Block{b[2], b[3], b[0], b[1]};
    }

    /// B F'.
    [[nodiscard]] KALMANPMU_INLINE Block move_columns(bool shear, bool diagonal,
                                                      const Block& b) const {
        if (shear && kIsVector<V>) {
            return Block{b[0] + b[1], b[1], b[2] + b[3], b[3]};
        }
        const Block scaled = shear ? b : L::across(same) * b;
        return diagonal ? scaled : scaled + L::across(other) * Block{b[1], b[0], b[3], b[2]};
    }
};

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
