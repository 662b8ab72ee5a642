// SPDX-License-Identifier: GPL-3.0-or-later
// The estimator's per-sample loop: screens the sample, steps the filter, writes the outputs.
#pragma once

#include "estimator/filter.hpp"
#include "simd/engine.hpp"

namespace kalmanpmu {

struct EstimatorJob {
    Share share;
    const EstimatorConstants* constants;
    const double* x;
    /// The conjugate of the reference at row i is reference * turns[i].
    Pair<double> reference;
    const Pair<double>* turns;
    double* phasor;
    double* frequency;
    double* rocof;
    double* dc;
    double* harmonics;
    std::uint8_t* valid;
    double* phasor_uncertainty;
    double* frequency_uncertainty;
    double* rocof_uncertainty;
    std::size_t first_full_row;
};

inline namespace KALMANPMU_ISA {

template <class V, class Filter>
KALMANPMU_INLINE void write_estimate(const EstimatorJob& job, const EstimatorConstants& c,
                                     const Filter& ukf, const EstimatorControl<V>& s, V bar2,
                                     std::size_t row) {
    const std::size_t channels = job.share.channels;
    // The place of this row in an output that has `width` doubles a channel.
    const auto place = [&](double* output, std::size_t width) KALMANPMU_INLINE_LAMBDA {
        if constexpr (kIsVector<V>) {
            prefetch(output, (row + kRowsAhead) * job.share.stride * width, kLanes<V> * width);
        }
        return output + row * job.share.stride * width;
    };
    const Pair<V> offset = ukf.x(kFrequencyPair);
    if (job.frequency != nullptr) {
        // The state is the mean over the step to come, half a sample ahead.
        store(place(job.frequency, 1), channels,
              c.nominal_freq + c.to_hz * (offset.re - 0.5 * offset.im));
    }
    if (job.dc != nullptr) {
        store(place(job.dc, 1), channels, ukf.dc());
    }
    if (row < job.first_full_row) {
        return;
    }
    const Pair<double> reference = times(job.reference, job.turns[row]);
    const auto rms = [](Pair<double> unit) {
        return Pair<double>{unit.re * (kSqrt2 / 2), unit.im * (kSqrt2 / 2)};
    };
    if (job.phasor != nullptr) {
        store_pairs(place(job.phasor, 2), 2, channels, times(ukf.x(kFirstTone), rms(reference)));
    }
    if (job.rocof != nullptr) {
        store(place(job.rocof, 1), channels, c.to_hz_per_s * offset.im);
    }
    const auto write_bar = [&](double* output, V scale) KALMANPMU_INLINE_LAMBDA {
        if (output != nullptr) {
            store(place(output, 1), channels, scale * root(bar2));
        }
    };
    write_bar(job.phasor_uncertainty, splat<V>(1));
    write_bar(job.frequency_uncertainty, s.frequency_per_phasor);
    write_bar(job.rocof_uncertainty, s.rocof_per_phasor);
    if (job.harmonics != nullptr) {
        const std::size_t width = 2 * (ukf.pairs() - kFirstTone - 1);
        double* harmonics = place(job.harmonics, width);
        Powers<double> references(reference);
        ukf.each(kFirstTone + 1, ukf.pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            store_pairs(harmonics + 2 * c.column[i - kFirstTone], width, channels,
                        times(ukf.x(i), rms(references.raise_to(ukf.order(i)))));
        });
    }
}

template <class V, std::size_t kTones, bool kDecays>
Progress estimate_tones(const EstimatorJob& shared_job) {
    const EstimatorJob job = shared_job;
    const EstimatorConstants& c = *job.constants;
    auto* stored = static_cast<EstimatorControl<V>*>(job.share.state);
    EstimatorControl<V> s = *stored;
    Ukf<V, kTones, kDecays> ukf(stored + 1, c);
    Progress done{0, false};
    for (; done.rows < job.share.rows && !done.alarm; ++done.rows) {
        const std::size_t at = done.rows * job.share.stride;
        if constexpr (kIsVector<V>) {
            prefetch(job.x, at + kRowsAhead * job.share.stride, kLanes<V>);
        }
        const V y = load<V>(job.x + at, job.share.channels);
        const auto present = screen(s.guard, c.guard, y, ukf.dc(), s.amplitude);
        const V count = present ? splat<V>(1) : V{};
        const V raw_error = present ? y - ukf.predicted_sample() : V{};
        const V variance = ukf.predicted_variance();

        // A lone outlier is left out; several in a row are an event. A covariance that has
        // failed makes every sample an outlier.
        const V limit =
            variance >= 0.0 ? square(estimator_tuning::kGateSigmas) * variance + s.gate : -count;
        const auto fits = square(raw_error) <= limit;
        const V error = fits ? raw_error : V{};
        const V used = fits ? count : V{};
        s.outlier_score =
            fits ? larger(s.outlier_score - estimator_tuning::kScoreDropPerInlier * count, V{})
                 : s.outlier_score + count;
        s.sums.count += used;
        s.sums.error += error;
        s.sums.error2 += error * error;
        s.sums.step2 += square(error - s.previous_error);
        s.sums.peak = larger(s.sums.peak, magnitude(raw_error));
        s.sums.in_phase += error * ukf.x(kFirstTone).re;
        s.sums.quadrature += error * ukf.phase_slope();
        s.previous_error = error;
        const V mixed = s.error_gain * error;
        s.error = {s.error_decay * s.error.re + mixed * ukf.x(kFirstTone).re,
                   s.error_decay * s.error.im + mixed * ukf.x(kFirstTone).im};
        s.sums.bar2 += power(s.error);
        const V bar2 = s.usual_error + estimator_tuning::kPresentShare * power(s.error);

        ukf.correct(error, used / (variance + s.r));
        const V rise = error * ukf.amplitude_gain();
        write_estimate<V>(job, c, ukf, s, bar2, done.rows);
        if (job.valid != nullptr) {
            store(job.valid + at, job.share.channels,
                  to_bytes(all_of(
                      used > larger(larger(s.guard.hold, V{}), s.outlier_score * 4.0 - 2.0),
                      bar2 < s.variance_limit, magnitude(ukf.x(kFrequencyPair).re) < c.range)));
        }
        ukf.predict(s);
        s.growth = limited(s.growth + rise * s.growth_gain, splat<V>(c.most_growth));
        done.alarm = any(s.outlier_score >= c.event_score);
    }
    *stored = s;
    ukf.save();
    return done;
}

template <class V>
Progress estimate(const EstimatorJob& job) {
    const EstimatorConstants& c = *job.constants;
    const bool usual = c.tones == 3 && c.order[1] == 3 && c.order[2] == 5;
    if (!usual) {
        return estimate_tones<V, 0, true>(job);
    }
    const bool decays = any(static_cast<EstimatorControl<V>*>(job.share.state)->decays > 0.0);
    return decays ? estimate_tones<V, 3, true>(job) : estimate_tones<V, 3, false>(job);
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
