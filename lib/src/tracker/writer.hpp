// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kalmanpmu/tracker.hpp"
#include "simd/engine.hpp"
#include "simd/lanes.hpp"

namespace kalmanpmu {

/// How the filter's states become outputs.
struct TrackerScales {
    double nominal_freq;
    double to_hz;
    double range;             ///< of the offset, rad a sample
    double most_valid_bound;  ///< Hz
    double unlocked_bound;    ///< Hz
};

inline namespace KALMANPMU_ISA {

/// Makes the outputs in a pass of their own, after a batch of rows. That keeps their long
/// calculations out of the filter's loop, and lets one channel's samples fill a vector.
template <class V, class Wide>
class TrackerWriter {
public:
    static constexpr std::size_t kRows = kIsVector<V> ? 32 : 128;

    /// `bound` is in rad a sample, and below 0 where the filter is not locked.
    KALMANPMU_INLINE void keep(std::size_t i, Pair<V> u, V offset, V bound) {
        re_[i] = u.re;
        im_[i] = u.im;
        offset_[i] = offset;
        bound_[i] = bound;
    }

    /// Writes the `rows` that were kept, from row `first` of the outputs.
    [[gnu::noinline]] void write(const TrackerOutputs out, const Share share, const TrackerScales c,
                                 V scale, std::size_t first, std::size_t rows) const {
        for (std::size_t i = 0; i < rows; i += kLanes<Wide> / kLanes<V>) {
            const std::size_t count =
                kIsVector<V> ? share.channels : smaller(rows - i, kLanes<Wide>);
            const std::size_t at = (first + i) * share.stride;
            const auto put = [&](auto* output, auto values) KALMANPMU_INLINE_LAMBDA {
                scatter(output + at, share.stride, count, values);
            };
            const Pair<Wide> u{get(re_ + i, count), get(im_ + i, count)};
            const Wide offset = get(offset_ + i, count);
            const Wide kept_bound = get(bound_ + i, count);
            const Wide bound = all_of(kept_bound >= 0.0, magnitude(offset) < c.range)
                                   ? c.to_hz * kept_bound
                                   : splat<Wide>(c.unlocked_bound);
            if (out.frequency != nullptr) {
                put(out.frequency, c.nominal_freq + c.to_hz * offset);
            }
            if (out.amplitude != nullptr) {
                put(out.amplitude, scale * root(power(u)));
            }
            if (out.phase != nullptr) {
                put(out.phase, angle_of(u));
            }
            if (out.valid != nullptr) {
                put(out.valid, to_bytes(bound < c.most_valid_bound));
            }
            if (out.frequency_uncertainty != nullptr) {
                put(out.frequency_uncertainty, bound);
            }
        }
    }

private:
    KALMANPMU_INLINE static Wide get(const V* kept, std::size_t count) {
        if constexpr (kIsVector<V>) {
            return *kept;
        } else {
            return load<Wide>(kept, count);
        }
    }

    /// The lanes are one row's channels, or else one channel's rows.
    template <class Item, class Values>
    KALMANPMU_INLINE static void scatter(Item* output, std::size_t stride, std::size_t count,
                                         Values values) {
        if (kIsVector<V> || stride == 1) {
            prefetch(output, kRows * stride, kLanes<V>);  // for the next batch
            store(output, count, values);
            return;
        }
        for (std::size_t lane = 0; lane < count; ++lane) {
            output[lane * stride] = values[lane];
        }
    }

    // NOLINTBEGIN(*-avoid-c-arrays)
    V re_[kRows];
    V im_[kRows];
    V offset_[kRows];
    V bound_[kRows];
    // NOLINTEND(*-avoid-c-arrays)
};

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
