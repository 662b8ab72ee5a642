# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_phasor_estimator
label: Phasor Estimator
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
- id: harmonics
  label: Harmonics
  dtype: raw
  default: None
  hide: none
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
- id: bandwidth
  label: Bandwidth (Hz)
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
- id: alpha
  label: UKF Alpha
  category: Expert
  dtype: real
  default: 1
  hide: part
- id: beta
  label: UKF Beta
  category: Expert
  dtype: real
  default: 2
  hide: part
- id: kappa
  label: UKF Kappa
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
- id: first_sample
  label: First Sample
  category: Expert
  dtype: int
  default: 0
  hide: part

inputs:
- label: in
  dtype: ${ input_type }
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }

outputs:
- label: phasor
  dtype: complex
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: frequency
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: rocof
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: dc
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: harmonics
  dtype: complex
  vlen: ${ vlen * max(1, len(harmonics) if harmonics is not None else 2 if samp_rate is None else (6 * (nominal_freq or 50) < samp_rate) + (10 * (nominal_freq or 50) < samp_rate)) }
  multiplicity: ${ num_inputs }
  optional: true
  hide: ${ not (len(harmonics) if harmonics is not None else 2 if samp_rate is None else (6 * (nominal_freq or 50) < samp_rate) + (10 * (nominal_freq or 50) < samp_rate)) }
- label: valid
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
# Companion does not unhide the copies of a port, so they exist only while shown.
- label: phasor_uncertainty
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs if show_uncertainty else 1 }
  optional: true
  hide: ${ not show_uncertainty }
- label: frequency_uncertainty
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs if show_uncertainty else 1 }
  optional: true
  hide: ${ not show_uncertainty }
- label: rocof_uncertainty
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
- ${ harmonics is None or isinstance(harmonics, (list, tuple, range)) }
- ${ not harmonics or samp_rate is None or 2 * max(harmonics) * (nominal_freq or 50) < samp_rate }
- ${ not harmonics or min(harmonics) >= 2 }
- ${ freq_range is None or freq_range > 0 }
- ${ bandwidth is None or bandwidth > 0 }
- ${ noise is None or noise > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.phasor_estimator(
        samp_rate=${samp_rate},
        nominal_freq=${nominal_freq},
        harmonics=${harmonics},
        vlen=${vlen},
        freq_range=${freq_range},
        bandwidth=${bandwidth},
        noise=${noise},
        alpha=${alpha},
        beta=${beta},
        kappa=${kappa},
        paper=${paper},
        first_sample=${first_sample},
        input_type="${input_type}",
        center_freq=${center_freq if input_type == "complex" else None},
        num_inputs=${num_inputs},
        invalid="${invalid}",
    )
  callbacks:  # GRC would turn a bare keyword into self.keyword
  - retune(**{"samp_rate":${samp_rate}})
  - retune(**{"nominal_freq":${nominal_freq}})
  - retune(**{"harmonics":${harmonics}})
  - retune(**{"freq_range":${freq_range}})
  - retune(**{"bandwidth":${bandwidth}})
  - retune(**{"noise":${noise}})
  - retune(**{"alpha":${alpha}})
  - retune(**{"beta":${beta}})
  - retune(**{"kappa":${kappa}})
  - retune(**{"paper":${paper}})

documentation: |-
  Separates the fundamental, harmonics and DC of a waveform, sample by sample, with an unscented Kalman filter, at any signal scale. The outputs are the phasor (complex RMS, against a nominal cosine that peaks at the first sample), frequency (Hz), ROCOF (Hz/s), DC (steady plus decaying) and the harmonics (complex RMS, one an order). For reports on the UTC grid use the PMU.

  Connect any outputs; the others are not computed. "valid" is 1 while the estimate can be trusted, and a "valid" tag marks each change. Input tags are carried through. NaN is missing data.

  Sample Rate: "From the stream" follows the rx_rate tags, or without them takes the variable samp_rate. Type a rate after a decimator, which leaves the tag unchanged.
  Nominal Freq.: "Detect" tells 50 Hz from 60. Except on a recording, that takes 0.15 s of signal.
  Input Type: Complex is a receiver's baseband, tuned to Center Freq., or a three-phase space vector. Short is measured in counts.
  Inputs: one port for each channel, at the outputs too. With one input, Channels is its vector length.
  While Not Valid: what the outputs carry meanwhile. NaN leaves a gap in a plot.
  Error Bound Ports: 95 % bounds on the error, in each quantity's unit, from the signal alone.
  Harmonics: the orders to model, as (3, 5, 7). None is 3 and 5, if the sample rate allows.

  Expert fields; None leaves the choice to the filter:
  Freq. Range: the frequency is clamped so far either side of nominal.
  Bandwidth: of the tracking loops. More follows faster; less is quieter.
  Noise: its rms, as a share of the amplitude.
  UKF Alpha, Beta, Kappa: the spread and weights of the sigma points.
  Paper's Settings: the method of Novanda et al. as published.
  First Sample: the count of the first sample, for a stream that began earlier.

file_format: 1
