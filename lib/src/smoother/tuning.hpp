// SPDX-License-Identifier: GPL-3.0-or-later
// Every threshold of the smoother, with its unit and origin. "Derived" follows from the reason
// given. "Chosen" has no derivation; the test named, in test_smoother.py, fails when the value is
// halved or doubled. Where none is named, they all pass at both.
#pragma once

namespace kalmanpmu::smoother_tuning {

/// The noise variance over Q in the paper's form, which gives no Q. Chosen: it leaves 2 % of a
/// steady 0.8 Hz oscillation, and follows a step in 3.3 s.
constexpr double kPaperNoiseOverQ = 100;

// Limits of the arithmetic.

/// Input beyond this is missing. Derived: every square stays finite.
constexpr double kLargestValue = 1e100;
/// Least standard deviation. Derived: its square, times any gain, is far from the denormal numbers.
constexpr double kSmallestValue = 1e-110;
/// Rounding error as a share of the level. Derived: some hundreds of roundings of a double.
constexpr double kRoundingShare = 1e-13;

// Time constants, in units of `hold`. Together they leave about 3 % of a 0.8 Hz oscillation.

/// Of a magnitude in white noise. Chosen; test_a_drift_is_followed_about_a_second_behind.
constexpr double kLevelTime = 4;
/// Of an angle in white noise. Chosen; test_a_drifting_angle_is_followed_without_lag.
constexpr double kAngleTime = 2.8;
/// The shortest, behind a steady drift. Chosen; test_a_drift_is_followed_about_a_second_behind.
constexpr double kShortestTime = 0.2;
/// Of each of the output's two lags. Chosen; test_at_most_5_percent_of_an_oscillation_is_left.
constexpr double kOutputLagTime = 0.22;
/// Of the mean-square innovation. Chosen; test_at_most_5_percent_of_a_burst_of_oscillation_is_left.
constexpr double kPowerTime = 0.67;
/// The length of the first fit. Chosen; test_at_most_5_percent_of_an_oscillation_is_left.
constexpr double kSettlingTime = 0.33;
/// A fit is refined for this many of the filter's time constants. Chosen.
constexpr double kRefiningTimeConstants = 2;

// Floors, in frames, which keep the statistics sound on slow data.

/// The window for R, and the same in the paper's form. Chosen.
constexpr double kLeastWindow = 10;
constexpr double kLeastPaperWindow = 4;
/// `hold`, and the samples in a fit. Chosen.
constexpr double kLeastFit = 5;
/// The time constant of the mean-square innovation. Chosen.
constexpr double kLeastPowerFrames = 16;
/// The filter's time constant in white noise. Chosen.
constexpr double kLeastFilterFrames = 4;

// Outliers and steps.

/// An innovation beyond this many standard deviations is an outlier. Chosen;
/// test_a_step_is_followed_within_2_s.
constexpr double kOutlierSigmas = 6;
/// So is a wrapped angle's innovation beyond this, in rad. Chosen.
constexpr double kMostAngleInnovation = 1;
/// The outlier score gains 1 for an outlier, and loses this for an inlier. Chosen;
/// test_a_second_of_rubbish_is_flagged_and_leaves_no_trace.
constexpr double kScoreDropPerInlier = 4;
/// A run on one side is a step when its squared offset is above this many times its variance.
/// Chosen; test_a_step_among_spikes_or_under_an_oscillation_is_followed.
constexpr double kStepOverScatter = 2;
/// The first fit's variance is multiplied by this, since so few samples may understate it. Chosen.
constexpr double kFirstFitMargin = 2;
/// A step above this share of the level (13 bits) is an event, not the input's resolution. Chosen.
constexpr double kCoarsestResolution = 1e-4;

// Angles.

/// Largest factor by which a lasting offset raises Q. Chosen;
/// test_the_lag_behind_a_ramp_of_frequency_does_not_build_up.
constexpr double kMostQBoost = 100;
/// Lag, in rad, beyond which the output is pulled along with the input, at this `hold` in s. It
/// grows as the square of `hold`, as the filter's own lag does, up to the second figure. Derived:
/// half of the 3° that a valid angle may trail, at twice this lag.
constexpr double kAngleLag = 0.026;
constexpr double kAngleLagHold = 1.5;
constexpr double kMostAngleLag = 0.1;
/// That lag widens by this many times √R. Derived: the window sees a third of the amplitude of a
/// 0.5 Hz oscillation, which so does not pass.
constexpr double kAngleLagSigmas = 3;
/// Time constant with which the lag is measured, in units of `hold`. Chosen;
/// test_the_chain_from_recorded_mains_stays_within_3_degrees covers it.
constexpr double kLagTime = 0.07;

// Levels.

/// A level trails a ramp when the input moves by this many times its scatter in `hold`. Chosen
/// between the wander of recorded frequencies and magnitudes, and the ramps of recorded angles.
constexpr double kRampSigmas = 30;

// The robust line fit.

/// It leaves out samples beyond this many times this quantile of the distances from the median.
/// Derived: 4σ of Gaussian noise, with up to 30 % of the samples wild.
constexpr double kFitLimit = 4;
constexpr double kFitQuantile = 0.7;
/// It takes a slope that divides the variance by this. Derived, with a margin: a line explains
/// under two thirds of the variance of a period or more of an oscillation.
constexpr double kSlopeVarianceRatio = 5;

}  // namespace kalmanpmu::smoother_tuning
