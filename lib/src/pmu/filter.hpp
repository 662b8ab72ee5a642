// SPDX-License-Identifier: GPL-3.0-or-later
// The PMU's signal path: decimator, estimator and report window.
//
// The signal is x(t) = dc + Σ_h Re(X_h exp(j h ω t)), and the estimator gives dc, X_h and ω near
// the report's time t0. With e(t) the samples less that waveform, the P and M profiles report
//
//     X = X_1 + 2 Σ_t w(t - t0) e(t) exp(-j ω t),
//
// where the window w has unit sum and nulls at the multiples of ω. Frequency and ROCOF are the
// first and second differences of arg X over half a period. The fault profile reports X_1 itself,
// and grid_smoother.hpp has the grid profile.
//
// The signal path is read in frames. There are several to a report where the error bars or the
// grid profile need about one a cycle.
#pragma once

#include <complex>
#include <optional>

#include "kalmanpmu/estimator.hpp"
#include "pmu/decimator.hpp"
#include "pmu/grid_smoother.hpp"
#include "pmu/supervisor.hpp"

namespace kalmanpmu {

/// The signal path of a PMU: samples in, a reading at any instant out. It knows nothing of time.
class PmuFilter {
public:
    PmuFilter(const PmuSettings& settings, int report_rate, std::size_t channels);

    void reset();
    template <class Sample>
    void feed(const Sample* x, std::size_t rows);

    /// Rows that must still be fed before a reading at `place`, in samples after the next one.
    [[nodiscard]] std::size_t rows_needed(double place) const;

    /// Call once for each frame and channel. `frame` is the samples from one to the next. If a
    /// report is `due`, the result is that of `lag()` frames before, in terms of input samples.
    Reading read(std::size_t channel, double place, double frame, bool due);

    [[nodiscard]] int frames_per_report() const { return frames_per_report_; }
    [[nodiscard]] int lag() const { return lag_; }

    /// The most samples that a reading needs past its place.
    [[nodiscard]] double look_ahead() const;
    [[nodiscard]] std::size_t size() const { return estimator_.channels(); }
    [[nodiscard]] std::size_t bytes() const;

private:
    /// A place after the next input sample, as a decimated sample number less the newest's.
    [[nodiscard]] double decimated(double place) const;
    void estimate(std::size_t rows);
    void load_waveform(std::size_t channel, double centre);
    [[nodiscard]] Reading read_estimator(std::size_t channel) const;
    Reading read_window(std::size_t channel, double centre);
    Reading read_grid(std::size_t channel, double centre, double frame, bool due);
    [[nodiscard]] std::int64_t first_in_window(double centre) const;

    Decimator decimator_;
    Mains mains_;  ///< at the decimated rate
    PhasorEstimator estimator_;
    std::optional<Window> window_;  ///< none in the fault profile
    std::vector<History> histories_;
    std::vector<PmuSupervisor> supervisors_;
    std::optional<GridSmoother> grid_;
    std::vector<PhasorTrail> trails_;
    int frames_per_report_;
    int lag_ = 0;
    double frame_weight_;
    Waveform waveform_;
    std::int64_t fed_ = 0;
    std::int64_t newest_ = -1;  ///< decimated

    // A few decimated rows on their way through.
    std::vector<double> samples_;
    std::vector<Shape> shapes_;
    std::vector<double> frequency_;
    std::vector<double> dc_;
    std::vector<std::uint8_t> valid_;
    std::size_t last_row_ = 0;  ///< of the rest, only this one is filled
    std::vector<std::complex<double>> phasor_;
    std::vector<std::complex<double>> harmonics_;
    std::vector<double> rocof_;
    std::vector<double> phasor_uncertainty_;
    std::vector<double> frequency_uncertainty_;
    std::vector<double> rocof_uncertainty_;
};

}  // namespace kalmanpmu
