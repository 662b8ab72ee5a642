# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_pps_clock
label: PPS Clock
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: real
  default: samp_rate
- id: vlen
  label: Channels In
  dtype: int
  default: 2
- id: pps_channel
  label: Pulse Channel
  dtype: int
  default: 2
- id: system_clock
  label: Use System Clock
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']

inputs:
- label: in
  dtype: float
  vlen: ${ vlen }

outputs:
- label: out
  dtype: float
  vlen: ${ max(vlen - 1, 1) }

asserts:
- ${ samp_rate >= 400 }
- ${ vlen >= 2 }
- ${ 1 <= pps_channel <= vlen }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.pps_clock(
        samp_rate=${samp_rate},
        vlen=${vlen},
        pps_channel=${pps_channel},
        system_clock=${system_clock},
    )

documentation: |-
  Takes time from a pulse-per-second on one channel of a converter, so that a sound card and a GPS module make a synchronised PMU. The other channels pass through, with rx_time, clock_ppm and clock tags that the PMU follows. It locks on the fourth pulse. When pulses stop, time carries on at the last rate, and the tags say that it is unlocked and how far off it may be.

  Pulse Channel: counted from 1. Pulses may have any height and polarity, and last up to half a second.
  Use System Clock: a pulse marks a second but does not name it. Choose Yes for a live converter: this computer's clock then names the seconds, and must be right to 0.4 s. An rx_time tag on the input takes its place. With neither, seconds count from 0.

file_format: 1
