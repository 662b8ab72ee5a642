// SPDX-License-Identifier: GPL-3.0-or-later
// The grid profile: the machines' frequency and ROCOF, through jumps of the angle.
//
// About the report's time the angle is θ(t) = θ0 + ω t + ω' t² / 2, plus noise, plus jumps of
// unknown time and size. A jump spoils only the few differences of θ that span it, and those stand
// out from their running median, which a ramp or a step of frequency does not. The others are
// fitted with the line ω + ω' t under a smooth window that ends at the latency.
//
// That is a fixed-lag smoother with a jump in its angle state. A Kalman smoother's weights have
// exponential tails instead, which pass nearby tones and carry a ramp's corner beyond the lag.
#pragma once

#include <vector>

#include "pmu/reading.hpp"
#include "simd/engine.hpp"

namespace kalmanpmu {

/// One channel's latest one-period phasors, two a frame, a quarter of a frame either side of it.
class PhasorTrail {
public:
    struct Point {
        std::complex<double> tone;
        double dc = 0;
        double power = 0;  ///< of the whole waveform about the DC
        bool whole = false;
    };

    explicit PhasorTrail(std::size_t length) : points_(length) {}

    void reset() {
        std::fill(points_.begin(), points_.end(), Point{});
        count_ = 0;
    }

    void push(const Point& point) {
        newest_ = (newest_ > 0 ? newest_ : points_.size()) - 1;
        points_[newest_] = point;
        ++count_;
    }

    /// The newest has age 0.
    [[nodiscard]] const Point& operator[](std::size_t age) const {
        const std::size_t at = newest_ + age;
        return points_[at < points_.size() ? at : at - points_.size()];
    }

    [[nodiscard]] std::size_t count() const { return count_; }
    [[nodiscard]] std::size_t bytes() const { return points_.size() * sizeof(Point); }

private:
    std::vector<Point> points_;
    std::size_t newest_ = 0;
    std::size_t count_ = 0;
};

/// Makes a report from a trail. One instance serves all channels.
class GridSmoother {
public:
    /// The report lies `lag` frames before the newest.
    GridSmoother(double frames_per_cycle, int frames_per_report, int lag);

    /// Points that a trail must hold.
    [[nodiscard]] std::size_t trail_length() const {
        return newest_ + differences_.size() * block_ + block_;
    }

    /// `frame` is in samples, and `step` a frequency near the true one, in radians a sample.
    Reading read(const PhasorTrail& trail, double frame, double step);

    [[nodiscard]] std::size_t bytes() const { return 5 * differences_.size() * sizeof(double); }

private:
    /// In radians and blocks, beyond the assumed frequency.
    struct Line {
        double value = 0;
        double slope = 0;
        double value_bound = 0;
        double slope_bound = 0;
    };

    void take_differences(const PhasorTrail& trail, double turn);
    double measure_roughness();
    void drop_jumps(double limit);
    bool set_weights(double limit);
    [[nodiscard]] Line fit(double angle_variance) const;
    [[nodiscard]] Reading mean_phasor(const PhasorTrail& trail, double turn, double bend,
                                      double variance) const;

    ChannelLoops loops_ = channel_loops();
    std::size_t ahead_;     ///< points after the report's time
    std::size_t interval_;  ///< points on each side of it that make its phasor
    std::size_t block_;     ///< points that are averaged before an angle is taken
    std::size_t half_;      ///< blocks on each side of it in the window
    std::size_t newest_;    ///< the age of the newest point in a block
    std::vector<double> window_;
    std::vector<double> differences_;  ///< of the blocks' angles, newest first; NaN if unknown
    std::vector<double> scratch_;
    std::vector<double> weights_;
};

}  // namespace kalmanpmu
