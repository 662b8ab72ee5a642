// SPDX-License-Identifier: GPL-3.0-or-later
// Compiled once for each instruction set; kernels.cmake sets KALMANPMU_ISA and KALMANPMU_LANES.
#include "simd/engine.hpp"

#include "estimator/loop.hpp"
#include "tracker/filter.hpp"

#define KALMANPMU_QUOTE(name) #name
#define KALMANPMU_NAME(name) KALMANPMU_QUOTE(name)

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

using Wide = double __attribute__((vector_size(KALMANPMU_LANES * sizeof(double))));

extern const EnginePair kEngines = {
    {KALMANPMU_NAME(KALMANPMU_ISA), KALMANPMU_LANES, track<Wide, Wide>, estimate<Wide>},
    {KALMANPMU_NAME(KALMANPMU_ISA), 1, track<double, Wide>, estimate<double>}};

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
