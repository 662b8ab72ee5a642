// SPDX-License-Identifier: GPL-3.0-or-later
// Every threshold of the unwrapper, with its unit and origin. "Derived" follows from the reason
// given. "Chosen" has no derivation; the test named, in test_unwrapper.py, fails when the value is
// halved or doubled. Where none is named, they all pass at both.
#pragma once

namespace kalmanpmu::unwrapper_tuning {

// The paper's settings, in rad² a frame.
constexpr double kPaperQAngle = 0.001;
constexpr double kPaperQStep = 0.01;
constexpr double kPaperR = 0.1;

/// Input beyond this, in rad, is missing. Derived: a double still resolves 1e-7 rad there.
constexpr double kLargestAngle = 1e9;

// Settling.

/// Samples in the first line fit. Chosen; test_nothing_before_the_first_sample_is_valid.
constexpr int kSettlingSamples = 8;
/// R during that fit, in rad². Derived: any value gives the same least-squares line.
constexpr double kSettlingR = 0.05;
/// The start is in heavy noise when this many second differences are above this size, in rad.
/// Chosen.
constexpr int kNoisyStartSamples = 3;
constexpr double kNoisyStartCurvature = 0.5;
/// The fit's variances of angle and step are then divided by these. Chosen.
constexpr double kNoisyStartAngleDivisor = 2;
constexpr double kNoisyStartStepDivisor = 30;

// The noise, measured by the "curvature": the input's second difference.

/// Mean-square curvature of white noise, over its variance. Derived: 1² + 2² + 1².
constexpr double kCurvaturePerR = 6;
/// Weight of a frame in that mean. Chosen.
constexpr double kNoiseWeight = 1.0 / 16;
/// Growth a frame of its lower envelope, the noise floor: too slow to follow a jump. Chosen.
constexpr double kNoiseFloorRise = 1.03;
/// Least variance, in rad². Derived: it keeps R positive and clear of denormal numbers.
constexpr double kLeastVariance = 1e-18;
/// Curvature, in rad, below which the input is computed and not measured. Chosen.
constexpr double kNoiselessCurvature = 1e-5;
/// Mean-square curvature, in rad², below which noise is low (0.013 rad rms), and above which it is
/// heavy and can pass for a jump (0.4 rad rms). Chosen.
constexpr double kLowNoiseCurvature = 1e-3;
constexpr double kHeavyNoiseCurvature = 0.9;

// Jumps of angle or frequency.

/// An innovation beyond this many standard deviations is an outlier. Chosen.
constexpr double kOutlierSigmas = 4;
/// Consecutive outliers on a line that make a jump; twice as many unless noise is low. Chosen;
/// test_bursts_of_one_radian_cost_a_turn_in_at_most_2_runs_of_100.
constexpr int kJumpSamples = 4;
/// They lie on a line when the curvature is within kSignificantSigmas of the noise floor plus the
/// innovation divided by this. Chosen.
constexpr double kLineDivisor = 10;
/// Standard deviations at which a curvature or a change of step is real. Chosen.
constexpr double kSignificantSigmas = 3;
/// Turns are counted along a run of outliers up to this curvature, in rad. Derived: just above a
/// 60° jump.
constexpr double kMostJumpCurvature = 1.2;
/// Margin, in rad, between a spike, which returns to the prediction, and such a run. Chosen.
constexpr double kSpikeMargin = 0.1;

// Gaps and frozen input.

/// Variance of the angle, in rad², above which the update is linear. Derived: the sigma points then
/// lie 0.87 rad out, where the sine starts to flatten.
constexpr double kMostUnscentedVariance = 0.25;
/// Above this variance, in rad², the count of turns is a guess. Derived: half a turn is then 3σ.
constexpr double kAmbiguousVariance = 1;
/// Innovation, in rad, at which the neighbouring turn is about as likely. Chosen;
/// test_a_cold_start_in_heavy_noise_locks.
constexpr double kAmbiguousInnovation = 2.5;
/// Time for which a guess is flagged, in s. Chosen; test_a_guess_at_the_turns_is_flagged.
constexpr double kGuessSeconds = 0.2;
/// Time constant of the mean step, which crosses a gap, in s. Chosen.
constexpr double kMeanStepSeconds = 0.5;
/// A noiseless input that resumes within this of the prediction, in rad, had been frozen. Chosen.
constexpr double kResumeTolerance = 0.02;

// The lock detector: the mean cosine of the innovation.

/// It runs above this noise variance, in rad², where a jump can hide in the noise. Chosen.
constexpr double kLockTestVariance = 0.03;
/// Its time constant, in s, and at least in frames. Chosen;
/// test_a_second_of_rubbish_is_flagged_and_costs_no_turn.
constexpr double kLockSeconds = 0.5;
constexpr double kLeastLockFrames = 30;
/// Its threshold. Derived: midway between 0.6, at 1 rad of noise, and 0 ± 0.09 with no signal.
constexpr double kLockedCosine = 0.35;
/// Time, in s and at least in frames, after which a lost lock is sought again, and a noiseless
/// input that stands still is believed. Chosen.
constexpr double kTimeoutSeconds = 2;
constexpr double kLeastTimeoutFrames = 60;
/// The search takes a step whose squared sum is above this many times the frames. Derived: noise
/// alone does so with probability exp(-6).
constexpr double kSearchThreshold = 6;

}  // namespace kalmanpmu::unwrapper_tuning
