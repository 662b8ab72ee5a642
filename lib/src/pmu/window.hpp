// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <vector>

#include "common/mains.hpp"
#include "kalmanpmu/pmu.hpp"
#include "pmu/history.hpp"
#include "pmu/reading.hpp"
#include "simd/two.hpp"

namespace kalmanpmu {

/// A waveform about one instant, in decimated samples.
struct Waveform {
    double step = 0;  ///< rad a sample
    double rate = 0;  ///< rad a sample, a sample
    double dc = 0;
    std::vector<int> orders;          ///< the fundamental's 1, then the harmonics'
    std::vector<Pair<double>> tones;  ///< peak values at the instant, one for each order

    /// Not yet valid, and with no error bars.
    [[nodiscard]] Reading reading() const {
        return {{tones[0].re, tones[0].im}, step, rate, dc, {}};
    }
};

/// The report stage of the P and M profiles: corrects the estimator's waveform by a centred
/// average of what it leaves unexplained.
///
/// The waveform sets where the nulls fall and takes out the image, DC and harmonics; the average
/// alone sets the response to steps and modulation, so that is the same at any noise level.
class Window {
public:
    Window(const Mains& mains, Profile profile, int report_rate, int frame_rate);

    /// Corrects `waveform`, whose instant is at `centre` samples after the newest one (so below 0).
    /// Returns false when the frequency did not settle inside its range.
    bool refine(const History& history, double centre, Waveform& waveform);

    /// For the grid profile: the fundamental over one period, `apart` samples before and after
    /// `centre`. It corrects only the DC of `waveform`.
    std::array<std::complex<double>, 2> tones_about(const History& history, double centre,
                                                    double apart, Waveform& waveform);

    [[nodiscard]] const Mains& mains() const { return mains_; }
    /// Frames in the time that sets the window's band: a cycle for P, a report period for M.
    [[nodiscard]] double frames_per_period() const { return frames_per_period_; }
    /// Half the samples over which a step would rise at its steepest slope.
    [[nodiscard]] double rise() const { return rise_; }
    /// The sum of the squared weights of the samples.
    [[nodiscard]] double noise_gain() const { return 1 / (2 * rise_); }

    /// Whether the last `refine` left in a DC that moves, which the nulls reject only in part.
    [[nodiscard]] bool exposed_to_dc() const { return protection_ && !follows_dc_; }

    /// Samples after and before the centre that can count.
    [[nodiscard]] double ahead() const { return ahead_; }
    [[nodiscard]] double behind() const { return behind_; }
    [[nodiscard]] std::size_t bytes() const;

private:
    void integrate(const History& history, double centre, const Waveform& waveform);
    void sum_twice(Pair<double> carrier, Pair<double> advance);
    [[nodiscard]] bool dc_is_moving(const History& history, std::int64_t first,
                                    const Waveform& waveform) const;
    template <class Sum>
    [[nodiscard]] Sum average(const std::vector<Sum>& sums, double place, double period) const;
    void correct(Waveform& waveform);

    Mains mains_;
    bool low_latency_;
    bool protection_;
    double short_average_;      ///< in periods; the other moving average is one period
    double stretch_;            ///< how far the taps' spacing follows the period
    std::vector<double> taps_;  ///< a quarter period apart
    double frames_per_period_;
    double rise_;
    double ahead_ = 0;
    double behind_ = 0;
    std::vector<Two> residuals_;
    // Double running sums of the residual, as it is and mixed down.
    std::vector<double> plain_;
    std::vector<Two> mixed_;
    double centre_ = 0;  ///< in those
    std::vector<Two> averages_;
    bool follows_dc_ = false;
};

}  // namespace kalmanpmu
