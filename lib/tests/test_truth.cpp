// SPDX-License-Identifier: GPL-3.0-or-later
// Each kernel against a signal whose truth is known in closed form.
#include <doctest/doctest.h>

#include "rigs.hpp"

namespace kalmanpmu::test {
namespace {

/// The largest size of `error(i)` over the second half of an output; NaN if any is.
template <class Error>
double settled_worst(const Samples& output, Error error) {
    REQUIRE(output.size() > 10);
    double worst = 0;
    for (std::size_t i = output.size() / 2; i < output.size(); ++i) {
        const double size = std::abs(error(i));
        worst = std::isnan(size) ? size : std::max(worst, size);
    }
    return worst;
}

void check_settles(const Samples& valid) {
    CHECK(valid.front() == 0);
    CHECK(settled_worst(valid, [&](std::size_t i) { return valid[i] - 1; }) == 0);
}

/// Channels that differ in scale, frequency and angle, so that a mixed-up vector lane shows.
Tone tone_of(std::size_t channel) {
    const auto k = static_cast<double>(channel);
    return {std::pow(10.0, k - 3), 48.7 + 0.3 * k, 0.6 * k};
}

double time_of(std::size_t item, std::size_t channels, double samp_rate) {
    const std::size_t row = item / channels;
    return static_cast<double>(row) / samp_rate;
}

TEST_CASE("the tracker finds each channel's frequency, amplitude and phase") {
    for (const std::size_t channels : {1, 2, 9}) {
        CAPTURE(channels);
        const Samples x = sample(TrackerRig::kRate, 1, channels, [](double t, std::size_t channel) {
            return tone_of(channel).at(t);
        });
        const Results out = run<TrackerRig>(defaults<TrackerRig>(), x, channels);
        check_settles(out.at("valid"));
        CHECK(settled_worst(x, [&](std::size_t i) {
                  return out.at("frequency")[i] - tone_of(i % channels).frequency;
              }) < 1e-3);
        CHECK(settled_worst(x, [&](std::size_t i) {
                  const double t = time_of(i, channels, TrackerRig::kRate);
                  return tve(
                      std::polar(out.at("amplitude")[i] / std::sqrt(2.0), out.at("phase")[i]),
                      tone_of(i % channels).phasor(t, 0));
              }) < 1e-4);
    }
}

TEST_CASE("the estimator parts fundamental, harmonic and DC") {
    const auto third_of = [](const Tone& tone) {
        return Tone{tone.rms / 10, 3 * tone.frequency, 1};
    };
    for (const std::size_t channels : {1, 2, 9}) {
        CAPTURE(channels);
        const Samples x =
            sample(EstimatorRig::kRate, 1, channels, [&](double t, std::size_t channel) {
                const Tone tone = tone_of(channel);
                return tone.at(t) + third_of(tone).at(t) + tone.rms / 5;
            });
        const Results out = run<EstimatorRig>(defaults<EstimatorRig>(), x, channels);
        const auto tone = [&](std::size_t i) { return tone_of(i % channels); };
        const auto time = [&](std::size_t i) { return time_of(i, channels, EstimatorRig::kRate); };
        check_settles(out.at("valid"));
        CHECK(settled_worst(x, [&](std::size_t i) {
                  return tve(complex_at(out.at("phasor"), i), tone(i).phasor(time(i), 50));
              }) < 1e-4);
        CHECK(settled_worst(x, [&](std::size_t i) {
                  return tve(complex_at(out.at("harmonics"), 2 * i),
                             third_of(tone(i)).phasor(time(i), 150));
              }) < 1e-3);
        CHECK(settled_worst(x, [&](std::size_t i) {
                  return out.at("frequency")[i] - tone(i).frequency;
              }) < 1e-3);
        CHECK(settled_worst(x, [&](std::size_t i) { return out.at("dc")[i] / tone(i).rms - 0.2; }) <
              1e-4);
    }
}

TEST_CASE("the PMU reports a frequency ramp on the grid, with its sequence components") {
    // The ramp's phase is that of `tone`, which has the starting frequency, plus `swept`.
    const double rocof = 0.5;
    const Tone tone{230, 49.5, 0.3};
    const auto swept = [&](double t) { return kTurn * rocof * t * t / 2; };
    const Samples x = sample(PmuRig::kRate, 2, 3, [&](double t, std::size_t channel) {
        const double lag = kTurn / 3 * static_cast<double>(channel);
        return Tone{channel == 0 ? 260 : tone.rms, tone.frequency, tone.angle + swept(t) - lag}.at(
            t);
    });
    for (const Profile profile : {Profile::kP, Profile::kM}) {
        CAPTURE(static_cast<int>(profile));
        PmuSettings settings = defaults<PmuRig>();
        settings.profile = profile;
        settings.three_phase = true;
        const Results out = run<PmuRig>(settings, x, 3);
        const Samples& time = out.at("time");
        check_settles(out.at("set_valid"));
        CHECK(settled_worst(time, [&](std::size_t i) { return time[i] - time[i - 1] - 0.02; }) <
              1e-12);
        CHECK(std::abs(std::remainder(time.back(), 0.02)) < 1e-12);
        CHECK(settled_worst(time, [&](std::size_t i) {
                  return out.at("frequency")[i] - tone.frequency - rocof * time[i];
              }) < 1e-3);
        CHECK(settled_worst(time, [&](std::size_t i) { return out.at("rocof")[i] - rocof; }) <
              0.05);
        // The 30 V too many on phase A are 10 V in each sequence.
        CHECK(settled_worst(time, [&](std::size_t i) {
                  const auto unit =
                      Tone{1, tone.frequency, tone.angle + swept(time[i])}.phasor(time[i], 50);
                  return std::abs(complex_at(out.at("positive"), i) - 240.0 * unit) +
                         std::abs(complex_at(out.at("negative"), i) - 10.0 * unit) +
                         std::abs(complex_at(out.at("zero"), i) - 10.0 * unit);
              }) < 0.24);
    }
}

TEST_CASE("the unwrapper restores every turn, across a gap too") {
    const auto truth = [](double t, std::size_t channel) {
        return 0.5 + kTurn * (channel == 0 ? 1.3 : -0.4) * t;
    };
    const Samples angle = sample(UnwrapperRig::kRate, 20, 2, truth);
    Samples x(angle.size());
    std::transform(angle.begin(), angle.end(), x.begin(), wrap);
    std::fill_n(&x[400], 100, kMissing);  // a second, which hides a wrap
    const Results out = run<UnwrapperRig>(defaults<UnwrapperRig>(), x, 2);
    check_settles(out.at("valid"));
    CHECK(settled_worst(x, [&](std::size_t i) { return out.at("angle")[i] - angle[i]; }) < 1e-9);
    CHECK(settled_worst(x, [&](std::size_t i) { return out.at("denoised")[i] - angle[i]; }) < 1e-3);
    CHECK(settled_worst(x, [&](std::size_t i) {
              return out.at("turns")[i] - std::round((angle[i] - x[i]) / kTurn);
          }) == 0);
}

TEST_CASE("the smoother leaves 5 % of an oscillation and 1 % of a spike, at most") {
    Noise noise;
    Samples x = sample(SmootherRig::kRate, 30, 2, [&](double t, std::size_t channel) {
        const double swing = channel == 0 && t > 5 ? 2.3 * std::sin(kTurn * 0.8 * t) : 0;
        return 230 + swing + 0.023 * noise();
    });
    const std::size_t spike = 2401;  // in the second channel
    x[spike] += 11.5;                // 1 % of this is 5 % of the swing
    const Results out = run<SmootherRig>(defaults<SmootherRig>(), x, 2);
    CHECK(settled_worst(x, [&](std::size_t i) { return out.at("value")[i] - 230; }) < 0.115);
    CHECK(out.at("valid")[spike] == 0);
    CHECK(out.at("valid").back() == 1);
}

}  // namespace
}  // namespace kalmanpmu::test
