// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/least_squares.hpp"

#include <utility>

#include "simd/two.hpp"

namespace kalmanpmu {

using namespace estimator_tuning;

LeastSquares::LeastSquares(const EstimatorModel& model)
    : n_(model.states),
      spread_(n_),
      rows_(n_ * Record(model).capacity()),
      normal_(n_ * n_),
      projection_(n_),
      factor_(n_ * n_),
      inverse_(n_ * n_),
      solution_(n_) {
    points_.reserve(Record(model).capacity());
}

std::size_t LeastSquares::bytes() const {
    return ((3 * n_ + 3) * n_ + rows_.size()) * sizeof(double) + points_.capacity() * sizeof(Point);
}

Misfit LeastSquares::fit_held(const EstimatorModel& model, const Record& record,
                              const Prior& prior) {
    double low = HUGE_VAL;
    double high = -HUGE_VAL;
    const Pair<double> decay = model.constants.decay;
    points_.clear();
    record.for_each([&](double age, double value, double count) {
        points_.push_back(
            {age, value, count, {std::pow(decay.re, -age), std::pow(decay.im, -age)}});
        low = std::min(low, value);
        high = std::max(high, value);
    });
    const double swing = high - low;
    if (!(swing > 1e-12 * std::abs(high) + 1 / kLargestSample)) {
        return {};
    }
    // The old level is a fair guess only while the record stays near it.
    level_ = std::clamp(prior.level, low - swing, high + swing);
    scale_ = std::max(high - level_, level_ - low);
    offset_ = prior.offset;
    rate_ = 0;
    set_priors(model, record, scale_);
    variance_ = std::min(prior.variance, square(kAssumedNoise * scale_));
    fill_rows(model);
    return settle(model, record, prior, false);
}

Misfit LeastSquares::fit_free(const EstimatorModel& model, const Record& record, const Prior& prior,
                              double offset) {
    const bool held_there = offset == std::exchange(offset_, offset);
    Misfit misfit;
    for (int step = 0; step < kMostSteps; ++step) {
        if (step > 0 || !held_there) {
            fill_rows(model);
        }
        solve(kLevel, variance_);
        linearise(model);
        misfit = settle(model, record, prior, true);
        const double change = solution_[kOffset] * spread_[kOffset];
        offset_ = limited(offset_ + change, model.mains.range);
        rate_ += solution_[kRate] * spread_[kRate];
        // What the linearisation misses is second order in the change of phase, but first order
        // for the harmonics that it leaves out.
        const double phase = std::abs(change) * static_cast<double>(record.length());
        const int highest = model.constants.order[model.constants.tones - 1];
        const double left_out = highest > kHighestSteering ? highest * kHarmonicSpread : 0;
        if (phase * (phase + left_out) * scale_ < std::sqrt(misfit.variance) ||
            std::abs(offset_) == model.mains.range) {
            break;
        }
    }
    return misfit;
}

void LeastSquares::set_priors(const EstimatorModel& model, const Record& record, double scale) {
    const Mains& mains = model.mains;
    const auto length = static_cast<double>(record.length());
    const double decay = model.settings.paper ? 0 : kDecaySpread * scale;
    std::fill(spread_.begin(), spread_.end(), kHarmonicSpread * scale);
    spread_[kOffset] = kOffsetSpread * mains.step;
    spread_[kRate] = kRateSpread * mains.step / mains.cycle;
    spread_[kLevel] = kLevelSpread * scale;
    spread_[kSlope] = kSlopeSpread * scale / mains.cycle;
    spread_[kFastDecay] = decay * std::pow(model.constants.decay.re, length);
    spread_[kSlowDecay] = decay * std::pow(model.constants.decay.im, length);
    spread_[kFundamental] = spread_[kFundamental + 1] = scale;
}

/// Makes each point's row, the mean of its samples as a linear form in the unknowns, and the normal
/// equations. The frequency's two columns are left to `linearise`.
void LeastSquares::fill_rows(const EstimatorModel& model) {
    const EstimatorConstants& c = model.constants;
    const double step = model.mains.step + offset_;
    double* row = rows_.data();
    for (const Point& point : points_) {
        const double age = point.age;
        const double blur = (square(point.count) - 1) / 24;  // half the variance of its times
        row[kLevel] = spread_[kLevel];
        row[kSlope] = -age * spread_[kSlope];
        row[kFastDecay] = point.decays.re * spread_[kFastDecay];
        row[kSlowDecay] = point.decays.im * spread_[kSlowDecay];
        Powers<double> turns(unit_phasor(rate_ * (age * (age + 1) / 2) - step * age));
        for (std::size_t tone = 0, i = kFundamental; tone < c.tones; ++tone, i += 2) {
            const Pair<double> turn = turns.raise_to(c.order[tone]);
            const double droop = blur * square(c.order[tone] * step);
            const double gain = (1 - droop + 0.3 * droop * droop) * spread_[i];
            row[i] = gain * turn.re;
            row[i + 1] = -gain * turn.im;
        }
        row += n_;
    }
    accumulate(kLevel, n_);
}

/// Adds the columns of the frequency and its rate, about the present solution.
void LeastSquares::linearise(const EstimatorModel& model) {
    const EstimatorConstants& c = model.constants;
    double* row = rows_.data();
    for (const Point& point : points_) {
        double by_phase = 0;
        for (std::size_t tone = 0, i = kFundamental;
             tone < c.tones && c.order[tone] <= kHighestSteering; ++tone, i += 2) {
            by_phase += c.order[tone] * (solution_[i] * row[i + 1] - solution_[i + 1] * row[i]);
        }
        row[kOffset] = -point.age * by_phase * spread_[kOffset];
        row[kRate] = point.age * (point.age + 1) / 2 * by_phase * spread_[kRate];
        row += n_;
    }
    accumulate(kOffset, kLevel);
}

/// Sums the normal equations' columns from `first` up to `last`, in blocks of 2 x 2.
void LeastSquares::accumulate(std::size_t first, std::size_t last) {
    for (std::size_t j = first; j < last; j += 2) {
        for (std::size_t i = j; i < n_; i += 2) {
            Two upper{};
            Two lower{};
            Two projection{};
            const double* row = rows_.data();
            for (const Point& point : points_) {
                const Two weighted = point.count * two_from(row + j);
                upper += row[i] * weighted;
                lower += row[i + 1] * weighted;
                projection += i == j ? (point.value - level_) * weighted : Two{};
                row += n_;
            }
            store(&normal_[i * n_ + j], 2, upper);
            store(&normal_[(i + 1) * n_ + j], 2, lower);
            if (i == j) {
                store(&projection_[j], 2, projection);
            }
        }
    }
}

/// Solves (normal + variance I) solution = projection for the unknowns from `first` on.
void LeastSquares::solve(std::size_t first, double variance) {
    variance = std::max(variance, square(kLeastFitNoise * scale_));
    first_ = first;
    variance_ = variance;
    std::fill(solution_.begin(), solution_.end(), 0.0);
    for (std::size_t i = first; i < n_; ++i) {
        double* row = &factor_[i * n_];
        // The rate's unknown is a change, but its prior is on the total.
        double rest = projection_[i] - (i == kRate ? variance * rate_ / spread_[kRate] : 0);
        for (std::size_t j = first; j <= i; ++j) {
            double sum = normal_[i * n_ + j];
            for (std::size_t k = first; k < j; ++k) {
                sum -= row[k] * factor_[j * n_ + k];
            }
            row[j] = j < i ? sum / factor_[j * n_ + j] : std::sqrt(std::max(sum, 0.0) + variance);
            rest -= row[j] * solution_[j];
        }
        solution_[i] = rest / row[i];
    }
    for (std::size_t i = n_; i-- > first;) {
        solution_[i] /= factor_[i * n_ + i];
        for (std::size_t j = first; j < i; ++j) {
            solution_[j] -= factor_[i * n_ + j] * solution_[i];
        }
    }
}

/// Inverts the factor, and returns how many parameters the data, not the priors, determined.
double LeastSquares::invert(std::size_t first, double variance) {
    auto determined = static_cast<double>(n_ - first);
    for (std::size_t j = first; j < n_; ++j) {
        for (std::size_t i = j; i < n_; ++i) {
            double sum = i == j ? 1 : 0;
            for (std::size_t k = j; k < i; ++k) {
                sum -= factor_[i * n_ + k] * inverse_[k * n_ + j];
            }
            inverse_[i * n_ + j] = sum / factor_[i * n_ + i];
            determined -= variance * square(inverse_[i * n_ + j]);
        }
    }
    return determined;
}

/// Alternates between solving and taking the noise from the residual.
Misfit LeastSquares::settle(const EstimatorModel& model, const Record& record, const Prior& prior,
                            bool free) {
    const std::size_t first = free ? kOffset : kLevel;
    const auto run = static_cast<double>(record.run());
    const double assumed = std::min(prior.variance, square(kAssumedNoise * scale_));
    Misfit misfit;
    solve(first, variance_);
    for (int round = 0; round < 4; ++round) {
        double points = 0;
        double sum2 = 0;
        double step2 = 0;
        double previous = 0;
        misfit.peak = 0;
        const double* row = rows_.data();
        for (const Point& point : points_) {
            double residual = point.value - level_;
            for (std::size_t i = first; i < n_; ++i) {
                residual -= row[i] * solution_[i];
            }
            row += n_;
            sum2 += point.count * square(residual);
            step2 += points > 0 ? point.count * square(residual - previous) : 0;
            misfit.peak = std::max(misfit.peak, std::abs(residual));
            previous = residual;
            points += 1;
        }
        misfit.freedom = points - invert(first, variance_);
        const double borrowed = std::max(0.0, kLeastFreedom - misfit.freedom);
        misfit.variance = std::max((sum2 + borrowed * assumed) / (misfit.freedom + borrowed),
                                   square(kLeastFitNoise * scale_));
        const double most = std::max(1.0, model.mains.cycle / (run * kMostIndependentErrors));
        misfit.colour = std::clamp(4 * sum2 / (step2 + kTiny) - 1, 1.0, most);
        const double change = misfit.variance * misfit.colour / variance_;
        solve(first, misfit.variance * misfit.colour);
        if (change > 0.5 && change < 2) {
            break;
        }
    }
    invert(first, variance_);
    misfit.scale = scale_;
    return misfit;
}

void LeastSquares::write(const EstimatorModel& model, FilterView filter) const {
    filter.clear_p();
    for (std::size_t i = first_; i < model.states; ++i) {
        filter.x(i) = solution_[i] * spread_[i];
        for (std::size_t j = first_; j <= i; ++j) {
            double sum = 0;
            for (std::size_t k = i; k < n_; ++k) {
                sum += inverse_[k * n_ + i] * inverse_[k * n_ + j];
            }
            filter.set_p(i, j, variance_ * sum * spread_[i] * spread_[j]);
        }
    }
    filter.x(kOffset) = offset_;
    filter.x(kRate) = rate_;
    filter.x(kLevel) += level_;
}

}  // namespace kalmanpmu
