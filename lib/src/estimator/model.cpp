// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/model.hpp"

#include <cmath>

#include "common/require.hpp"

namespace kalmanpmu {

using namespace estimator_tuning;

namespace {

std::vector<int> choose_orders(const EstimatorSettings& settings, const Mains& mains) {
    std::vector<int> orders;
    for (const int order : settings.harmonics.value_or(std::vector<int>{3, 5})) {
        const bool below_nyquist = 2 * static_cast<double>(order) < mains.cycle;
        if (!below_nyquist && !settings.harmonics) {
            continue;
        }
        require(order >= 2 && order <= static_cast<int>(kMostTones), "harmonics", order,
                "an order from 2 to 50");
        require(below_nyquist, "harmonics", order,
                "below Nyquist, which is order " + to_text(mains.cycle / 2));
        require(std::count(orders.begin(), orders.end(), order) == 0, "harmonics", order,
                "listed once");
        orders.push_back(order);
    }
    return orders;
}

}  // namespace

EstimatorModel::EstimatorModel(const EstimatorSettings& chosen)
    : settings(chosen),
      mains(chosen.samp_rate, chosen.nominal_freq, chosen.freq_range),
      orders(choose_orders(chosen, mains)),
      states(2 * (kFirstTone + 1 + orders.size())) {
    if (chosen.bandwidth) {
        require_between("bandwidth", *chosen.bandwidth, mains.nominal_freq / 500,
                        mains.nominal_freq);
    }
    require_between("noise", chosen.noise.value_or(1), 1e-6, 100);
    require_between("alpha", chosen.alpha, 1e-4, 1);
    require_between("beta", chosen.beta, 0, 10);
    const auto n = static_cast<double>(states);
    const double kappa = chosen.kappa.value_or(3 - n);
    require_between("kappa", kappa, 1 - n, 3);
    require_between("first_sample", static_cast<double>(chosen.first_sample), 0, 9e15);

    if (!chosen.paper) {
        events = EventModels::shared(mains);
    }
    EstimatorConstants& c = constants;
    std::vector<int> rising = orders;
    std::sort(rising.begin(), rising.end());
    c.tones = 1 + orders.size();
    c.order[0] = 1;
    for (std::size_t i = 0; i < rising.size(); ++i) {
        c.order[i + 1] = rising[i];
        c.column[i + 1] = static_cast<std::size_t>(
            std::find(orders.begin(), orders.end(), rising[i]) - orders.begin());
    }
    c.nominal_rotation = {std::cos(mains.step), std::sin(mains.step)};
    for (std::size_t i = 0; i < std::size(c.nominal_cosines); ++i) {
        c.nominal_cosines[i] = std::cos(c.order[i] * mains.step);
        c.nominal_sines[i] = std::sin(c.order[i] * mains.step);
    }
    c.decay = {std::exp(-1 / (kFastDecayCycles * mains.cycle)),
               std::exp(-1 / (kSlowDecayCycles * mains.cycle))};
    c.nominal_freq = mains.nominal_freq;
    c.to_hz = 1 / mains.radians(1);
    c.to_hz_per_s = c.to_hz * mains.samp_rate;
    c.range = mains.range;
    c.spread2 = square(chosen.alpha) * (n + kappa);
    c.mean_weight = 1 / c.spread2;
    c.curve_weight = c.mean_weight + (chosen.beta - square(chosen.alpha)) / square(c.spread2);
    c.widest_variance = 1 / (std::max(c.spread2, 1.0) * square(c.order[c.tones - 1]));
    c.most_growth = kMostGrowth / mains.cycle;
    c.event_score = std::max(kLeastOutliers, kLeastEventCycles * mains.cycle);
    c.guard = guard_limits(mains.cycle);
}

std::size_t EstimatorModel::slots() const {
    return sizeof(EstimatorControl<double>) / sizeof(double) + 4 * block_index(states / 2, 0) +
           states;
}

}  // namespace kalmanpmu
