// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/decimator.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace kalmanpmu {

namespace {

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
    : factor_(factor), limits_(guard_limits(cycle)), taps_(factor), channels_(channels) {
    const std::vector<double> response = four_boxcars(factor);
    for (std::size_t place = 0; place < factor; ++place) {
        for (std::size_t ahead = 0; ahead < 4; ++ahead) {
            taps_[place].at(ahead) = response[(ahead + 1) * factor - 1 - place];
        }
    }
    reset();
}

void Decimator::reset() {
    // Outputs that would need samples from before the start are missing.
    const double before = factor_ > 1 ? std::numeric_limits<double>::quiet_NaN() : 0;
    std::fill(channels_.begin(), channels_.end(),
              Channel{fresh_guard(), 0, 0, {before, before, before, before}, Shape::kOrdinary});
    place_ = factor_ - 1;
}

std::size_t Decimator::process(const double* x, std::size_t rows, double* y, Shape* shapes) {
    const std::size_t stride = channels_.size();
    std::size_t written = 0;
    for (std::size_t row = 0; row < rows;) {
        const std::size_t samples = std::min(rows - row, factor_ - place_);
        for (std::size_t i = 0; i < stride; ++i) {
            take(channels_[i], x + row * stride + i, samples, place_);
        }
        row += samples;
        place_ += samples;
        if (place_ < factor_) {
            break;
        }
        for (Channel& channel : channels_) {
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

void Decimator::take(Channel& channel, const double* x, std::size_t samples,
                     std::size_t place) const {
    Channel c = channel;
    const std::size_t stride = channels_.size();
    for (std::size_t i = 0; i < samples; ++i) {
        const double sample = x[i * stride];
        const bool present = screen(c.guard, limits_, sample, c.level, c.amplitude) != 0;
        const double value = present ? sample : std::numeric_limits<double>::quiet_NaN();
        if (c.guard.repeats > 1) {
            const double fall = limits_.sag * square(c.guard.repeats + 1);
            if (c.guard.hold == limits_.hold) {
                c.shape = Shape::kClipped;
            } else if (fall > kLeastFlatFall) {
                const bool explained = fall * c.amplitude <= 8 * c.guard.resolution;
                c.shape = std::max(c.shape, explained ? Shape::kLevel : Shape::kFlat);
            }
        }
        for (std::size_t ahead = 0; ahead < 4; ++ahead) {
            c.sums[ahead] += taps_[place + i][ahead] * value;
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
    return taps_.size() * sizeof(taps_[0]) + channels_.size() * sizeof(Channel);
}

}  // namespace kalmanpmu
