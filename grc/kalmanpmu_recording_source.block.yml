# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_recording_source
label: Recording Source
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
- id: channels
  label: Channels
  dtype: raw
  default: None
- id: vlen
  label: Number of Channels
  dtype: int
  default: '1'
  hide: ${ 'part' if vlen == 1 else 'none' }
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: raw
  default: None
  hide: ${ 'part' if samp_rate is None else 'none' }
- id: options
  label: Reading Options
  category: Expert
  dtype: raw
  default: None
  hide: part

outputs:
- domain: stream
  dtype: float
  vlen: ${ vlen }

asserts:
- ${ vlen >= 1 }
- ${ samp_rate is None or samp_rate > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.recording_source(path=${path}, channels=${channels}, vlen=${vlen}, repeat=${repeat}, samp_rate=${samp_rate}, options=${options})

documentation: |-
  Plays a COMTRADE, CSV, WAV, FLAC, SigMF or raw file, in the file's own units and as fast as the flowgraph takes it.
  `gr-kalmanpmu info FILE` shows the channels, and the sample rate to give to the blocks that follow.

  Channels: names, or numbers from 1, such as [1, 2, 3] or "VA". None is all of them.
  Number of Channels: how many that makes.
  Repeat: start again at the end, while time runs on.
  Sample Rate: None takes the file's. A raw file, or a table without times, needs it.
  Reading Options: a dict of the options of kalmanpmu.read, such as {"values": "primary"}.

  Tags: rx_time and rx_rate on the first item and after each gap; gap (seconds) where one starts. Missing samples are NaN.

file_format: 1
