// SPDX-License-Identifier: GPL-3.0-or-later
// Every threshold and prior of the estimator, with its unit and origin. "Derived" follows from the
// reason given. "Chosen" has no derivation: the test that is named, in tests/kernels, covers the
// case that the value is for. The paper's own figures are in paper.hpp and paper.cpp.
//
// Times are in nominal cycles and bandwidths are shares of the nominal frequency, so every sample
// rate behaves alike. Sizes are shares of the amplitude.
#pragma once

#include <array>

namespace kalmanpmu::estimator_tuning {

// The UKF's model.

/// Time constants of its two decaying offsets. Chosen so that, with the level and the slope, they
/// span 10 to 200 ms at 50 Hz. After kDecayedCycles both are under 2e-6, and are dropped.
constexpr double kFastDecayCycles = 0.55;
constexpr double kSlowDecayCycles = 1.5;
constexpr int kDecayedCycles = 20;

// Events.

/// An innovation is an outlier beyond this many standard deviations. Derived: once in 1.7 million
/// samples of Gaussian noise.
constexpr double kGateSigmas = 5;
/// It must also pass this many times the recent peak, and this size. Chosen;
/// test_a_sharp_notch_in_every_cycle_does_not_prevent_a_lock.
constexpr double kGateOverPeak = 1.6;
constexpr double kLeastEvent = 0.02;
/// An outlier adds 1 to a score, and an inlier takes this much off. The score makes an event at
/// kLeastOutliers, or at the samples in kLeastEventCycles. Derived: a lone spike is no event.
constexpr double kScoreDropPerInlier = 0.25;
constexpr double kLeastOutliers = 1.5;
constexpr double kLeastEventCycles = 0.01;
/// The least event rises once more than a fault and its clearing are recent. The count of recent
/// events keeps this share a cycle, gains this much at a near miss, and has this limit. Chosen;
/// test_swells_six_times_a_second_do_not_keep_resetting_the_filters.
constexpr double kUsualEvents = 2;
constexpr double kEventMemory = 0.985;
constexpr double kNearMiss = 0.3;
constexpr double kMostEvents = 5;

// Error bars and validity.

/// Standard deviations in a 95 % bound. Derived: 1.96, rounded.
constexpr double kCoverage = 2;
/// The same for the UKF's phasor, and factors on it for frequency and ROCOF. Found by trial, for a
/// coverage of 95 % or more in test_the_error_bars_cover_and_are_tight.
constexpr double kTrackingCoverage = 2.6;
constexpr double kFrequencyBar = 0.75;
constexpr double kRocofBar = 0.5;
/// The squared bar is this share of the present error, and the rest its mean over so many cycles.
/// Chosen; test_the_estimator_follows_the_start_and_the_end_of_a_ramp.
constexpr double kPresentShare = 0.5;
constexpr double kErrorMemoryCycles = 10;
/// The largest valid error bar. Chosen: recorded mains with swells of 10 % stays valid.
constexpr double kMostUncertainty = 0.1;
/// The lock is lost beyond this error bar, for so many cycles in a row. Chosen;
/// test_a_second_of_rubbish_is_flagged_and_survived.
constexpr double kLostUncertainty = 0.25;
constexpr int kLostCycles = 3;
/// Least fundamental, against all the tones. Chosen; test_noise_alone_is_never_valid.
constexpr double kLeastFundamental = 0.1;

// The hand-over from the bank to the UKF.

/// A frequency is held through an event if it was measured within so many cycles. It counts as
/// wrong beyond this share of nominal plus so many standard deviations. Chosen;
/// test_a_step_of_frequency_ends_the_hold.
constexpr double kFrequencyMemoryCycles = 10;
constexpr double kMostFrequencyError = 0.01;
constexpr double kFrequencyStepSigmas = 4;
/// Standard deviation of ROCOF after an event, of nominal a cycle. Derived: 1 Hz/s at 50 Hz.
constexpr double kRateAfterEvent = 0.0004;
/// A fit takes over when it is this near the bank, or has this many times less variance, or after
/// so many cycles. Chosen; test_other_harmonics_and_decaying_ac, and the paper's tests.
constexpr double kGoodFit = 0.003;
constexpr double kFarBetter = 25;
constexpr double kMostBankCycles = 12;
/// At the start of a stream nothing drifts, so a fit with this standard deviation is enough.
constexpr double kGoodFirstFit = 0.015;

// Q and R.

/// The loops' bandwidth at 60 dB and 128 samples a cycle, and the least. Chosen;
/// test_rocof_and_modulation_are_followed_through_noise.
constexpr double kBandwidthAt60Db = 0.12;
constexpr double kDensityAt60Db = 0.5e-6 / 128;
constexpr double kNarrowest = 0.03;
/// The bandwidth that follows a ramp. Derived: a third-order loop of b rad/s lags the start of
/// 1 Hz/s by about 2.5 / b², which is 0.4 % at 4 Hz. It narrows where R implies more noise than
/// kMostLoopNoise. Chosen; test_what_the_model_lacks_causes_no_restart_storm.
constexpr double kRampBandwidth = 0.08;
constexpr double kMostLoopNoise = 0.02;
/// A loop widens, to this many times its optimum, while its squared lag is kSignificantLag times
/// that of noise plus kLeak of the other loops'. Otherwise it narrows by this factor a cycle.
/// Chosen, as are the rest of this section; the paper's dynamic test covers them.
constexpr double kMostWidening = 10;
constexpr double kSignificantLag = 7;
constexpr double kLeak = 0.02;
constexpr double kNarrowing = 0.93;
/// The bandwidth of each tone, as a share of the phase loop's.
constexpr double kToneShare = 0.25;
/// That of the amplitude's growth rate, as a share of the amplitude loop's, and its limit a cycle.
constexpr double kGrowthShare = 0.4;
constexpr double kMostGrowth = 0.3;
/// The DC loop starts this wide after a step of frequency, or with an offset that decays by more
/// than kLeastDecay.
constexpr double kDcWhileMoving = 0.35;
constexpr double kDcWhileDecaying = 0.85;
constexpr double kLeastDecay = 0.01;
/// R is averaged over this many samples or cycles, whichever is longer. It is at least this share
/// of the innovations' power, and P rises with it by this factor at most.
constexpr double kNoiseMemorySamples = 60;
constexpr double kNoiseMemoryCycles = 4;
constexpr double kLeastNoiseShare = 1e-3;
constexpr double kMostRise = 100;
/// R drops at once when a cycle of n samples shows less than 1 / (kNoiseDrop + kNoiseDropSpread /
/// n²) of it. The second term is for chance, at low sample rates.
constexpr double kNoiseDrop = 4;
constexpr double kNoiseDropSpread = 4000;
/// Least √R. Derived: P then stays within double precision.
constexpr double kLeastNoise = 1e-6;
/// A smooth error has this many independent values in a cycle. Derived: as the sixth harmonic has.
constexpr double kMostIndependentErrors = 12;

// The least-squares start. These define `paper=True` too, and must not change.

/// The length of the record.
constexpr double kFitCycles = 2;
/// Standard deviations of the priors, as shares of the record's swing: the slope a cycle, the
/// frequency of nominal, and its rate of nominal a cycle. Chosen on simulated faults.
constexpr double kHarmonicSpread = 0.05;
constexpr double kLevelSpread = 0.5;
constexpr double kSlopeSpread = 0.1;
constexpr double kDecaySpread = 0.25;
constexpr double kOffsetSpread = 0.1;
constexpr double kRateSpread = 0.002;
/// The noise that is assumed until the residual has this many degrees of freedom. Chosen likewise.
constexpr double kAssumedNoise = 0.02;
constexpr double kLeastFreedom = 4;
/// Least noise. Derived: the normal equations then stay within double precision.
constexpr double kLeastFitNoise = 3e-6;
/// Gauss-Newton steps on the frequency, and the highest order that steers them. Higher orders are
/// far out of phase until the frequency is found, and would hold it back.
constexpr int kMostSteps = 6;
constexpr int kHighestSteering = 7;

// The event bank. Unless a comment says otherwise, these were found together by a search (CMA-ES)
// for quick settling, little overreach and no wrong valid sample, on two thirds of the recorded
// faults and on simulated ones. test_faults.py holds the result.

/// Least points a cycle. Derived: the eleventh harmonic is then below their Nyquist frequency.
constexpr double kPointsPerCycle = 24;
/// The length of the table of gains. Chosen to bound its size; its last gains serve from then on.
constexpr double kBankCycles = 4;

// Its priors are standard deviations, as shares of the step. A walk is that of a cycle's change.

/// The models are every combination of these four lists. First, the noise of a point.
inline constexpr std::array kNoises{1e-4, 0.0065, 0.013};
/// More noise at the onset, its time constant, and its share in the fastest offset.
inline constexpr std::array kOnsetNoises{2e-4, 0.55};
constexpr double kOnsetCycles = 0.19;
constexpr double kOnsetOffset = 0.25;
/// The third and the fifth harmonic. The second and the seventh are this share of them, and higher
/// orders fall in proportion.
inline constexpr std::array kHarmonicSizes{0.011, 0.11};
constexpr double kMinorHarmonics = 0.19;
/// How the fundamental behaves.
struct Behaviour {
    double drift;            ///< a cycle
    double minor_harmonics;  ///< a further factor on those
    double ringing;
};
inline constexpr std::array kBehaviours{Behaviour{5.4e-4, 0.053, 0}, Behaviour{0.0017, 1, 0},
                                        Behaviour{0.083, 1, 0}, Behaviour{0.022, 1, 0.14}};
/// The drift's time constant. Then the walks of the drift, the phasor, the DC level and, in
/// proportion to its size, each harmonic, all as shares of the drift.
constexpr double kDriftCycles = 3.3;
constexpr double kDriftWalk = 0.59;
constexpr double kPhasorWalk = 0.053;
constexpr double kLevelWalk = 0.17;
constexpr double kHarmonicWalk = 5.4;
/// The ringing's frequency, as a share of the fundamental's, and its time constant.
constexpr double kRingingOrder = 0.78;
constexpr double kRingingCycles = 0.34;
/// The decaying offsets, the longest time constant, and the ratio of each to the one before.
constexpr double kOffsetSize = 0.14;
constexpr double kOffsetCycles = 4.2;
constexpr double kOffsetRatio = 0.45;

/// Real errors are correlated, so the likelihood is raised to this power, and forgets this share a
/// cycle. The guess at the step's size is worth this many points.
constexpr double kLikelihoodPower = 0.47;
constexpr double kForgetting = 0.43;
constexpr double kPriorPoints = 2.2;
/// The old phasor is left once the squared move is this many variances. That fades out by then.
constexpr double kCaution = 10;
constexpr double kCautionCycles = 0.77;
/// The variance is scaled by the misfit of so many cycles, but by this at least.
constexpr double kMisfitCycles = 0.19;
constexpr double kLeastMisfit = 0.44;
/// Least size of a second event, and its least delay. The delay is chosen: a fully offset current
/// starts so slowly that its own rise would pass for one.
constexpr double kSecondEvent = 0.066;
constexpr double kSecondEventCycles = 0.45;
/// Standard deviations in the bank's error bar. From one cycle on, it is valid up to this limit
/// times the cycles squared. Both were chosen on all the recorded faults, between being never valid
/// and being valid and 5 % wrong.
constexpr double kBankCoverage = 3.3;
constexpr double kFirstValidUncertainty = 0.017;

}  // namespace kalmanpmu::estimator_tuning
