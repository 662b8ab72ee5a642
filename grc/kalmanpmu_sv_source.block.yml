# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_sv_source
label: Sampled Values Source
category: '[Kalman PMU]'
flags: [python, throttle]

parameters:
- id: interface
  label: Interface
  dtype: string
  default: eth0
- id: samp_rate
  label: Sample Rate
  dtype: raw
  default: None
- id: channels
  label: Channels
  dtype: raw
  default: ("Va", "Vb", "Vc")
- id: stream
  label: Stream
  dtype: raw
  default: None
  hide: part
- id: names
  label: Data Set Names
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: accept_test
  label: Accept Test Data
  category: Expert
  dtype: bool
  default: 'False'
  hide: part

outputs:
- dtype: float
  vlen: ${ 1 if isinstance(channels, (int, str)) else len(channels) }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.sv_source(
        interface=${interface},
        samp_rate=${samp_rate},
        channels=${channels},
        stream=${stream},
        names=${names},
        accept_test=${accept_test},
    )

documentation: |-
  Receives IEC 61850-9-2 Sampled Values (9-2LE or IEC 61869-9) from a merging unit. The output is a vector of the chosen channels in volts and amperes, tagged with their time and lock for the PMU block. Lost samples and those of bad quality are NaN. The process needs the capability CAP_NET_RAW. For a capture file, use the Recording Source.

  Sample Rate: the rate that the blocks downstream were given. A stream with another ends the run with an error; None accepts any.
  Channels: names or numbers from 1. 9-2LE has Ia, Ib, Ic, In, Va, Vb, Vc and Vn.
  Stream: an svID, an APPID such as "0x4001", or a number. Needed only if the interface carries several.
  Data Set Names: for another data set, a name for each channel in order. One that starts with I is a current, and with V or U a voltage.
  Accept Test Data: read samples whose quality says "test".

file_format: 1
