// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace kalmanpmu {

/// Ties sample counts to time, and steps through the frames. Time is whole seconds plus a
/// fraction and the anchor moves on each second, so no precision is lost with age.
class TimeBase {
public:
    TimeBase(double samp_rate, int frame_rate) : rate_(samp_rate), frame_rate_(frame_rate) {}

    /// Sets the time of sample count 0, and puts the next frame at or after sample `first`.
    void start(std::int64_t second, double fraction, std::int64_t first);

    /// Seconds by which the given time is later than that of `sample`.
    [[nodiscard]] double offset(std::int64_t sample, std::int64_t second, double fraction) const;

    /// Gives `sample` that time. The next frame stays the next.
    void steer(std::int64_t sample, std::int64_t second, double fraction);

    /// Gives `sample` that time, and puts the next frame at or after it.
    void jump(std::int64_t sample, std::int64_t second, double fraction);

    /// Changes the rates from `sample` on. The next frame is the first not before the old next.
    void set_rates(std::int64_t sample, double samp_rate, int frame_rate);

    void next_frame();

    /// The next frame's place, in samples after `sample`.
    [[nodiscard]] double frame_after(std::int64_t sample) const {
        return static_cast<double>(anchor_ - sample) + (anchor_fraction_ + fraction() * rate_);
    }

    struct Stamp {
        std::int64_t second;
        int frame;  ///< within the second
        double fraction;
        double since_start;
    };

    /// The time of the frame that lies `lag` before the next.
    [[nodiscard]] Stamp stamp(int lag) const;

    /// Samples from one frame to the next.
    [[nodiscard]] double frame_length() const { return rate_ / frame_rate_; }
    [[nodiscard]] double samp_rate() const { return rate_; }

private:
    [[nodiscard]] double fraction() const { return static_cast<double>(frame_) / frame_rate_; }
    void move_anchor(double samples);
    void seek(double fraction);

    double rate_;
    int frame_rate_;
    std::int64_t start_second_ = 0;
    double start_fraction_ = 0;
    std::int64_t second_ = 0;  ///< of the next frame
    int frame_ = 0;
    std::int64_t anchor_ = 0;  ///< with its fraction, the sample count at `second_`
    double anchor_fraction_ = 0;
};

}  // namespace kalmanpmu
