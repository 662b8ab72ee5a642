# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_event_recorder
label: Event Recorder
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: folder
  label: Folder
  dtype: string
  default: events
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: raw
  default: None
  hide: ${ 'none' if samp_rate else 'part' }
- id: nominal_freq
  label: Nominal Freq. (Hz)
  dtype: raw
  default: None
  options: [None, 50, 60]
  option_labels: [Detect, '50', '60']
  hide: part
- id: vlen
  label: Channels
  dtype: int
  default: 1
  hide: part
- id: num_inputs
  label: Inputs
  dtype: int
  default: 1
  hide: part
- id: input_type
  label: Input Type
  dtype: enum
  default: float
  options: [float, short]
  option_labels: [Float, Short]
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
- id: gain
  label: Gain
  dtype: raw
  default: 1
  hide: part
- id: system_clock
  label: System Clock
  dtype: raw
  default: None
  options: [None, 'True', 'False']
  option_labels: [Automatic, 'On', 'Off']
  hide: part
- id: station
  label: Station
  category: Records
  dtype: string
  default: gr-kalmanpmu
  hide: part
- id: before
  label: Before (s)
  category: Records
  dtype: real
  default: 0.5
  hide: part
- id: after
  label: After (s)
  category: Records
  dtype: real
  default: 2
  hide: part
- id: per_hour
  label: Most Records an Hour
  category: Records
  dtype: real
  default: 30
  hide: part
- id: quota
  label: Quota
  category: Records
  dtype: string
  default: ''
  hide: part
- id: kinds
  label: Kinds
  category: Records
  dtype: raw
  default: None
  hide: part
- id: dip
  label: Dip
  category: Thresholds
  dtype: real
  default: 0.9
  hide: part
- id: swell
  label: Swell
  category: Thresholds
  dtype: real
  default: 1.1
  hide: part
- id: interruption
  label: Interruption
  category: Thresholds
  dtype: real
  default: 0.1
  hide: part
- id: overcurrent
  label: Overcurrent
  category: Thresholds
  dtype: real
  default: 1.5
  hide: part
- id: phase_jump
  label: Phase Jump (deg)
  category: Thresholds
  dtype: real
  default: 3
  hide: part
- id: frequency
  label: Frequency (Hz)
  category: Thresholds
  dtype: real
  default: 0.2
  hide: part
- id: rocof
  label: ROCOF (Hz/s)
  category: Thresholds
  dtype: real
  default: 0.5
  hide: part

inputs:
- domain: stream
  dtype: ${ input_type }
  vlen: ${ vlen }
  multiplicity: ${ num_inputs }

asserts:
- ${ len(folder) > 0 }
- ${ vlen >= 1 and num_inputs >= 1 and min(vlen, num_inputs) == 1 }
- ${ 0 < before <= 60 and 0 < after <= 60 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.event_recorder(
        folder=${folder},
        samp_rate=${samp_rate},
        nominal_freq=${nominal_freq},
        vlen=${vlen},
        num_inputs=${num_inputs},
        input_type="${input_type}",
        names=${names},
        units=${units},
        gain=${gain},
        system_clock=${system_clock},
        station=${station},
        before=${before},
        after=${after},
        per_hour=${per_hour},
        quota=${quota},
        kinds=${kinds},
        dip=${dip},
        swell=${swell},
        interruption=${interruption},
        overcurrent=${overcurrent},
        phase_jump=${phase_jump},
        frequency=${frequency},
        rocof=${rocof},
    )

documentation: |-
  Watches waveforms for faults, dips, swells, interruptions, phase jumps and frequency events, and saves each as a COMTRADE 2013 record. Connect it beside the PMU block, to the same samples.

  Sample Rate: None takes the rx_rate tag.
  Channels, Inputs: one vector of so many channels, or a port for each.
  Channel Names, Channel Units: lists such as ["VA", "VB", "VC"] and ["V"]. They tell voltages from currents, and the phases of a set. None takes the source's.
  System Clock: turn it on for a live source with no time tags, so that a stall becomes a gap.
  Quota: a size such as 500 MB, kept by deleting the oldest records. If it is empty, nothing is deleted.
  Kinds: a list such as ["fault", "dip"]. None is every kind but current_rise.
  Dip, Swell, Interruption: of the usual voltage. Overcurrent: times the current just before.

file_format: 1
