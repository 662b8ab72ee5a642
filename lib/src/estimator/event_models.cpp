// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/event_models.hpp"

#include <cmath>
#include <mutex>

namespace kalmanpmu {

namespace tuning = estimator_tuning;

std::shared_ptr<const EventModels> EventModels::shared(const Mains& mains) {
    static std::mutex mutex;
    static std::array<std::shared_ptr<const EventModels>, 4> recent;  // the newest first
    const std::lock_guard<std::mutex> lock(mutex);
    auto* found = std::find_if(recent.begin(), recent.end() - 1, [&](const auto& models) {
        return models && models->cycle == mains.cycle;
    });
    if (!*found || (*found)->cycle != mains.cycle) {
        *found = std::make_shared<const EventModels>(mains);
    }
    std::rotate(recent.begin(), found, found + 1);
    return recent.front();
}

EventModels::EventModels(const Mains& mains)
    : cycle(mains.cycle),
      run(static_cast<std::size_t>(std::max(1.0, cycle / tuning::kPointsPerCycle))),
      points(cycle / static_cast<double>(run)),
      steps(static_cast<std::size_t>(tuning::kBankCycles * points)) {
    const auto gain_of_mean = [&](int order) {
        const double half_step = order * mains.step / 2;
        const auto count = static_cast<double>(run);
        return std::sin(count * half_step) / (count * std::sin(half_step));
    };
    h[2 * kPhasor] = gain_of_mean(1);
    std::fill(&h[2 * kDc], &h[2 * kMode], 1.0);
    h[2 * kMode] = h[2 * kMode + 2] = 1;
    for (std::size_t i = 0; i < kBankOrders.size(); ++i) {
        h[2 * (kHarmonic + i)] = 2 * kBankOrders[i] < points ? gain_of_mean(kBankOrders[i]) : 0;
    }
    const Transition f = transition(mains.step);
    for (std::size_t model = 0; model < kModels; ++model) {
        tabulate(model, f);
    }
}

EventModels::Transition EventModels::transition(double step) const {
    const auto decay = [&](double cycles) { return std::exp(-1 / (cycles * points)); };
    const auto rotation = [&](double order, double size) {
        const double angle = order * step * static_cast<double>(run);
        return Block{{size * std::cos(angle), size * std::cos(angle)}, size * std::sin(angle)};
    };
    using namespace tuning;
    Transition f{rotation(1, 1),
                 rotation(1, decay(kSlopeCycles)),
                 Block{{1, decay(kTau1)}, 0},
                 Block{{decay(kTau2), decay(kTau3)}, 0},
                 Block{{decay(kTailCycles), 0}, 0},
                 rotation(kModeOrder, decay(kModeCycles)),
                 rotation(kRingOrder, decay(kRingCycles))};
    for (std::size_t i = 0; i < kBankOrders.size(); ++i) {
        f[kHarmonic + i] = rotation(kBankOrders[i], 1);
    }
    return f;
}

void EventModels::tabulate(std::size_t model, const Transition& f) {
    using namespace tuning;
    const double noise = std::array{kNoise0, kNoise1, kNoise2}[model % 3];
    const double burst = std::array{kBurst0, kBurst1, kBurst2}[model / 3 % 3];
    const double drift = std::array{kDrift0, kDrift1, kDrift2}[model / 9 % 3];
    const double harm = std::array{kHarm0, kHarm1}[model / 27];
    const bool clean = model / 9 % 3 == 0;
    log_prior[model] =
        std::log(std::array{1.0, kWN1, kWN2}[model % 3] *
                 std::array{1.0, kWB1, kWB2}[model / 3 % 3] *
                 std::array{1.0, kWD1, kWD2}[model / 9 % 3] * std::array{1.0, kWH1}[model / 27]) *
        2;
    using Vector = std::array<double, kStates>;
    Vector spread{1,
                  1,
                  kSlopeStart * drift / points,
                  kSlopeStart * drift / points,
                  kLevel0,
                  kDc1,
                  kDc2,
                  kDc3,
                  kTail * burst,
                  0,
                  tuning::kMode * drift,
                  tuning::kMode * drift,
                  kRing * burst,
                  kRing * burst};
    Vector walk{kPhasorWalk * drift, kPhasorWalk * drift, kSlopeWalk * drift / points,
                kSlopeWalk * drift / points, kLevelWalk * drift};
    const double even = clean ? kCleanEven : 1;
    const std::array shares{kH2 * (clean ? kClean2 : 1), 1.0,         kH4 * even,  kH5,
                            kH7 * (clean ? kClean7 : 1), kH11 * even, kH11 * even, kH11 * even};
    for (std::size_t i = 2 * kHarmonic; i < kStates; ++i) {
        spread[i] = harm * shares[i / 2 - kHarmonic];
        walk[i] = spread[i] * kHarmWalk * drift;
    }
    std::array<Vector, kStates> p{};
    for (std::size_t i = 0; i < kStates; ++i) {
        p[i][i] = square(spread[i]);
    }
    double age = 0;  // cycles
    for (Step& step : steps) {
        Vector p_h{};
        for (std::size_t i = 0; i < kStates; ++i) {
            for (std::size_t j = 0; j < kStates && h[i] != 0; ++j) {
                p_h[j] += h[i] * p[i][j];
            }
        }
        double s = (square(noise) + square(burst * std::exp(-age / kBurstCycles))) * points /
                   kPointsPerCycle;
        for (std::size_t i = 0; i < kStates; ++i) {
            s += h[i] * p_h[i];
        }
        for (std::size_t i = 0; i < kStates; ++i) {
            const double k = p_h[i] / s;
            step.k[i][model] = static_cast<float>(k);
            for (std::size_t j = 0; j < kStates; ++j) {
                p[i][j] -= k * p_h[j];
            }
        }
        step.inverse_s[model] = static_cast<float>(1 / s);
        step.log_s[model] = static_cast<float>(std::log(s));
        step.phasor_variance[model] = static_cast<float>(p[0][0] + p[1][1]);
        step.drift_variance[model] = static_cast<float>(p[2][2] + p[3][3]);
        for (std::size_t j = 0; j < kStates; ++j) {
            predict(f, [&](std::size_t i) -> double& { return p[i][j]; });
        }
        for (std::size_t i = 0; i < kStates; ++i) {
            predict(f, [&](std::size_t j) -> double& { return p[i][j]; });
            p[i][i] += square(walk[i]) / points;
        }
        age += 1 / points;
    }
}

}  // namespace kalmanpmu
