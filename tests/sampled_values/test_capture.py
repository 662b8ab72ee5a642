# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures of frames that open61850 encodes, with tshark as the independent decoder."""

import struct
import subprocess
from datetime import datetime, timezone

import numpy as np
import pytest
from open61850 import ber, sv

from kalmanpmu import read
from kalmanpmu.cli.main import main
from kalmanpmu.errors import DataError
from support.merging_unit import (
    COUNTS_PER_UNIT,
    PROFILES,
    START,
    assert_true,
    packets,
    report_rows,
    worst_tve,
    write_pcap,
)
from support.wireshark import tshark

FREQ = 50.37  # not whole, so that a wrong second shows


@pytest.fixture
def opened(tmp_path):
    def open_capture(found, link_type=1, **options):
        return read(write_pcap(tmp_path / "sv.pcap", found, link_type), **options)

    return open_capture


@pytest.fixture(scope="module")
def plain():
    return packets(4000, 1, 0.1, 3800, FREQ)


def setting(**fields):
    return lambda _, asdu: vars(asdu).update(fields)


@pytest.mark.parametrize(("rate", "per_frame"), PROFILES)
def test_each_profile_decodes_as_in_tshark_and_measures_against_utc(
    tmp_path, capsys, rate, per_frame
):
    freq = 59.63 if (rate, per_frame) in [(4800, 1), (15360, 8), (14400, 6)] else FREQ
    found = packets(rate, per_frame, 0.5, rate * 3 // 4, freq, vlan_id=0, vlan_priority=4)
    path = write_pcap(tmp_path / "sv.pcap", found)
    text = tshark(path, "-o", "sv.decode_data_as_phsmeas:TRUE", "-Tfields", "-e", "sv.meas_value")
    theirs = np.array(text.replace(b",", b" ").split(), int).reshape(-1, 8)
    recording = read(path)
    assert (recording.samp_rate, recording.start_time) == (rate, (START, 0.75))
    assert np.array_equal(recording.samples(), theirs / COUNTS_PER_UNIT)
    assert [(c.name, c.unit) for c in recording.channels[3:5]] == [("In", "A"), ("Va", "V")]

    assert main(["measure", str(path)]) == 0
    rows = report_rows(capsys.readouterr().out)
    assert rows["valid"].mean() > 0.8
    assert worst_tve(rows, freq) < 1e-4


def lengthened(content):
    """The same BER, with every length in the long form."""
    return b"".join(
        struct.pack(">BBH", item.tag, 0x82, len(value)) + value
        for item in ber.iter_tlvs(content)
        for value in [lengthened(item.value) if item.tag & 0x20 else item.value]
    )


VLAN, HSR = bytes.fromhex("81008000"), bytes.fromhex("892f00700001")
FRAMINGS = {
    "stacked VLANs": (1, lambda f: f[:12] + bytes.fromhex("88a80005") + VLAN + f[12:]),
    "HSR": (1, lambda f: f[:12] + VLAN + HSR + f[12:]),
    "PRP and a checksum": (1, lambda f: f + bytes.fromhex("0001a07088fb12345678")),
    "a short Length": (1, lambda f: f[:17] + bytes([f[17] - 4]) + f[18:]),
    "broadcast": (1, lambda f: b"\xff" * 6 + f[6:]),
    "long BER lengths": (1, lambda f: f[:22] + lengthened(f[22:])),
    "Linux cooked": (113, lambda f: struct.pack(">3H8s", 2, 1, 6, f[6:12]) + VLAN + f[12:]),
    "Linux cooked 2": (276, lambda f: f[12:14] + struct.pack(">2xIHBB8x", 2, 1, 2, 6) + f[14:]),
}


@pytest.mark.parametrize("name", FRAMINGS)
def test_every_framing_gives_the_same_samples(opened, plain, name):
    link_type, wrap = FRAMINGS[name]
    recording = opened([(arrival, wrap(frame)) for arrival, frame in plain], link_type)
    assert (assert_true(recording, FREQ), recording.length, recording.notes) == (1, 400, [])


@pytest.mark.parametrize("kind", ["pcapng", "nsecpcap", "big-endian"])
def test_every_file_type_gives_the_same_samples(tmp_path, plain, kind):
    path = write_pcap(tmp_path / "sv.cap", plain, order=">")
    if kind != "big-endian":
        subprocess.run(["editcap", "-F", kind, path, path := tmp_path / "other"], check=True)
    assert (assert_true(read(path), FREQ), read(path).length) == (1, 400)


def test_the_captures_of_two_networks_merged_into_one_file(tmp_path, plain):
    a = write_pcap(tmp_path / "a", plain[:150] + plain[250:])
    b = write_pcap(tmp_path / "b", [(arrival + 0.002, frame) for arrival, frame in plain[:300]])
    subprocess.run(["editcap", "-F", "nsecpcap", b, b := tmp_path / "nanoseconds"], check=True)
    subprocess.run(["mergecap", "-I", "none", "-w", tmp_path / "both", a, b], check=True)
    recording = read(tmp_path / "both")
    assert (assert_true(recording, FREQ), recording.length) == (1, 400)


def test_optional_fields_and_padded_integers(opened):
    def encode(asdu):
        numbers = {2: (b"\0" + asdu.smp_cnt.to_bytes(2, "big")), 5: b"\0\2", 6: b"\0\x50"}
        fields = {0: b"M" * 129, 1: b"LD/LLN0$PhsMeas1", **numbers, 7: asdu.sample, 9: bytes(8)}
        return ber.encode_tlv(0x30, b"".join(ber.encode_tlv(0x80 + n, fields[n]) for n in fields))

    found = []
    for arrival, frame in packets(4000, 2, 0.1, 0, FREQ):
        asdus = b"".join(map(encode, sv.decode_sv_frame(frame)[1].asdus))
        pdu = b"\x80\x01\x02" + ber.encode_tlv(0xA1, b"key") + ber.encode_tlv(0xA2, asdus)
        found.append((arrival, frame[:22] + ber.encode_tlv(0x60, pdu)))
    recording = opened(found)
    assert assert_true(recording, FREQ) == 1
    assert recording.clock_at(0).locked


def test_the_rate_of_a_capture_too_short_to_wrap(opened):
    assert opened(packets(4000, 1, 10 / 4000, 100)).samp_rate == 4000
    assert opened(packets(14400, 6, 0.01, 100)).samp_rate == 14400
    stated = packets(4800, 2, 2 / 4800, 9, change=setting(smp_rate=4800, smp_mod=1))
    assert opened(stated).samp_rate == 4800
    lone = packets(4800, 5, 5 / 4800, 100)
    assert len(next(opened(lone).rows()).values) == 5
    with pytest.raises(DataError, match="give it with --rate"):
        opened(lone).samples()
    assert assert_true(opened(lone, samp_rate=4800), 50) == 1


@pytest.mark.parametrize(("rate", "lost"), [(4800, 800), (4000, 40), (6400, 0), (3960, 0)])
def test_the_rate_is_right_when_unusual_or_when_the_wrap_is_lost(opened, rate, lost):
    found = packets(rate, 4, 0.5, rate * 3 // 5 // 4 * 4, FREQ)
    kept = [p for p in found if not 1 - lost / rate < p[0] - START - 0.0011 < 1]
    assert opened(kept).samp_rate == rate


def test_a_counter_that_does_not_wrap_each_second(opened):
    def counting(modulus):
        return packets(4000, 8, 0.5, change=lambda n, a: setattr(a, "smp_cnt", (n - 900) % modulus))

    free = opened(counting(65536))
    assert (free.samp_rate, np.isnan(free.samples()).sum(), free.length) == (4000, 0, 2000)
    assert not free.clock_at(0).locked
    with pytest.raises(DataError, match="smpCnt wraps at 80"):
        opened(counting(80))
    with pytest.raises(DataError, match="smpCnt wraps at 4000"):
        opened(packets(4000, 8, 0.2, 3600), samp_rate=12800)


def test_the_lock_follows_smpsynch(opened):
    states = [0, 2, 1, 2, 5]
    recording = opened(
        packets(4000, 4, 0.5, change=lambda n, a: setattr(a, "smp_synch", states[n // 400]))
    )
    clocks = [(round(c.time, 6), recording.clock_at(c.time)) for c in recording.chunks()]
    assert [(time, clock.locked) for time, clock in clocks] == [
        (n / 10, state == 2) for n, state in enumerate(states)
    ]
    assert (clocks[0][1].unlocked_for, clocks[2][1].unlocked_for) == (np.inf, 0)
    assert recording.details["smpSynch"] == "global, local, none"


def test_refrtm_names_the_second_when_the_capture_s_clock_is_wrong(opened):
    def stamp(index, asdu):
        asdu.refr_tm = datetime.fromtimestamp(START + index / 4800, timezone.utc)

    recording = opened([(t - 86400.7, f) for t, f in packets(4800, 2, 0.3, 0, FREQ, stamp)])
    assert assert_true(recording, FREQ) == 1
    assert "times follow refrTm" in recording.notes[0]
    frozen = setting(refr_tm=datetime.fromtimestamp(START - 500, timezone.utc))
    assert assert_true(opened(packets(4800, 2, 0.3, 0, FREQ, frozen)), FREQ) == 1


@pytest.mark.parametrize("bit", range(15))
def test_every_quality_flag_but_derived_makes_a_sample_missing(opened, bit):
    def flag(index, asdu):
        if index == 50:
            asdu.sample = asdu.sample[:36] + (1 << bit).to_bytes(4, "big") + asdu.sample[40:]

    found = packets(4000, 1, 0.03, change=flag)
    recording = opened(found)
    assert np.argwhere(np.isnan(recording.samples())).tolist() == [[50, 4]] * (bit != 13)
    assert any("samples of Va are marked" in note for note in recording.notes) == (bit != 13)
    assert np.isnan(opened(found, sv_test=True).samples()).any() == (bit not in (11, 13))


def test_several_streams_are_listed_and_chosen(opened, plain):
    def zero(_, asdu):
        asdu.sample = bytes(64)

    other = packets(4800, 2, 0.1, 4560, change=zero, sv_id="4002", app_id=0x4002)
    simulated = [(t, f[:18] + b"\x80" + f[19:]) for t, f in other]
    found = sorted(plain + other + simulated)
    with pytest.raises(DataError, match=r"--stream: 1: 'MU01' .*; 2: '4002' .*; 3: .*simulated"):
        opened(found)
    for name in ("mu01", "0x4000", "1", 1):
        assert assert_true(opened(found, stream=name), FREQ) == 1
    assert opened(found, stream=2).samp_rate == 4800
    assert opened(sorted(plain + other), stream="4002").samp_rate == 4800
    assert "the stream is marked as simulated" in opened(found, stream=3).notes
    with pytest.raises(DataError, match="no stream called 'MU09'"):
        opened(found, stream="MU09")


def test_another_data_set_is_counts_until_it_is_named(opened):
    found = packets(4000, 1, 0.01, change=setting(sample=struct.pack(">6i", 5000, 0, 700, 0, 3, 0)))
    recording = opened(found)
    assert recording.samples()[0].tolist() == [5000, 700, 3]
    assert "--sv-channels" in recording.notes[0]
    assert opened(found, sv_channels="I1,U1,delay").samples()[0].tolist() == [5, 7, 3]
    with pytest.raises(DataError, match="has 2 names: the stream has 3"):
        opened(found, sv_channels=["Ia", "Va"])
    with pytest.raises(DataError, match="12 bytes is not pairs"):
        opened(packets(4000, 1, 0.01, change=setting(sample=bytes(12))))


def test_a_new_confrev_is_not_read_as_the_old_channels(opened):
    recording = opened(
        packets(4000, 1, 0.1, change=lambda n, a: setattr(a, "conf_rev", 1 + n // 100))
    )
    assert recording.length == 100
    assert "confRev" in recording.notes[0]


def test_a_capture_that_is_cut_or_holds_nothing(tmp_path, opened, plain):
    path = write_pcap(tmp_path / "cut.pcap", plain)
    path.write_bytes(path.read_bytes()[:-50])
    assert (read(path).length, "middle of a packet" in read(path).notes[0]) == (399, True)
    path.write_bytes(path.read_bytes()[:10])
    with pytest.raises(DataError, match=r"cut\.pcap: truncated"):
        read(path)
    for found, link_type, message in [
        ([], 1, "has no Sampled Values or C37.118 data"),
        ([(t, f[:96]) for t, f in plain], 1, r"400 .* are malformed \(the frame is cut short"),
        (plain, 105, "has link type 105"),
    ]:
        with pytest.raises(DataError, match=message):
            opened(found, link_type)
