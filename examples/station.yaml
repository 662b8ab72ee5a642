# A station that runs with no hardware. Copy this file to a folder of your own, run
#
#     gr-kalmanpmu run station.yaml
#
# and open http://127.0.0.1:8080. The manual's station.md explains every key. Paths count from this
# file's folder. Keys that are commented out show their default, or an example where there is none.

name: Demo station              # shown on the page, and written into records and C37.118 frames

source:
  device: demo                  # a simulated three-phase grid, with a fault in each minute
  # Replace it by one of these:
  # device: "audio:hw:1,0"
  # device: "iio:local:"
  # device: "zmq:tcp://127.0.0.1:5555"
  # file: mains.wav             # replayed in real time; add `loop: true` to repeat it
  # rate: 6400                  # samples a second; a sound card defaults to 48000
  # names: [VA, VB, VC]         # one for each input; phases A, B and C become a set
  # units: [V, V, V]
  # timeout: 10                 # seconds of silence after which a device is opened again

measure:                        # any option of `gr-kalmanpmu measure`
  profile: grid                 # quiet frequency and ROCOF; P and M are the standard's classes
  report_rate: 10
  # nominal_freq: 50            # detected if left out
  # gain: [650, 650, 650]       # from the converter's unit to volts or amperes
  # pps_channel: 4              # the input with a GPS pulse-per-second

# Each section from here on is optional.

log:
  folder: station-data/log
  quota: 2 GB                   # the oldest files are deleted to keep it; no quota, no deleting
  # rotate: hour                # or day
  # sync_interval: 1            # seconds of rows that a power cut may cost

events:
  folder: station-data/events
  quota: 500 MB
  # before: 0.5                 # seconds of waveform before an event's start
  # after: 2
  # per_hour: 30                # records, at most
  # dip: 0.9                    # of the usual voltage
  # phase_jump: 3               # degrees
  # rocof: 0.5                  # Hz/s

web:                            # the page, /api/latest and /metrics
  port: 8080
  # host: 127.0.0.1             # 0.0.0.0 admits other computers; there is no login

c37118:
  port: 4712
  # host: 127.0.0.1
  # idcode: 1

# mqtt:
#   host: 127.0.0.1
#   topic: grid/home
#   rate: 10                    # reports a second, at most
#   username: station
#   password_file: mqtt-password.txt
#   tls: true                   # or name a private authority with `ca_file: ca.pem`
