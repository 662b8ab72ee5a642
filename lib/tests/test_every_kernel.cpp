// SPDX-License-Identifier: GPL-3.0-or-later
// What all five kernels promise.
#include <doctest/doctest.h>

#include <stdexcept>

#include "heap.hpp"
#include "rigs.hpp"

TYPE_TO_STRING(kalmanpmu::test::TrackerRig);
TYPE_TO_STRING(kalmanpmu::test::EstimatorRig);
TYPE_TO_STRING(kalmanpmu::test::PmuRig);
TYPE_TO_STRING(kalmanpmu::test::UnwrapperRig);
TYPE_TO_STRING(kalmanpmu::test::SmootherRig);

namespace kalmanpmu::test {
namespace {

#define EVERY_RIG TrackerRig, EstimatorRig, PmuRig, UnwrapperRig, SmootherRig

void check_identical(const Results& a, const Results& b) {
    for (const auto& output : a) {
        CAPTURE(output.first);
        CHECK_FALSE(output.second.empty());
        CHECK((output.second == b.at(output.first)));
    }
}

TEST_CASE_TEMPLATE("processing allocates nothing, even on broken input", Rig, EVERY_RIG) {
    for (const auto& settings : variants<Rig>()) {
        // Nine channels fill the widest vector and leave one over.
        const std::size_t channels = 9;
        const Samples x = broken(Rig::kSignal(Rig::kRate, channels));
        const std::size_t at_start = allocations();
        typename Rig::Kernel kernel(settings, channels);
        REQUIRE(allocations() > at_start);  // the counter does see the library

        Call<Rig> call(kernel, x.size() / channels);
        const std::size_t before = allocations();
        call.process(x.data());
        const std::size_t after = allocations();
        CHECK(after == before);
    }
}

TEST_CASE_TEMPLATE("any cutting into buffers gives the same bits", Rig, EVERY_RIG) {
    const Samples x = broken(Rig::kSignal(Rig::kRate, 3));
    for (const auto& settings : variants<Rig>()) {
        typename Rig::Kernel kernel(settings, 3);
        check_identical(run<Rig>(settings, x, 3), run<Rig>(kernel, x, {1, 0, 7, 64, 2, 509}));
    }
}

TEST_CASE_TEMPLATE("reset forgets everything, and no output need be taken", Rig, EVERY_RIG) {
    const Samples x = Rig::kSignal(Rig::kRate, 1);
    typename Rig::Kernel kernel(defaults<Rig>(), 1);
    kernel.process(broken(x).data(), x.size() - 5, typename Rig::Outputs{});
    kernel.reset();
    check_identical(run<Rig>(defaults<Rig>(), x), run<Rig>(kernel, x));
}

TEST_CASE_TEMPLATE("missing input is flagged, and does not poison the filter", Rig, EVERY_RIG) {
    Samples x = Rig::kSignal(Rig::kRate, 1);
    std::fill_n(&x[x.size() / 5], x.size() / 5, kMissing);
    auto settings = defaults<Rig>();
    if constexpr (std::is_same_v<Rig, SmootherRig>) {
        settings.angle = AngleUnit::radians;
    }
    const Results results = run<Rig>(settings, x);
    const Samples& valid = results.at("valid");
    CHECK(valid[valid.size() * 3 / 10] == 0);
    CHECK(std::count(valid.end() - 10, valid.end(), 1) == 10);
    for (const auto& output : results) {
        CAPTURE(output.first);
        CHECK(std::isfinite(output.second.back()));
    }
}

TEST_CASE_TEMPLATE("a bad setting is named, and a refused retune changes nothing", Rig, EVERY_RIG) {
    auto bad = defaults<Rig>();
    bad.samp_rate = -1;
    try {
        const typename Rig::Kernel kernel(bad, 1);
        FAIL("the setting was accepted");
    } catch (const std::invalid_argument& error) {
        CHECK(std::string(error.what()).find("samp_rate = -1: must be") == 0);
    }

    const Samples x = Rig::kSignal(Rig::kRate, 1);
    typename Rig::Kernel kernel(defaults<Rig>(), 1);
    CHECK_THROWS_AS(kernel.retune(bad), std::invalid_argument);
    check_identical(run<Rig>(defaults<Rig>(), x), run<Rig>(kernel, x));
}

TEST_CASE_TEMPLATE("a running kernel can be retuned to any other model", Rig, EVERY_RIG) {
    const Samples x = Rig::kSignal(Rig::kRate, 3);
    auto first = defaults<Rig>();
    first.samp_rate /= 2;
    typename Rig::Kernel kernel(first, 3);
    for (const auto& settings : variants<Rig>()) {
        kernel.process(x.data(), 1001, typename Rig::Outputs{});
        kernel.retune(settings);
        kernel.process(x.data(), 1001, typename Rig::Outputs{});
        kernel.reset();
        check_identical(run<Rig>(settings, x, 3), run<Rig>(kernel, x));
    }
}

}  // namespace
}  // namespace kalmanpmu::test
