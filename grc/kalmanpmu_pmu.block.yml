# SPDX-License-Identifier: GPL-3.0-or-later
id: kalmanpmu_pmu
label: PMU
category: '[Kalman PMU]'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (S/s)
  dtype: raw
  default: None
  options: [None, samp_rate]
  option_labels: [From the stream, samp_rate]
  hide: ${ 'none' if samp_rate else 'part' }
- id: nominal_freq
  label: Nominal Freq. (Hz)
  dtype: raw
  default: None
  options: [None, 50, 60]
  option_labels: [Detect, '50', '60']
  hide: ${ 'none' if nominal_freq else 'part' }
- id: report_rate
  label: Report Rate (1/s)
  dtype: raw
  default: None
  hide: ${ 'none' if report_rate else 'part' }
- id: profile
  label: Profile
  dtype: enum
  default: '"P"'
  options: ['"P"', '"M"', '"fault"', '"grid"']
  option_labels: [P class, M class, Fault, Grid]
- id: latency
  label: Latency (s)
  dtype: raw
  default: None
  hide: ${ ('none' if latency else 'part') if profile == '"grid"' else 'all' }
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
- id: input_type
  label: Input Type
  dtype: enum
  default: float
  options: [float, complex, short]
  option_labels: [Float, Complex, Short]
  hide: part
- id: center_freq
  label: Center Freq. (Hz)
  dtype: real
  default: 0
  hide: ${ 'none' if input_type == 'complex' else 'all' }
- id: num_inputs
  label: Inputs
  dtype: int
  default: 1
  hide: part
- id: invalid
  label: While Not Valid
  dtype: enum
  default: keep
  options: [keep, nan, hold]
  option_labels: [Keep the estimate, NaN, Hold the last valid]
  hide: ${ 'part' if invalid == 'keep' else 'none' }
- id: show_uncertainty
  label: Error Bound Ports
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Hide, Show]
  hide: part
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
- id: delay
  label: Input Delay (s)
  category: Calibration and Time
  dtype: real
  default: 0
  hide: ${ 'none' if delay else 'part' }
- id: system_clock
  label: Use System Clock
  category: Calibration and Time
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [If the time is the present, 'Yes', 'No']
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

# Companion may run without the module; the width is then the one typed, or the default.
inputs:
- label: in
  dtype: ${ input_type }
  vlen: &channels ${ 1 if num_inputs > 1 else vlen or ('kalmanpmu' in globals() and kalmanpmu.companion.channels_upstream()) or (3 if three_phase else 1) }
  multiplicity: ${ num_inputs }

outputs:
- label: phasor
  dtype: complex
  vlen: *channels
  multiplicity: ${ num_inputs }
  optional: true
- label: frequency
  dtype: float
  vlen: &sets ${ 1 if num_inputs > 1 else max((vlen or ('kalmanpmu' in globals() and kalmanpmu.companion.channels_upstream())) // (3 if three_phase else 1), 1) }
  multiplicity: &set_ports ${ max(num_inputs // 3, 1) if three_phase else num_inputs }
  optional: true
- label: rocof
  dtype: float
  vlen: *sets
  multiplicity: *set_ports
  optional: true
- label: positive
  dtype: complex
  vlen: *sets
  multiplicity: *set_ports
  optional: true
  hide: ${ not three_phase }
- domain: message
  id: reports
  optional: true
- label: valid
  dtype: float
  vlen: *channels
  multiplicity: ${ num_inputs }
  optional: true
# Companion does not unhide the copies of a port, so they exist only while shown.
- label: phasor_uncertainty
  dtype: float
  vlen: *channels
  multiplicity: ${ num_inputs if show_uncertainty else 1 }
  optional: true
  hide: ${ not show_uncertainty }
- label: frequency_uncertainty
  dtype: float
  vlen: *sets
  multiplicity: ${ (max(num_inputs // 3, 1) if three_phase else num_inputs) if show_uncertainty else 1 }
  optional: true
  hide: ${ not show_uncertainty }
- label: rocof_uncertainty
  dtype: float
  vlen: *sets
  multiplicity: ${ (max(num_inputs // 3, 1) if three_phase else num_inputs) if show_uncertainty else 1 }
  optional: true
  hide: ${ not show_uncertainty }

asserts:
- ${ nominal_freq is None or nominal_freq > 0 }
- ${ samp_rate is None or samp_rate >= 4 * (nominal_freq or 50) }
- ${ vlen is None or vlen >= 1 }
- ${ 1 <= num_inputs <= 64 }
- ${ num_inputs == 1 or vlen in (None, 1) }
- ${ not three_phase or (num_inputs if num_inputs > 1 else vlen or 3) % 3 == 0 }
- ${ report_rate is None or (1 <= report_rate <= 240 and report_rate % 1 == 0) }
- ${ latency is None or 0 < latency <= 60 }
- ${ time_error is None or time_error > 0 }

templates:
  imports: from gnuradio import kalmanpmu
  make: |-
    <%
        drawn = vlen._param.parent_block.sinks[0].vlen
        inherited = vlen() is None and num_inputs() == 1 and drawn != (3 if three_phase() else 1)
    %>\
    kalmanpmu.pmu(
        samp_rate=${samp_rate},
        nominal_freq=${nominal_freq},
        report_rate=${report_rate},
        profile=${profile},
        three_phase=${three_phase},
        vlen=${drawn if inherited else vlen},
        gain=${gain},
        angle_deg=${angle_deg},
        clock_ppm=${clock_ppm},
        start_time=${start_time},
        time_error=${time_error},
        harmonics=${harmonics},
        freq_range=${freq_range},
        first_sample=${first_sample},
        input_type="${input_type}",
        center_freq=${center_freq if input_type == "complex" else None},
        num_inputs=${num_inputs},
        invalid="${invalid}",
        delay=${delay},
        system_clock=${system_clock},
        latency=${latency if profile == '"grid"' else None},
    )
  callbacks:  # GRC would turn a bare keyword into self.keyword
  - retune(**{"samp_rate":${samp_rate}})
  - retune(**{"nominal_freq":${nominal_freq}})
  - retune(**{"report_rate":${report_rate}})
  - retune(**{"latency":${latency if profile == '"grid"' else None}})
  - retune(**{"gain":${gain}})
  - retune(**{"angle_deg":${angle_deg}})
  - retune(**{"clock_ppm":${clock_ppm}})
  - retune(**{"time_error":${time_error}})
  - retune(**{"harmonics":${harmonics}})
  - retune(**{"freq_range":${freq_range}})

documentation: |-
  A phasor measurement unit. Waveforms in; phasor (complex RMS), frequency (Hz) and ROCOF (Hz/s) out, on the per-second grid, with all delay compensated. The "reports" port carries every field in double precision, for the PMU Display, the CSV Sink and the C37.118 Sink.

  Connect any outputs. "valid" is 1 while a report can be trusted, and a "valid" tag marks each change.
  Time comes from rx_time tags, as a USRP, the PPS Clock or the Recording Source writes them. NaN is missing data.

  Sample Rate: "From the stream" follows the rx_rate tags, or without them takes the variable samp_rate. Type a rate after a decimator, which leaves the tag unchanged.
  Nominal Freq.: "Detect" tells 50 Hz from 60. Except on a recording, that takes 0.15 s of signal.
  Report Rate: None is the nominal frequency.
  Profile: P is fast, M rejects tones out of band, and Fault is unsmoothed. Grid gives the machines' frequency and ROCOF, free of phase jumps and far quieter; it is not a class of the standard.
  Latency: of the Grid profile. Longer is quieter. None is 0.25 s, or 1.25 report periods if that is more.
  Three-Phase: the channels are A, B, C, or several such sets. A set has one frequency, one ROCOF and a positive sequence.
  Channels: the vector length of the input. None takes that of the block before.
  Input Type: Complex is a receiver's baseband, tuned to Center Freq., or a three-phase space vector. Short is measured in counts.
  Inputs: one port for each channel, at the outputs too. Choose 3 to plug in A, B and C.
  While Not Valid: what the outputs carry meanwhile. NaN leaves a gap in a plot.
  Error Bound Ports: 95 % bounds on the error, in each quantity's unit, from the signal alone.

  Gain, Angle: each phasor is scaled and turned by these. Give one number, or a list with one a channel.
  Clock Error: how much faster than nominal the samples come; "gr-kalmanpmu calibrate" finds it.
  Start Time: of the first sample, in Unix seconds or as (whole seconds, fraction), when no tag gives it.
  Time Error: set it only if the rx_time tags come from a clock locked to UTC, such as a GPSDO. Reports then say that time is locked, to within this.
  Input Delay: by how much the samples lag their time tags. A symmetric FIR filter before the block adds (taps - 1) / 2 samples of its own input rate.
  Use System Clock: compare the samples with this computer's clock, so that a stall or an overrun becomes a gap and later times stay right. Choose Yes for a sound card, whose samples it then dates too.
  Harmonics, Freq. Range, First Sample: as for the Phasor Estimator.

file_format: 1
