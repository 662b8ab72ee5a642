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
  hide: ${ 'part' if channels is None else 'none' }
- id: vlen
  label: Number of Channels
  category: Expert
  dtype: raw
  default: None
  hide: part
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
- id: real_time
  label: Real Time
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: split
  label: Outputs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [One vector, A port for each channel]
  hide: part
- id: options
  label: Reading Options
  category: Expert
  dtype: raw
  default: None
  hide: part

# Companion may run without the module; the width is then the one typed, or 1.
outputs:
- domain: stream
  dtype: float
  vlen: ${ 1 if split else vlen or ('kalmanpmu' in globals() and kalmanpmu.companion.channels_in_file(path, channels, samp_rate, options)) or 1 }
  multiplicity: ${ (vlen or ('kalmanpmu' in globals() and kalmanpmu.companion.channels_in_file(path, channels, samp_rate, options)) or 1) if split else 1 }
  optional: ${ split }

asserts:
- ${ vlen is None or vlen >= 1 }
- ${ samp_rate is None or samp_rate > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.recording_source(path=${path}, channels=${channels}, vlen=${vlen}, repeat=${repeat}, samp_rate=${samp_rate}, options=${options}, real_time=${real_time}, split=${split})

documentation: |-
  Plays a COMTRADE, CSV, WAV, FLAC, SigMF or raw file, in the file's own units. The blocks that follow take their sample rate from it, and the sinks their channel names and units. `gr-kalmanpmu info FILE` lists the channels.

  Channels: names, or numbers from 1, such as [1, 2, 3] or "VA". None is all of them.
  Repeat: start again at the end, while time runs on.
  Sample Rate: None takes the file's. A raw file, or a table without times, needs it.
  Real Time: play at the recording's own rate, with no Throttle. Otherwise it runs as fast as the flowgraph takes it.
  Outputs: all channels in one vector, or each on a port of its own.

  Number of Channels: None reads it from the file. Type it if the file is not there while you edit.
  Reading Options: a dict of the options of kalmanpmu.read, such as {"values": "primary"}.

  Tags: source (names and units) on the first item; rx_time and rx_rate on the first item and after each gap; gap (seconds) where one starts. Missing samples are NaN.

file_format: 1
