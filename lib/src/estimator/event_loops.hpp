// SPDX-License-Identifier: GPL-3.0-or-later
// The event bank's loops over every state of every model, compiled for each instruction set.
#pragma once

#include "estimator/event_models.hpp"

namespace kalmanpmu {

/// The states of all the models, and what a point did to each.
struct ModelStates {
    alignas(64) std::array<EventModels::Each<double>, EventModels::kStates> x;
    EventModels::Each<double> innovation;
    EventModels::Transition f;
};

inline namespace KALMANPMU_ISA {

/// Moves every model on by a point, and finds its innovation for the measurement `z`.
template <class V>
void predict_models(ModelStates& states, const EventModels& models, double z) {
    static_assert(EventModels::kModels % kLanes<V> == 0);
    for (std::size_t m = 0; m < EventModels::kModels; m += kLanes<V>) {
        const auto x = [&](std::size_t i) -> V& {
            return *static_cast<V*>(static_cast<void*>(&states.x[i][m]));
        };
        EventModels::predict(states.f, x);
        Pair<V> seen{};
        for (std::size_t i = 0; i < EventModels::kStates; i += 2) {
            seen = {seen.re + models.h[i] * x(i), seen.im + models.h[i + 1] * x(i + 1)};
        }
        store(&states.innovation[m], kLanes<V>, z - (seen.re + seen.im));
    }
}

inline void correct_models(ModelStates& states, const EventModels& models, std::size_t point) {
    const EventModels::Step& step = models.step_at(point);
    for (std::size_t i = 0; i < EventModels::kStates; ++i) {
        for (std::size_t m = 0; m < EventModels::kModels; ++m) {
            states.x[i][m] += step.k[i][m] * states.innovation[m];
        }
    }
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
