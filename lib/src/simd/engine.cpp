// SPDX-License-Identifier: GPL-3.0-or-later
// Compiled once for each instruction set; kernels.cmake sets KALMANPMU_ISA and KALMANPMU_LANES.
#include "simd/engine.hpp"

#include "estimator/event_loops.hpp"
#include "estimator/loop.hpp"
#include "pmu/loops.hpp"
#include "tracker/filter.hpp"

#define KALMANPMU_QUOTE(name) #name
#define KALMANPMU_NAME(name) KALMANPMU_QUOTE(name)

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

extern template Progress estimate<Wide>(const EstimatorJob&);
extern template Progress estimate<double>(const EstimatorJob&);

extern const InstructionSet kEngines = {
    {KALMANPMU_NAME(KALMANPMU_ISA), KALMANPMU_LANES, track<Wide, Wide>, estimate<Wide>},
    {KALMANPMU_NAME(KALMANPMU_ISA), 1, track<double, Wide>, estimate<double>},
    {count_ordinary<Wide>, decimate, angle_steps<Wide>, predict_models<Wide>, correct_models}};

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
