# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_mqtt_sink
label: MQTT Sink
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: host
  label: Broker
  dtype: string
  default: 127.0.0.1
- id: port
  label: Port
  dtype: raw
  default: None
  hide: part
- id: topic
  label: Topic
  dtype: string
  default: gr-kalmanpmu
- id: rate
  label: Most Reports (1/s)
  dtype: real
  default: 10
  hide: part
- id: buffer_size
  label: Buffer Size
  dtype: string
  default: 10 MB
  hide: part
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
- id: username
  label: User Name
  category: Security
  dtype: string
  default: ''
  hide: part
- id: password_file
  label: Password File
  category: Security
  dtype: file_open
  default: ''
  hide: part
- id: tls
  label: TLS
  category: Security
  dtype: bool
  default: 'False'
  hide: part
- id: ca_file
  label: CA File
  category: Security
  dtype: file_open
  default: ''
  hide: part
- id: cert_file
  label: Client Certificate
  category: Security
  dtype: file_open
  default: ''
  hide: part
- id: key_file
  label: Client Key
  category: Security
  dtype: file_open
  default: ''
  hide: part
- id: client_id
  label: Client ID
  category: Security
  dtype: string
  default: ''
  hide: part

inputs:
- domain: message
  id: reports

asserts:
- ${ port is None or 0 < port <= 65535 }
- ${ len(topic) > 0 and not set(topic) & set('+#') }
- ${ rate > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.mqtt_sink(
        host=${host},
        port=${port},
        topic=${topic},
        rate=${rate},
        buffer_size=${buffer_size},
        names=${names},
        units=${units},
        username=${username},
        password_file=${password_file},
        tls=${tls},
        ca_file=${ca_file},
        cert_file=${cert_file},
        key_file=${key_file},
        client_id=${client_id},
    )

documentation: |-
  Publishes the reports of a PMU block as JSON to an MQTT broker. While the broker is away, messages wait in the buffer; the flowgraph never does. Needs the Python package paho-mqtt.

  Port: None is 1883, or 8883 with TLS.
  Topic: gets the reports. TOPIC/status is online or offline, TOPIC/health has the counters, and TOPIC/event the records of an Event Recorder.
  Channel Names, Channel Units: lists such as ["VA", "IA"] and ["V", "A"]. None takes the source's.
  Password File: holds only the password, which so stays out of the flowgraph.
  CA File: a private authority's certificate. It implies TLS.

file_format: 1
