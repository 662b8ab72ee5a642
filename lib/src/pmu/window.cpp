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

using TwoInts = int __attribute__((vector_size(2 * sizeof(int))));

constexpr std::size_t kVectorsAtOnce = 4;

/// Takes Re(tone advance^i) from each number i, eight at a time: a sinusoid obeys
/// y(i + n) = 2 cos(n θ) y(i) - y(i - n).
void subtract_tone(std::vector<Two>& items, Pair<double> tone, Pair<double> advance) {
    const Pair<double> second = times(tone, advance);
    const Pair<double> by_two = times(advance, advance);
    const Pair<double> by_four = times(by_two, by_two);
    const Pair<double> by_eight = times(by_four, by_four);
    Pair<Two> tones{{tone.re, second.re}, {tone.im, second.im}};
    std::array<Two, kVectorsAtOnce> now{};
    std::array<Two, kVectorsAtOnce> next{};
    for (std::size_t k = 0; k < kVectorsAtOnce; ++k, tones = times(tones, by_two)) {
        now[k] = tones.re;
        next[k] = times(tones, by_eight).re;
    }
    for (Two *item = items.data(), *end = item + items.size(); item < end;) {
        for (std::size_t k = 0; k < kVectorsAtOnce; ++k) {
            *item++ -= now[k];
            now[k] = std::exchange(next[k], 2 * by_eight.re * next[k] - now[k]);
        }
    }
}

/// From `a` to `b`, and from `b` to `c`.
Two angles_between(Pair<double> a, Pair<double> b, Pair<double> c) {
    return angle_of(
        times(Pair<Two>{{b.re, c.re}, {b.im, c.im}}, Pair<Two>{{a.re, b.re}, {-a.im, -b.im}}));
}

}  // namespace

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
    const std::size_t vectors = (static_cast<std::size_t>(2 * half) + 7) / 2;
    residuals_.resize((vectors + kVectorsAtOnce - 1) / kVectorsAtOnce * kVectorsAtOnce);
    plain_.resize(2 * residuals_.size());
    mixed_.resize(plain_.size());
}

std::size_t Window::bytes() const {
    return (4 * plain_.size() + 3 * averages_.size()) * sizeof(double);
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
        square(history.dc(first) - waveform.dc) < least) {
        return false;
    }
    // The estimator's DC also varies with a modulation or a swell, so the samples must agree: a
    // decay moves them the same way period after period.
    const double period = kTurn / waveform.step;
    const double late = history.mean_change(period);
    const double early = history.mean_change(period, std::llround(period));
    return square(late) > least && early / late > pmu_tuning::kLeastDecayRatio;
}

void Window::integrate(const History& history, double centre, const Waveform& waveform) {
    // Sums i holds the samples before i. Two spare items at each end serve the interpolation.
    const double start = std::floor(centre - behind_) - 1;
    centre_ = centre - start;
    const std::int64_t first = history.newest() + static_cast<std::int64_t>(start);
    const Pair<double> advance = unit_phasor(waveform.step);
    const Pair<double> carrier = unit_phasor(-waveform.step * centre_);
    const double* samples = history.samples(first);
    const double dc = waveform.dc;
    for (std::size_t i = 0; i < residuals_.size(); ++i) {
        residuals_[i] = two_from(samples + 2 * i) - dc;
    }
    for (std::size_t i = 0; follows_dc_ && i < plain_.size(); ++i) {
        residuals_[i / 2][i % 2] = samples[i] - history.dc(first + static_cast<std::int64_t>(i));
    }
    Powers<double> starts(carrier);
    Powers<double> advances(advance);
    for (std::size_t k = 0; k < waveform.tones.size(); ++k) {
        subtract_tone(residuals_, times(starts.raise_to(waveform.orders[k]), waveform.tones[k]),
                      advances.raise_to(waveform.orders[k]));
    }
    residuals_[0] = Two{};  // before the window
    sum_twice(carrier, advance);
    if (follows_dc_) {
        // `correct` adds the mean residual to the waveform's DC, so that starts from the centre's.
        const double mean = history.dc(first + std::llround(centre_)) - waveform.dc;
        for (std::size_t i = 0; i < plain_.size(); ++i) {
            plain_[i] += mean * square(static_cast<double>(i)) / 2;
        }
    }
}

/// The mixer is the conjugate of carrier advance^i, by the recurrence of `subtract_tone`.
void Window::sum_twice(Pair<double> carrier, Pair<double> advance) {
    std::array<Two, 4> mixers{};
    for (Two& mixer : mixers) {
        mixer = Two{carrier.re, -carrier.im};
        carrier = times(carrier, advance);
    }
    const double twice_cosine = 2 * times(advance, advance).re;
    double plain_once = 0;
    double plain_twice = 0;
    Two once{};
    Two twice{};
    double* plain = plain_.data();
    Two* mixed = mixed_.data();
    for (const Two pair : residuals_) {
        const Two residual = known(pair);  // the waveform stands in for a missing sample
        for (std::size_t k = 0; k < 2; ++k) {
            *plain++ = plain_twice;
            *mixed++ = twice;
            plain_once += residual[k];
            plain_twice += plain_once;
            once += residual[k] * mixers[k];
            twice += once;
            mixers[k] = std::exchange(mixers[k + 2], twice_cosine * mixers[k + 2] - mixers[k]);
        }
    }
}

/// The residual through both moving averages, at any place and for any period: four readings of its
/// double sum, each through a cubic B-spline.
template <class Sum>
Sum Window::average(const std::vector<Sum>& sums, double place, double period) const {
    const auto difference = [&](Two positions) {
        const auto i = __builtin_convertvector(positions, TwoInts);
        const Two t = positions - __builtin_convertvector(i, Two);
        const Two u = 1 - t;
        const std::array<Two, 4> weights{u * u * u, 4 - 3 * t * t * (1 + u),
                                         4 - 3 * u * u * (1 + t), t * t * t};
        const auto at = [&](std::size_t k) {
            const Sum* four = sums.data() + i[k] - 1;
            return (weights[0][k] * four[0] + weights[1][k] * four[1]) +
                   (weights[2][k] * four[2] + weights[3][k] * four[3]);
        };
        return at(0) - at(1);
    };
    const Two edges = Two{1 + short_average_, 1 - short_average_} * (period / 2);
    return (difference(place + edges) + difference(place - edges)) /
           (6 * short_average_ * square(period));
}

std::array<std::complex<double>, 2> Window::tones_about(const History& history, double centre,
                                                        double apart, Waveform& waveform) {
    integrate(history, centre, waveform);
    const double period = kTurn / waveform.step;
    const std::complex<double> turn = std::polar(1.0, waveform.step * apart);
    const auto tone_at = [&](double place) {
        const Two mean = 2 * average(mixed_, place, period);
        return std::complex<double>(waveform.tones[0].re + mean[0], waveform.tones[0].im + mean[1]);
    };
    waveform.dc += average(plain_, centre_, period);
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
        averages_[i] = 2 * average(mixed_, place, period);
    }
    const auto phasor = [&](std::size_t shift) {
        Two sum{waveform.tones[0].re, waveform.tones[0].im};
        for (std::size_t i = 0; i < taps_.size(); ++i) {
            sum += taps_[i] * averages_[i + shift];
        }
        return Pair<double>{sum[0], sum[1]};
    };
    const Two turns = angles_between(phasor(0), phasor(2), phasor(4));
    const double older = turns[0];
    const double newer = turns[1];
    waveform.tones[0] = phasor(middle);
    waveform.step += (low_latency_ ? newer : (older + newer) / 2) / (2 * quarter);
    waveform.rate = (newer - older) / square(2 * quarter);
    waveform.dc += average(plain_, centre_, period);
}

}  // namespace kalmanpmu
