# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_grid_simulator
label: Grid Simulator
category: '[Kalman PMU]'
flags: [python, throttle]

parameters:
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: real
  default: 6400
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: 50
- id: magnitude
  label: Magnitude (V RMS)
  dtype: raw
  default: 230
- id: swing
  label: Swing (Hz)
  dtype: real
  default: 0.02
  hide: part
- id: noise
  label: Noise (V RMS)
  dtype: real
  default: 0.2
  hide: part
- id: locked
  label: Clock Locked
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

outputs:
- label: A
  dtype: float
- label: B
  dtype: float
  optional: true
- label: C
  dtype: float
  optional: true

asserts:
- ${ samp_rate > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.grid_simulator(
        samp_rate=${samp_rate},
        frequency=${frequency},
        magnitude=${magnitude},
        swing=${swing},
        noise=${noise},
        locked=${locked},
    )
  callbacks:  # GRC would turn a bare keyword into self.keyword
  - retune(**{"frequency":${frequency}})
  - retune(**{"magnitude":${magnitude}})
  - retune(**{"swing":${swing}})
  - retune(**{"noise":${noise}})
  - retune(**{"locked":${locked}})

documentation: |-
  Three phase voltages with 3 % of harmonics and some noise, for trying a flowgraph without hardware. It runs in real time, so it needs no Throttle, and tags its rate, time and channel names. A change reaches all phases at the same sample.

  Magnitude: one number, or a list of three.
  Swing: the frequency moves so far either way, at 0.4 Hz.
  Clock Locked: whether the simulated clock claims a lock to UTC.

file_format: 1
