// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/filter.hpp"

#include <cmath>

#include "common/require.hpp"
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
    return {static_cast<std::size_t>(std::max(1.0, input.cycle / least)), input.cycle, channels,
            kRows};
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

int count_frames_per_report(const PmuSettings& settings, int report_rate) {
    const bool each_cycle = settings.profile == Profile::kP || settings.profile == Profile::kGrid;
    return each_cycle ? static_cast<int>(std::ceil(settings.nominal_freq / report_rate)) : 1;
}

double grid_latency(const PmuSettings& settings, int report_rate) {
    const double least = pmu_tuning::kLeastGridLatencyCycles / settings.nominal_freq;
    const double latency = settings.latency.value_or(
        std::max({pmu_tuning::kGridLatency, pmu_tuning::kGridLatencyReports / report_rate, least}));
    require_between("latency", latency, least, pmu_tuning::kMostGridLatency);
    return latency;
}

}  // namespace

PmuFilter::PmuFilter(const PmuSettings& settings, int report_rate, std::size_t channels)
    : decimator_(make_decimator(settings, channels)),
      mains_(settings.samp_rate / static_cast<double>(decimator_.factor()), settings.nominal_freq,
             settings.freq_range),
      estimator_(estimator_settings(settings, mains_), channels),
      supervisors_(channels),
      frames_per_report_(count_frames_per_report(settings, report_rate)),
      frame_weight_(
          std::min(1.0, 1 / (pmu_tuning::kChangeMemory * report_rate * frames_per_report_))),
      samples_(kRows * channels),
      shapes_(kRows * channels),
      frequency_(kRows * channels),
      dc_(kRows * channels),
      valid_(kRows * channels),
      phasor_(kRows * channels),
      harmonics_(kRows * channels * estimator_.orders().size()),
      rocof_(kRows * channels),
      phasor_uncertainty_(kRows * channels),
      frequency_uncertainty_(kRows * channels),
      rocof_uncertainty_(kRows * channels) {
    const int frame_rate = report_rate * frames_per_report_;
    if (settings.profile != Profile::kFault) {
        window_.emplace(mains_, settings.profile, report_rate, frame_rate);
    }
    if (settings.profile == Profile::kGrid) {
        lag_ = static_cast<int>(
            (grid_latency(settings, report_rate) - look_ahead() / settings.samp_rate) * frame_rate);
        grid_.emplace(frame_rate / mains_.nominal_freq, frames_per_report_, lag_);
        trails_.assign(channels, PhasorTrail(grid_->trail_length()));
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
    for (PhasorTrail& trail : trails_) {
        trail.reset();
    }
    std::fill(supervisors_.begin(), supervisors_.end(), PmuSupervisor{});
    fed_ = 0;
    newest_ = -1;
}

template <class Sample>
void PmuFilter::feed(const Sample* x, std::size_t rows) {
    const std::size_t most = decimator_.most_rows();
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
    estimator_.process(samples_.data(), rows,
                       {phasor_.data(), frequency_.data(), rocof_.data(), dc_.data(),
                        harmonics_.data(), valid_.data(), phasor_uncertainty_.data(),
                        frequency_uncertainty_.data(), rocof_uncertainty_.data(), rows - 1});
    for (std::size_t channel = 0; channel < size(); ++channel) {
        histories_[channel].push({samples_.data(), shapes_.data(), frequency_.data(), dc_.data(),
                                  valid_.data(), size(), rows},
                                 channel, mains_.samp_rate);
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

/// The estimator's waveform, carried to `centre` samples after the newest.
void PmuFilter::load_waveform(std::size_t channel, double centre) {
    const std::size_t at = last_row_ + channel;
    waveform_.step =
        mains_.step + limited(mains_.radians(frequency_[at]) - mains_.step, mains_.range);
    waveform_.rate = mains_.radians(rocof_[at]) / mains_.samp_rate;
    waveform_.dc = dc_[at];
    const std::size_t harmonics = waveform_.orders.size() - 1;
    Powers<double> turns(unit_phasor(mains_.phase_at(newest_) + waveform_.step * centre));
    for (std::size_t i = 0; i <= harmonics; ++i) {
        const std::complex<double> tone =
            kSqrt2 * (i == 0 ? phasor_[at] : harmonics_[at * harmonics + i - 1]);
        waveform_.tones[i] =
            times(Pair<double>{tone.real(), tone.imag()}, turns.raise_to(waveform_.orders[i]));
    }
}

Reading PmuFilter::read(std::size_t channel, double place, double frame, bool due) {
    const History& history = histories_[channel];
    const auto factor = static_cast<double>(decimator_.factor());
    const double centre = decimated(place);
    load_waveform(channel, centre);
    if (window_ && !history.trusted_since(newest_)) {
        // While it settles, the estimator may still hold a signal of quite another size.
        std::fill(waveform_.tones.begin(), waveform_.tones.end(), Pair<double>{});
        waveform_.step = kTurn / history.period();
        waveform_.dc = history.mean_sample(history.period());
    }
    Reading reading = grid_     ? read_grid(channel, centre, frame / factor, due)
                      : window_ ? read_window(channel, centre)
                                : read_estimator(channel);
    const double gain = decimator_.gain(waveform_.step);
    decimator_.describe(channel, waveform_.dc, std::sqrt(power(waveform_.tones[0])) / gain);
    reading.tone /= gain;
    reading.step /= factor;
    reading.rate /= square(factor);
    const Uncertainty bars = reading.uncertainty;
    reading.uncertainty = {bars.tone / gain, bars.step / factor, bars.rate / square(factor)};
    reading.absent = decimator_.absent(channel);
    return reading;
}

Reading PmuFilter::read_estimator(std::size_t channel) const {
    const History& history = histories_[channel];
    const std::size_t at = last_row_ + channel;
    Reading reading = waveform_.reading();
    reading.uncertainty = {kSqrt2 * phasor_uncertainty_[at],
                           mains_.radians(frequency_uncertainty_[at]),
                           mains_.radians(rocof_uncertainty_[at]) / mains_.samp_rate};
    reading.valid =
        history.trusted_since(newest_) && history.whole_since(newest_ - std::llround(mains_.cycle));
    return reading;
}

std::int64_t PmuFilter::first_in_window(double centre) const {
    return newest_ + static_cast<std::int64_t>(std::ceil(centre - window_->behind()));
}

Reading PmuFilter::read_window(std::size_t channel, double centre) {
    History& history = histories_[channel];
    const bool settled = window_->refine(history, centre, waveform_);
    if (settled) {
        history.suggest(kTurn / waveform_.step);
    }
    return supervisors_[channel].judge(history, first_in_window(centre), *window_, waveform_,
                                       settled, frame_weight_);
}

Reading PmuFilter::read_grid(std::size_t channel, double centre, double frame, bool due) {
    History& history = histories_[channel];
    PhasorTrail& trail = trails_[channel];
    const auto tones = window_->tones_about(history, centre, frame / 4, waveform_);
    const double power = history.power_about(waveform_.dc);
    for (const std::complex<double> tone : tones) {
        trail.push({tone, waveform_.dc, power, history.whole_since(first_in_window(centre))});
    }
    waveform_.tones[0] = {tones[1].real(), tones[1].imag()};
    if (!due) {
        return {};
    }
    Reading reading = grid_->read(trail, frame, kTurn / history.period());
    const double offset = reading.step - mains_.step;
    waveform_.step = reading.step = mains_.step + limited(offset, mains_.range);
    reading.valid =
        reading.valid && std::abs(offset) < mains_.range &&
        reading.uncertainty.step < mains_.radians(pmu_tuning::kMostFrequencyUncertainty);
    if (reading.valid) {
        history.suggest(kTurn / reading.step);
    }
    return reading;
}

std::size_t PmuFilter::bytes() const {
    const std::size_t row = (7 + 2 * waveform_.tones.size()) * sizeof(double) + 2;
    return decimator_.bytes() + estimator_.state_bytes() + (window_ ? window_->bytes() : 0) +
           (grid_ ? grid_->bytes() + size() * trails_[0].bytes() : 0) +
           size() * (histories_[0].bytes() + sizeof(History) + sizeof(PmuSupervisor) + kRows * row);
}

}  // namespace kalmanpmu
