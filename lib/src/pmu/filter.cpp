// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/filter.hpp"

#include <cmath>

#include "pmu/tuning.hpp"

namespace kalmanpmu {

namespace {

constexpr std::size_t kRows = 64;

Decimator make_decimator(const PmuSettings& settings, std::size_t channels) {
    const Mains input(settings.samp_rate, settings.nominal_freq, settings.freq_range);
    double least = settings.profile == Profile::kFault ? pmu_tuning::kLeastSamplesPerCycleFault
                                                       : pmu_tuning::kLeastSamplesPerCycle;
    if (settings.report_rate.value_or(0) > pmu_tuning::kFastReportRatio * settings.nominal_freq) {
        least = std::max(least, pmu_tuning::kLeastSamplesPerCycleFast);
    }
    for (const int order : settings.harmonics.value_or(std::vector<int>{})) {
        least = std::max(least, pmu_tuning::kLeastSamplesPerHarmonic * order);
    }
    return {static_cast<std::size_t>(std::max(1.0, input.cycle / least)), input.cycle, channels};
}

EstimatorSettings estimator_settings(const PmuSettings& settings, const Mains& mains) {
    EstimatorSettings result;
    result.samp_rate = mains.samp_rate;
    result.nominal_freq = mains.nominal_freq;
    result.freq_range = settings.freq_range;
    if (settings.harmonics) {
        result.harmonics = settings.harmonics;
        std::sort(result.harmonics->begin(), result.harmonics->end());
    }
    return result;
}

}  // namespace

PmuFilter::PmuFilter(const PmuSettings& settings, int report_rate, std::size_t channels)
    : decimator_(make_decimator(settings, channels)),
      mains_(settings.samp_rate / static_cast<double>(decimator_.factor()), settings.nominal_freq,
             settings.freq_range),
      estimator_(estimator_settings(settings, mains_), channels),
      supervisors_(channels),
      report_weight_(std::min(1.0, 1 / (pmu_tuning::kChangeMemory * report_rate))),
      samples_(kRows * channels),
      shapes_(kRows * channels),
      frequency_(kRows * channels),
      dc_(kRows * channels),
      valid_(kRows * channels),
      phasor_(channels),
      harmonics_(channels * estimator_.orders().size()),
      rocof_(channels) {
    if (settings.profile != Profile::kFault) {
        window_.emplace(mains_, settings.profile, report_rate);
    }
    // A cycle to spare, for a report that a steered clock has made late.
    const double length =
        (window_ ? window_->ahead() + window_->behind() : mains_.cycle) + mains_.cycle + 8;
    histories_.assign(channels, History(static_cast<std::size_t>(length), mains_.cycle));
    waveform_.orders = estimator_.orders();
    waveform_.orders.insert(waveform_.orders.begin(), 1);
    waveform_.tones.resize(waveform_.orders.size());
}

void PmuFilter::reset() {
    decimator_.reset();
    estimator_.reset();
    for (History& history : histories_) {
        history.reset();
    }
    std::fill(supervisors_.begin(), supervisors_.end(), PmuSupervisor{});
    fed_ = 0;
    newest_ = -1;
}

template <class Sample>
void PmuFilter::feed(const Sample* x, std::size_t rows) {
    const std::size_t most = (kRows - 1) * decimator_.factor();
    for (std::size_t row = 0; row < rows; row += most) {
        const std::size_t span = std::min(most, rows - row);
        const std::size_t made =
            decimator_.process(x + row * size(), span, samples_.data(), shapes_.data());
        if (made > 0) {
            estimate(made);
        }
    }
    fed_ += static_cast<std::int64_t>(rows);
}

template void PmuFilter::feed(const float*, std::size_t);
template void PmuFilter::feed(const double*, std::size_t);

void PmuFilter::estimate(std::size_t rows) {
    last_row_ = (rows - 1) * size();
    estimator_.process(samples_.data(), rows - 1,
                       {nullptr, frequency_.data(), nullptr, dc_.data(), nullptr, valid_.data()});
    estimator_.process(&samples_[last_row_], 1,
                       {phasor_.data(), &frequency_[last_row_], rocof_.data(), &dc_[last_row_],
                        harmonics_.data(), &valid_[last_row_]});
    for (std::size_t row = 0, at = 0; row < rows; ++row) {
        for (History& history : histories_) {
            history.push(samples_[at], mains_.samp_rate / frequency_[at], dc_[at], valid_[at] != 0,
                         shapes_[at]);
            ++at;
        }
    }
    newest_ += static_cast<std::int64_t>(rows);
}

double PmuFilter::decimated(double place) const {
    const auto factor = static_cast<std::int64_t>(decimator_.factor());
    const std::int64_t lag =
        fed_ + static_cast<std::int64_t>(decimator_.delay()) - newest_ * factor;
    return (static_cast<double>(lag) + place) / static_cast<double>(factor);
}

std::size_t PmuFilter::rows_needed(double place) const {
    constexpr double kRounding = 1e-7;
    const double last = std::floor(decimated(place) + (window_ ? window_->ahead() + 1 : kRounding));
    const std::int64_t wanted =
        std::max<std::int64_t>(newest_ + static_cast<std::int64_t>(last), 0);
    return static_cast<std::size_t>(std::max<std::int64_t>(
        wanted * static_cast<std::int64_t>(decimator_.factor()) + 1 - fed_, 0));
}

double PmuFilter::look_ahead() const {
    return static_cast<double>(decimator_.delay()) +
           (window_ ? (window_->ahead() + 1) * static_cast<double>(decimator_.factor()) : 0);
}

/// The estimator's waveform at the newest sample.
void PmuFilter::load_waveform(std::size_t channel) {
    const std::size_t harmonics = waveform_.orders.size() - 1;
    const double reference = mains_.phase_at(newest_);
    for (std::size_t i = 0; i <= harmonics; ++i) {
        const std::complex<double> tone =
            (i == 0 ? phasor_[channel] : harmonics_[channel * harmonics + i - 1]) *
            std::polar(kSqrt2, waveform_.orders[i] * reference);
        waveform_.tones[i] = {tone.real(), tone.imag()};
    }
    waveform_.step =
        mains_.step +
        limited(mains_.radians(frequency_[last_row_ + channel]) - mains_.step, mains_.range);
    waveform_.rate = mains_.radians(rocof_[channel]) / mains_.samp_rate;
    waveform_.dc = dc_[last_row_ + channel];
}

Reading PmuFilter::read(std::size_t channel, double place) {
    History& history = histories_[channel];
    const double centre = decimated(place);
    load_waveform(channel);
    waveform_.advance(centre);
    bool valid = history.trusted_since(newest_);
    if (window_) {
        if (!valid) {
            // While it settles, the estimator may still hold a signal of quite another size.
            std::fill(waveform_.tones.begin(), waveform_.tones.end(), Pair<double>{});
            waveform_.step = kTurn / history.period();
            waveform_.dc = history.mean(&History::Item::sample, history.period());
        }
        const auto first =
            newest_ + static_cast<std::int64_t>(std::ceil(centre - window_->behind()));
        const bool settled = window_->refine(history, centre, waveform_);
        if (settled) {
            history.suggest(kTurn / waveform_.step);
        }
        valid = supervisors_[channel].is_valid(history, first, waveform_, window_->exposed_to_dc(),
                                               report_weight_) &&
                settled;
    } else {
        valid = valid && history.whole_since(newest_ - std::llround(mains_.cycle));
    }
    const auto factor = static_cast<double>(decimator_.factor());
    const std::complex<double> tone =
        std::complex<double>(waveform_.tones[0].re, waveform_.tones[0].im) /
        decimator_.gain(waveform_.step);
    decimator_.describe(channel, waveform_.dc, std::sqrt(std::norm(tone)));
    return {tone,  waveform_.step / factor,   waveform_.rate / square(factor), waveform_.dc,
            valid, decimator_.absent(channel)};
}

std::size_t PmuFilter::bytes() const {
    const std::size_t row = 3 * sizeof(double) + 2;
    return decimator_.bytes() + estimator_.state_bytes() + (window_ ? window_->bytes() : 0) +
           size() * (histories_[0].bytes() + sizeof(History) + sizeof(PmuSupervisor) + kRows * row +
                     waveform_.tones.size() * sizeof(phasor_[0]) + sizeof(double));
}

}  // namespace kalmanpmu
