// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimator/event_bank.hpp"
#include "estimator/paper.hpp"

namespace kalmanpmu {

/// Decides, for one channel, which filter gives the estimate and when the UKF starts again.
///
///     kWaiting    no samples                       samples come                 -> kEvent
///     kEvent      the bank measures; every two     a fit is as good as the bank,
///                 cycles are fitted for the UKF    or the time is up            -> kTracking
///     kTracking   the UKF measures                 the lock is lost             -> kSearching
///     kSearching  it goes on, not valid, and two   the fit is made              -> kTracking
///                 cycles are recorded for a fit
///
/// From any state, consecutive outliers lead to kEvent, and a cycle without samples to kWaiting.
/// The paper's form has no bank, so it goes to kSearching wherever the default goes to kEvent.
class EstimatorSupervisor {
public:
    /// What a supervisor works on.
    struct Context {
        const EstimatorModel& model;
        LeastSquares& fit;
        Lane lane;
        std::int64_t next_sample;
    };

    /// The samples that the loop has just taken, and the outputs that it wrote for them.
    struct Span {
        const double* x;
        EstimatorOutputs outputs;
        std::size_t first;  ///< the place of the first sample in those arrays
        std::size_t stride;
        Progress done;
    };

    explicit EstimatorSupervisor(const EstimatorModel& model) : record_(model) {}

    void reset(const Context& context);

    [[nodiscard]] std::size_t samples_until_due() const {
        return state_ == State::kEvent ? std::min(until_due_, until_point_) : until_due_;
    }

    void advance(const Context& context, const Span& span) {
        until_due_ -= span.done.rows;
        if (state_ != State::kTracking || until_due_ == 0 || span.done.alarm) {
            attend(context, span);
        }
    }

    [[nodiscard]] std::uint64_t restarts() const { return restarts_; }
    [[nodiscard]] std::uint64_t recoveries() const { return recoveries_; }
    [[nodiscard]] std::size_t record_bytes() const { return record_.bytes(); }

private:
    using Control = EstimatorControl<double>;
    enum class State : std::uint8_t { kWaiting, kEvent, kTracking, kSearching };

    [[nodiscard]] bool frequency_known() const {
        return cycles_unlocked_ < estimator_tuning::kFrequencyMemoryCycles;
    }

    void attend(const Context& context, const Span& span);
    void measure_event(const Context& context, const Span& span);
    void begin_waiting(const Context& context, Control& s);
    void begin_event(const Context& context, Control& s);
    void begin_record(const Context& context, State state);
    void schedule_fit(const EstimatorModel& model);
    void fit(const Context& context, Control& s);
    bool hand_over(const Context& context, const Misfit& misfit);
    void start_filter(const Context& context, Control& s, const Misfit& misfit);
    void review(const Context& context, Control& s);
    void grant_validity(const Context& context, Control& s, bool paper_locked);

    State state_ = State::kWaiting;
    std::size_t until_due_ = 0;    ///< samples to the next fit or review
    std::size_t until_point_ = 0;  ///< and to the bank's next point
    EventBank bank_;
    Pair<double> bank_phasor_{};  ///< the bank's estimate at the last sample, as it is put out
    Pair<double> last_tone_{};    ///< and at the last fit
    double last_variance_ = 0;
    double least_variance_ = 0;  ///< since then; the last may hold the start of another event
    Record record_;
    double fit_offset_ = 0;       ///< where the last fit with a free frequency ended
    LeastSquares::Prior prior_;   ///< as of the last cycle in lock
    double offset_variance_ = 0;  ///< of the frequency in it; infinite if that is unknown
    Adaptation adaptation_;
    PaperEstimator paper_;
    double cycles_unlocked_ = 0;
    int lost_cycles_ = 0;
    std::uint64_t restarts_ = 0;
    std::uint64_t recoveries_ = 0;
};

}  // namespace kalmanpmu
