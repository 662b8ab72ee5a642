// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

#include "estimator/record.hpp"

namespace kalmanpmu {

/// What a fit left unexplained.
struct Misfit {
    double variance = 0;  ///< of one sample
    double colour = 1;    ///< how many samples carry one independent error; 1 for white noise
    double freedom = 0;   ///< points in the record less the parameters that they determined
    double peak = 0;
    double scale = 0;  ///< half the swing of the samples; 0 when there was nothing to fit
};

/// The least-squares start: fits the filter's own model to a record, and writes x and P.
///
/// Within a cycle, DC terms and tones are nearly alike, so the fit leans on priors in proportion
/// to the record's swing; how far it leans follows from its own residual. One instance serves all
/// channels.
class LeastSquares {
public:
    explicit LeastSquares(const EstimatorModel& model);

    /// What was known before the record.
    struct Prior {
        double level = 0;
        double offset = 0;
        double variance = HUGE_VAL;  ///< of the noise; used while the record is too short to tell
    };

    /// With the frequency held at the prior's.
    Misfit fit_held(const EstimatorModel& model, const Record& record, const Prior& prior);

    /// After `fit_held`: frees the frequency and its rate, by Gauss-Newton steps from `offset`.
    Misfit fit_free(const EstimatorModel& model, const Record& record, const Prior& prior,
                    double offset);

    /// Gives the last fit to the filter.
    void write(const EstimatorModel& model, FilterView filter) const;

    [[nodiscard]] double offset() const { return offset_; }
    [[nodiscard]] std::size_t bytes() const;

private:
    /// A point of the record, with the terms that take time to compute.
    struct Point {
        double age;
        double value;
        double count;
        Pair<double> decays;
    };

    void set_priors(const EstimatorModel& model, const Record& record, double scale);
    void fill_rows(const EstimatorModel& model);
    void linearise(const EstimatorModel& model);
    void accumulate(std::size_t first, std::size_t last);
    void solve(std::size_t first, double variance);
    double invert(std::size_t first, double variance);
    Misfit settle(const EstimatorModel& model, const Record& record, const Prior& prior, bool free);

    std::size_t n_;
    double level_ = 0;
    double scale_ = 0;
    double offset_ = 0;
    double rate_ = 0;
    double variance_ = 0;  ///< that weighed the data against the priors
    std::size_t first_ = 0;
    std::vector<Point> points_;
    std::vector<double> spread_;  ///< the priors' standard deviations; the unknowns' units
    std::vector<double> rows_;    ///< one for each point
    std::vector<double> normal_;
    std::vector<double> projection_;
    std::vector<double> factor_;
    std::vector<double> inverse_;  ///< of the factor
    std::vector<double> solution_;
};

}  // namespace kalmanpmu
