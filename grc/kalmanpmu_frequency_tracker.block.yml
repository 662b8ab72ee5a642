# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_frequency_tracker
label: Frequency Tracker
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: raw
  default: None
  options: [None, samp_rate]
  option_labels: [From the stream, samp_rate]
  hide: ${ 'none' if samp_rate else 'part' }
- id: nominal_freq
  label: Nominal Freq. (Hz)
  dtype: raw
  default: None
  options: [None, 50, 60]
  option_labels: [Detect, '50', '60']
  hide: ${ 'none' if nominal_freq else 'part' }
- id: vlen
  label: Channels
  dtype: int
  default: 1
  hide: ${ 'part' if vlen == 1 else 'none' }
- id: input_type
  label: Input Type
  dtype: enum
  default: float
  options: [float, complex, short]
  option_labels: [Float, Complex, Short]
  hide: part
- id: center_freq
  label: Center Freq. (Hz)
  dtype: real
  default: 0
  hide: ${ 'none' if input_type == 'complex' else 'all' }
- id: num_inputs
  label: Inputs
  dtype: int
  default: 1
  hide: part
- id: invalid
  label: While Not Valid
  dtype: enum
  default: keep
  options: [keep, nan, hold]
  option_labels: [Keep the estimate, NaN, Hold the last valid]
  hide: ${ 'part' if invalid == 'keep' else 'none' }
- id: show_uncertainty
  label: Error Bound Ports
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Hide, Show]
  hide: part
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
  dtype: ${ input_type }
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }

outputs:
- label: frequency
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: amplitude
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: phase
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: valid
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
# Companion does not unhide the copies of a port, so they exist only while shown.
- label: frequency_uncertainty
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs if show_uncertainty else 1 }
  optional: true
  hide: ${ not show_uncertainty }

asserts:
- ${ nominal_freq is None or nominal_freq > 0 }
- ${ samp_rate is None or samp_rate >= 4 * (nominal_freq or 50) }
- ${ vlen >= 1 }
- ${ 1 <= num_inputs <= 64 }
- ${ num_inputs == 1 or vlen == 1 }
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
        input_type="${input_type}",
        center_freq=${center_freq if input_type == "complex" else None},
        num_inputs=${num_inputs},
        invalid="${invalid}",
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
  Follows one sinusoid sample by sample with a complex extended Kalman filter, at any signal scale. The outputs are frequency (Hz), peak amplitude and phase (rad). It follows a step within a cycle. It cancels harmonics up to the 13th. For a phasor, or through faults, use the Phasor Estimator.

  Connect any outputs; the others are not computed. "valid" is 1 while the estimate can be trusted, and a "valid" tag marks each change. Input tags are carried through. NaN is missing data.

  Sample Rate: "From the stream" follows the rx_rate tags, or without them takes the variable samp_rate. Type a rate after a decimator, which leaves the tag unchanged.
  Nominal Freq.: "Detect" tells 50 Hz from 60. Except on a recording, that takes 0.15 s of signal.
  Input Type: Complex is a receiver's baseband, tuned to Center Freq., or a three-phase space vector. Short is measured in counts.
  Inputs: one port for each channel, at the outputs too. With one input, Channels is its vector length.
  While Not Valid: what the outputs carry meanwhile. NaN leaves a gap in a plot.
  Error Bound Ports: 95 % bounds on the error, in each quantity's unit, from the signal alone.

  Expert fields; None leaves the choice to the filter:
  Freq. Range: the frequency is clamped so far either side of nominal.
  Freq. Drift: how far the frequency wanders in a second. More follows faster; less is quieter.
  Reset Threshold: the error, as a share of the amplitude, that counts as a step.
  Noise: its rms, as a share of the amplitude.
  Paper's Settings: the filter of Dash et al. as published, for input near 1 p.u.

file_format: 1
