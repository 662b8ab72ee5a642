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
    /// Rows of decimated samples, with the estimator's results for each.
    struct Rows {
        const double* samples;
        const Shape* shapes;
        const double* frequency;
        const double* dc;
        const std::uint8_t* valid;
        std::size_t stride;
        std::size_t count;
    };

    History(std::size_t length, double nominal_period);

    void reset();

    void push(const Rows& rows, std::size_t channel, double samp_rate);

    /// Offers a report's period, for when the estimator has long been without one.
    void suggest(double period);

    /// The last period known, in samples.
    [[nodiscard]] double period() const { return period_; }

    // Each points at an item among the last `length`, and the later ones follow it. They are NaN
    // where missing, as before the start.
    [[nodiscard]] const double* samples(std::int64_t index) const { return &samples_[slot(index)]; }
    /// The samples less the waveform one period before.
    [[nodiscard]] const double* changes(std::int64_t index) const { return &changes_[slot(index)]; }

    /// The estimator's.
    [[nodiscard]] double dc(std::int64_t index) const { return dc_[slot(index)]; }

    // Over a period that ends `skip` before the newest, leaving out what is missing; 0 if all is.
    [[nodiscard]] double mean_sample(double period) const { return mean(samples_, period, 0); }
    [[nodiscard]] double mean_change(double period, std::int64_t skip = 0) const {
        return mean(changes_, period, skip);
    }

    /// The mean square of the last period about `level`.
    [[nodiscard]] double power_about(double level) const;

    [[nodiscard]] std::int64_t newest() const { return newest_; }
    /// Whether no sample from `index` on was missing or clipped.
    [[nodiscard]] bool whole_since(std::int64_t index) const { return index > last_spoiled_; }
    [[nodiscard]] bool trusted_since(std::int64_t index) const { return index > last_untrusted_; }
    [[nodiscard]] std::size_t bytes() const { return dc_.size() * (5 * sizeof(double) + 1); }

private:
    [[nodiscard]] std::size_t slot(std::int64_t index) const {
        return static_cast<std::size_t>(index) & (dc_.size() - 1);
    }
    [[nodiscard]] bool long_untrusted(std::int64_t index) const;
    [[nodiscard]] bool level_about(std::int64_t index) const;
    [[nodiscard]] double mean(const std::vector<double>& ring, double period,
                              std::int64_t skip) const;

    // Rings with a power of two of slots. The last two are stored twice over, so no span wraps.
    std::vector<double> dc_;
    std::vector<Shape> shapes_;
    std::vector<double> samples_;
    std::vector<double> changes_;
    double nominal_period_;
    double period_weight_;
    double period_ = 0;
    std::int64_t last_trusted_ = 0;
    std::int64_t newest_ = -1;
    std::int64_t last_spoiled_ = -1;
    std::int64_t last_untrusted_ = -1;
};

}  // namespace kalmanpmu
