// SPDX-License-Identifier: GPL-3.0-or-later
#include "common/mains.hpp"

#include <cmath>

#include "common/require.hpp"
#include "simd/lanes.hpp"

namespace kalmanpmu {

Mains::Mains(double rate, double nominal, std::optional<double> freq_range)
    : samp_rate(rate),
      nominal_freq(nominal),
      cycle(rate / nominal),
      step(radians(nominal)),
      range(radians(freq_range.value_or(std::min(10.0, nominal / 5)))) {
    require_positive("samp_rate", rate);
    require_between("nominal_freq", nominal, 1, 10000);
    require(cycle >= 6 && cycle <= 1e6, "samp_rate", rate,
            "from 6 to 1000000 samples a cycle at " + to_text(nominal) + " Hz");
    if (freq_range) {
        require(*freq_range > 0 && *freq_range <= nominal / 2, "freq_range", *freq_range,
                "above 0 and at most half of nominal_freq");
    }
}

double Mains::radians(double hz) const { return kTurn * hz / samp_rate; }

std::size_t Mains::samples(double cycles) const {
    return static_cast<std::size_t>(std::max(1L, std::lround(cycles * cycle)));
}

double Mains::phase_at(std::int64_t sample) const {
    const auto count = static_cast<double>(sample);
    const double seconds = std::floor(count / samp_rate);
    const double into_second = std::fma(-seconds, samp_rate, count);  // exact
    return kTurn * fractional(fractional(seconds * fractional(nominal_freq)) + into_second / cycle);
}

std::size_t Mains::until_review(std::int64_t sample) const {
    const std::size_t period = samples(1);
    const std::size_t wait = period - static_cast<std::size_t>(sample) % period;
    return 2 * wait < period ? wait + period : wait;
}

void require_channels(std::size_t channels) {
    require_between("channels", static_cast<double>(channels), 1, 65536);
}

}  // namespace kalmanpmu
