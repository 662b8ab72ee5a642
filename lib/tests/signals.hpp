// SPDX-License-Identifier: GPL-3.0-or-later
// Test inputs with a known truth, in rows of one sample a channel.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstddef>
#include <limits>
#include <random>
#include <vector>

namespace kalmanpmu::test {

using Samples = std::vector<double>;

constexpr double kTurn = 6.283185307179586;
constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

/// Samples `signal(seconds, channel)`.
template <class Signal>
Samples sample(double samp_rate, double seconds, std::size_t channels, Signal signal) {
    Samples x(static_cast<std::size_t>(std::lround(samp_rate * seconds)) * channels);
    for (std::size_t i = 0; i < x.size(); ++i) {
        const std::size_t row = i / channels;
        x[i] = signal(static_cast<double>(row) / samp_rate, i % channels);
    }
    return x;
}

/// A sinusoid, and its phasor against a cosine at `nominal` that peaks at time 0.
struct Tone {
    double rms;
    double frequency;
    double angle;

    [[nodiscard]] double phase(double t) const { return kTurn * frequency * t + angle; }
    [[nodiscard]] double at(double t) const { return std::sqrt(2.0) * rms * std::cos(phase(t)); }
    [[nodiscard]] std::complex<double> phasor(double t, double nominal) const {
        return std::polar(rms, phase(t) - kTurn * nominal * t);
    }
};

/// Total vector error, as a share.
inline double tve(std::complex<double> estimate, std::complex<double> truth) {
    return std::abs(estimate - truth) / std::abs(truth);
}

inline double wrap(double angle) { return std::remainder(angle, kTurn); }

/// Gaussian noise of variance 1, the same on every run.
class Noise {
public:
    double operator()() { return normal_(bits_); }

private:
    std::mt19937_64 bits_{1};
    std::normal_distribution<double> normal_;
};

/// Rounds as a converter does, so that every machine gets the same bits whatever its `cos`.
inline double quantise(double value) { return std::round(value * 0x1p20) / 0x1p20; }

/// 1.2 s of mains, with a fault from 0.6 s to 0.75 s.
inline Samples disturbed_mains(double samp_rate, std::size_t channels) {
    Noise noise;
    return sample(samp_rate, 1.2, channels, [&](double t, std::size_t channel) {
        const double lag = kTurn / 3 * static_cast<double>(channel);
        const Tone tone{t >= 0.6 && t < 0.75 ? 4.0 : 1.0, 50.3, 0.4 - lag};
        const double offset = t >= 0.6 ? 2 * std::exp((0.6 - t) / 0.04) : 0;
        return quantise(tone.at(t) + 0.03 * std::cos(3 * tone.phase(t)) + offset + 1e-3 * noise());
    });
}

/// A minute of a PMU's wrapped angle, with a jump at 20 s and a burst of noise at 30 s.
inline Samples disturbed_angle(double samp_rate, std::size_t channels) {
    Noise noise;
    return sample(samp_rate, 60, channels, [&](double t, std::size_t channel) {
        const double spread = t >= 30 && t < 35 ? 0.5 : 1e-3;
        const double start = static_cast<double>(channel) + (t >= 20 ? 1 : 0);
        return quantise(wrap(start + kTurn * 0.2 * t + spread * noise()));
    });
}

/// Overwrites six stretches, each a thirtieth of the input, with what a broken sensor gives.
inline Samples broken(Samples x) {
    const std::size_t stretch = x.size() / 30;
    std::size_t start = 0;
    for (const double value :
         {kMissing, std::numeric_limits<double>::infinity(), 0.0, 0.7, 1e30, -1e308}) {
        start += 4 * stretch;
        std::fill_n(&x[start], stretch, value);
    }
    return x;
}

}  // namespace kalmanpmu::test
