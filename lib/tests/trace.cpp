// SPDX-License-Identifier: GPL-3.0-or-later
// Shows that two machines compute the same. Without an argument, prints every kernel's outputs
// on a fixed input; given a file of that from elsewhere, compares its own with it.
#include <fstream>
#include <iostream>

#include "rigs.hpp"

namespace kalmanpmu::test {
namespace {

/// Of an output's largest value. Machines differ in fused multiplies and in the order of sums, and
/// the estimator's fit to part of a cycle after a fault magnifies that 1e-16 up to 1e9 times.
constexpr double kTolerance = 1e-6;

template <class Rig>
void add_results(const std::string& kernel, Results& all) {
    const Samples x = Rig::kSignal(Rig::kRate, 3);
    int variant = 0;
    for (const auto& settings : variants<Rig>()) {
        const std::string prefix = kernel + "." + std::to_string(variant++) + ".";
        for (auto& [name, values] : run<Rig>(settings, x, 3)) {
            all[prefix + name] = std::move(values);
        }
    }
}

void print(const Results& results) {
    std::cout.precision(17);
    for (const auto& [name, values] : results) {
        std::cout << name << ' ' << values.size();
        for (const double value : values) {
            std::cout << ' ' << value;
        }
        std::cout << '\n';
    }
}

/// The largest difference from the next line of `theirs`, as a share of the largest value.
double difference(const std::string& name, const Samples& ours, std::istream& theirs) {
    std::string their_name;
    std::size_t size = 0;
    theirs >> their_name >> size;
    double worst = 0;
    double scale = std::numeric_limits<double>::min();
    for (const double value : ours) {
        double other = 0;
        if (!(theirs >> other) || !std::isfinite(value)) {
            return kMissing;
        }
        worst = std::max(worst, std::abs(value - other));
        scale = std::max(scale, std::abs(value));
    }
    return their_name == name && size == ours.size() ? worst / scale : kMissing;
}

bool matches(const Results& results, std::istream& theirs) {
    bool all_match = true;
    for (const auto& [name, values] : results) {
        const double share = difference(name, values, theirs);
        const bool match = share <= kTolerance;
        std::cout << name << ' ' << share << (match ? "\n" : " DIFFERS\n");
        all_match = all_match && match;
    }
    return all_match;
}

}  // namespace
}  // namespace kalmanpmu::test

int main(int argc, char** argv) try {
    using namespace kalmanpmu::test;
    Results results;
    add_results<TrackerRig>("tracker", results);
    add_results<EstimatorRig>("estimator", results);
    add_results<PmuRig>("pmu", results);
    add_results<UnwrapperRig>("unwrapper", results);
    add_results<SmootherRig>("smoother", results);
    if (argc < 2) {
        print(results);
        return 0;
    }
    std::ifstream theirs(argv[1]);
    return matches(results, theirs) ? 0 : 1;
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
