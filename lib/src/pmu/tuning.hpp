// SPDX-License-Identifier: GPL-3.0-or-later
// Every threshold of the PMU, with its unit and origin. "Derived" follows from the reason given.
// "Chosen" has no derivation: the test that is named covers the case that the value is for.
#pragma once

namespace kalmanpmu::pmu_tuning {

// The decimator.

/// Least samples a cycle after decimation. Chosen; test_accuracy.py runs the standard's rows.
constexpr double kLeastSamplesPerCycle = 32;
/// The same at a fast report rate, where the decimator's delay counts in a short latency limit.
/// Chosen; test_every_row_passes_at_the_other_report_rates.
constexpr double kLeastSamplesPerCycleFast = 64;
/// The same for the fault profile, which fits within one cycle. Chosen;
/// test_a_fault_is_measured_within_a_cycle_and_before_the_baselines.
constexpr double kLeastSamplesPerCycleFault = 256;
/// Samples a period of the highest modelled harmonic. Chosen as twice the Nyquist limit.
constexpr double kLeastSamplesPerHarmonic = 4;
/// Report rate over nominal frequency above which the rate counts as fast. Derived: it lies
/// between the standard's rates of one and two frames a cycle.
constexpr double kFastReportRatio = 1.3;
/// A run of equal samples is flat when a unit sine would have fallen by this much from its peak.
/// It equals a run of a fortieth of a cycle, (2π / 40)² / 8. Chosen; no test isolates it.
constexpr double kLeastFlatFall = 0.003;

// The history of samples.

/// Time constant, in cycles, with which the period follows the estimator's. The estimator also
/// follows a beat, which is no change of period. Chosen; test_accuracy.py's interfering tones.
constexpr double kPeriodSmoothingCycles = 3;
/// Cycles without a lock after which the reports supply the period. Derived: one more than the
/// two that a restart takes.
constexpr double kLongUnlockedCycles = 3;

// The report window.

/// Length of the M window, in report periods. Derived: the latency is then two thirds of the
/// standard's limit of seven periods.
constexpr double kMSpan = 9.0;
/// Cut-off of the M low-pass as a share of the report rate, and its Kaiser parameter. Chosen
/// together for a flat pass band; test_accuracy.py's modulation and out-of-band rows.
constexpr double kMCutoff = 0.265;
constexpr double kMKaiserBeta = 4.25;
/// Length of the second moving average, in periods. Derived: one sample at kLeastSamplesPerCycle.
constexpr double kShortAverage = 1.0 / 32;
/// How far P's tap spacing follows the period, as a share of the nominal one. Derived: it covers
/// the P class range of ±2 Hz at 50 Hz.
constexpr double kPTapStretch = 0.05;
/// The iteration ends when the frequency moves by less than this share of nominal. Chosen;
/// test_a_distorted_grid_off_nominal.
constexpr double kConverged = 2e-4;
/// Within this share of nominal of the estimator's frequency, the nulls stay on that one, which is
/// the less noisy. Chosen on recorded mains with recurring swells.
constexpr double kAgreesWithEstimator = 4e-3;
/// Passes of that iteration. Chosen; it bounds the cost of a report.
constexpr int kMostPasses = 5;
/// A DC counts as decaying when it moves by this share of the amplitude in a period, and moved the
/// same way, by at least kLeastDecayRatio of that, in the period before. Chosen on recorded mains
/// with recurring swells; test_the_p_profile_takes_out_a_decaying_offset.
constexpr double kLeastDcMove = 0.015;
constexpr double kLeastDecayRatio = 0.9;

// The supervisor. A change is a sample less the one a period before, as a share of the amplitude.

/// Largest change in a valid report. Derived, with a margin: the standard's 10° step makes 0.174.
constexpr double kMostPeakChange = 0.24;
/// Largest mean change over a period, which is a move of the DC. That step makes up to 0.055.
constexpr double kMostDcMove = 0.062;
/// Largest rms change. Derived, with a margin: the standard's 10 % tone makes 0.14.
constexpr double kMostRmsChange = 0.22;
/// The first two limits widen by this many times the channel's usual rms change. Chosen: 4σ for
/// a single sample and 2σ for a mean.
constexpr double kPeakChangeSigmas = 4;
constexpr double kDcMoveSigmas = 2;
/// Least rms of the fundamental over that of the waveform. Chosen; test_noise_alone_is_never_valid.
constexpr double kLeastFundamental = 0.1;
/// Most power of the fundamental over that of the waveform. Chosen as twice the physical limit.
constexpr double kMostFundamentalPower = 2;
/// Time constant of the usual change, in s, and the share of it for which the channel is learning.
/// Chosen; no test isolates them.
constexpr double kChangeMemory = 0.5;
constexpr double kLearningShare = 0.15;
/// After that, a report's mean-square change counts as at most this many times the usual one, plus
/// the floor, so that an event does not raise its own limit. Chosen; no test isolates them.
constexpr double kMostChangeGrowth = 4;
constexpr double kChangeGrowthFloor = 1e-4;
/// A phase with under this share of its set's power is dead, and does not spoil the sequence
/// components. Chosen as 1 % in amplitude;
/// test_the_frequency_of_a_set_survives_the_loss_of_a_phase.
constexpr double kDeadPhasePower = 1e-4;

// The time base.

/// A new time within this many samples or seconds, whichever is more, steers the clock; beyond, it
/// is a jump. Chosen; test_a_jump_in_time_is_flagged_and_a_small_step_only_steers.
constexpr double kMostSteerSamples = 1.5;
constexpr double kMostSteerSeconds = 5e-4;

}  // namespace kalmanpmu::pmu_tuning
