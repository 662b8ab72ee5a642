# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_pmu
label: PMU
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: real
  default: samp_rate
- id: nominal_freq
  label: Nominal Freq. (Hz)
  dtype: real
  default: 50
  options: [50, 60]
- id: report_rate
  label: Report Rate (1/s)
  dtype: raw
  default: None
  hide: ${ 'none' if report_rate else 'part' }
- id: profile
  label: Profile
  dtype: enum
  default: '"P"'
  options: ['"P"', '"M"', '"fault"']
  option_labels: [P class, M class, Fault]
- id: three_phase
  label: Three-Phase
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: vlen
  label: Channels
  dtype: raw
  default: None
  hide: ${ 'none' if vlen else 'part' }
- id: gain
  label: Gain
  category: Calibration and Time
  dtype: raw
  default: 1
  hide: part
- id: angle_deg
  label: Angle (deg)
  category: Calibration and Time
  dtype: raw
  default: 0
  hide: part
- id: clock_ppm
  label: Clock Error (ppm)
  category: Calibration and Time
  dtype: real
  default: 0
  hide: part
- id: start_time
  label: Start Time (s)
  category: Calibration and Time
  dtype: raw
  default: None
  hide: part
- id: time_error
  label: Time Error (s)
  category: Calibration and Time
  dtype: raw
  default: None
  hide: part
- id: harmonics
  label: Harmonics
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: freq_range
  label: Freq. Range (Hz)
  category: Expert
  dtype: raw
  default: None
  hide: part
- id: first_sample
  label: First Sample
  category: Expert
  dtype: int
  default: 0
  hide: part

inputs:
- label: in
  dtype: float
  vlen: ${ vlen or (3 if three_phase else 1) }

outputs:
- label: phasor
  dtype: complex
  vlen: ${ vlen or (3 if three_phase else 1) }
  optional: true
- label: frequency
  dtype: float
  vlen: ${ max((vlen or 3) // 3, 1) if three_phase else vlen or 1 }
  optional: true
- label: rocof
  dtype: float
  vlen: ${ max((vlen or 3) // 3, 1) if three_phase else vlen or 1 }
  optional: true
- label: positive
  dtype: complex
  vlen: ${ max((vlen or 3) // 3, 1) if three_phase else vlen or 1 }
  optional: true
  hide: ${ not three_phase }
- domain: message
  id: reports
  optional: true

asserts:
- ${ nominal_freq > 0 }
- ${ samp_rate >= 4 * nominal_freq }
- ${ vlen is None or vlen >= 1 }
- ${ not three_phase or (vlen or 3) % 3 == 0 }
- ${ report_rate is None or (1 <= report_rate <= 240 and report_rate % 1 == 0) }
- ${ time_error is None or time_error > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    kalmanpmu.pmu(
        samp_rate=${samp_rate},
        nominal_freq=${nominal_freq},
        report_rate=${report_rate},
        profile=${profile},
        three_phase=${three_phase},
        vlen=${vlen},
        gain=${gain},
        angle_deg=${angle_deg},
        clock_ppm=${clock_ppm},
        start_time=${start_time},
        time_error=${time_error},
        harmonics=${harmonics},
        freq_range=${freq_range},
        first_sample=${first_sample},
    )
  callbacks:  # GRC would turn a bare keyword into self.keyword
  - retune(**{"samp_rate":${samp_rate}})
  - retune(**{"nominal_freq":${nominal_freq}})
  - retune(**{"report_rate":${report_rate}})
  - retune(**{"gain":${gain}})
  - retune(**{"angle_deg":${angle_deg}})
  - retune(**{"clock_ppm":${clock_ppm}})
  - retune(**{"time_error":${time_error}})
  - retune(**{"harmonics":${harmonics}})
  - retune(**{"freq_range":${freq_range}})

documentation: |-
  A phasor measurement unit. Waveforms in; phasor (complex RMS), frequency (Hz) and ROCOF (Hz/s) out, on the per-second grid, with all delay compensated. The "reports" port carries every field in double precision, for the CSV Sink and the C37.118 Sink.

  Every output is optional. Connect stream outputs from the top; a Null Sink fills one that you skip.
  Time comes from rx_time tags, as a USRP, the PPS Clock or the Recording Source writes them. A "valid" tag marks each change of validity. NaN is missing data.

  Report Rate: None is the nominal frequency.
  Profile: P is fast, M rejects tones out of band, and Fault is unsmoothed.
  Three-Phase: the channels are A, B, C, or several such sets. A set has one frequency, one ROCOF and a positive sequence.
  Channels: None is 1, or 3 with Three-Phase.

  Gain, Angle: each phasor is scaled and turned by these. Give one number, or a list with one a channel.
  Clock Error: how much faster than nominal the samples come; "gr-kalmanpmu calibrate" finds it.
  Start Time: of the first sample, in Unix seconds or as (whole seconds, fraction), when no tag gives it.
  Time Error: set it only if the rx_time tags come from a clock locked to UTC, such as a GPSDO. Reports then say that time is locked, to within this.
  Harmonics, Freq. Range, First Sample: as for the Phasor Estimator.

file_format: 1
