// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/decimator.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "pmu/tuning.hpp"

namespace kalmanpmu {

namespace {

using Two = double __attribute__((vector_size(2 * sizeof(double))));

template <class Sample>
Two two_from(const Sample* x) {
    return Two{x[0], x[1]};
}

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

Decimator::Decimator(std::size_t factor, double cycle, std::size_t channels)
    : factor_(factor),
      limits_(guard_limits(cycle)),
      padded_(factor + factor % 2),
      taps_(4 * padded_),
      runs_(channels * factor),
      channels_(channels) {
    const std::vector<double> response = cic_response(factor);
    for (std::size_t ahead = 0; ahead < 4; ++ahead) {
        for (std::size_t place = 0; place < factor; ++place) {
            taps_[ahead * padded_ + place] = response[(ahead + 1) * factor - 1 - place];
        }
    }
    reset();
}

void Decimator::reset() {
    // Outputs that would need samples from before the start are missing.
    const double before = factor_ > 1 ? std::numeric_limits<double>::quiet_NaN() : 0;
    std::fill(channels_.begin(), channels_.end(),
              Channel{fresh_guard(), 0, 0, {before, before, before, before}, Shape::kOrdinary});
    std::fill(runs_.begin(), runs_.end(), 0.0);
    place_ = factor_ - 1;
}

template <class Sample>
std::size_t Decimator::process(const Sample* x, std::size_t rows, double* y, Shape* shapes) {
    const std::size_t stride = channels_.size();
    std::size_t written = 0;
    for (std::size_t row = 0; row < rows;) {
        const Sample* first = x + row * stride;
        const std::size_t samples = std::min(rows - row, factor_ - place_);
        row += samples;
        if (stride == 1 && samples == factor_ && pass_ordinary(channels_[0], first)) {
            // The estimator runs between calls, which is long enough to fetch the next one's input.
            prefetch(first, rows, samples);
            accumulate(channels_[0], first);
        } else if (!gather(first, samples)) {
            break;
        }
        for (Channel& channel : channels_) {
            std::array<double, 4>& sums = channel.sums;
            *y++ = sums[0];
            *shapes++ = channel.shape;
            sums = {factor_ > 1 ? sums[1] : 0, sums[2], sums[3], 0};
            channel.shape = Shape::kOrdinary;
        }
        ++written;
    }
    return written;
}

template std::size_t Decimator::process(const float*, std::size_t, double*, Shape*);
template std::size_t Decimator::process(const double*, std::size_t, double*, Shape*);

/// Copies rows into each channel's run. Once the runs are whole, takes them and returns true.
template <class Sample>
bool Decimator::gather(const Sample* x, std::size_t rows) {
    const std::size_t stride = channels_.size();
    const bool whole = place_ + rows == factor_;
    for (std::size_t i = 0; i < stride; ++i) {
        for (std::size_t k = 0; k < rows; ++k) {
            runs_[i * factor_ + place_ + k] = x[k * stride + i];
        }
    }
    for (std::size_t i = 0; whole && i < stride; ++i) {
        double* run = &runs_[i * factor_];
        if (!pass_ordinary(channels_[i], run)) {
            screen_run(channels_[i], run);
        }
        accumulate(channels_[i], run);
    }
    place_ = whole ? 0 : place_ + rows;
    return whole;
}

/// Nearly every run has no repeated or absent sample, and the guard then needs only its last three.
/// Any other run changes nothing, and gives false.
template <class Sample>
bool Decimator::pass_ordinary(Channel& channel, const Sample* run) const {
    const double first = run[0];
    if (factor_ < 4 || first == channel.guard.previous || !(magnitude(first) < kLargestSample)) {
        return false;
    }
    auto least_step = splat<Two>(1);
    Two size{};  // a sum, so that NaN shows in it
    for (std::size_t i = 0; i + 1 < factor_; i += 2) {
        const Sample* pair = run + std::min(i, factor_ - 3);
        const Two next = two_from(pair + 1);
        least_step = smaller(least_step, square(next - two_from(pair)));
        size += next * next;
    }
    if (!(least_step[0] > 0 && least_step[1] > 0 && size[0] + size[1] < square(kLargestSample))) {
        return false;
    }
    const Two before = two_from(run + factor_ - 3);
    channel.guard.previous = before[1];
    channel.guard.previous_step = before[1] - before[0];
    screen(channel.guard, limits_, static_cast<double>(run[factor_ - 1]), channel.level,
           channel.amplitude);
    return true;
}

template <class Sample>
void Decimator::accumulate(Channel& channel, const Sample* run) const {
    std::array<Two, 4> sums{};
    const auto add = [&](Two samples, std::size_t place) {
        for (std::size_t ahead = 0; ahead < 4; ++ahead) {
            sums[ahead] += samples * two_from(&taps_[ahead * padded_ + place]);
        }
    };
    for (std::size_t i = 0; i + 1 < factor_; i += 2) {
        add(two_from(run + i), i);
    }
    if (factor_ < padded_) {
        add(Two{run[factor_ - 1], 0}, factor_ - 1);
    }
    for (std::size_t ahead = 0; ahead < 4; ++ahead) {
        channel.sums[ahead] += sums[ahead][0] + sums[ahead][1];
    }
}

/// Sample by sample; one that is no measurement becomes NaN.
void Decimator::screen_run(Channel& channel, double* run) const {
    Channel c = channel;
    for (std::size_t i = 0; i < factor_; ++i) {
        if (screen(c.guard, limits_, run[i], c.level, c.amplitude) == 0) {
            run[i] = std::numeric_limits<double>::quiet_NaN();
        }
        if (c.guard.repeats > 1) {
            const double fall = limits_.sag * square(c.guard.repeats + 1);
            if (c.guard.hold == limits_.hold) {
                c.shape = Shape::kClipped;
            } else if (fall > pmu_tuning::kLeastFlatFall) {
                const bool explained = fall * c.amplitude <= kClipAdcSteps * c.guard.resolution;
                c.shape = std::max(c.shape, explained ? Shape::kLevel : Shape::kFlat);
            }
        }
    }
    channel = c;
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
    return (taps_.size() + runs_.size()) * sizeof(double) + channels_.size() * sizeof(Channel);
}

}  // namespace kalmanpmu
