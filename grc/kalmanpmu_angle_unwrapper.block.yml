# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_angle_unwrapper
label: Angle Unwrapper
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: samp_rate
  label: Frame Rate (1/s)
  dtype: raw
  default: None
  options: [None, samp_rate]
  option_labels: [From the stream, samp_rate]
  hide: ${ 'none' if samp_rate else 'part' }
- id: unit
  label: Unit
  dtype: enum
  default: '"rad"'
  options: ['"rad"', '"deg"']
  option_labels: [Radians, Degrees]
- id: vlen
  label: Channels
  dtype: int
  default: 1
  hide: ${ 'part' if vlen == 1 else 'none' }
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
- id: wander
  label: Wander (Hz in 1 s)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: q_angle
  label: Q, Angle (rad²)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: q_step
  label: Q, Step (rad²)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: r
  label: R (rad²)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: alpha
  label: UKF Alpha
  category: Expert
  dtype: raw
  default: None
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

inputs:
- label: in
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }

outputs:
- label: angle
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: denoised
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: turns
  dtype: int
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: valid
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true

asserts:
- ${ samp_rate is None or samp_rate > 0 }
- ${ vlen >= 1 }
- ${ 1 <= num_inputs <= 64 }
- ${ num_inputs == 1 or vlen == 1 }
- ${ wander is None or wander > 0 }
- ${ r is None or r > 0 }
- ${ alpha is None or alpha > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.angle_unwrapper(
        samp_rate=${samp_rate},
        unit=${unit},
        vlen=${vlen},
        wander=${wander},
        q_angle=${q_angle},
        q_step=${q_step},
        r=${r},
        alpha=${alpha},
        kappa=${kappa},
        paper=${paper},
        num_inputs=${num_inputs},
        invalid="${invalid}",
    )
  callbacks:  # GRC would turn a bare keyword into self.keyword
  - retune(**{"samp_rate":${samp_rate}})
  - retune(**{"wander":${wander}})
  - retune(**{"q_angle":${q_angle}})
  - retune(**{"q_step":${q_step}})
  - retune(**{"r":${r}})
  - retune(**{"alpha":${alpha}})
  - retune(**{"kappa":${kappa}})
  - retune(**{"paper":${paper}})

documentation: |-
  Makes a wrapped phase angle continuous with an unscented Kalman filter, so that noise and gaps cost no turn. The outputs are the input plus whole turns, the filter's own denoised angle, and the number of turns. A float loses the angle after many turns: over days, use the input and the turns.

  Connect any outputs; the others are not computed. "valid" is 1 while the estimate can be trusted, and a "valid" tag marks each change. Input tags are carried through. NaN is missing data.

  Frame Rate: "From the stream" follows the rx_rate tags, or without them takes the variable samp_rate. Type a rate after a decimator, which leaves the tag unchanged.
  Inputs: one port for each channel, at the outputs too. With one input, Channels is its vector length.
  While Not Valid: what the outputs carry meanwhile. NaN leaves a gap in a plot.

  Expert fields; None leaves the choice to the filter:
  Wander: how far the frequency may drift in a second. Less rides out more noise; more follows a faster swing.
  Q and R: fixed process and measurement noise, for one frame.
  UKF Alpha, Kappa: the spread of the sigma points.
  Paper's Settings: the filter of Mishra, Vanfretti and Jones as published.

file_format: 1
