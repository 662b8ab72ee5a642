// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/time_base.hpp"

#include <cmath>

namespace kalmanpmu {

void TimeBase::start(std::int64_t second, double fraction, std::int64_t first) {
    start_second_ = second;
    start_fraction_ = fraction;
    const double into_second = std::fmod(static_cast<double>(first), rate_);  // exact
    const std::int64_t seconds = std::llround((static_cast<double>(first) - into_second) / rate_);
    jump(first, second + seconds, fraction + into_second / rate_);
}

double TimeBase::offset(std::int64_t sample, std::int64_t second, double fraction) const {
    return static_cast<double>(second - second_) + fraction -
           (static_cast<double>(sample - anchor_) - anchor_fraction_) / rate_;
}

void TimeBase::steer(std::int64_t sample, std::int64_t second, double fraction) {
    anchor_ = sample;
    anchor_fraction_ = 0;
    move_anchor((static_cast<double>(second_ - second) - fraction) * rate_);
}

void TimeBase::jump(std::int64_t sample, std::int64_t second, double fraction) {
    const double whole = std::floor(fraction);
    second_ = second + static_cast<std::int64_t>(whole);
    steer(sample, second_, fraction - whole);
    seek(fraction - whole);
}

void TimeBase::set_rates(std::int64_t sample, double samp_rate, int frame_rate) {
    const double now = -offset(sample, second_, 0);
    const double next = fraction();
    rate_ = samp_rate;
    frame_rate_ = frame_rate;
    steer(sample, second_, now);
    seek(next);
}

void TimeBase::next_frame() {
    if (++frame_ == frame_rate_) {
        frame_ = 0;
        ++second_;
        move_anchor(rate_);
    }
}

TimeBase::Stamp TimeBase::stamp(int lag) const {
    const int seconds = (lag - frame_ + frame_rate_ - 1) / frame_rate_;
    const int frame = frame_ - lag + seconds * frame_rate_;
    const double fraction = static_cast<double>(frame) / frame_rate_;
    return {second_ - seconds, frame, fraction,
            static_cast<double>(second_ - seconds - start_second_) + (fraction - start_fraction_)};
}

void TimeBase::move_anchor(double samples) {
    const double whole = std::floor(samples);
    anchor_fraction_ += samples - whole;
    const double carry = std::floor(anchor_fraction_);
    anchor_fraction_ -= carry;
    anchor_ += static_cast<std::int64_t>(whole + carry);
}

void TimeBase::seek(double fraction) {
    constexpr double kRounding = 1e-9;  // a time meant to be on the grid counts as on it
    frame_ = static_cast<int>(std::ceil(fraction * frame_rate_ - kRounding)) - 1;
    next_frame();
}

}  // namespace kalmanpmu
