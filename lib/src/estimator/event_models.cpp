// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/event_models.hpp"

#include <cmath>
#include <mutex>
#include <utility>

namespace kalmanpmu {

namespace tuning = estimator_tuning;

namespace {

using Vector = std::array<double, EventModels::kStates>;

/// The standard deviations that make one model.
struct Prior {
    double noise;
    double onset_noise;
    Vector spread;  ///< of each state at the onset
    Vector walk;    ///< and of its change in a cycle
};

Prior prior_of(std::size_t model, double points) {
    const auto next_of = [&](const auto& levels) {
        return levels.at(std::exchange(model, model / levels.size()) % levels.size());
    };
    Prior prior{next_of(tuning::kNoises), next_of(tuning::kOnsetNoises), {}, {}};
    const double harmonics = next_of(tuning::kHarmonicSizes);
    const auto [drift, minor_harmonics, ringing] = next_of(tuning::kBehaviours);
    const auto set = [&](std::size_t pair, Pair<double> spread, Pair<double> walk) {
        prior.spread.at(2 * pair) = spread.re;
        prior.spread.at(2 * pair + 1) = spread.im;
        prior.walk.at(2 * pair) = walk.re;
        prior.walk.at(2 * pair + 1) = walk.im;
    };
    const auto set_tone = [&](std::size_t pair, double spread, double walk) {
        set(pair, {spread, spread}, {walk, walk});
    };
    constexpr double kOffset = tuning::kOffsetSize;
    set_tone(EventModels::kPhasor, 1, tuning::kPhasorWalk * drift);
    set_tone(EventModels::kDrift, drift / points, tuning::kDriftWalk * drift / points);
    set(EventModels::kDc, {kOffset / 3, kOffset}, {tuning::kLevelWalk * drift, 0});
    set(EventModels::kDc + 1, {kOffset, kOffset}, {});
    set(EventModels::kDc + 2, {kOffset / 2, tuning::kOnsetOffset * prior.onset_noise}, {});
    set_tone(EventModels::kRinging, ringing, ringing / 4);
    for (std::size_t i = 0; i < kBankOrders.size(); ++i) {
        const int order = kBankOrders.at(i);
        const double minor =
            minor_harmonics * tuning::kMinorHarmonics * (order % 2 == 0 ? 2 : 7) / order;
        const double size = harmonics * (order == 3 || order == 5 ? 1 : minor);
        set_tone(EventModels::kHarmonic + i, size, size * tuning::kHarmonicWalk * drift);
    }
    return prior;
}

}  // namespace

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
    std::fill(&h[2 * kDc], &h[2 * kRinging], 1.0);
    h[2 * kRinging] = 1;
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
    const auto offset = [&](int i) {
        return decay(tuning::kOffsetCycles * std::pow(tuning::kOffsetRatio, i));
    };
    Transition f{rotation(1, 1),
                 rotation(1, decay(tuning::kDriftCycles)),
                 Block{{1, offset(0)}, 0},
                 Block{{offset(1), offset(2)}, 0},
                 Block{{offset(3), offset(4)}, 0},
                 rotation(tuning::kRingingOrder, decay(tuning::kRingingCycles))};
    for (std::size_t i = 0; i < kBankOrders.size(); ++i) {
        f[kHarmonic + i] = rotation(kBankOrders[i], 1);
    }
    return f;
}

void EventModels::tabulate(std::size_t model, const Transition& f) {
    const auto [noise, onset_noise, spread, walk] = prior_of(model, points);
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
        double s = (square(noise) + square(onset_noise * std::exp(-age / tuning::kOnsetCycles))) *
                   points / tuning::kPointsPerCycle;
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
