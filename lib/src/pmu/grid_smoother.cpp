// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/grid_smoother.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "common/mains.hpp"
#include "pmu/tuning.hpp"

namespace kalmanpmu {

namespace {

template <class Iterator>
double median_of(Iterator first, Iterator last) {
    const Iterator middle = first + (last - first) / 2;
    std::nth_element(first, middle, last);
    return *middle;
}

/// A block is half a cycle. In a long window it is longer, which lifts a weak tone from the noise.
std::size_t points_in_block(double frames_per_cycle, std::size_t ahead) {
    const double half_cycles = static_cast<double>(ahead) / frames_per_cycle;
    const double length =
        std::clamp(half_cycles / pmu_tuning::kGridBlocks, 1.0, pmu_tuning::kLongestBlock);
    return static_cast<std::size_t>(std::max(1L, std::lround(length * frames_per_cycle)));
}

}  // namespace

GridSmoother::GridSmoother(double frames_per_cycle, int frames_per_report, int lag)
    : ahead_(2 * static_cast<std::size_t>(lag) + 1),
      interval_(std::min(static_cast<std::size_t>(frames_per_report), ahead_)),
      block_(points_in_block(frames_per_cycle, ahead_)),
      half_(ahead_ / block_),
      newest_(ahead_ % block_),
      window_(2 * half_ - 1),
      differences_(
          std::max(window_.size() + pmu_tuning::kMedianSpan / 2, pmu_tuning::kNoiseBlocks)),
      scratch_(differences_.size()),
      weights_(window_.size()) {
    for (std::size_t i = 0; i < window_.size(); ++i) {
        window_[i] =
            std::pow(std::sin(kPi * static_cast<double>(i + 1) / static_cast<double>(2 * half_)),
                     pmu_tuning::kGridWindowPower);
    }
}

Reading GridSmoother::read(const PhasorTrail& trail, double frame, double step) {
    const double point = frame / 2;
    const auto points = static_cast<double>(block_);
    const double block = point * points;
    take_differences(trail, step * point);
    const double roughness = measure_roughness();
    drop_jumps(std::max(pmu_tuning::kJumpOverRoughness * roughness, pmu_tuning::kLeastJump));
    const bool both_sides = set_weights();
    // For white noise the roughness is 0.674 σ, and its variance 12 times a block's. Neighbouring
    // points share half their samples, which lowers that to 5 for blocks of one point.
    const double angle_variance = square(roughness / 0.674) / (12 - 7 / points);
    const Line line = both_sides ? fit(angle_variance) : Line{0, 0, 1, 1};

    Reading reading = mean_phasor(trail, step * point + line.value / points,
                                  line.slope / square(points), angle_variance * points);
    reading.step = step + line.value / block;
    reading.rate = line.slope / square(block);
    reading.uncertainty.step = line.value_bound / block;
    reading.uncertainty.rate = line.slope_bound / square(block);
    const double filled = static_cast<double>(trail.count()) / static_cast<double>(ahead_) - 1;
    reading.valid =
        reading.valid && both_sides && filled > pmu_tuning::kLeastFilledWindow && roughness < kPi;
    return reading;
}

/// `turn` is the assumed angle from one point to the next.
void GridSmoother::take_differences(const PhasorTrail& trail, double turn) {
    const Pair<double> advance = unit_phasor(turn);
    Pair<double> carrier{1, 0};
    Pair<double> later{};
    for (std::size_t i = 0, age = newest_; i <= differences_.size(); ++i) {
        Pair<double> sum{};
        for (const std::size_t end = age + block_; age < end; ++age) {
            const PhasorTrail::Point& point = trail[age];
            const Pair<double> mixed =
                times(Pair<double>{point.tone.real(), point.tone.imag()}, carrier);
            sum = {point.whole ? sum.re + mixed.re : NAN, sum.im + mixed.im};
            carrier = times(carrier, advance);
        }
        if (i > 0) {
            differences_[i - 1] = angle_of(times(later, Pair<double>{sum.re, -sum.im}));
        }
        later = sum;
    }
}

/// The median size of the differences' second difference, which neither a ramp nor a jump moves.
/// It is π where the angle is unknown, or is noise.
double GridSmoother::measure_roughness() {
    auto end = scratch_.begin();
    for (std::size_t i = 4; i < differences_.size(); ++i) {
        const double bend = differences_[i] - 2 * differences_[i - 2] + differences_[i - 4];
        if (!std::isnan(bend)) {
            *end++ = std::abs(bend);
        }
    }
    const auto known = static_cast<double>(end - scratch_.begin());
    const auto wild = static_cast<double>(std::count_if(
        scratch_.begin(), end, [](double bend) { return bend > pmu_tuning::kWildBend; }));
    return known >= pmu_tuning::kMedianSpan && wild < pmu_tuning::kMostWildShare * known
               ? median_of(scratch_.begin(), end)
               : kPi;
}

/// Leaves in `weights_` 1 for a difference that can be used, and 0 for the others.
void GridSmoother::drop_jumps(double limit) {
    constexpr std::size_t kSpan = pmu_tuning::kMedianSpan;
    // Nearly always all of them lie within the limit of each other.
    const auto last =
        differences_.begin() + static_cast<std::ptrdiff_t>(weights_.size() + kSpan / 2);
    const double mean = std::accumulate(differences_.begin(), last, 0.0) /
                        static_cast<double>(last - differences_.begin());
    if (std::all_of(differences_.begin(), last,
                    [&](double d) { return std::abs(d - mean) < limit / 2; })) {
        std::fill(weights_.begin(), weights_.end(), 1.0);
        return;
    }
    for (std::size_t i = 0; i < weights_.size(); ++i) {
        const std::size_t first = i - std::min(i, kSpan / 2);
        // The median is within the limit when fewer than half of the span lie beyond it on a side.
        int above = 0;
        int below = 0;
        int known = 0;
        for (std::size_t j = first; j < first + kSpan; ++j) {
            const double apart = differences_[j] - differences_[i];
            above += apart > limit ? 1 : 0;
            below += apart < -limit ? 1 : 0;
            known += std::isnan(apart) ? 0 : 1;
        }
        weights_[i] = 2 * std::max(above, below) < known ? 1 : 0;
    }
}

/// Returns whether differences remain both before and after the report's time.
bool GridSmoother::set_weights() {
    // The weights fade towards a jump: a sharp edge would let in noise and tones. The nearest
    // differences get none, as they hold the jump's tails.
    const std::size_t size = weights_.size();
    const double fade = 1 + pmu_tuning::kFadeShare * static_cast<double>(half_);
    double distance = HUGE_VAL;
    for (std::size_t i = 0; i < size; ++i) {
        scratch_[i] = distance = weights_[i] > 0 ? distance + 1 : 0;
    }
    distance = HUGE_VAL;
    std::array<int, 2> kept{};
    for (std::size_t i = size; i-- > 0;) {
        distance = weights_[i] > 0 ? distance + 1 : 0;
        const double share = std::clamp((std::min(distance, scratch_[i]) - 1) / fade, 0.0, 1.0);
        weights_[i] = window_[i] * share * share * (3 - 2 * share);
        kept.at(i < half_ ? 0 : 1) += share > 0 ? 1 : 0;
    }
    return std::min(kept[0], kept[1]) > 0 && kept[0] + kept[1] >= 4;
}

/// Projects the differences on the orthogonal polynomials of the weights. The first two make the
/// line. The next two are what it leaves out, at a corner or in a swing, and widen its bounds.
GridSmoother::Line GridSmoother::fit(double angle_variance) const {
    const auto time_of = [&](std::size_t i) {
        return static_cast<double>(half_ - 1) - static_cast<double>(i);
    };
    std::array<double, 7> moments{};
    std::array<double, 4> projections{};
    for (std::size_t i = 0; i < weights_.size(); ++i) {
        const double difference = weights_[i] > 0 ? differences_[i] : 0;
        double term = weights_[i];
        for (std::size_t k = 0; k < moments.size(); ++k, term *= time_of(i)) {
            moments[k] += term;
            if (k < projections.size()) {
                projections[k] += term * difference;
            }
        }
    }
    // Gram-Schmidt, as elimination in the normal equations.
    std::array<std::array<double, 4>, 4> normal{};
    double misfit = 0;
    for (std::size_t k = 0; k < 4; ++k) {
        std::copy_n(&moments[k], 4, normal[k].begin());
        for (std::size_t j = 0; j < k; ++j) {
            const double factor = normal[k][j] / normal[j][j];
            for (std::size_t m = j; m < 4; ++m) {
                normal[k][m] -= factor * normal[j][m];
            }
            projections[k] -= factor * projections[j];
        }
        normal[k][k] = std::max(normal[k][k], 1e-12 * moments[2 * k]);
        misfit += k >= 2 ? square(projections[k]) / (normal[k][k] * moments[0]) : 0;
    }
    const double centre = moments[1] / moments[0];
    Line line;
    line.slope = projections[1] / normal[1][1];
    line.value = projections[0] / moments[0] - centre * line.slope;

    // An angle enters two differences, with opposite signs.
    Pair<double> last{};
    Pair<double> gains{};
    for (std::size_t i = 0; i <= weights_.size(); ++i) {
        const double weight = i < weights_.size() ? weights_[i] : 0;
        const double for_slope = weight * (time_of(i) - centre) / normal[1][1];
        const Pair<double> now{weight / moments[0] - centre * for_slope, for_slope};
        gains = {gains.re + square(now.re - last.re), gains.im + square(now.im - last.im)};
        last = now;
    }
    misfit = std::max(misfit - pmu_tuning::kMisfitOfNoise * angle_variance * gains.re, 0.0);
    const double coverage = pmu_tuning::kGridCoverage;
    line.value_bound = coverage * std::sqrt(angle_variance * gains.re + misfit);
    line.slope_bound =
        coverage * std::sqrt(angle_variance * gains.im + misfit * moments[0] / normal[1][1]);
    return line;
}

/// The mean over the report's interval, along an angle that turns and bends by so much a point.
/// `variance` is that of one point's angle.
Reading GridSmoother::mean_phasor(const PhasorTrail& trail, double turn, double bend,
                                  double variance) const {
    const auto count = static_cast<double>(2 * interval_);
    std::array<std::complex<double>, 2> halves{};
    double power = 0;
    Reading reading;
    reading.valid = true;
    for (std::size_t age = ahead_ - interval_; age < ahead_ + interval_; ++age) {
        const PhasorTrail::Point& point = trail[age];
        const double time = static_cast<double>(ahead_) - static_cast<double>(age) - 0.5;
        halves.at(time > 0 ? 1 : 0) +=
            point.tone * std::polar(2 / count, -(turn + bend * time / 2) * time);
        reading.dc += point.dc / count;
        power += point.power / count;
        reading.valid = reading.valid && point.whole;
    }
    reading.tone = (halves[0] + halves[1]) / 2.0;
    const double size = std::sqrt(std::norm(reading.tone));
    const double noise = pmu_tuning::kGridCoverage * size * std::sqrt(2 * variance / count);
    const double move = std::sqrt(std::norm(halves[1] - halves[0]));
    reading.uncertainty.tone = noise + move;
    reading.valid =
        reading.valid && square(size) / 2 > square(pmu_tuning::kLeastWeakFundamental) * power;
    return reading;
}

}  // namespace kalmanpmu
