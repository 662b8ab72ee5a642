// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace kalmanpmu {

/// Ties sample counts to time, and steps through the report grid. Time is whole seconds plus a
/// fraction and the anchor moves on each second, so no precision is lost with age.
class TimeBase {
public:
    TimeBase(double samp_rate, int report_rate) : rate_(samp_rate), report_rate_(report_rate) {}

    /// Sets the time of sample count 0, and puts the next report at or after sample `first`.
    void start(std::int64_t second, double fraction, std::int64_t first);

    /// Seconds by which the given time is later than that of `sample`.
    [[nodiscard]] double offset(std::int64_t sample, std::int64_t second, double fraction) const;

    /// Gives `sample` that time. The next report stays the next.
    void steer(std::int64_t sample, std::int64_t second, double fraction);

    /// Gives `sample` that time, and puts the next report at or after it.
    void jump(std::int64_t sample, std::int64_t second, double fraction);

    /// Changes the rates from `sample` on. The next report is the first not before the old next.
    void set_rates(std::int64_t sample, double samp_rate, int report_rate);

    void next_report();

    /// The next report's place, in samples after `sample`.
    [[nodiscard]] double report_after(std::int64_t sample) const {
        return static_cast<double>(anchor_ - sample) + (anchor_fraction_ + fraction() * rate_);
    }

    [[nodiscard]] std::int64_t second() const { return second_; }
    [[nodiscard]] double fraction() const { return static_cast<double>(frame_) / report_rate_; }
    [[nodiscard]] double since_start() const {
        return static_cast<double>(second_ - start_second_) + (fraction() - start_fraction_);
    }
    [[nodiscard]] double samp_rate() const { return rate_; }

private:
    void move_anchor(double samples);
    void seek(double fraction);

    double rate_;
    int report_rate_;
    std::int64_t start_second_ = 0;
    double start_fraction_ = 0;
    std::int64_t second_ = 0;  ///< of the next report
    int frame_ = 0;
    std::int64_t anchor_ = 0;  ///< with its fraction, the sample count at `second_`
    double anchor_fraction_ = 0;
};

}  // namespace kalmanpmu
