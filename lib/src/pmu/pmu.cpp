// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/pmu.hpp"

#include <array>
#include <cmath>

#include "common/require.hpp"
#include "pmu/filter.hpp"
#include "pmu/time_base.hpp"
#include "pmu/tuning.hpp"
#include "simd/bank.hpp"
#include "simd/flush_denormals.hpp"

namespace kalmanpmu {

namespace {

using Complex = std::complex<double>;

constexpr double kMostSeconds = 1e15;

void require_time(const char* name, std::int64_t second, double fraction) {
    require_between(name, static_cast<double>(second), -kMostSeconds, kMostSeconds);
    require_between(name, fraction, -kMostSeconds, kMostSeconds);
}

void require_one_or_each(const char* name, const std::vector<double>& values,
                         std::size_t channels) {
    require(values.size() == 1 || values.size() == channels,
            (std::string("the length of ") + name).c_str(), static_cast<double>(values.size()),
            "1 or the number of channels, " + std::to_string(channels));
    for (const double value : values) {
        require_between(name, value, -1e30, 1e30);
    }
}

/// Checks what the signal path does not, and returns the report rate.
int checked_report_rate(const PmuSettings& settings, std::size_t channels) {
    require_channels(channels);
    const Mains mains(settings.samp_rate, settings.nominal_freq, settings.freq_range);
    require(!settings.three_phase || channels % 3 == 0, "channels", static_cast<double>(channels),
            "a multiple of 3 with three_phase");
    require_one_or_each("gain", settings.gain, channels);
    require_one_or_each("angle_deg", settings.angle_deg, channels);
    for (const double gain : settings.gain) {
        require(gain != 0, "gain", gain, "other than 0");
    }
    require(!settings.latency || settings.profile == Profile::kGrid, "latency",
            settings.latency.value_or(0), "left out, except with the grid profile");
    require_between("clock_ppm", settings.clock_ppm, -50000, 50000);
    require_time("start_time", settings.start_second, settings.start_fraction);
    require_between("first_sample", static_cast<double>(settings.first_sample), 0, 9e15);
    const double rate =
        settings.report_rate.value_or(std::min(240.0, std::round(mains.nominal_freq)));
    require(rate >= 1 && rate <= std::min(240.0, mains.samp_rate) && rate == std::round(rate),
            "report_rate", rate, "a whole number from 1 to 240, and at most samp_rate");
    return static_cast<int>(rate);
}

double true_rate(const PmuSettings& settings) {
    return settings.samp_rate + settings.samp_rate * settings.clock_ppm * 1e-6;
}

double for_channel(const std::vector<double>& values, std::size_t channel) {
    return values[values.size() == 1 ? 0 : channel];
}

/// One frequency for a set: the phases' mean, weighted by their power. For a balanced set that is
/// the positive sequence's; unlike it, it holds when a phase is lost or the order is reversed.
Reading combine(const std::array<Reading, 3>& phases) {
    const bool any_valid = phases[0].valid || phases[1].valid || phases[2].valid;
    Reading set;
    set.valid = any_valid;
    double total = 0;
    for (const Reading& phase : phases) {
        const double weight = phase.valid || !any_valid ? std::norm(phase.tone) + 1e-200 : 0;
        set.step += weight * phase.step;
        set.rate += weight * phase.rate;
        set.uncertainty.step += weight * phase.uncertainty.step;
        set.uncertainty.rate += weight * phase.uncertainty.rate;
        total += weight;
    }
    set.step /= total;
    set.rate /= total;
    set.uncertainty.step /= total;
    set.uncertainty.rate /= total;
    // A phase that is not valid spoils the sequence components, unless it is nearly zero.
    for (const Reading& phase : phases) {
        set.valid = set.valid &&
                    (phase.valid || (!phase.absent &&
                                     std::norm(phase.tone) < pmu_tuning::kDeadPhasePower * total));
    }
    return set;
}

}  // namespace

struct Pmu::Impl {
    Impl(const PmuSettings& chosen, std::size_t count)
        : settings(chosen),
          report_rate(checked_report_rate(chosen, count)),
          channels(chosen, report_rate, count),
          time(true_rate(chosen), report_rate * channels.frames_per_report()) {}

    Reading read(std::size_t channel, bool due) {
        return channels.read(channel, time.frame_after(next_sample), time.frame_length(), due);
    }

    /// Reads a channel, and turns its tone into the calibrated RMS phasor.
    Reading write_channel(const PmuOutputs& out, std::size_t report, std::size_t channel) {
        const double nominal = settings.nominal_freq;
        const double turns = fractional(static_cast<double>(stamp.second) * fractional(nominal)) +
                             nominal * stamp.fraction;
        const double gain = for_channel(settings.gain, channel);
        Reading reading = read(channel, true);
        reading.tone *= gain / kSqrt2 *
                        std::polar(1.0, kTurn * (for_channel(settings.angle_deg, channel) / 360 -
                                                 fractional(turns)));
        const std::size_t at = report * channels.size() + channel;
        put(out.phasor, at, reading.tone);
        put(out.phasor_uncertainty, at, std::abs(gain) / kSqrt2 * reading.uncertainty.tone);
        put(out.dc, at, gain * reading.dc);
        put(out.valid, at, reading.valid);
        return reading;
    }

    Reading write_set(const PmuOutputs& out, std::size_t report, std::size_t set) {
        const std::array<Reading, 3> phases{write_channel(out, report, 3 * set),
                                            write_channel(out, report, 3 * set + 1),
                                            write_channel(out, report, 3 * set + 2)};
        const Complex a(-0.5, std::sqrt(3.0) / 2);
        const auto sequence = [&](Complex by) {
            return (phases[0].tone + by * phases[1].tone + std::conj(by) * phases[2].tone) / 3.0;
        };
        const Reading whole = combine(phases);
        const std::size_t at = report * sets() + set;
        put(out.positive, at, sequence(a));
        put(out.negative, at, sequence(std::conj(a)));
        put(out.zero, at, sequence(1));
        put(out.set_valid, at, whole.valid);
        return whole;
    }

    void write_report(const PmuOutputs& out, std::size_t report) {
        put(out.time, report, stamp.since_start);
        put(out.second, report, stamp.second);
        put(out.fraction, report, stamp.fraction);
        put(out.sample, report, next_sample - 1);
        const double to_hz = time.samp_rate() / kTurn;
        for (std::size_t set = 0; set < sets(); ++set) {
            const Reading reading = settings.three_phase ? write_set(out, report, set)
                                                         : write_channel(out, report, set);
            put(out.frequency, report * sets() + set, reading.step * to_hz);
            put(out.rocof, report * sets() + set, reading.rate * to_hz * time.samp_rate());
            put(out.frequency_uncertainty, report * sets() + set, reading.uncertainty.step * to_hz);
            put(out.rocof_uncertainty, report * sets() + set,
                reading.uncertainty.rate * to_hz * time.samp_rate());
        }
    }

    /// Reads every channel, and returns whether that made a report.
    bool take_frame(const PmuOutputs& out, std::size_t report) {
        stamp = time.stamp(channels.lag());
        const bool due =
            frames >= channels.lag() && stamp.frame % channels.frames_per_report() == 0;
        if (due) {
            write_report(out, report);
        } else {
            for (std::size_t channel = 0; channel < channels.size(); ++channel) {
                read(channel, false);
            }
        }
        ++frames;
        time.next_frame();
        return due;
    }

    template <class Sample>
    std::size_t process(const Sample* x, std::size_t rows, const PmuOutputs& outputs) {
        const FlushDenormals flush;
        std::size_t reports = 0;
        started = started || rows > 0;
        while (true) {
            const std::size_t needed = channels.rows_needed(time.frame_after(next_sample));
            const std::size_t span = std::min(needed, rows);
            channels.feed(x, span);
            next_sample += static_cast<std::int64_t>(span);
            if (span < needed) {
                return reports;
            }
            reports += take_frame(outputs, reports) ? 1 : 0;
            x += span * channels.size();
            rows -= span;
        }
    }

    [[nodiscard]] std::size_t sets() const {
        return channels.size() / (settings.three_phase ? 3 : 1);
    }

    PmuSettings settings;
    int report_rate;
    PmuFilter channels;
    TimeBase time;
    std::int64_t next_sample = 0;
    TimeBase::Stamp stamp{};  ///< of the report being written
    std::int64_t frames = 0;  ///< since the filters started
    bool started = false;
};

Pmu::Pmu(const PmuSettings& settings, std::size_t channels)
    : impl_(std::make_unique<Impl>(settings, channels)) {
    reset();
}

Pmu::~Pmu() = default;
Pmu::Pmu(Pmu&&) noexcept = default;
Pmu& Pmu::operator=(Pmu&&) noexcept = default;

std::size_t Pmu::process(const double* x, std::size_t rows, const PmuOutputs& outputs) {
    return impl_->process(x, rows, outputs);
}

std::size_t Pmu::process(const float* x, std::size_t rows, const PmuOutputs& outputs) {
    return impl_->process(x, rows, outputs);
}

std::size_t Pmu::most_reports(std::size_t rows) const {
    // A steered clock can bring reports forward by up to a cycle; see `set_time`.
    const double span =
        static_cast<double>(rows) / impl_->time.samp_rate() + 1 / impl_->settings.nominal_freq;
    return static_cast<std::size_t>(span * report_rate()) + 3;
}

std::size_t Pmu::rows_to_report() const {
    const Impl& pmu = *impl_;
    const int each = pmu.channels.frames_per_report();
    auto wait = std::max<std::int64_t>(pmu.channels.lag() - pmu.frames, 0);
    wait += (each - (pmu.time.stamp(pmu.channels.lag()).frame + wait) % each) % each;
    constexpr double kEarly = 1 - 1e-9;  // so that rounding cannot add a row
    return pmu.channels.rows_needed(pmu.time.frame_after(pmu.next_sample) +
                                    static_cast<double>(wait) * pmu.time.frame_length() * kEarly);
}

bool Pmu::set_time(std::int64_t second, double fraction) {
    require_time("time", second, fraction);
    Impl& pmu = *impl_;
    const double rate = pmu.time.samp_rate();
    if (!pmu.started) {
        pmu.time.start(second, fraction - static_cast<double>(pmu.next_sample) / rate, 0);
        pmu.time.jump(pmu.next_sample, second, fraction);
        return false;
    }
    if (std::abs(pmu.time.offset(pmu.next_sample, second, fraction)) <
        std::max(pmu_tuning::kMostSteerSamples / rate, pmu_tuning::kMostSteerSeconds)) {
        pmu.time.steer(pmu.next_sample, second, fraction);
        // Steps that add up, with no samples between, to more than the history holds are a jump.
        if (-pmu.time.frame_after(pmu.next_sample) <
            pmu.channels.look_ahead() + rate / pmu.settings.nominal_freq) {
            return false;
        }
    }
    pmu.time.jump(pmu.next_sample, second, fraction);
    pmu.channels.reset();
    pmu.frames = 0;
    return true;
}

void Pmu::reset() {
    const PmuSettings& settings = impl_->settings;
    impl_->channels.reset();
    impl_->frames = 0;
    impl_->next_sample = settings.first_sample;
    impl_->started = false;
    impl_->time.start(settings.start_second, settings.start_fraction, settings.first_sample);
}

void Pmu::retune(const PmuSettings& settings) {
    Impl& pmu = *impl_;
    const int rate = checked_report_rate(settings, channels());
    const PmuSettings& old = pmu.settings;
    bool rebuilt = false;
    if (settings.samp_rate != old.samp_rate || settings.nominal_freq != old.nominal_freq ||
        settings.profile != old.profile || settings.harmonics != old.harmonics ||
        settings.freq_range != old.freq_range || settings.latency != old.latency ||
        rate != pmu.report_rate) {
        pmu.channels = PmuFilter(settings, rate, channels());
        pmu.frames = 0;
        rebuilt = true;
    }
    const bool new_start = settings.start_second != old.start_second ||
                           settings.start_fraction != old.start_fraction ||
                           settings.first_sample != old.first_sample;
    pmu.settings = settings;
    pmu.report_rate = rate;
    pmu.time.set_rates(pmu.next_sample, true_rate(settings),
                       rate * pmu.channels.frames_per_report());
    // Reports that the old filters had not yet made have no samples now.
    while (rebuilt && pmu.time.frame_after(pmu.next_sample) < 0) {
        pmu.time.next_frame();
    }
    if (new_start && !pmu.started) {
        reset();
    }
}

double Pmu::report_rate() const { return impl_->report_rate; }
double Pmu::latency() const {
    return (impl_->channels.look_ahead() + impl_->channels.lag() * impl_->time.frame_length()) /
           impl_->time.samp_rate();
}
std::size_t Pmu::channels() const { return impl_->channels.size(); }
std::size_t Pmu::sets() const { return impl_->sets(); }
std::size_t Pmu::state_bytes() const { return sizeof(Impl) + impl_->channels.bytes(); }

}  // namespace kalmanpmu
