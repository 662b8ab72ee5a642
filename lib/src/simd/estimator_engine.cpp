// SPDX-License-Identifier: GPL-3.0-or-later
// The estimator's part of engine.cpp, which needs compiler options of its own.
#include "estimator/loop.hpp"

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

template Progress estimate<Wide>(const EstimatorJob&);
template Progress estimate<double>(const EstimatorJob&);

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
