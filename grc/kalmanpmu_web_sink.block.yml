# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_web_sink
label: Web Sink
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: host
  label: Host
  dtype: string
  default: 127.0.0.1
- id: port
  label: Port
  dtype: int
  default: 8080
- id: title
  label: Title
  dtype: string
  default: gr-kalmanpmu
- id: names
  label: Channel Names
  dtype: raw
  default: None
  hide: part
- id: units
  label: Channel Units
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: reports

asserts:
- ${ 0 <= port <= 65535 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.web_sink(
        host=${host},
        port=${port},
        title=${title},
        names=${names},
        units=${units},
    )

documentation: |-
  Serves a read-only page with the frequency, ROCOF and phasors of a PMU block, and /api/latest and /metrics. It also shows the state of the Log Sink and MQTT Sink, and the records of an Event Recorder. Needs the Python packages waitress and prometheus-client.

  There is no login. Host 127.0.0.1 admits only this computer; 0.0.0.0 admits the network.

  Channel Names, Channel Units: lists such as ["VA", "IA"] and ["V", "A"]. None takes the source's.

file_format: 1
