// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace kalmanpmu {

struct TrackerJob;
struct EstimatorJob;

/// What a per-sample loop did before it handed back to the supervisors.
struct Progress {
    std::size_t rows;
    bool alarm;  ///< a lane needs its supervisor now
};

/// The per-sample loops for one instruction set and one number of channels side by side.
struct Engine {
    const char* name;
    std::size_t lanes;
    Progress (*track)(const TrackerJob&);
    Progress (*estimate)(const EstimatorJob&);
};

struct EnginePair {
    Engine wide;
    Engine single;
};

/// Engines whose lanes add up to `channels`, the widest that this CPU runs first.
std::vector<Engine> engines_for(std::size_t channels);

}  // namespace kalmanpmu
