// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace kalmanpmu {

/// The variance of the last `length` values, at a cost that does not depend on the length.
///
/// The window is the lap being written plus the tail of the lap before, whose sums are made once
/// a lap. Nothing is ever subtracted, so a huge value leaves no trace and no error builds up.
class RollingVariance {
public:
    explicit RollingVariance(std::size_t length) : slots_(length + 1) {}

    /// Takes a value, and returns the variance of the window with it.
    double push(double value) {
        const Sums now{value, value * value};
        lap_ = lap_ + now;
        slots_[next_++] = now;
        const Sums window = lap_ + (full_ ? slots_[next_] : Sums{});
        if (!full_) {
            weight_ = 1 / static_cast<double>(next_);
        }
        if (next_ == length()) {
            Sums tail;
            for (std::size_t i = length(); i-- > 0;) {
                slots_[i] = tail = tail + slots_[i];
            }
            lap_ = {};
            next_ = 0;
            full_ = true;
        }
        const double mean = window.values * weight_;
        return window.squares * weight_ - mean * mean;
    }

    void clear() {
        lap_ = {};
        next_ = 0;
        full_ = false;
    }

    [[nodiscard]] bool full() const { return full_; }
    [[nodiscard]] std::size_t length() const { return slots_.size() - 1; }
    [[nodiscard]] std::size_t heap_bytes() const { return slots_.size() * sizeof(Sums); }

private:
    struct Sums {
        double values = 0;
        double squares = 0;
        Sums operator+(const Sums& other) const {
            return {values + other.values, squares + other.squares};
        }
    };

    std::vector<Sums> slots_;  // values before next_, tail sums from it on, and a last zero
    Sums lap_;
    std::size_t next_ = 0;
    double weight_ = 1;
    bool full_ = false;
};

}  // namespace kalmanpmu
