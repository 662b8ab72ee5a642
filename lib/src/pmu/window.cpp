// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/window.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "pmu/tuning.hpp"

namespace kalmanpmu {

namespace {

/// The second moving average, in periods. Without a decimator in front, harmonics reach Nyquist at
/// full strength, and a null there keeps the interpolation from folding them.
double short_average(const Mains& mains) {
    return mains.cycle < pmu_tuning::kLeastSamplesPerCycle ? 2 / mains.cycle
                                                           : pmu_tuning::kShortAverage;
}

/// The M class low-pass, a Kaiser-windowed sinc.
std::vector<double> low_pass(double half_length, double cutoff) {
    const auto half = static_cast<std::size_t>(std::max(0.0, std::round(half_length)));
    std::vector<double> taps(2 * half + 1, 1.0);
    for (std::size_t i = 1; i <= half; ++i) {
        const double u = kTurn * cutoff * static_cast<double>(i);
        const double place = static_cast<double>(i) / static_cast<double>(half + 1);
        taps[half - i] = taps[half + i] =
            std::sin(u) / u *
            std::cyl_bessel_i(0.0, pmu_tuning::kMKaiserBeta * std::sqrt(1 - square(place))) /
            std::cyl_bessel_i(0.0, pmu_tuning::kMKaiserBeta);
    }
    const double sum = std::accumulate(taps.begin(), taps.end(), 0.0);
    for (double& tap : taps) {
        tap /= sum;
    }
    return taps;
}

/// Takes Re(tone advance^i) from each item i, four at a time: a sinusoid obeys
/// y(i + 4) = 2 cos(4 θ) y(i) - y(i - 4).
void subtract_tone(std::vector<double>& items, Pair<double> tone, Pair<double> advance) {
    const Pair<double> stride = times(times(advance, advance), times(advance, advance));
    std::array<double, 4> now{};
    std::array<double, 4> next{};
    for (std::size_t k = 0; k < 4; ++k, tone = times(tone, advance)) {
        now[k] = tone.re;
        next[k] = times(tone, stride).re;
    }
    for (std::size_t i = 0; i < items.size(); i += 4) {
        for (std::size_t k = 0; k < 4; ++k) {
            items[i + k] -= now[k];
            now[k] = std::exchange(next[k], 2 * stride.re * next[k] - now[k]);
        }
    }
}

double angle_between(Pair<double> from, Pair<double> to) {
    return angle_of(times(to, Pair<double>{from.re, -from.im}));
}

}  // namespace

void Waveform::advance(double samples) {
    for (std::size_t i = 0; i < tones.size(); ++i) {
        tones[i] = times(tones[i], unit_phasor(orders[i] * step * samples));
    }
}

Window::Window(const Mains& mains, Profile profile, int report_rate, int frame_rate)
    : mains_(mains),
      // Above the nominal rate, the P class latency limit leaves less room ahead.
      low_latency_(profile == Profile::kP &&
                   report_rate > pmu_tuning::kFastReportRatio * mains.nominal_freq),
      protection_(profile == Profile::kP),
      short_average_(short_average(mains)),
      stretch_(protection_ ? pmu_tuning::kPTapStretch : 0),
      // Two taps a quarter period apart double the null on the image.
      taps_(low_latency_ ? 1 : 2, low_latency_ ? 1.0 : 0.5),
      frames_per_period_(protection_ ? frame_rate / mains.nominal_freq : 1),
      rise_(protection_ ? mains.cycle / 2 : mains.samp_rate / report_rate) {
    const double quarter = (1 + stretch_) * mains.cycle / 4;
    if (profile == Profile::kM) {
        const double frame = mains.samp_rate / report_rate;
        const double rest = pmu_tuning::kMSpan * frame - (2 + short_average_) * mains.cycle;
        taps_ = low_pass(rest / (2 * quarter), pmu_tuning::kMCutoff * quarter / frame);
    }
    averages_.resize(taps_.size() + 4);
    // The grid profile reads a quarter of a frame each way, and a clock may be 5 % off.
    const double half =
        (1 + short_average_) * kPi / (mains.step - mains.range) +
        (profile == Profile::kGrid ? 1.06 * mains.samp_rate / frame_rate / 4
                                   : quarter * static_cast<double>(averages_.size() - 1) / 2);
    ahead_ = half - (low_latency_ ? quarter : 0);
    behind_ = half + (low_latency_ ? quarter : 0);
    sums_.resize(static_cast<std::size_t>(2 * half) + 6);
    residuals_.resize((sums_.size() + 3) / 4 * 4);
}

std::size_t Window::bytes() const {
    return sums_.size() * sizeof(Sums) +
           (residuals_.size() + 3 * averages_.size()) * sizeof(double);
}

bool Window::refine(const History& history, double centre, Waveform& waveform) {
    follows_dc_ = dc_is_moving(
        history, history.newest() + static_cast<std::int64_t>(centre - behind_), waveform);
    for (int pass = 0; pass < pmu_tuning::kMostPasses; ++pass) {
        const double before = waveform.step;
        const bool guessed = power(waveform.tones[0]) > 0;
        integrate(history, centre, waveform);
        correct(waveform);
        const double offset = waveform.step - mains_.step;
        waveform.step = mains_.step + limited(offset, mains_.range);
        const double tolerance =
            pass > 0 ? pmu_tuning::kConverged : (guessed ? pmu_tuning::kAgreesWithEstimator : 0);
        if (std::abs(waveform.step - before) < tolerance * mains_.step) {
            return std::abs(offset) < mains_.range;
        }
    }
    return false;
}

/// A null rejects only a steady DC. One that decays, after a fault, is taken from the estimator
/// sample by sample.
bool Window::dc_is_moving(const History& history, std::int64_t first,
                          const Waveform& waveform) const {
    const double least = square(pmu_tuning::kLeastDcMove) * power(waveform.tones[0]);
    if (!protection_ || !history.trusted_since(first) ||
        square(history[first].dc - waveform.dc) < least) {
        return false;
    }
    // The estimator's DC also varies with a modulation or a swell, so the samples must agree: a
    // decay moves them the same way period after period.
    const double period = kTurn / waveform.step;
    const double late = history.mean(&History::Item::change, period);
    const double early = history.mean(&History::Item::change, period, std::llround(period));
    return square(late) > least && early / late > pmu_tuning::kLeastDecayRatio;
}

void Window::integrate(const History& history, double centre, const Waveform& waveform) {
    // Sums i holds the samples before i. Two spare items at each end serve the interpolation.
    const double start = std::floor(centre - behind_) - 1;
    centre_ = centre - start;
    const std::int64_t first = history.newest() + static_cast<std::int64_t>(start);
    const Pair<double> advance = unit_phasor(waveform.step);
    Pair<double> carrier = unit_phasor(-waveform.step * centre_);
    for (std::size_t i = 0; i < sums_.size(); ++i) {
        const History::Item& item =
            history[std::min(first + static_cast<std::int64_t>(i), history.newest())];
        residuals_[i] = item.sample - (follows_dc_ ? item.dc : waveform.dc);
    }
    Powers<double> starts(carrier);
    Powers<double> advances(advance);
    for (std::size_t k = 0; k < waveform.tones.size(); ++k) {
        subtract_tone(residuals_, times(starts.raise_to(waveform.orders[k]), waveform.tones[k]),
                      advances.raise_to(waveform.orders[k]));
    }
    Sums once{};
    Sums twice{};
    for (std::size_t i = 0; i < sums_.size(); ++i) {
        sums_[i] = twice;
        // The waveform stands in for a missing sample. The first two lie before the window.
        if (const double residual = residuals_[i]; i > 1 && !std::isnan(residual)) {
            once = {once.plain + residual,
                    {once.mixed.re + residual * carrier.re, once.mixed.im - residual * carrier.im}};
        }
        twice = {twice.plain + once.plain,
                 {twice.mixed.re + once.mixed.re, twice.mixed.im + once.mixed.im}};
        carrier = times(carrier, advance);
    }
    if (follows_dc_) {
        // `correct` adds the mean residual to the waveform's DC, so that starts from the centre's.
        const double mean = history[first + std::llround(centre_)].dc - waveform.dc;
        for (std::size_t i = 0; i < sums_.size(); ++i) {
            sums_[i].plain += mean * square(static_cast<double>(i)) / 2;
        }
    }
}

/// The residual through both moving averages, at any place and for any period: four readings of its
/// double sum, each through a cubic B-spline.
template <class Read>
double Window::average(double place, double period, Read read) const {
    const auto sum_at = [&](double position) {
        const auto i = static_cast<std::size_t>(position);
        const double t = position - static_cast<double>(i);
        const double u = 1 - t;
        return u * u * u * read(sums_[i - 1]) + (4 - 3 * t * t * (1 + u)) * read(sums_[i]) +
               (4 - 3 * u * u * (1 + t)) * read(sums_[i + 1]) + t * t * t * read(sums_[i + 2]);
    };
    const double outer = (1 + short_average_) * period / 2;
    const double inner = (1 - short_average_) * period / 2;
    return ((sum_at(place + outer) - sum_at(place + inner)) -
            (sum_at(place - inner) - sum_at(place - outer))) /
           (6 * short_average_ * square(period));
}

std::array<std::complex<double>, 2> Window::tones_about(const History& history, double centre,
                                                        double apart, Waveform& waveform) {
    integrate(history, centre, waveform);
    const double period = kTurn / waveform.step;
    const std::complex<double> turn = std::polar(1.0, waveform.step * apart);
    const auto tone_at = [&](double place) {
        return std::complex<double>(
            waveform.tones[0].re +
                2 * average(place, period, [](const Sums& s) { return s.mixed.re; }),
            waveform.tones[0].im +
                2 * average(place, period, [](const Sums& s) { return s.mixed.im; }));
    };
    waveform.dc += average(centre_, period, [](const Sums& s) { return s.plain; });
    return {tone_at(centre_ - apart) * std::conj(turn), tone_at(centre_ + apart) * turn};
}

/// Everything comes from five phasors a quarter period apart. The differences span half periods,
/// which deepens the null on the image.
void Window::correct(Waveform& waveform) {
    const double period = kTurn / waveform.step;
    const double quarter =
        (mains_.cycle + limited(period - mains_.cycle, stretch_ * mains_.cycle)) / 4;
    const std::size_t middle = low_latency_ ? 3 : 2;
    const double first = centre_ - quarter * (static_cast<double>(taps_.size() - 1) / 2 +
                                              static_cast<double>(middle));
    for (std::size_t i = 0; i < averages_.size(); ++i) {
        const double place = first + quarter * static_cast<double>(i);
        averages_[i] = {2 * average(place, period, [](const Sums& s) { return s.mixed.re; }),
                        2 * average(place, period, [](const Sums& s) { return s.mixed.im; })};
    }
    const auto phasor = [&](std::size_t shift) {
        Pair<double> sum = waveform.tones[0];
        for (std::size_t i = 0; i < taps_.size(); ++i) {
            sum.re += taps_[i] * averages_[i + shift].re;
            sum.im += taps_[i] * averages_[i + shift].im;
        }
        return sum;
    };
    const double older = angle_between(phasor(0), phasor(2));
    const double newer = angle_between(phasor(2), phasor(4));
    waveform.tones[0] = phasor(middle);
    waveform.step += (low_latency_ ? newer : (older + newer) / 2) / (2 * quarter);
    waveform.rate = (newer - older) / square(2 * quarter);
    waveform.dc += average(centre_, period, [](const Sums& s) { return s.plain; });
}

}  // namespace kalmanpmu
