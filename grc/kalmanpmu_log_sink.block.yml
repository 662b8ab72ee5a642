# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_log_sink
label: Log Sink
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: folder
  label: Folder
  dtype: string
  default: log
- id: rotate
  label: New File Each
  dtype: enum
  default: hour
  options: [hour, day]
  option_labels: [Hour, Day]
- id: sync_interval
  label: Sync Interval (s)
  dtype: real
  default: 1
  hide: part
- id: quota
  label: Quota
  dtype: string
  default: ''
- id: names
  label: Channel Names
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: reports

asserts:
- ${ len(folder) > 0 }
- ${ 0.05 <= sync_interval <= 3600 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.log_sink(
        folder=${folder},
        rotate="${rotate}",
        sync_interval=${sync_interval},
        quota=${quota},
        names=${names},
    )

documentation: |-
  Logs the reports of a PMU block for months: the table of `gr-kalmanpmu measure`, as a file an hour or a day, appended across restarts. While the disk is full, rows wait in memory. For a live source, turn on the PMU's System Clock, so that a stall becomes a gap.

  Sync Interval: the seconds of rows that a power cut may cost.
  Quota: a size such as 2 GB, kept by deleting the oldest files. If it is empty, nothing is deleted.
  Channel Names: a list such as ["VA", "VB", "VC"]. None takes the source's.

file_format: 1
