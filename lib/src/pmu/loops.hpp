// SPDX-License-Identifier: GPL-3.0-or-later
// The PMU's loops over long arrays, compiled for each instruction set.
#pragma once

#include "common/input_guard.hpp"
#include "simd/engine.hpp"
#include "simd/four.hpp"

namespace kalmanpmu {

/// Whole runs of one channel, each of which makes one output.
struct DecimatorJob {
    const double* x;
    std::size_t runs;
    std::size_t factor;
    const double* taps;  ///< each sample's weight in the next four outputs
    double* sums;        ///< of those four
    double* y;
    std::size_t stride;  ///< of `y`
};

inline namespace KALMANPMU_ISA {

/// Counts the samples before the first that is absent or repeats the one before it. It reads x[-1].
template <class V>
std::size_t count_ordinary(const double* x, std::size_t samples) {
    const auto unusual = [](auto now, auto before) {
        return (now == before) | ((magnitude(now) < kLargestSample) == 0);
    };
    constexpr std::size_t kAtOnce = 4 * kLanes<V>;
    std::size_t count = 0;
    for (; count + kAtOnce <= samples; count += kAtOnce) {
        decltype(V{} < V{}) found{};
        for (const double* at = x + count; at < x + count + kAtOnce; at += kLanes<V>) {
            found |= unusual(load<V>(at, kLanes<V>), load<V>(at - 1, kLanes<V>));
        }
        if (any(found)) {
            break;
        }
    }
    for (const double* at = x + count; count < samples && unusual(at[0], at[-1]) == 0; ++at) {
        ++count;
    }
    return count;
}

inline void decimate(const DecimatorJob& shared_job) {
    const DecimatorJob job = shared_job;
    const double* x = job.x;
    const auto weighed = [&](std::size_t i) {
        const double* taps = job.taps + 4 * i;
        return Four{x[i], x[i], x[i], x[i]} * Four{taps[0], taps[1], taps[2], taps[3]};
    };
    Four sums{job.sums[0], job.sums[1], job.sums[2], job.sums[3]};
    for (std::size_t run = 0; run < job.runs; ++run, x += job.factor) {
        // Two sums, so that neither waits on the other.
        Four even = weighed(0);
        Four odd = job.factor % 2 == 0 ? weighed(job.factor - 1) : Four{0, 0, 0, 0};
        for (std::size_t i = 1; i + 1 < job.factor; i += 2) {
            odd = odd + weighed(i);
            even = even + weighed(i + 1);
        }
        sums = sums + (even + odd);
        job.y[run * job.stride] = sums[0];
        // With a factor of 1, a missing sample spoils only its own output.
        sums = job.factor > 1 ? Four{sums[1], sums[2], sums[3], 0} : Four{0, 0, 0, 0};
    }
    for (std::size_t i = 0; i < 4; ++i) {
        job.sums[i] = sums[i];
    }
}

/// The angle from each of `count + 1` numbers to the one before it, less that of `by`. The count
/// must be at least the lanes.
template <class V>
void angle_steps(const double* re, const double* im, std::size_t count, double by_re, double by_im,
                 double* steps) {
    const auto at = [&](std::size_t i) {
        return Pair<V>{load<V>(re + i, kLanes<V>), load<V>(im + i, kLanes<V>)};
    };
    for (std::size_t next = 0; next < count; next += kLanes<V>) {
        const std::size_t i = smaller(next, count - kLanes<V>);
        const Pair<V> expected = times(at(i + 1), Pair<double>{by_re, by_im});
        store(steps + i, kLanes<V>, angle_of(times(at(i), Pair<V>{expected.re, -expected.im})));
    }
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
