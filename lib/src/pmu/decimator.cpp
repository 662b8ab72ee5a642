// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/decimator.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "pmu/loops.hpp"
#include "pmu/tuning.hpp"

namespace kalmanpmu {

namespace {

/// Samples, which the first cache holds with room to spare.
constexpr std::size_t kMostStaged = 1024;

/// The impulse response of a fourth-order CIC filter that decimates by `length`.
std::vector<double> cic_response(std::size_t length) {
    std::vector<double> response(4 * length);
    response[0] = 1;
    for (int stage = 0; stage < 4; ++stage) {
        for (std::size_t i = 1; i < response.size(); ++i) {
            response[i] += response[i - 1];
        }
        for (std::size_t i = response.size(); i-- > 0;) {
            response[i] = (response[i] - (i >= length ? response[i - length] : 0)) /
                          static_cast<double>(length);
        }
    }
    return response;
}

}  // namespace

Decimator::Decimator(std::size_t factor, double cycle, std::size_t channels,
                     std::size_t most_outputs)
    : factor_(factor),
      limits_(guard_limits(cycle)),
      taps_(4 * factor),
      staged_(factor + std::min(most_outputs * factor, kMostStaged)),
      runs_(channels * factor),
      channels_(channels) {
    const std::vector<double> response = cic_response(factor);
    for (std::size_t ahead = 0; ahead < 4; ++ahead) {
        for (std::size_t place = 0; place < factor; ++place) {
            taps_[4 * place + ahead] = response[(ahead + 1) * factor - 1 - place];
        }
    }
    reset();
}

void Decimator::reset() {
    // Outputs that would need samples from before the start are missing.
    const double before = factor_ > 1 ? std::numeric_limits<double>::quiet_NaN() : 0;
    std::fill(channels_.begin(), channels_.end(),
              Channel{fresh_guard(), 0, 0, {before, before, before, before}});
    std::fill(runs_.begin(), runs_.end(), 0.0);
    place_ = factor_ - 1;
}

template <class Sample>
std::size_t Decimator::process(const Sample* x, std::size_t rows, double* y, Shape* shapes) {
    const std::size_t stride = channels_.size();
    const std::size_t runs = (place_ + rows) / factor_;
    const std::size_t left = (place_ + rows) % factor_;
    double* staged = &staged_[1];
    for (std::size_t i = 0; i < stride; ++i) {
        // Samples wait in `runs_` until their run is whole.
        double* waiting = &runs_[i * factor_];
        double* target = runs > 0 ? std::copy_n(waiting, place_, staged) : waiting + place_;
        if (stride == 1) {
            std::copy_n(x, rows, target);
        } else {
            for (std::size_t row = 0; row < rows; ++row) {
                target[row] = x[row * stride + i];
            }
        }
        if (runs > 0) {
            screen_runs(channels_[i], staged, runs, shapes + i);
            loops_.decimate(
                {staged, runs, factor_, taps_.data(), channels_[i].sums.data(), y + i, stride});
            std::copy_n(staged + runs * factor_, left, waiting);
        }
    }
    place_ = left;
    // The estimator runs between calls, which is long enough to fetch the next one's input.
    prefetch(x, rows * stride, std::min(rows * stride, kMostStaged));
    return runs;
}

template std::size_t Decimator::process(const float*, std::size_t, double*, Shape*);
template std::size_t Decimator::process(const double*, std::size_t, double*, Shape*);

/// Nearly every run has no repeated or absent sample, and the guard then needs only its last three.
/// There must be room for x[-1].
void Decimator::screen_runs(Channel& channel, double* x, std::size_t runs, Shape* shapes) const {
    const std::size_t stride = channels_.size();
    const std::size_t factor = factor_;
    const double* end = x + runs * factor;
    while (x < end) {
        InputGuard<double>& guard = channel.guard;
        const double kept = std::exchange(x[-1], guard.previous);
        const double* unusual =
            x + (factor < 4 ? 0 : loops_.count_ordinary(x, static_cast<std::size_t>(end - x)));
        x[-1] = kept;
        if (unusual - x >= static_cast<std::ptrdiff_t>(factor)) {
            double resolution = guard.resolution;
            double hold = guard.hold;
            for (; unusual - x >= static_cast<std::ptrdiff_t>(factor); shapes += stride) {
                x += factor;
                resolution = finer(resolution, x[-1] - x[-2], x[-2] - x[-3]);
                hold -= 1;
                *shapes = Shape::kOrdinary;
            }
            guard = {x[-1], x[-1] - x[-2], 0, resolution, hold};
        }
        if (x < end) {
            *shapes = screen_run(channel, x);
            x += factor;
            shapes += stride;
        }
    }
}

/// Sample by sample; one that is no measurement becomes NaN.
Shape Decimator::screen_run(Channel& channel, double* run) const {
    Channel c = channel;
    Shape shape = Shape::kOrdinary;
    for (std::size_t i = 0; i < factor_; ++i) {
        if (screen(c.guard, limits_, run[i], c.level, c.amplitude) == 0) {
            run[i] = std::numeric_limits<double>::quiet_NaN();
        }
        if (c.guard.repeats > 1) {
            const double fall = limits_.sag * square(c.guard.repeats + 1);
            if (c.guard.hold == limits_.hold) {
                shape = Shape::kClipped;
            } else if (fall > pmu_tuning::kLeastFlatFall) {
                const bool explained = fall * c.amplitude <= kClipAdcSteps * c.guard.resolution;
                shape = std::max(shape, explained ? Shape::kLevel : Shape::kFlat);
            }
        }
    }
    channel = c;
    return shape;
}

void Decimator::describe(std::size_t channel, double level, double amplitude) {
    channels_[channel].level = level;
    channels_[channel].amplitude = amplitude;
    relax(channels_[channel].guard);
}

double Decimator::gain(double step) const {
    const auto factor = static_cast<double>(factor_);
    return square(square(std::sin(step / 2) / (factor * std::sin(step / (2 * factor)))));
}

std::size_t Decimator::bytes() const {
    return (taps_.size() + staged_.size() + runs_.size()) * sizeof(double) +
           channels_.size() * sizeof(Channel);
}

}  // namespace kalmanpmu
