// SPDX-License-Identifier: GPL-3.0-or-later
// The models of what follows an event, and their Kalman gains.
//
// Each is linear and Gaussian at a known frequency: x <- F x + q, z = H x + r. A point z is the
// mean of a short run of samples. All share F and H, over these pairs of states:
//
//     the fundamental, and its drift, which decays like a machine's transient current
//     a DC level, and five offsets that decay
//     a brief ringing below the fundamental, such as a capacitive voltage transformer adds
//     the harmonics of kBankOrders
//
// They differ in P(0), Q and R, all of them per unit of the step in the fundamental. The gains do
// not depend on that unit or on the samples, so they are computed once, for every point of an
// event, and running a model costs O(n) a point.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "common/mains.hpp"
#include "estimator/tuning.hpp"
#include "simd/lanes.hpp"

namespace kalmanpmu {

constexpr std::array<int, 8> kBankOrders{2, 3, 4, 5, 7, 9, 11, 13};

class EventModels {
public:
    static constexpr std::size_t kModels =
        estimator_tuning::kNoises.size() * estimator_tuning::kOnsetNoises.size() *
        estimator_tuning::kHarmonicSizes.size() * estimator_tuning::kBehaviours.size();
    // The pairs.
    static constexpr std::size_t kPhasor = 0;
    static constexpr std::size_t kDrift = 1;
    static constexpr std::size_t kDc = 2;  // and the two pairs after it
    static constexpr std::size_t kRinging = 5;
    static constexpr std::size_t kHarmonic = 6;
    static constexpr std::size_t kPairs = kHarmonic + kBankOrders.size();
    static constexpr std::size_t kStates = 2 * kPairs;

    /// One number for each model.
    template <class T>
    using Each = std::array<T, kModels>;

    /// The blocks of F, as [[same.re, -turn], [turn, same.im]].
    struct Block {
        Pair<double> same;
        double turn;
    };
    using Transition = std::array<Block, kPairs>;

    /// What the filters do and know at one point of an event.
    struct Step {
        std::array<Each<float>, kStates> k;
        Each<float> inverse_s;
        Each<float> log_s;
        Each<float> phasor_variance;  ///< after the correction; the sum over both parts
        Each<float> drift_variance;
    };

    /// Estimators with the same number of samples a cycle share one set.
    static std::shared_ptr<const EventModels> shared(const Mains& mains);

    explicit EventModels(const Mains& mains);

    /// F for a fundamental of `step` radians a sample.
    [[nodiscard]] Transition transition(double step) const;

    /// Moves one state vector on by a point; x(i) is a reference to state i.
    template <class State>
    static void predict(const Transition& f, State x) {
        x(2 * kPhasor) += x(2 * kDrift);
        x(2 * kPhasor + 1) += x(2 * kDrift + 1);
        for (std::size_t pair = 0; pair < kPairs; ++pair) {
            const auto re = x(2 * pair);
            const auto im = x(2 * pair + 1);
            x(2 * pair) = f[pair].same.re * re - f[pair].turn * im;
            x(2 * pair + 1) = f[pair].same.im * im + f[pair].turn * re;
        }
    }

    /// By the end of the table the gains have settled, so the last step serves from then on.
    [[nodiscard]] const Step& step_at(std::size_t point) const {
        return steps[std::min(point, steps.size() - 1)];
    }

    [[nodiscard]] std::size_t bytes() const { return steps.size() * sizeof(Step); }

    double cycle;     ///< samples
    std::size_t run;  ///< samples in a point
    double points;    ///< in a cycle
    std::array<double, kStates> h{};
    std::vector<Step> steps;

private:
    void tabulate(std::size_t model, const Transition& f);
};

}  // namespace kalmanpmu
