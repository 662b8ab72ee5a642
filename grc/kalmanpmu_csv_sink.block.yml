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

  File: rows are written as they come, and stay whatever ends the run. An earlier log.csv is kept as log.1.csv. Only the table of a recording that is read once at full speed replaces the file instead, when the flowgraph stops with no error. It may not be a file that a Recording Source reads. "-" prints each row as it comes.
  Channel Names: a list such as ["VA", "VB", "VC"]. None takes the source's names, or else ch1, ch2, ...

file_format: 1
