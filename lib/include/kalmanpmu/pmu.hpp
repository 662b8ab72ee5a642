// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

namespace kalmanpmu {

enum class Profile : std::uint8_t {
    kP,      ///< protection class: a window of about two cycles
    kM,      ///< measurement class: about nine report periods, rejects out-of-band tones
    kFault,  ///< the estimator's newest phasor, unsmoothed
    kGrid,   ///< the machines' frequency and ROCOF, free of phase jumps; no class of the standard
};

struct PmuSettings {
    double samp_rate = 0;      ///< S/s
    double nominal_freq = 50;  ///< Hz
    /// Whole frames a second, 1 to 240; unset: the nominal frequency.
    std::optional<double> report_rate;
    Profile profile = Profile::kP;
    /// The channels are sets of A, B and C.
    bool three_phase = false;
    /// As in EstimatorSettings.
    std::optional<std::vector<int>> harmonics;
    std::optional<double> freq_range;
    /// Each phasor is multiplied by gain * exp(j angle). One value for all channels, or one each.
    std::vector<double> gain{1};
    std::vector<double> angle_deg{0};
    /// The true sample rate is samp_rate * (1 + clock_ppm / 1e6).
    double clock_ppm = 0;
    /// The time of sample count 0.
    std::int64_t start_second = 0;
    double start_fraction = 0;
    /// The count of the first sample.
    std::int64_t first_sample = 0;
    /// Of the grid profile, s: longer is quieter. Unset: 0.25, or 1.25 report periods if more.
    std::optional<double> latency;
};

/// Room for `most_reports` reports. A set is three channels with `three_phase`, else one.
/// Null outputs are skipped.
struct PmuOutputs {
    // One item a report.
    double* time = nullptr;          ///< s since sample count 0
    std::int64_t* second = nullptr;  ///< with `fraction`, the exact time on the grid
    double* fraction = nullptr;
    std::int64_t* sample = nullptr;  ///< the count of the last sample that the report needed
    // One a report and channel.
    std::complex<double>* phasor = nullptr;  ///< RMS, against a cosine that peaks on the second
    double* dc = nullptr;
    std::uint8_t* valid = nullptr;
    // One a report and set.
    double* frequency = nullptr;  ///< Hz
    double* rocof = nullptr;      ///< Hz/s
    // The same, written only with `three_phase`.
    std::complex<double>* positive = nullptr;
    std::complex<double>* negative = nullptr;
    std::complex<double>* zero = nullptr;
    std::uint8_t* set_valid = nullptr;
    // 95 % bounds on the errors of `phasor`, `frequency` and `rocof`, with their units and shapes.
    double* phasor_uncertainty = nullptr;
    double* frequency_uncertainty = nullptr;
    double* rocof_uncertainty = nullptr;
};

/// A phasor measurement unit: decimator, UKF estimator and report stage.
///
/// Reports lie on the per-second grid with all delay compensated, and come `latency()` after
/// their time. `valid` is 0 when the window holds the start, a jump in time, missing, stuck or
/// clipped samples, noise alone, or a change well beyond the standard's steps. One thread at a
/// time.
class Pmu {
public:
    /// Throws std::invalid_argument for a bad setting.
    explicit Pmu(const PmuSettings& settings, std::size_t channels = 1);
    ~Pmu();
    Pmu(Pmu&& other) noexcept;
    Pmu& operator=(Pmu&& other) noexcept;
    Pmu(const Pmu&) = delete;
    Pmu& operator=(const Pmu&) = delete;

    /// `x` holds `rows` rows of one sample a channel. Returns the number of reports written.
    /// Allocates nothing.
    std::size_t process(const double* x, std::size_t rows, const PmuOutputs& outputs);
    std::size_t process(const float* x, std::size_t rows, const PmuOutputs& outputs);

    /// A bound on what any `process` of that many rows returns, with these settings.
    [[nodiscard]] std::size_t most_reports(std::size_t rows) const;

    /// The rows that complete the next report, unless `set_time` or `retune` comes first. It may be
    /// too few, and is never too many.
    [[nodiscard]] std::size_t rows_to_report() const;

    /// Gives the time of the next sample. A difference under 1.5 samples or 0.5 ms, whichever is
    /// more, steers the time base. A larger one is a jump: the filters start again, on the new
    /// grid, and the result is true.
    bool set_time(std::int64_t second, double fraction);

    void reset();
    /// Calibration and clock correction take effect at once. After any other change the filters
    /// settle again, and time carries on. The start time and first sample wait for `reset`.
    void retune(const PmuSettings& settings);

    [[nodiscard]] double report_rate() const;
    /// Seconds from a report's time to the last sample that it needs, at most.
    [[nodiscard]] double latency() const;
    [[nodiscard]] std::size_t channels() const;
    [[nodiscard]] std::size_t sets() const;
    [[nodiscard]] std::size_t state_bytes() const;

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace kalmanpmu
