# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_csv_sink
label: CSV Sink
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: reports.csv
- id: names
  label: Channel Names
  dtype: raw
  default: None
  hide: ${ 'part' if names is None else 'none' }

inputs:
- domain: message
  id: reports

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: kalmanpmu.csv_sink(path=${path}, names=${names})

documentation: |-
  Writes the reports of a PMU block as the table of `gr-kalmanpmu measure`: one row for each report and channel.

  File: appears whole when the flowgraph stops, and not at all if a block fails. It may not be a file that a Recording Source reads. "-" prints each row as it comes.
  Channel Names: a list such as ["VA", "VB", "VC"]. None gives ch1, ch2, ...

file_format: 1
