// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "smoother/filter.hpp"
#include "smoother/rolling_variance.hpp"

namespace kalmanpmu {

/// One channel of the smoother as published: a random walk, with R the variance of the residue
/// after each correction.
///
/// The paper gives no start and no Q. The first window passes unfiltered and measures the noise,
/// as half the mean square of its differences; P and R start there, and Q is a hundredth of it.
class PaperSmoother {
public:
    explicit PaperSmoother(const SmootherParameters& params) : window_(params.window) {}

    template <bool Ramp>
    Smoothed update(double z, const SmootherParameters& params) {
        const bool present = std::abs(z) <= smoother_tuning::kLargestValue;
        if (now_.noise == 0) {
            if (present) {
                measure_noise(z);
            }
            return {now_.x, now_.r, false};
        }
        now_.p += params.q.value_or(now_.noise / smoother_tuning::kPaperNoiseOverQ);
        if (present) {
            const double k = now_.p / (now_.p + now_.r);
            now_.x += k * (z - now_.x);
            now_.x = std::abs(now_.x) < smoother_tuning::kSmallestValue ? 0 : now_.x;
            now_.p = k * now_.r;
            const double variance = window_.push(now_.x - z);
            if (++now_.residues >= window_.length()) {
                now_.r =
                    std::max({variance, params.r_min, square(smoother_tuning::kSmallestValue)});
            }
        }
        return {now_.x, now_.r, present};
    }

    void align(double z, const SmootherParameters& /*params*/) {
        now_.x += kTurn * whole_turns(z - now_.x);
    }

    void reset() {
        now_ = {};
        window_.clear();
    }

    void continue_from(const PaperSmoother& other) {
        now_ = other.now_;
        now_.residues = 0;
    }

    [[nodiscard]] std::size_t heap_bytes() const { return window_.heap_bytes(); }

private:
    void measure_noise(double z) {
        now_.squares += now_.samples > 0 ? square(z - now_.x) : 0;
        now_.x = z;
        // A constant start says nothing of the noise, so the measurement goes on.
        if (++now_.samples >= window_.length() &&
            now_.squares > square(smoother_tuning::kSmallestValue)) {
            now_.p = now_.r = now_.noise =
                now_.squares / (2 * static_cast<double>(now_.samples - 1));
        }
    }

    struct Estimate {
        double x = 0;
        double p = 0;
        double r = square(smoother_tuning::kSmallestValue);
        double noise = 0;
        double squares = 0;
        std::size_t samples = 0;
        std::size_t residues = 0;
    };

    Estimate now_;
    RollingVariance window_;
};

}  // namespace kalmanpmu
