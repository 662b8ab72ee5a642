// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace kalmanpmu {

struct TrackerJob;
struct EstimatorJob;
struct DecimatorJob;
struct ModelStates;
class EventModels;

/// The part of the input that one call of a per-sample loop takes.
struct Share {
    void* state;
    std::size_t channels;  ///< side by side; at most the engine's lanes
    std::size_t stride;    ///< items from one row to the next
    std::size_t rows;
};

/// How many rows ahead a loop over several channels prefetches.
constexpr std::size_t kRowsAhead = 8;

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

/// The loops of one instruction set that take one channel at a time.
struct ChannelLoops {
    std::size_t (*count_ordinary)(const double*, std::size_t);
    void (*decimate)(const DecimatorJob&);
    void (*angle_steps)(const double*, const double*, std::size_t, double, double, double*);
    void (*predict_models)(ModelStates&, const EventModels&, double);
    void (*correct_models)(ModelStates&, const EventModels&, std::size_t);
};

struct InstructionSet {
    Engine wide;
    Engine single;
    ChannelLoops loops;
};

/// The widest that this CPU runs.
ChannelLoops channel_loops();

/// Engines with lanes for `channels`, the widest that this CPU runs first. The last may have
/// lanes to spare.
std::vector<Engine> engines_for(std::size_t channels);

}  // namespace kalmanpmu
