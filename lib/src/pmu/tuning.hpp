// SPDX-License-Identifier: GPL-3.0-or-later
// Every threshold of the PMU, with its unit and origin. "Derived" follows from the reason given.
// "Chosen" has no derivation: the test that is named covers the case that the value is for.
#pragma once

#include <cstddef>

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

// The error bars.

/// Standard deviations in a 95 % bound. Derived: 1.96, rounded.
constexpr double kCoverage = 2;
/// The same for the scatter of P and M. Derived: the high-pass keeps about four fifths of the
/// noise power in the window's band.
constexpr double kScatterCoverage = 2.3;
/// Corner of that high-pass, as a share of the nominal frequency (P) or the report rate (M).
/// Derived: 2.5 Hz at 50 Hz, above the 2 Hz to which the machines of a grid swing.
constexpr double kScatterCorner = 0.05;
/// Cycles (P) or reports (M) over which its power is averaged. Derived: the bar is then steady to
/// 10 %.
constexpr double kScatterMemory = 25;
/// Frames after which the scatter counts. Chosen so that noise alone cannot look steady by chance;
/// test_noise_alone_is_never_valid.
constexpr double kLeastFrames = 5;
/// The bar grows by this many times a scatter that stands out. Chosen;
/// test_the_error_bars_cover_a_step.
constexpr double kStepMargin = 2.5;
/// A channel is noisy when its change has not been usual for kScatterMemory, or is usually over
/// this. Derived: above the standard's 10 % tone, and far enough below kMostRmsChange for chance.
constexpr double kNoisyChange = 0.15;
/// A noisy channel is valid up to this error bar, as a share of the phasor. Chosen;
/// test_hum_under_noise_is_valid_and_within_its_error_bar.
constexpr double kMostNoisyUncertainty = 0.15;

// The grid profile.

/// The default latency: in s, in report periods and in cycles, whichever is most. Derived, for the
/// second: the window's equivalent length is then one report period.
constexpr double kGridLatency = 0.25;
constexpr double kGridLatencyReports = 1.25;
/// The range of the latency. Derived: a jump spoils 2.5 cycles, and the fit needs some on each
/// side. The upper limit, in s, bounds the memory.
constexpr double kLeastGridLatencyCycles = 4;
constexpr double kMostGridLatency = 60;
/// The window is a cosine to this power: less passes nearby tones, and more passes noise. Chosen;
/// the ROCOF tests of `compliance`.
constexpr double kGridWindowPower = 3.5;
/// Blocks in half a long window, and their greatest length in half cycles. Derived: the blocks then
/// pass ±4 Hz about the assumed frequency.
constexpr double kGridBlocks = 32;
constexpr double kLongestBlock = 8;
/// Differences in the running median. Derived: over twice the five that a jump can spoil.
constexpr std::size_t kMedianSpan = 11;
/// Differences from which the noise is taken. Derived: their median is steady to 16 %.
constexpr std::size_t kNoiseBlocks = 56;
/// A difference is a jump when it is this many times the roughness from the median, and this many
/// radians. Derived: six standard deviations; and a smaller jump moves the frequency by 0.1 mHz.
constexpr double kJumpOverRoughness = 3.5;
constexpr double kLeastJump = 1e-4;
/// The weights fade towards a jump over this share of half the window. Chosen; the same tests.
constexpr double kFadeShare = 0.25;
/// Noise alone makes a misfit of this many times the frequency's variance. Measured on white noise.
constexpr double kMisfitOfNoise = 10;
/// Share of the window's past half that must lie after the start. Derived: the rest has 1 % of the
/// weight.
constexpr double kLeastFilledWindow = 0.75;
/// The angle is noise when this share of those second differences is over this many radians.
/// Derived: noise alone puts three quarters there, and a tone 9 dB above it in a block a twentieth.
constexpr double kMostWildShare = 0.2;
constexpr double kWildBend = 1.5;
/// Largest error bar of a valid frequency, Hz, here and on a noisy channel under P or M. Derived:
/// the whole band in which a grid normally runs.
constexpr double kMostFrequencyUncertainty = 0.5;
/// Standard deviations in its 95 % bounds. Derived: the noise is known only to 16 %.
constexpr double kGridCoverage = 2.4;
/// Least rms of the fundamental over that of the waveform, likewise. Derived: a harmonic 1 % off
/// its null leaks that much, and would pass for a fundamental.
constexpr double kLeastWeakFundamental = 0.01;

// The time base.

/// A new time within this many samples or seconds, whichever is more, steers the clock; beyond, it
/// is a jump. Chosen; test_a_jump_in_time_is_flagged_and_a_small_step_only_steers.
constexpr double kMostSteerSamples = 1.5;
constexpr double kMostSteerSeconds = 5e-4;

}  // namespace kalmanpmu::pmu_tuning
