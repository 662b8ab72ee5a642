# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_c37118_sink
label: C37.118 Sink
category: '[Kalman PMU]'
flags: [python]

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
  option_labels: [TCP, UDP, UDP pushed to the host, TCP commands and UDP data]
- id: station
  label: Station
  dtype: string
  default: gr-kalmanpmu
- id: idcode
  label: ID Code
  dtype: int
  default: 1
- id: names
  label: Channel Names
  dtype: raw
  default: ()
  hide: part
- id: units
  label: Channel Units
  dtype: raw
  default: ()
  hide: part
- id: polar
  label: Notation
  category: Expert
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Polar, Rectangular]
  hide: part
- id: full_scale
  label: Integer Full Scale
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: plain_stat
  label: Plain STAT
  category: Expert
  dtype: bool
  default: 'False'
  hide: part
- id: max_clients
  label: Max Clients
  category: Expert
  dtype: int
  default: 64
  hide: part
- id: data_port
  label: UDP Data Port
  dtype: raw
  default: None
  hide: ${ 'none' if 'tcp-udp' in str(transport) else 'all' }

inputs:
- domain: message
  id: reports

asserts:
- ${ port is None or 0 <= port <= 65535 }
- ${ 0 <= idcode <= 65535 }
- ${ max_clients >= 1 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.c37118_sink(
        host=${host},
        port=${port},
        transport=${transport},
        station=${station},
        idcode=${idcode},
        names=${names},
        units=${units},
        polar=${polar},
        full_scale=${full_scale},
        plain_stat=${plain_stat},
        max_clients=${max_clients},
        data_port=${data_port if 'tcp-udp' in str(transport) else None},
    )

documentation: |-
  Serves the reports of a PMU block to data concentrators, as an IEEE C37.118.2 stream. A slow or silent client never stalls the flowgraph. Without a time source, the frames say that sync is lost.

  The protocol has no authentication: whoever reaches the port gets the data. Host 127.0.0.1 admits only this computer; 0.0.0.0 admits the network.

  Port: None is 4712 for TCP and 4713 for UDP.
  UDP Data Port: with TCP commands and UDP data, each client's UDP port. None is 4713.
  Transport: with "UDP pushed", frames go to Host and Port without being asked for.
  Channel Names: one for each channel, as ["VA", "VB", "VC"]. Empty takes the names that the source gives.
  Channel Units: one, or one a channel, as ["kV", "A"]. Empty takes the source's, or volts. Frames carry volts and amperes.
  Integer Full Scale: None sends floats. The largest RMS value (one, or one a channel) sends 16-bit integers.
  Plain STAT: leaves STAT bits 8 to 4 zero, for clients that cannot read them.

file_format: 1
