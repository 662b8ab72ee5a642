# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_display
label: PMU Display
category: '[Kalman PMU]'
flags: [python, need_qt_gui]

parameters:
- id: span
  label: Trend Span (s)
  dtype: real
  default: 10
- id: names
  label: Channel Names
  dtype: raw
  default: None
  hide: ${ 'part' if names is None else 'none' }
- id: units
  label: Units
  dtype: raw
  default: None
  hide: ${ 'part' if units is None else 'none' }
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: reports

asserts:
- ${ 0 < span <= 3600 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.display(span=${span}, names=${names}, units=${units})
    ${gui_hint() % f"self.{id}.widget"}

documentation: |-
  Shows the reports of a PMU block: a phasor diagram, numbers with their 95 % error bounds, frequency and ROCOF trends, and lamps for signal and time. What is not valid is left out. It needs PyQtGraph.

  Trend Span: the seconds that the trends show.
  Channel Names: a list such as ["VA", "VB", "VC"]. None takes the source's names, or else ch1, ch2, ...
  Units: one, such as "V", or a list. None takes the source's. Channels of one unit share a scale in the diagram.

file_format: 1
