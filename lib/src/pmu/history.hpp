// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace kalmanpmu {

/// What the full-rate samples behind a decimated one looked like.
enum class Shape : std::uint8_t {
    kOrdinary,
    kLevel,  ///< a run of equal samples, which coarse steps can explain
    kFlat,   ///< one that they cannot: a drop-out, unless it recurs each period as a rectifier's
             ///< current does
    kClipped,
};

/// One channel's latest decimated samples, numbered from 0 at the start.
class History {
public:
    struct Item {
        double sample;  ///< NaN where missing
        double change;  ///< the sample less the waveform one period before; NaN where unknown
        double dc;      ///< the estimator's
        bool level;
    };

    History(std::size_t length, double nominal_period);

    void reset();

    /// `period` (in samples), `dc` and `trusted` are the estimator's.
    void push(double sample, double period, double dc, bool trusted, Shape shape);

    /// Offers a report's period, for when the estimator has long been without one.
    void suggest(double period);

    /// The last period known, in samples.
    [[nodiscard]] double period() const { return period_; }

    /// Missing for an index before the start. It must be among the last `length`.
    [[nodiscard]] const Item& operator[](std::int64_t index) const {
        return items_[static_cast<std::size_t>(index) & (items_.size() - 1)];
    }

    /// Of one field over `samples` before the newest `skip`, leaving out what is missing; 0 if all
    /// is.
    [[nodiscard]] double mean(double Item::*field, double samples, std::int64_t skip = 0) const;

    /// The mean square of the last period about `level`.
    [[nodiscard]] double power_about(double level) const;

    [[nodiscard]] std::int64_t newest() const { return newest_; }
    /// Whether no sample from `index` on was missing or clipped.
    [[nodiscard]] bool whole_since(std::int64_t index) const { return index > last_spoiled_; }
    [[nodiscard]] bool trusted_since(std::int64_t index) const { return index > last_untrusted_; }
    [[nodiscard]] std::size_t bytes() const { return items_.size() * sizeof(Item); }

private:
    [[nodiscard]] bool long_untrusted() const;

    std::vector<Item> items_;  ///< a power of two of them
    double nominal_period_;
    double period_weight_;
    double period_ = 0;
    std::int64_t last_trusted_ = 0;
    std::int64_t newest_ = -1;
    std::int64_t last_spoiled_ = -1;
    std::int64_t last_untrusted_ = -1;
};

}  // namespace kalmanpmu
