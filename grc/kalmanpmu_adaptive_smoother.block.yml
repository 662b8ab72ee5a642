# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_adaptive_smoother
label: Adaptive Smoother
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: samp_rate
  label: Frame Rate (1/s)
  dtype: real
  default: samp_rate
- id: window
  label: Window (s)
  dtype: real
  default: 0.5
- id: angle
  label: Input
  dtype: enum
  default: None
  options: [None, '"rad"', '"deg"']
  option_labels: [Plain value, Angle in radians, Angle in degrees]
- id: vlen
  label: Channels
  dtype: int
  default: 1
  hide: ${ 'part' if vlen == 1 else 'none' }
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

outputs:
- label: value
  dtype: float
  vlen: ${ vlen }
- label: r
  dtype: float
  vlen: ${ vlen }
  optional: true

asserts:
- ${ samp_rate > 0 }
- ${ window > 0 }
- ${ vlen >= 1 }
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

  A "valid" tag marks each change of validity, and input tags are carried through. NaN is missing data.

  Window: the time over which R is measured.
  Input: choose an angle for one that wraps or drifts.

  Expert fields; None leaves the choice to the filter:
  Hold: how long a departure must last to count as a step. More takes out slower oscillations, and follows everything later.
  Q: fixed process noise, for one frame.
  Least R: a floor for R.
  Paper's Settings: the filter of Mahmood, Hooshyar and Vanfretti as published.

file_format: 1
