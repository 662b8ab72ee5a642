// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimator/acquisition.hpp"
#include "estimator/tuning.hpp"

namespace kalmanpmu {

/// Runs one channel's filter: restarts it from least squares at an event, and once a cycle
/// retunes it and decides whether the estimate can be trusted.
class EstimatorSupervisor {
public:
    /// What a supervisor works on.
    struct Context {
        const EstimatorModel& model;
        LeastSquares& fit;
        Lane lane;
        std::int64_t next_sample;
    };

    explicit EstimatorSupervisor(const EstimatorModel& model) : acquisition_(model) {}

    void reset(const Context& context);

    [[nodiscard]] std::size_t samples_until_due() const { return until_due_; }

    /// Follows the per-sample loop over the samples at x, x + stride, ...
    void advance(const Context& context, const double* x, std::size_t stride, Progress done) {
        until_due_ -= done.rows;
        if (mode_ == Mode::kFitting) {
            acquisition_.record().append(x, stride, done.rows);
        }
        if (until_due_ == 0 || done.alarm) {
            attend(context, x[(done.rows - 1) * stride]);
        }
    }

    [[nodiscard]] std::uint64_t restarts() const { return restarts_; }
    [[nodiscard]] std::uint64_t recoveries() const { return recoveries_; }
    [[nodiscard]] std::size_t record_bytes() const { return acquisition_.record().bytes(); }

private:
    using Control = EstimatorControl<double>;
    enum class Mode : std::uint8_t { kWaiting, kFitting, kTracking };

    void attend(const Context& context, double last_sample);
    void wait_for_signal(const Context& context, Control& s);
    void restart(const Context& context, Control& s, bool searching);
    void refit(const Context& context, Control& s);
    void start_tracking(const Context& context, Control& s, const Acquisition::Outcome& outcome);
    [[nodiscard]] bool frequency_known() const;
    void remember(FilterView filter);
    void review(const Context& context, Control& s);

    Acquisition acquisition_;
    LeastSquares::Prior prior_;  ///< as of the last trusted cycle
    Mode mode_ = Mode::kWaiting;
    std::size_t until_due_ = 0;
    double cycles_untrusted_ = 0;
    double burst_variance_ = 0;  ///< of a first fit that was noisy, for a few cycles after it
    int bad_cycles_ = 0;
    SelfTuning tuning_;
    std::uint64_t restarts_ = 0;
    std::uint64_t recoveries_ = 0;
};

}  // namespace kalmanpmu
