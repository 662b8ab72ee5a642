// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace kalmanpmu {

/// The widest instruction set in use: "avx512", "avx2" or "baseline" (SSE2 or NEON).
/// The environment variable KALMANPMU_ISA, set to one of these names, caps it.
const char* instruction_set();

}  // namespace kalmanpmu
