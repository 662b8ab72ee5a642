# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_adaptive_smoother
label: Adaptive Smoother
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
- id: window
  label: Window (s)
  dtype: real
  default: 0.5
- id: angle
  label: Input
  dtype: enum
  default: None
  options: [None, '"rad"', '"deg"', '"unwrapped"', '"unwrapped_deg"']
  option_labels: [Plain value, Angle in radians, Angle in degrees, Unwrapped radians, Unwrapped degrees]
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
- id: hold
  label: Hold (s)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: q
  label: Q (unit²)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: r_min
  label: Least R (unit²)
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
- label: value
  dtype: float
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }
  optional: true
- label: r
  dtype: float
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
- ${ window > 0 }
- ${ vlen >= 1 }
- ${ 1 <= num_inputs <= 64 }
- ${ num_inputs == 1 or vlen == 1 }
- ${ hold is None or hold > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.adaptive_smoother(
        samp_rate=${samp_rate},
        window=${window},
        angle=${angle},
        vlen=${vlen},
        hold=${hold},
        q=${q},
        r_min=${r_min},
        paper=${paper},
        num_inputs=${num_inputs},
        invalid="${invalid}",
    )
  callbacks:  # GRC would turn a bare keyword into self.keyword
  - retune(**{"samp_rate":${samp_rate}})
  - retune(**{"window":${window}})
  - retune(**{"hold":${hold}})
  - retune(**{"q":${q}})
  - retune(**{"r_min":${r_min}})
  - retune(**{"paper":${paper}})

documentation: |-
  Extracts the steady value of a PMU quantity, in any unit: it takes out noise, oscillations and outliers, holds through gaps, and follows a lasting step. The outputs are that value and the measurement variance R.

  Connect any outputs; the others are not computed. "valid" is 1 while the estimate can be trusted, and a "valid" tag marks each change. Input tags are carried through. NaN is missing data.

  Frame Rate: "From the stream" follows the rx_rate tags, or without them takes the variable samp_rate. Type a rate after a decimator, which leaves the tag unchanged.
  Inputs: one port for each channel, at the outputs too. With one input, Channels is its vector length.
  While Not Valid: what the outputs carry meanwhile. NaN leaves a gap in a plot.
  Window: the time over which R is measured.
  Input: choose an angle for one that wraps, and unwrapped after the Angle Unwrapper. Both follow a steady drift without lag. A plain value that is on a ramp is not valid.

  Expert fields; None leaves the choice to the filter:
  Hold: how long a departure must last to count as a step. More takes out slower oscillations, and follows everything later.
  Q: fixed process noise, for one frame.
  Least R: a floor for R.
  Paper's Settings: the filter of Mahmood, Hooshyar and Vanfretti as published.

file_format: 1
