// SPDX-License-Identifier: GPL-3.0-or-later
#include "tracker/supervisor.hpp"

#include <cmath>

#include "common/require.hpp"

namespace kalmanpmu {

namespace {

/// Changes the unit of the state to `factor` times the old one.
void rescale(TrackerState<double>& s, double factor) {
    const double shrink = 1 / factor;
    s.scale *= factor;
    s.inverse_scale = 1 / s.scale;
    for (double* value :
         {&s.u.re, &s.u.im, &s.p_wr, &s.p_wi, &s.mean_error, &s.distortion, &s.later_size}) {
        *value *= shrink;
    }
    for (double* value : {&s.p_rr, &s.p_ri, &s.p_ii}) {
        *value *= shrink * shrink;
    }
    s.inverse_size = 1;
}

double present(const TrackerParameters& params, const TrackerState<double>& s) {
    return static_cast<double>(params.period) - s.sums.missing;
}

Lane shape_of(Lane lane) { return lane.after<TrackerState<double>>(); }
Lane correlations_of(Lane lane) { return shape_of(lane).after<WaveShape<double>>(); }

}  // namespace

TrackerParameters::TrackerParameters(const TrackerSettings& chosen)
    : settings(chosen),
      mains(chosen.samp_rate, chosen.nominal_freq, chosen.freq_range),
      constants{{std::cos(mains.step), std::sin(mains.step)},
                {mains.nominal_freq, 1 / mains.radians(1), mains.range,
                 tracker_tuning::kMostValidBound * mains.nominal_freq,
                 std::max(mains.range / mains.radians(1),
                          tracker_tuning::kMostValidBound * mains.nominal_freq)},
                -std::expm1(-1 / (tracker_tuning::kMeanErrorCycles * mains.cycle)),
                tracker_tuning::kResetGapCycles * mains.cycle,
                square(tracker_tuning::kResetFrequencySigma * mains.step),
                tracker_tuning::kResetDelayCycles * mains.cycle,
                guard_limits(mains.cycle)},
      period(mains.samples(1)),
      // A cycle must hold a sample for each cosine and sine.
      orders(std::min(kOrders, (period + 1) / 2)) {
    require_between("freq_drift", chosen.freq_drift.value_or(0), 0, 1000);
    require_positive("reset_threshold", chosen.reset_threshold);
    require_between("noise", chosen.noise.value_or(1), 1e-6, 100);
}

void TrackerSupervisor::reset(const TrackerParameters& params, Lane lane) {
    Filter s{};
    s.guard = fresh_guard();
    restart(params, s, lane);
    lane.write(s);
    until_due_ = params.period;
    reviews_ = 0;
}

void TrackerSupervisor::review(const TrackerParameters& params, Lane lane) {
    auto s = lane.read<Filter>();
    ++reviews_;
    s.alpha = times(small_rotation(s.offset), params.constants.nominal_rotation);
    if (lock_.state == State::kMeasuring ? start(params, s) : follow(params, s, lane)) {
        lock_.cycles += 1;
        lock_.last_u = s.u;
        tune(params, s);
        if (s.learning > 0) {
            correlations_of(lane).write(FourierSeries<double>{});
        }
    } else {
        restart(params, s, lane);
    }
    s.sums = {};
    relax(s.guard);
    lane.write(s);
    until_due_ = params.period;
}

/// With the frequency held the filter is linear, so it needs no scale yet, only a P far above R.
void TrackerSupervisor::restart(const TrackerParameters& params, Filter& s, Lane lane) {
    const InputGuard<double> guard = s.guard;
    s = {};
    s.guard = guard;
    s.alpha = params.constants.nominal_rotation;
    s.scale = s.inverse_scale = s.r = s.learning = 1;
    s.p_rr = s.p_ii = 100;
    s.band = HUGE_VAL;
    shape_of(lane).write(WaveShape<double>{});
    lock_ = {};
}

/// Returns false unless the cycle held a signal.
bool TrackerSupervisor::start(const TrackerParameters& params, Filter& s) {
    const double mean = s.sums.measured / present(params, s);
    const double variance = s.sums.measured2 / present(params, s) - mean * mean;
    const double rounding = 1e-13 * mean * mean + square(1 / kLargestSample);
    if (!(present(params, s) >= tracker_tuning::kLeastPresentAtStart * params.mains.cycle &&
          variance > rounding)) {
        return false;
    }
    s.level = mean;
    rescale(s, std::sqrt(2 * variance));
    // The fit takes in part of a large DC, unless the samples covered exactly one cycle.
    if (power(s.u) > tracker_tuning::kMostStartPower) {
        s.u = {};
    }
    s.p_rr = s.p_ii = tracker_tuning::kStartPhasorVariance;
    s.p_ww = square(tracker_tuning::kStartFrequencySigma * params.mains.step);
    s.p_ri = s.mean_error = s.guard.hold = s.learning = 0;
    s.age = params.mains.cycle;
    // Level, frequency and harmonics are all still unknown, so R starts at its largest.
    lock_.error_power = tracker_tuning::kLockedErrorPower;
    lock_.state = State::kAcquiring;
    return true;
}

/// Returns false when the filter must start again.
bool TrackerSupervisor::follow(const TrackerParameters& params, Filter& s, Lane lane) {
    const double size = std::sqrt(power(s.u));
    const double error_power = s.sums.error2 / (present(params, s) * square(size));
    const bool good = error_power < tracker_tuning::kLockedErrorPower &&
                      std::abs(s.offset) < tracker_tuning::kMostRangeShare * params.mains.range;
    lock_.good_cycles = good ? std::min(lock_.good_cycles + 1, tracker_tuning::kLockCycles) : 0;
    lock_.bad_cycles = good ? 0 : lock_.bad_cycles + 1;
    if (present(params, s) < tracker_tuning::kLeastPresent * params.mains.cycle ||
        lock_.bad_cycles == tracker_tuning::kLockCycles ||
        !(size > 1 / tracker_tuning::kMostAmplitudeChange &&
          size < tracker_tuning::kMostAmplitudeChange)) {
        return false;
    }
    const bool undisturbed = s.age >= static_cast<double>(params.period);
    follow_level(params, s);
    const bool unfinished =
        s.learning > 0 && undisturbed && lock_.good_cycles > 1 && learn_harmonics(params, s, lane);
    bound_error(params, s, undisturbed);
    const bool due = reviews_ % tracker_tuning::kLearningInterval == 0;
    s.learning = unfinished || due || lock_.state != State::kTracking ? 1 : 0;

    if (lock_.cycles < tracker_tuning::kLockCycles) {
        lock_.error_powers.fill(error_power);
    }
    lock_.error_power = lock_.error_powers.push(error_power);
    // The memory grows from the start, whose errors are the filter's own. An event counts only as
    // far as the band, so it takes several to raise that much.
    const double memory = std::clamp(lock_.cycles / tracker_tuning::kLockCycles, 1.0,
                                     tracker_tuning::kPeakMemoryCycles);
    lock_.error_peak =
        std::max((1 - 1 / memory) * lock_.error_peak, std::min(s.sums.peak / size, s.band));
    rescale(s, size);
    return true;
}

/// The filter has no DC state, so a level is taken off beforehand. The mean innovation would not
/// measure it: the filter absorbs part of an offset, or amplifies it.
void TrackerSupervisor::follow_level(const TrackerParameters& params, Filter& s) {
    // The fundamental's sum over the cycle is a geometric series, Re((u - last u) / (α - 1)).
    const Pair<double> change{s.u.re - lock_.last_u.re, s.u.im - lock_.last_u.im};
    const double fundamental = (change.im * s.alpha.im / (1 - s.alpha.re) - change.re) / 2;
    const double level = s.level + s.scale * (s.sums.input - fundamental) / present(params, s);
    if (lock_.cycles < tracker_tuning::kLockCycles) {
        lock_.levels.fill(level);
        s.level = level;
    }
    // A step of the fundamental shows in one cycle's mean; an offset lasts.
    s.level += tracker_tuning::kLearningGain * (lock_.levels.push(level) - s.level);
}

/// Moves the wave shape towards the cycle's innovations. Returns whether more is left to learn.
bool TrackerSupervisor::learn_harmonics(const TrackerParameters& params, const Filter& s,
                                        Lane lane) {
    const auto sums = correlations_of(lane).read<FourierSeries<double>>();
    const auto samples = static_cast<double>(params.period);
    const double gain = tracker_tuning::kLearningGain * 2 / samples;
    // Within the filter's own band, about half its gain either side of the fundamental, the
    // innovation is shifted in phase and learning would diverge. Only settings that widen the
    // filter get there.
    const double variance = (s.p_rr + s.p_ii) / 2;
    const double lowest = 1 + variance / (variance + s.r) / (2 * params.mains.step);
    double explained = 0;
    for (std::size_t h = 2; h < params.orders; ++h) {
        if (static_cast<double>(h) < lowest) {
            continue;
        }
        Pair<double>& harmonic = lock_.harmonics.orders[h];
        harmonic = {limited(harmonic.re + gain * sums.orders[h].re, 1.0),
                    limited(harmonic.im + gain * sums.orders[h].im, 1.0)};
        explained += power(sums.orders[h]);
    }
    shape_of(lane).write(to_wave_shape(lock_.harmonics));
    // White noise puts the sum of its squares into each order.
    return explained >
           tracker_tuning::kSignificantFit * static_cast<double>(params.orders - 2) * s.sums.error2;
}

void TrackerSupervisor::bound_error(const TrackerParameters& params, Filter& s, bool undisturbed) {
    const double most = tracker_tuning::kMostValidBound * params.mains.step;
    if (lock_.good_cycles < tracker_tuning::kLockCycles) {
        lock_.state = State::kAcquiring;
    } else if (!undisturbed || s.sums.bound >= most) {
        lock_.state = State::kSettling;
    } else if (s.sums.bound < tracker_tuning::kSettledShare * most) {
        lock_.state = State::kTracking;
    }
    if (lock_.state == State::kTracking) {
        lock_.bounds[reviews_ % lock_.bounds.size()] = s.sums.bound;
    } else {
        lock_.bounds = {};
        s.high_passed = 0;
    }
    s.bound = *std::max_element(lock_.bounds.begin(), lock_.bounds.end());
    s.tracking = lock_.state == State::kTracking ? 1 : 0;
}

void TrackerSupervisor::tune(const TrackerParameters& params, Filter& s) const {
    const TrackerSettings& settings = params.settings;
    const Mains& mains = params.mains;
    s.r = settings.noise
              ? square(*settings.noise)
              : std::max(lock_.error_power, tracker_tuning::kLeastNoiseDensity * mains.cycle);
    s.q_offset =
        square(mains.radians(settings.freq_drift.value_or(tracker_tuning::kDefaultDrift))) /
        mains.samp_rate;
    s.q_u = tracker_tuning::kPhasorDrift / mains.cycle;
    // The frequency lags a ramp by the ratio of the gains of phase and frequency: P_wθ / P_ww.
    const double lag = std::sqrt(square(s.p_wr) + square(s.p_wi)) / (std::abs(s.p_ww) + kTiny);
    s.high_pass_pole = 1 - 1 / (1 + tracker_tuning::kHighPassOverLag * lag);
    if (lock_.cycles > 1) {
        const double smoothing = params.constants.smoothing;
        const double sigma = std::sqrt(lock_.error_power * smoothing / (2 - smoothing));
        s.band = settings.reset_threshold.value_or(
            std::max({tracker_tuning::kLeastBand, tracker_tuning::kBandSigmas * sigma,
                      tracker_tuning::kBandOverPeak * lock_.error_peak}));
    }
}

}  // namespace kalmanpmu
