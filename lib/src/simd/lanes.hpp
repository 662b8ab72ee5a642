// SPDX-License-Identifier: GPL-3.0-or-later
// Arithmetic that reads the same for one channel (V = double) and for several side by side
// (V = a compiler vector).
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>

// Code that is compiled once per instruction set lives in a namespace of that name, and calls no
// floating-point template of the standard library: the linker would keep one copy for all CPUs.
#ifndef KALMANPMU_ISA
#define KALMANPMU_ISA portable
#endif

#define KALMANPMU_INLINE [[gnu::always_inline]] inline
#define KALMANPMU_INLINE_LAMBDA __attribute__((always_inline))

namespace kalmanpmu {

constexpr double kPi = 3.14159265358979323846;
constexpr double kTurn = 2 * kPi;
constexpr double kSqrt2 = 1.41421356237309504880;

/// Keeps a divisor off zero; far below the square of any signal.
constexpr double kTiny = 1e-290;

/// A complex number, or any two states that move together.
template <class V>
struct Pair {
    V re;
    V im;
};

inline namespace KALMANPMU_ISA {

#ifdef KALMANPMU_LANES
using Wide = double __attribute__((vector_size(KALMANPMU_LANES * sizeof(double))));
#endif

template <class V>
constexpr std::size_t kLanes = sizeof(V) / sizeof(double);

/// Whether V holds several channels.
template <class V>
constexpr bool kIsVector = !std::is_arithmetic_v<V>;

template <class V>
KALMANPMU_INLINE V splat(double value) {
    return value - V{};
}

template <class V>
KALMANPMU_INLINE V square(V a) {
    return a * a;
}

template <class V>
KALMANPMU_INLINE V larger(V a, V b) {
    return a > b ? a : b;
}

template <class V>
KALMANPMU_INLINE V smaller(V a, V b) {
    return a < b ? a : b;
}

template <class V>
KALMANPMU_INLINE V limited(V a, V bound) {
    return smaller(larger(a, -bound), bound);
}

template <class V>
KALMANPMU_INLINE V magnitude(V a) {
    if constexpr (!kIsVector<V>) {
        return __builtin_fabs(a);
    } else {
        using Bits = decltype(a < V{});
        return __builtin_bit_cast(V, __builtin_bit_cast(Bits, a) & INT64_MAX);
    }
}

template <class V>
KALMANPMU_INLINE V root(V a) {
    if constexpr (!kIsVector<V>) {
        return __builtin_sqrt(a);
    } else {
        V result{};
        for (std::size_t lane = 0; lane < kLanes<V>; ++lane) {
            result[lane] = __builtin_sqrt(a[lane]);
        }
        return result;
    }
}

/// `and` over masks, with no branch.
template <class... Masks>
KALMANPMU_INLINE auto all_of(Masks... masks) {
    return (masks & ...);
}

/// One byte a lane: 1 where `mask` holds, else 0.
template <class Mask>
KALMANPMU_INLINE auto to_bytes(Mask mask) {
    if constexpr (std::is_arithmetic_v<Mask>) {
        return static_cast<std::uint8_t>(mask);
    } else {
        // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from a dependent alias
        typedef std::uint8_t Bytes __attribute__((vector_size(kLanes<Mask>)));
        return __builtin_convertvector(mask, Bytes) & 1;
    }
}

template <class Mask>
KALMANPMU_INLINE bool any(Mask mask) {
    const auto bytes = to_bytes(mask);
    std::uint64_t word = 0;
    std::memcpy(&word, &bytes, sizeof bytes);
    return word != 0;
}

/// Reads `channels` lanes. Spare lanes get NaN, which to a filter is a channel with no samples.
template <class V>
KALMANPMU_INLINE V load(const double* source, std::size_t channels) {
    V value = splat<V>(__builtin_nan(""));
    if constexpr (kIsVector<V>) {
        if (channels < kLanes<V>) {
            for (std::size_t lane = 0; lane + 1 < kLanes<V>; ++lane) {
                if (lane < channels) {
                    value[lane] = source[lane];
                }
            }
            return value;
        }
    }
    std::memcpy(&value, source, sizeof value);
    return value;
}

template <class T, class V>
KALMANPMU_INLINE void store(T* target, std::size_t channels, V value) {
    if constexpr (!std::is_arithmetic_v<V>) {
        constexpr std::size_t kAll = sizeof(V) / sizeof(T);
        if (channels < kAll) {
            for (std::size_t lane = 0; lane + 1 < kAll; ++lane) {
                if (lane < channels) {
                    target[lane] = value[lane];
                }
            }
            return;
        }
    }
    std::memcpy(target, &value, sizeof value);
}

/// Stores each lane's pair side by side, `stride` doubles from one lane to the next.
template <class V>
KALMANPMU_INLINE void store_pairs(double* target, std::size_t stride, std::size_t channels,
                                  Pair<V> value) {
    if constexpr (!kIsVector<V>) {
        target[0] = value.re;
        target[1] = value.im;
    } else {
        using Two = double __attribute__((vector_size(2 * sizeof(double))));
        for (std::size_t lane = 0; lane < kLanes<V>; ++lane) {
            if (lane < channels) {
                const Two pair{value.re[lane], value.im[lane]};
                std::memcpy(target + lane * stride, &pair, sizeof pair);
            }
        }
    }
}

/// Asks for the `count` items that start `ahead` items on, which may be past the array's end. One
/// store that misses the cache would hold up all those to the filter's own state behind it.
template <class Item>
KALMANPMU_INLINE void prefetch(const Item* base, std::size_t ahead, std::size_t count) {
    // NOLINTBEGIN(*-reinterpret-cast,performance-no-int-to-ptr): no pointer past the end is formed
    const std::uintptr_t first = reinterpret_cast<std::uintptr_t>(base) + ahead * sizeof(Item);
    for (std::size_t offset = 0; offset <= count * sizeof(Item); offset += 64) {
        __builtin_prefetch(reinterpret_cast<const void*>(first + offset));
    }
    // NOLINTEND(*-reinterpret-cast,performance-no-int-to-ptr)
}

template <class V, class W>
KALMANPMU_INLINE Pair<V> times(Pair<V> a, Pair<W> b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

template <class V>
KALMANPMU_INLINE V power(Pair<V> a) {
    return a.re * a.re + a.im * a.im;
}

/// Steps through base^1, base^3, ... for rising orders, without trigonometry.
template <class V>
class Powers {
public:
    KALMANPMU_INLINE explicit Powers(Pair<V> base)
        : base_(base), squared_(times(base, base)), value_(base) {}

    KALMANPMU_INLINE Pair<V> raise_to(int order) {
        for (; order_ + 2 <= order; order_ += 2) {
            value_ = times(value_, squared_);
        }
        if (order_ < order) {
            value_ = times(value_, base_);
            ++order_;
        }
        return value_;
    }

private:
    Pair<V> base_;
    Pair<V> squared_;
    Pair<V> value_;
    int order_ = 1;
};

constexpr double kExactSeries = 0.15;  // rad

/// sin(a) / a from a², to 2e-11 for |a| <= 0.5 and to rounding for |a| <= kExactSeries.
template <class V>
KALMANPMU_INLINE V sinc_series(V a2) {
    const V a4 = a2 * a2;
    return (1.0 - a2 * (1.0 / 6)) + a4 * ((1.0 / 120 - a2 * (1.0 / 5040)) + a4 * (1.0 / 362880));
}

/// (cos(a) - 1 + a² / 2) / a⁴, over the same range.
template <class V>
KALMANPMU_INLINE V cosine_tail(V a2) {
    return (1.0 / 24 - a2 * (1.0 / 720)) + a2 * a2 * (1.0 / 40320 - a2 * (1.0 / 3628800));
}

/// exp(j a) for a small angle: the offset from the nominal step.
template <class V>
KALMANPMU_INLINE Pair<V> small_rotation(V a) {
    const V a2 = a * a;
    const V a4 = a2 * a2;
    return {(1.0 - 0.5 * a2) + a4 * cosine_tail(a2), a * sinc_series(a2)};
}

/// atan2(im, re) to 1e-14, with one division and no branch.
template <class V>
KALMANPMU_INLINE V angle_of(Pair<V> z) {
    constexpr double kTanEighth = kSqrt2 - 1;
    const V x = magnitude(z.re);
    const V y = magnitude(z.im);
    const V low = smaller(x, y);
    const V high = larger(x, y);
    const auto folded = low > kTanEighth * high;
    const V t = (folded ? low - high : low) / ((folded ? low + high : high) + kTiny);
    // Chebyshev fit of atan(t) / t in t², for |t| <= tan(pi / 8).
    const V t2 = t * t;
    const V t4 = t2 * t2;
    const V even =
        0.999999999999995 +
        t4 * (0.1999999996308219 +
              t4 * (0.11111037141490177 + t4 * (0.07672679940661056 + t4 * 0.050213867959945355)));
    const V odd = -0.3333333333304894 +
                  t4 * (-0.1428571207828348 +
                        t4 * (-0.09089396815709484 +
                              t4 * (-0.06503145683566809 + t4 * -0.025334466647472628)));
    V angle = t * (even + t2 * odd) + (folded ? splat<V>(kPi / 4) : V{});
    angle = y > x ? kPi / 2 - angle : angle;
    angle = z.re < 0.0 ? kPi - angle : angle;
    return z.im < 0.0 ? -angle : angle;
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
