# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_c37118_source
label: C37.118 Source
category: '[Kalman PMU]'
flags: [python, throttle]

parameters:
- id: host
  label: Host
  dtype: string
  default: 127.0.0.1
- id: port
  label: Port
  dtype: raw
  default: None
  hide: none
- id: transport
  label: Transport
  dtype: enum
  default: '"tcp"'
  options: ['"tcp"', '"udp"', '"udp-push"', '"tcp-udp"']
  option_labels: [TCP, UDP, UDP pushed by the PMU, TCP commands and UDP data]
- id: phasors
  label: Phasors
  dtype: raw
  default: (1,)
- id: frame_rate
  label: Frame Rate (1/s)
  dtype: raw
  default: None
- id: idcode
  label: ID Code
  dtype: int
  default: 1
- id: timeout
  label: Time-out (s)
  category: Expert
  dtype: real
  default: 5.0
  hide: part
- id: retry
  label: Retry For (s)
  category: Expert
  dtype: real
  default: float("inf")
  hide: part
- id: data_port
  label: UDP Data Port
  dtype: raw
  default: None
  hide: ${ 'none' if 'tcp-udp' in str(transport) else 'all' }

outputs:
- label: magnitude
  dtype: float
  vlen: ${ 1 if isinstance(phasors, (int, str)) else len(phasors) }
  optional: true
- label: angle
  dtype: float
  vlen: ${ 1 if isinstance(phasors, (int, str)) else len(phasors) }
  optional: true
- label: frequency
  dtype: float
  vlen: ${ 1 if isinstance(phasors, (int, str)) else len(phasors) }
  optional: true
- label: rocof
  dtype: float
  vlen: ${ 1 if isinstance(phasors, (int, str)) else len(phasors) }
  optional: true

asserts:
- ${ port is None or 0 <= port <= 65535 }
- ${ 0 <= idcode <= 65535 }
- ${ timeout > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.c37118_source(
        host=${host},
        port=${port},
        transport=${transport},
        phasors=${phasors},
        frame_rate=${frame_rate},
        idcode=${idcode},
        timeout=${timeout},
        retry=${retry},
        data_port=${data_port if 'tcp-udp' in str(transport) else None},
    )

documentation: |-
  Receives the IEEE C37.118.2 stream of a PMU or data concentrator, and connects again when it breaks. The outputs are RMS magnitude, angle (rad), frequency (Hz) and ROCOF (Hz/s), one item a frame period. A lost or invalid frame is NaN, so they can feed the Angle Unwrapper and the Adaptive Smoother directly. Every output is optional.

  Port: None is 4712 for TCP and 4713 for UDP.
  UDP Data Port: with TCP commands and UDP data, this computer's UDP port. None is 4713.
  Transport: with "UDP pushed", Host and Port are where this computer listens.
  Phasors: numbers from 1 across the stream, names, or "STATION/NAME", as (1, "VB"). Several make the outputs vectors.
  Frame Rate: the rate that the blocks downstream were given. A stream with another ends the run with an error; None accepts any.
  ID Code: many PMUs answer only to their own.
  Retry For: after this long without a frame, the stream has ended.

file_format: 1
