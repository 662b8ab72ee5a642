// SPDX-License-Identifier: GPL-3.0-or-later
// Every threshold of the tracker, with its unit and origin. "Derived" follows from the reason
// given. "Chosen" has no derivation; the test named, in tests/kernels, fails when the value is
// halved or doubled. Where none is named, they all pass at both. Where none is named, the tracker's
// tests pass at both. Where none is named, the tracker's tests pass at both.
//
// Times are in nominal cycles, so every sample rate behaves alike, and sizes are per unit of the
// amplitude.
#pragma once

namespace kalmanpmu::tracker_tuning {

// The paper's form.

/// Its example: 10 % noise, and a band from 20 to 30 % of the amplitude.
constexpr double kPaperNoise = 0.1;
constexpr double kPaperUpperBand = 0.3;
constexpr double kPaperLowerShare = 2.0 / 3;
/// It gives no figures for the gain below which it resets, nor for the reset's standard deviation
/// of frequency, in Hz, and variance of u. Chosen on its step tests.
constexpr double kPaperSmallGain = 0.05;
constexpr double kPaperResetHz = 2;
constexpr double kPaperResetVariance = 0.06;

// Q and R. Together they give the frequency loop a natural frequency of 8 Hz at 50 Hz.

/// The default `freq_drift`, in Hz over a second. Chosen;
/// test_the_error_bound_covers_an_event_and_decides_valid.
constexpr double kDefaultDrift = 0.7;
/// Variance that u gains in a cycle. Chosen.
constexpr double kPhasorDrift = 5e-5;
/// Least R, over the samples in a cycle: 10 % noise at 128 samples a cycle. It caps the bandwidth,
/// which would otherwise grow without limit on a clean signal. Chosen;
/// test_harmonics_leave_no_ripple.
constexpr double kLeastNoiseDensity = 0.01 / 128;

// The hysteresis band, on the mean of the innovation.

/// Time constant of that mean. Chosen;
/// test_a_frequency_step_settles_within_a_cycle_whatever_the_harmonics_phases.
constexpr double kMeanErrorCycles = 0.15;
/// The band is the largest of a floor, so many standard deviations of the mean, and so many times
/// its recent peak. The peak covers what recurs, such as a beat or a pulsing load. Chosen;
/// test_a_frequency_step_settles_within_a_cycle_whatever_the_harmonics_phases.
constexpr double kLeastBand = 0.05;
constexpr double kBandSigmas = 4.2;
constexpr double kBandOverPeak = 1.3;
/// Time constant with which that peak is forgotten. Chosen.
constexpr double kPeakMemoryCycles = 100;

// The reset.

/// Least time between two. Chosen.
constexpr double kResetGapCycles = 0.75;
/// Time from a step of frequency to its reset. Chosen;
/// test_a_frequency_step_settles_within_a_cycle_whatever_the_harmonics_phases.
constexpr double kResetDelayCycles = 0.35;
/// It adds this standard deviation of frequency, as a share of nominal, this variance of amplitude,
/// and this variance of u in any direction. Chosen.
constexpr double kResetFrequencySigma = 0.06;
constexpr double kResetAmplitudeVariance = 0.04;
constexpr double kResetPhasorVariance = 0.001;

// Harmonics and DC.

/// The highest order that is cancelled; it must be odd. Chosen as the last that is strong on mains.
/// The ripple that an order leaves falls as 1 / h.
constexpr int kHighestOrder = 13;
/// Share of a cycle's measured residual that is learned. Derived: half of 1, the most that is
/// stable when a cycle covers part of the period twice.
constexpr double kLearningGain = 0.5;
/// Learning goes on while it explains this many times what noise would. Otherwise it runs once in
/// so many cycles, to save time. Chosen; test_harmonics_leave_no_ripple.
constexpr double kSignificantFit = 2;
constexpr int kLearningInterval = 16;

// Lock.

/// The start's standard deviation of frequency, as a share of nominal, and variance of u. Chosen.
constexpr double kStartFrequencySigma = 0.1;
constexpr double kStartPhasorVariance = 0.1;
/// A first fit of u with over this many times the signal's power is discarded. Chosen;
/// test_harmonics_leave_no_ripple.
constexpr double kMostStartPower = 2;
/// Least share of a cycle's samples that must be present, to start and to go on. Chosen;
/// test_dash_steps_settle_in_time.
constexpr double kLeastPresentAtStart = 0.85;
constexpr double kLeastPresent = 0.4;
/// Most mean-square innovation in a good cycle. It is an SNR of 5 dB. Chosen.
constexpr double kLockedErrorPower = 0.15;
/// A good cycle also ends within this share of `freq_range`, and so not at the clamp. Chosen.
constexpr double kMostRangeShare = 0.99;
/// Consecutive good cycles that make a lock, and bad ones that lose it. Chosen;
/// test_dash_steps_settle_in_time.
constexpr int kLockCycles = 3;
/// After the amplitude changes by this factor in a cycle, the filter starts again. Chosen.
constexpr double kMostAmplitudeChange = 4;

// The error bound.

/// It is this many times the peak of the high-passed frequency over so many cycles. Chosen;
/// test_the_error_bound_covers_and_is_not_wide.
constexpr double kBoundOverPeak = 2;
constexpr int kBoundCycles = 10;
/// The high-pass's time constant over the filter's lag. More sees a nearer tone, and overstates the
/// error on a ramp. Chosen; test_the_error_bound_covers_and_is_not_wide.
constexpr double kHighPassOverLag = 2;
/// The largest bound of a valid estimate, as a share of nominal. It is the 1 Hz at 50 Hz within
/// which the step tests count the frequency as settled.
constexpr double kMostValidBound = 0.02;
/// The filter has settled when a cycle's bound is under this share of that. Chosen.
constexpr double kSettledShare = 0.75;

}  // namespace kalmanpmu::tracker_tuning
