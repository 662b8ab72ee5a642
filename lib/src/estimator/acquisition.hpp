// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimator/least_squares.hpp"

namespace kalmanpmu {

/// The two cycles after a restart, for one channel: when to fit, which fit to give the filter, and
/// how far to trust it. The filter carries each fit on to the next.
class Acquisition {
public:
    struct Outcome {
        Misfit misfit;
        bool frequency_held = true;
        bool trusted = false;
        bool can_gate = false;  ///< the fit predicts well enough to notice a second event
        bool silent = false;    ///< a whole cycle held nothing to fit
        bool last = false;
    };

    explicit Acquisition(const EstimatorModel& model) : record_(model) {}

    /// `searching`: no event, only another try at a lock. A dead channel repeats that for ever, so
    /// it makes fewer fits.
    void begin(const LeastSquares::Prior& prior, bool frequency_known, bool searching);

    /// Fits the record, and writes x and P.
    Outcome fit(const EstimatorModel& model, LeastSquares& solver, FilterView filter);

    /// Samples from the end of the record to the next fit; at least one.
    [[nodiscard]] std::size_t until_fit(const Mains& mains) const;

    [[nodiscard]] Record& record() { return record_; }
    [[nodiscard]] const Record& record() const { return record_; }

private:
    /// Returns whether the fit that it chose agrees with the others.
    bool weigh_free_fit(const EstimatorModel& model, LeastSquares& solver, FilterView filter,
                        Outcome& outcome);

    Record record_;
    LeastSquares::Prior prior_;
    bool frequency_known_ = false;
    std::size_t next_ = 0;  ///< in the table of instants
    std::size_t stride_ = 1;
    double free_offset_ = 0;  ///< where the last fit with a free frequency ended
};

}  // namespace kalmanpmu
