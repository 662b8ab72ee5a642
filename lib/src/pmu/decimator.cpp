// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/decimator.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace kalmanpmu {

namespace {

using Two = double __attribute__((vector_size(2 * sizeof(double))));

constexpr double kLeastFlatFall = 0.003;  // a run of a fortieth of a cycle

/// The response of four boxcars of `length` samples.
std::vector<double> four_boxcars(std::size_t length) {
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
      runs_(channels * padded_),
      channels_(channels) {
    const std::vector<double> response = four_boxcars(factor);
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
        const std::size_t samples = std::min(rows - row, factor_ - place_);
        for (std::size_t i = 0; i < stride; ++i) {
            double* run = &runs_[i * padded_ + place_];
            if (stride == 1) {  // apart, so that it vectorises
                std::copy_n(x + row, samples, run);
                continue;
            }
            for (std::size_t k = 0; k < samples; ++k) {
                run[k] = x[(row + k) * stride + i];
            }
        }
        row += samples;
        place_ += samples;
        if (place_ < factor_) {
            break;
        }
        for (std::size_t i = 0; i < stride; ++i) {
            Channel& channel = channels_[i];
            take_run(channel, &runs_[i * padded_]);
            std::array<double, 4>& sums = channel.sums;
            *y++ = sums[0];
            *shapes++ = channel.shape;
            sums = {factor_ > 1 ? sums[1] : 0, sums[2], sums[3], 0};
            channel.shape = Shape::kOrdinary;
        }
        place_ = 0;
        ++written;
    }
    return written;
}

template std::size_t Decimator::process(const float*, std::size_t, double*, Shape*);
template std::size_t Decimator::process(const double*, std::size_t, double*, Shape*);

void Decimator::take_run(Channel& channel, double* run) const {
    // Nearly every run has no repeated or absent sample. The guard then needs only its last three.
    bool ordinary =
        factor_ >= 4 && run[0] != channel.guard.previous && magnitude(run[0]) < kLargestSample;
    if (ordinary) {
        auto least_step = splat<Two>(1);
        Two size{};  // a sum, so that NaN shows in it
        for (std::size_t i = 0; i + 1 < factor_; i += 2) {
            const double* pair = run + std::min(i, factor_ - 3);
            const auto next = load<Two>(pair + 1, 2);
            least_step = smaller(least_step, square(next - load<Two>(pair, 2)));
            size += next * next;
        }
        ordinary =
            least_step[0] > 0 && least_step[1] > 0 && size[0] + size[1] < square(kLargestSample);
    }
    if (ordinary) {
        const double* last = run + factor_ - 1;
        channel.guard.previous = last[-1];
        channel.guard.previous_step = last[-1] - last[-2];
        screen(channel.guard, limits_, *last, channel.level, channel.amplitude);
    } else {
        screen_run(channel, run);
    }
    std::array<Two, 4> sums{};
    for (std::size_t i = 0; i < padded_; i += 2) {
        const auto samples = load<Two>(run + i, 2);
        for (std::size_t ahead = 0; ahead < 4; ++ahead) {
            sums[ahead] += samples * load<Two>(&taps_[ahead * padded_ + i], 2);
        }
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
            } else if (fall > kLeastFlatFall) {
                const bool explained = fall * c.amplitude <= 8 * c.guard.resolution;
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
