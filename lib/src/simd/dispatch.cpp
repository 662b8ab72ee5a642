// SPDX-License-Identifier: GPL-3.0-or-later
#include <algorithm>
#include <cstdlib>
#include <string_view>

#include "kalmanpmu/instruction_set.hpp"
#include "simd/engine.hpp"

namespace kalmanpmu {

namespace baseline {
extern const InstructionSet kEngines;
}
namespace avx2 {
extern const InstructionSet kEngines;
}
namespace avx512 {
extern const InstructionSet kEngines;
}

namespace {

/// Widest first.
std::vector<InstructionSet> usable_engines() {
    std::vector<InstructionSet> usable;
#ifdef KALMANPMU_X86_ENGINES
    const char* setting = std::getenv("KALMANPMU_ISA");  // NOLINT(concurrency-mt-unsafe)
    const std::string_view cap = setting != nullptr ? setting : "";
    __builtin_cpu_init();
    if (cap != "baseline" && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (cap != "avx2" && __builtin_cpu_supports("avx512f") &&
            __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
            __builtin_cpu_supports("avx512bw")) {
            usable.push_back(avx512::kEngines);
        }
        usable.push_back(avx2::kEngines);
    }
#endif
    usable.push_back(baseline::kEngines);
    return usable;
}

}  // namespace

const char* instruction_set() { return usable_engines().front().wide.name; }

ChannelLoops channel_loops() { return usable_engines().front().loops; }

std::vector<Engine> engines_for(std::size_t channels) {
    const std::vector<InstructionSet> usable = usable_engines();
    std::vector<Engine> engines;
    // A vector of any width costs about as much as two channels alone, or a little more.
    const std::size_t least = std::min<std::size_t>(3, usable.front().wide.lanes);
    while (channels >= least) {
        Engine narrowest = usable.front().wide;
        for (const InstructionSet& set : usable) {
            narrowest = set.wide.lanes >= channels ? set.wide : narrowest;
        }
        engines.push_back(narrowest);
        channels -= std::min(channels, narrowest.lanes);
    }
    engines.insert(engines.end(), channels, usable.front().single);
    return engines;
}

}  // namespace kalmanpmu
