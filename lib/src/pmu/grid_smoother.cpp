// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/grid_smoother.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "common/mains.hpp"
#include "pmu/tuning.hpp"
#include "simd/two.hpp"

namespace kalmanpmu {

namespace {

constexpr std::size_t kLeastKept = 4;  // differences: one for each polynomial of the fit

/// The value of that rank among the first `count`, which it overwrites, as it does `spare`. Unlike
/// std::nth_element it does not branch on the values, which are noise.
double select(double* values, double* spare, std::size_t count, std::size_t rank) {
    while (true) {
        const double a = values[0];
        const double b = values[count - 1];
        const double pivot = larger(smaller(a, b), smaller(larger(a, b), values[count / 2]));
        std::size_t below = 0;
        std::size_t above = 0;
        for (std::size_t i = 0; i < count; ++i) {
            const double value = values[below] = spare[above] = values[i];
            below += static_cast<std::size_t>(value < pivot);
            above += static_cast<std::size_t>(value > pivot);
        }
        if (rank < below) {
            count = below;
        } else if (rank >= count - above) {
            rank -= count - above;
            count = above;
            std::swap(values, spare);
        } else {
            return pivot;
        }
    }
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
      scratch_(2 * differences_.size() + 4),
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
    const bool both_sides =
        set_weights(std::max(pmu_tuning::kJumpOverRoughness * roughness, pmu_tuning::kLeastJump));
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
    const std::size_t count = differences_.size();
    double* re = scratch_.data();
    double* im = re + count + 1;
    // Each block's sum, with its points turned on to the time of its newest.
    Pair<double> carrier{1, 0};
    for (std::size_t k = 0; k < block_; ++k, carrier = times(carrier, advance)) {
        for (std::size_t i = 0, age = newest_ + k; i <= count; ++i, age += block_) {
            const PhasorTrail::Point& point = trail[age];
            const Pair<double> tone{point.whole ? point.tone.real() : NAN, point.tone.imag()};
            const Pair<double> turned = k > 0 ? times(tone, carrier) : tone;
            re[i] = k > 0 ? re[i] + turned.re : turned.re;
            im[i] = k > 0 ? im[i] + turned.im : turned.im;
        }
    }
    loops_.angle_steps(re, im, count, carrier.re, carrier.im, differences_.data());
}

/// The median size of the differences' second difference, which neither a ramp nor a jump moves.
/// It is π where the angle is unknown, or is noise.
double GridSmoother::measure_roughness() {
    double* bends = scratch_.data();
    const double* d = differences_.data();
    std::size_t known = 0;
    std::size_t wild = 0;
    for (std::size_t i = 4, count = differences_.size(); i < count; ++i) {
        const double bend = bends[known] = std::abs(d[i] - 2 * d[i - 2] + d[i - 4]);
        known += static_cast<std::size_t>(bend >= 0);
        wild += static_cast<std::size_t>(bend > pmu_tuning::kWildBend);
    }
    return known >= pmu_tuning::kMedianSpan &&
                   static_cast<double>(wild) <
                       pmu_tuning::kMostWildShare * static_cast<double>(known)
               ? select(bends, bends + known, known, known / 2)
               : kPi;
}

/// Leaves in `weights_` 1 for a difference that can be used, and 0 for the others.
void GridSmoother::drop_jumps(double limit) {
    constexpr std::size_t kSpan = pmu_tuning::kMedianSpan;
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
bool GridSmoother::set_weights(double limit) {
    // Nearly always all of them lie within the limit of each other.
    const auto last = differences_.begin() +
                      static_cast<std::ptrdiff_t>(weights_.size() + pmu_tuning::kMedianSpan / 2);
    const double mean =
        std::reduce(differences_.begin(), last) / static_cast<double>(last - differences_.begin());
    if (std::all_of(differences_.begin(), last,
                    [&](double d) { return std::abs(d - mean) < limit / 2; })) {
        weights_ = window_;
        return weights_.size() >= kLeastKept;
    }
    drop_jumps(limit);
    // The weights fade towards a jump: a sharp edge would let in noise and tones. The nearest
    // differences get none, as they hold the jump's tails.
    const std::size_t size = weights_.size();
    const double fade = 1 + pmu_tuning::kFadeShare * static_cast<double>(half_);
    double distance = HUGE_VAL;
    for (std::size_t i = 0; i < size; ++i) {
        scratch_[i] = distance = weights_[i] > 0 ? distance + 1 : 0;
    }
    distance = HUGE_VAL;
    std::array<std::size_t, 2> kept{};
    for (std::size_t i = size; i-- > 0;) {
        distance = weights_[i] > 0 ? distance + 1 : 0;
        const double share = std::clamp((std::min(distance, scratch_[i]) - 1) / fade, 0.0, 1.0);
        weights_[i] = window_[i] * share * share * (3 - 2 * share);
        kept.at(i < half_ ? 0 : 1) += share > 0 ? 1 : 0;
    }
    return std::min(kept[0], kept[1]) > 0 && kept[0] + kept[1] >= kLeastKept;
}

/// Projects the differences on the orthogonal polynomials of the weights. The first two make the
/// line. The next two are what it leaves out, at a corner or in a swing, and widen its bounds.
GridSmoother::Line GridSmoother::fit(double angle_variance) const {
    const auto newest = static_cast<double>(half_ - 1);
    std::array<Two, 7> sums{};  // of the weights, and of the weighted differences
    double time = newest;
    for (std::size_t i = 0; i < weights_.size(); ++i, time -= 1) {
        Two term = weights_[i] * Two{1, weights_[i] > 0 ? differences_[i] : 0};
        for (Two& sum : sums) {
            sum += std::exchange(term, term * time);
        }
    }
    std::array<double, 7> moments{};
    std::array<double, 4> projections{};
    for (std::size_t k = 0; k < moments.size(); ++k) {
        moments[k] = sums[k][0];
    }
    for (std::size_t k = 0; k < projections.size(); ++k) {
        projections[k] = sums[k][1];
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
    const Two per_time = Two{-centre, 1} / normal[1][1];
    Two share = Two{1 / moments[0], 0} + per_time * (newest - centre);
    Two last{};
    Two gains{};  // of the value and of the slope
    for (const double weight : weights_) {
        gains += square(weight * share - last);
        last = weight * share;
        share -= per_time;
    }
    gains += square(last);
    misfit = std::max(misfit - pmu_tuning::kMisfitOfNoise * angle_variance * gains[0], 0.0);
    const double coverage = pmu_tuning::kGridCoverage;
    line.value_bound = coverage * std::sqrt(angle_variance * gains[0] + misfit);
    line.slope_bound =
        coverage * std::sqrt(angle_variance * gains[1] + misfit * moments[0] / normal[1][1]);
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
