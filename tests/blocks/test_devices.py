# SPDX-License-Identifier: GPL-3.0-or-later
"""Front ends, against stand-ins that behave as the real peers do."""

import runpy
import struct
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, uhd, zeromq
from scipy.signal import lfilter

from kalmanpmu.blocks import devices, run, usrp
from kalmanpmu.errors import DataError
from support.devices import command, iio_server, sound_card
from support.flowgraphs import Capture, compile_example, source_of, tag, throttle, wait_until


def test_a_replaced_audio_rate_is_refused_at_any_log_level(tmp_path):
    env = sound_card(tmp_path, [0]) | {"GR_CONF_LOG_LOG_LEVEL": "warn"}
    done = command("measure", "audio:picky", "--rate", 2000, "--duration", 1, env=env)
    assert done.returncode == 1
    assert "--rate 4000" in done.stderr


@pytest.fixture
def no_avahi(tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")


@pytest.mark.parametrize(
    ("layout", "dtype", "shift", "lowest", "highest"),
    [
        ("le:S16/16>>0", "<i2", 0, -32768, 32767),
        ("be:s24/32>>8", ">i4", 8, -(2**23), 2**23 - 1),
        ("le:s18/32>>0", "<i4", 0, -(2**17), 2**17 - 1),
        ("le:S32/32>>0", "<i4", 0, -(2**31), 2**31 - 1),
        ("le:U16/16>>0", "<u2", 0, 0, 65535),
        ("be:u12/16>>4", ">u2", 4, 0, 4095),
        ("le:S8/8>>0", "i1", 0, -128, 127),
    ],
)
def test_iio_samples_of_every_width_arrive_as_counts(
    no_avahi, layout, dtype, shift, lowest, highest
):
    counts = np.random.default_rng(0).integers(lowest, highest + 1, (800, 2))
    top = gr.top_block()
    with iio_server(counts << shift, layout, dtype) as uri:
        capture = Capture(top, devices.open_iio(top, uri, 8000, "adc", ["voltage1", "voltage0"]))
        run(top)
    np.testing.assert_array_equal(capture.data, counts[:, ::-1].astype(np.float32))


@pytest.mark.parametrize(
    ("layout", "device", "channel", "message"),
    [
        ("le:s24/24>>0", "adc", "voltage0", "1 x 24 bits a sample"),
        ("le:s16/16X2>>0", "adc", "voltage0", "2 x 16 bits a sample"),
        ("le:s16/16>>0", "dac", "voltage0", "no device 'dac'; choose from adc"),
        ("le:s16/16>>0", "adc", "voltage7", "no buffered input 'voltage7'; choose from voltage0"),
    ],
)
def test_an_iio_input_that_cannot_be_read_is_refused(no_avahi, layout, device, channel, message):
    with iio_server(np.zeros((1, 1)), layout) as uri, pytest.raises(DataError, match=message):
        devices.open_iio(gr.top_block(), uri, 8000, device, [channel])


def received(source, count):
    top = gr.top_block()
    capture = Capture(top, source)
    top.start()
    try:
        wait_until(lambda: len(capture.data) >= count)
    finally:
        top.stop()
        top.wait()
    return capture


@pytest.mark.parametrize("key", ["", "grid", "mains"])
@pytest.mark.parametrize("pass_tags", [False, True])
def test_a_zeromq_sink_is_read_with_or_without_a_key(key, pass_tags):
    sender = gr.top_block()
    sink = zeromq.pub_sink(gr.sizeof_float, 1, "tcp://127.0.0.1:*", 50, pass_tags, -1, key)
    tags = [tag(7, "rx_time", (1_000_000_000, 0.5)), tag(7, "clock", {"locked": True, "e": 0.1})]
    sender.connect(source_of(np.arange(1000), tags, True), throttle(20000), sink)
    sender.start()
    try:
        capture = received(devices.open_zmq(None, sink.last_endpoint(), 1), 2000)
    finally:
        sender.stop()
        sender.wait()
    assert set(np.diff(capture.data) % 1000) == {1}
    times = {(capture.data[at], time) for at, time in capture.tags("rx_time")}
    assert times == ({(7, (1_000_000_000, 0.5))} if pass_tags else set())


def test_lost_zeromq_messages_are_missing_samples_and_another_key_is_ignored():
    from kalmanpmu.blocks.zmq_source import ZmqSource

    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        source = ZmqSource("zmq", f"tcp://127.0.0.1:{port}", 1)
        assert sender.poll(60_000)  # the subscription
        for key, offset in [(b"a", 10), (b"b", 12), (b"a", 15)]:
            header = struct.pack("<HBQQ", 0x5FF0, 1, offset, 0)
            sender.send_multipart([key, header + struct.pack("<2f", offset, offset + 1)])
        np.testing.assert_array_equal(received(source, 7).data, [10, 11, *[np.nan] * 3, 15, 16])


class FakeUsrp(gr.hier_block2):
    """Plays 50 Hz. As in UHD, a first-order high-pass removes DC unless it is turned off."""

    RATE, START, CORNER = 200_000, 1_750_000_000, 20

    def __init__(self, *_):
        output = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("usrp", gr.io_signature(0, 0, 0), output)
        self.has_lock, self.time_offset = False, 0.0
        self._source = blocks.vector_source_c([0])
        self.connect(self._source, self)
        self.set_auto_dc_offset(True)

    def set_auto_dc_offset(self, enabled, *_):
        x = 0.5 * np.cos(2 * np.pi * 50 * np.arange(self.RATE // 2) / self.RATE)
        if enabled:
            x = lfilter([1, -1], [1, 2 * np.pi * self.CORNER / self.RATE - 1], x)
        time = pmt.make_tuple(pmt.from_uint64(self.START), pmt.from_double(0))
        self._source.set_data(x.astype(complex).tolist(), [tag(0, "rx_time", time)])

    def get_mboard_sensor(self, name):
        value = {"gps_locked": self.has_lock, "gps_time": self.START}[name]
        return SimpleNamespace(to_bool=lambda: value, to_int=lambda: value)

    def get_time_last_pps(self):
        return uhd.time_spec(self.START, 0.0) + uhd.time_spec(self.time_offset)

    def __getattr__(self, name):
        return (lambda *_: None) if name.startswith("set_") else super().__getattr__(name)


def test_the_usrp_example_turns_the_notch_off_and_follows_the_gps(tmp_path, monkeypatch):
    monkeypatch.setattr(uhd, "usrp_source", FakeUsrp)
    monkeypatch.setattr(usrp, "POLL", 0.01)
    example = runpy.run_path(str(compile_example("usrp_pmu", tmp_path)))
    top = example["usrp_pmu"](output=str(tmp_path / "reports.csv"))
    phasors = []
    top.pmu.add_listener(lambda reports, _: phasors.extend(reports.phasor[reports.valid]))
    top.run()
    assert len(phasors) > 15
    assert np.abs(np.array(phasors) / (0.5 / np.sqrt(2)) - 1).max() < 1e-3
    assert not top.pmu.clock.locked

    example["snippets_main_after_start"](top)
    for has_lock, offset, locked in [(1, 0, True), (0, 0, False), (1, 0, True), (1, 0.3, False)]:
        top.usrp.has_lock, top.usrp.time_offset = has_lock, offset
        wait_until(lambda locked=locked: top.pmu.clock.locked == locked)
