// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimator/event_loops.hpp"
#include "estimator/model.hpp"

namespace kalmanpmu {

/// Measures one channel in the cycles after an event: runs every model of event_models.hpp from
/// the waveform before it, and weights them by their likelihood.
///
/// The unit of the models, the size of the step, is unknown. It is integrated out, which makes the
/// likelihood Student's t. The weighted variance, with the models' disagreement, is the error bar.
class EventBank {
public:
    /// In input units and radians a sample, at the centre of the last point.
    struct Estimate {
        Pair<double> tone;  ///< peak
        double variance;    ///< of `tone`
        double dc;
        double slip;  ///< the drift of its angle, which is a frequency beyond the one held
        double slip_variance;
        bool fits;  ///< the point was present, and none of the last few was an outlier
    };

    /// Starts from the waveform that `filter` holds for `lead` samples after the first one to come.
    /// A second event must be over `least_event`, as a share of the amplitude.
    void begin(const EstimatorModel& model, FilterView filter, double lead, double least_event);

    /// Takes a sample, and returns whether it completed a point.
    bool push(const EstimatorModel& model, double sample);

    /// Gives `filter` the waveform for the next sample.
    void write(const EstimatorModel& model, FilterView filter) const;

    /// The fundamental at the next sample.
    [[nodiscard]] Pair<double> next_tone(const EventModels& models) const;

    [[nodiscard]] const Estimate& estimate() const { return estimate_; }
    /// The frequency that the models hold, less the nominal one.
    [[nodiscard]] double offset() const { return offset_; }
    /// Since the event.
    [[nodiscard]] double cycles(const EventModels& models) const {
        return static_cast<double>(points_) / models.points;
    }
    [[nodiscard]] std::size_t samples_into_point() const { return samples_; }
    /// A notch can spoil two points, so it takes one more outlier than the UKF does.
    [[nodiscard]] bool second_event() const {
        return outlier_score_ >= estimator_tuning::kLeastOutliers + 1;
    }

private:
    using Each = EventModels::Each<double>;

    void correct(const EstimatorModel& model, double z);
    void weigh(const EventModels& models);
    /// Samples from the centre of the last point to the next sample.
    [[nodiscard]] double age(const EventModels& models) const;
    [[nodiscard]] double mean(const Each& values) const;

    ModelStates states_{};
    Each misfit_{};  ///< the sum of squared innovations over S
    Each log_s_{};   ///< the sum of log S
    Each unit_{};    ///< the square of the step, as each model finds it
    Each weight_{};
    double count_ = 0;          ///< of the points in those sums
    double recent_misfit_ = 1;  ///< squared innovations over their variance; 1 if the models hold
    Pair<double> before_{};     ///< the fundamental, had there been no event
    double dc_before_ = 0;
    double swing_ = 0;  ///< the largest departure from those two
    double least_event_ = 0;
    double offset_ = 0;
    double step_ = 0;
    Estimate estimate_{};
    double sum_ = 0;
    std::size_t samples_ = 0;
    std::size_t points_ = 0;
    double outlier_score_ = 0;
};

}  // namespace kalmanpmu
