# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_frequency_tracker
label: Frequency Tracker
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: real
  default: samp_rate
- id: nominal_freq
  label: Nominal Freq. (Hz)
  dtype: real
  default: 50
  options: [50, 60]
- id: vlen
  label: Channels
  dtype: int
  default: 1
  hide: ${ 'part' if vlen == 1 else 'none' }
- id: freq_range
  label: Freq. Range (Hz)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: freq_drift
  label: Freq. Drift (Hz in 1 s)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: reset_threshold
  label: Reset Threshold
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: noise
  label: Noise
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: paper
  label: Paper's Settings
  category: Expert
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- label: in
  dtype: float
  vlen: ${ vlen }

outputs:
- label: frequency
  dtype: float
  vlen: ${ vlen }
- label: amplitude
  dtype: float
  vlen: ${ vlen }
  optional: true
- label: phase
  dtype: float
  vlen: ${ vlen }
  optional: true

asserts:
- ${ nominal_freq > 0 }
- ${ samp_rate >= 4 * nominal_freq }
- ${ vlen >= 1 }
- ${ freq_range is None or freq_range > 0 }
- ${ noise is None or noise > 0 }
- ${ reset_threshold is None or reset_threshold > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.frequency_tracker(
        samp_rate=${samp_rate},
        nominal_freq=${nominal_freq},
        vlen=${vlen},
        freq_range=${freq_range},
        freq_drift=${freq_drift},
        reset_threshold=${reset_threshold},
        noise=${noise},
        paper=${paper},
    )
  callbacks:  # GRC would turn a bare keyword into self.keyword
  - retune(**{"samp_rate":${samp_rate}})
  - retune(**{"nominal_freq":${nominal_freq}})
  - retune(**{"freq_range":${freq_range}})
  - retune(**{"freq_drift":${freq_drift}})
  - retune(**{"reset_threshold":${reset_threshold}})
  - retune(**{"noise":${noise}})
  - retune(**{"paper":${paper}})

documentation: |-
  Follows one sinusoid sample by sample with a complex extended Kalman filter, at any signal scale. The outputs are frequency (Hz), peak amplitude and phase (rad). It follows a step within a cycle. Harmonics leave a ripple: on a distorted wave use the Phasor Estimator.

  Connect outputs from the top; a Null Sink fills one that you skip. Those below the last are not computed.
  A "valid" tag marks each change of validity, and input tags are carried through. NaN is missing data.

  Expert fields; None leaves the choice to the filter:
  Freq. Range: the frequency is clamped so far either side of nominal.
  Freq. Drift: how far the frequency wanders in a second. More follows faster; less is quieter.
  Reset Threshold: the error, as a share of the amplitude, that counts as a step.
  Noise: its rms, as a share of the amplitude.
  Paper's Settings: the filter of Dash et al. as published, for input near 1 p.u.

file_format: 1
