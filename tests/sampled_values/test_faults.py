# SPDX-License-Identifier: GPL-3.0-or-later
"""Whatever the network or the capturing clock does, a sample has its true time or is missing."""

import os
import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open61850 import sv

from kalmanpmu import read
from kalmanpmu.cli.main import main
from kalmanpmu.errors import DataError
from kalmanpmu.sampled_values.frame import parse
from support.merging_unit import (
    START,
    assert_true,
    packets,
    report_rows,
    worst_tve,
    write_pcap,
)

CASES = int(os.environ.get("KALMANPMU_FUZZ_CASES", "100"))
seeded = settings(max_examples=CASES, derandomize=True, deadline=None, database=None)
FREQ, RATE, PER_FRAME = 50.37, 4000, 2
SECOND = RATE // PER_FRAME  # frames


@pytest.fixture(scope="module")
def clean():
    return packets(RATE, PER_FRAME, 4, 1000, FREQ)


@pytest.fixture
def opened(tmp_path):
    return lambda found: read(write_pcap(tmp_path / "sv.pcap", found))


asdus = st.builds(
    sv.SvAsdu,
    sv_id=st.text("AZaz09_/$", max_size=129),
    smp_cnt=st.integers(0, 65535),
    conf_rev=st.integers(0, 2**32 - 1),
    smp_synch=st.integers(0, 255),
    sample=st.binary(min_size=1, max_size=200),
    dat_set=st.none() | st.just("LD/LLN0$PhsMeas1"),
    smp_rate=st.none() | st.integers(0, 65535),
    gm_identity=st.none() | st.just(bytes(8)),
)
pdus = st.builds(sv.SvPDU, st.lists(asdus, min_size=1, max_size=8), st.none() | st.binary())


@seeded
@given(pdus, st.binary(max_size=10))
def test_the_parser_reads_what_open61850_writes_and_refuses_it_cut(pdu, trailer):
    payload = b"\x40\x01" + bytes(6) + sv.encode_sv_pdu(pdu)
    app_id, _, got = parse(payload + trailer, 0, 0.0)
    assert app_id == 0x4001
    assert [(a.sv_id.decode(), a.number, a.synch[0], a.data) for a in got] == [
        (a.sv_id, a.smp_cnt, a.smp_synch, a.sample) for a in pdu.asdus
    ]
    for size in range(0, len(payload), 7):
        with pytest.raises(ValueError, match="cut short"):
            parse(payload[:size], 0, 0.0)


@seeded
@given(st.randoms(use_true_random=False).map(lambda r: r.getrandbits(32)))
def test_a_damaged_frame_raises_nothing_but_a_value_error(clean, seed):
    rng = random.Random(seed)
    for _ in range(20):
        frame = bytearray(clean[0][1])
        for _ in range(rng.randint(1, 4)):
            frame[rng.randrange(14, 60)] = rng.choice([0, 0x80, 0x84, 0xFF, rng.randrange(256)])
        with suppress(ValueError):
            assert all(asdu.data in frame for asdu in parse(bytes(frame), 14, 0.0)[2])


COUNT_BYTES = 41, 42  # of the first smpCnt in a frame


def mistreated(found, rng, spared=()):
    """Loss, outages, repeats, reordering, cut frames and damaged headers, at random rates."""
    loss, repeat, swap, cut, damage = (rng.choice([0, 0.0005, 0.02]) for _ in range(5))
    outage = rng.randrange(200, len(found))
    outage = range(outage, outage + rng.choice([0, 30, SECOND // 2, SECOND, rng.randrange(3000)]))
    offset, drift = rng.uniform(-0.4, 0.4), rng.uniform(-3e-4, 3e-4)
    out = []
    for number, (arrival, frame) in enumerate(found):
        if number in outage or rng.random() < loss:
            continue
        arrival += offset + drift * (arrival - START) + 0.01 * rng.random() * (rng.random() < swap)
        if rng.random() < cut:
            frame = frame[: rng.randrange(len(frame))]
        elif rng.random() < damage:
            at = rng.choice([n for n in range(53) if n not in spared])  # before the first value
            frame = frame[:at] + bytes([rng.randrange(256)]) + frame[at + 1 :]
        out.append((arrival, frame))
        if rng.random() < repeat:
            out.append((arrival + rng.choice([0, 0.003, 0.3]), frame))
    return sorted(out, key=lambda packet: packet[0])


@pytest.mark.parametrize("seed", range(CASES // 10))
def test_a_mistreated_stream_gives_no_wrong_sample(clean, opened, seed):
    # A corrupt smpCnt that names a lost sample looks exactly like that sample, come late.
    found = mistreated(clean, random.Random(seed), spared=COUNT_BYTES)
    recording = opened(found)
    assert_true(recording, FREQ)
    assert recording.length > 0.3 * PER_FRAME * len(found)


@pytest.mark.parametrize("seed", range(CASES // 50))
def test_a_mistreated_stream_gives_no_valid_wrong_report(clean, tmp_path, capsys, seed):
    path = write_pcap(tmp_path / "sv.pcap", mistreated(clean, random.Random(f"reports {seed}")))
    assert main(["measure", str(path)]) == 0
    rows = report_rows(capsys.readouterr().out)
    assert not rows["valid"].any() or worst_tve(rows, FREQ) < 1e-3


def test_a_corrupt_counter_misplaces_no_sample(clean, opened):
    rng, found = random.Random(0), list(clean)
    for n in range(100, len(found), 400):
        arrival, frame = found[n]
        count = int.from_bytes(frame[41:43], "big")
        assert count == (1000 + PER_FRAME * n) % RATE
        wrong = (count + rng.choice([-1900, -30, -2, 2, 30, 1900, 30000])) % 65536
        found[n] = arrival, frame[:41] + wrong.to_bytes(2, "big") + frame[43:]
    assert assert_true(opened(found), FREQ) > 0.8


@pytest.mark.parametrize("seed", range(CASES // 4))
def test_a_damaged_file_opens_or_gets_an_error(clean, tmp_path, seed):
    rng, path = random.Random(seed), write_pcap(tmp_path / "sv.pcap", clean[:200])
    content = bytearray(path.read_bytes())
    for _ in range(rng.choice([3, 30, 300])):
        content[rng.randrange(4, len(content))] = rng.randrange(256)
    path.write_bytes(content)
    with suppress(DataError):
        recording = read(path)
        assert sum(len(rows.values) for rows in recording.rows()) >= recording.length


@pytest.mark.parametrize("skew", [0, 0.004, 0.015])
def test_two_redundant_networks_make_up_for_each_other(clean, opened, skew):
    a = [packet for n, packet in enumerate(clean) if n % 50 != 7 and not 3000 < n < 5000]
    b = [
        (arrival + skew, frame)
        for n, (arrival, frame) in enumerate(clean)
        if n % 500 != 9 or 3000 < n < 5000
    ]
    recording = opened(sorted(a + b))
    assert (assert_true(recording, FREQ), recording.length) == (1, 4 * RATE)
    assert "repeated" in recording.notes[0]


@pytest.mark.parametrize("lost", [1, SECOND // 2, SECOND - 1, SECOND, 2 * SECOND])
def test_an_outage_keeps_its_length(clean, opened, lost):
    recording = opened([(t + 0.49, f) for t, f in clean[:2600] + clean[2600 + lost :]])
    assert assert_true(recording, FREQ) == pytest.approx(1 - lost / len(clean))
    assert recording.duration == 4


CLOCKS = {
    "stands still": lambda t: 0.25,
    "ticks every 16 ms": lambda t: t // 0.016 * 0.016,
    "runs 20 % fast": lambda t: 1.2 * t,
    "steps forward": lambda t: t + 0.7 * (t > 2),
    "steps back": lambda t: t - 1.3 * (t > 2),
    "stalls for a second": lambda t: 3 + (t - 2) / 50 if 2 < t < 3.02 else t,
    "stalls twice": lambda t: 2.3 if 2 < t < 2.01 else 2.7 if 2 < t < 2.7 else t,
    "has one wrong stamp": lambda t: t + 1e6 * (2 < t < 2.0006),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_bad_capturing_clock_loses_no_time(clean, opened, name):
    recording = opened([(START + CLOCKS[name](t - START), frame) for t, frame in clean])
    assert assert_true(recording, FREQ) > 0.999
    assert recording.duration == 4


def test_a_clock_that_is_far_off_moves_only_the_whole_second(clean, opened):
    recording = opened([(t + 3600.8, frame) for t, frame in clean[:1000]])
    assert assert_true(recording, FREQ, shift=3601) == 1
    assert "+0.199 s from the capturing clock" in recording.notes[0]


def test_time_that_goes_far_back_runs_on_unlocked(clean, opened):
    recording = opened(clean + clean[100:1000])
    locks = [recording.clock_at(chunk.time).locked for chunk in recording.chunks()]
    assert (locks[0], locks[-1], recording.length) == (True, False, 4 * RATE + 1800)
    assert "went back" in recording.notes[0]


@pytest.mark.parametrize("jump", [-1500, -300, -7, 7, 1500])
def test_a_counter_that_jumps_on_resynchronising_leaves_a_gap(opened, jump):
    before = packets(RATE, PER_FRAME, 1.5, 0, FREQ)
    after = [(t - jump / RATE, f) for t, f in packets(RATE, PER_FRAME, 1, 6000 + jump, 50.1)]
    samples = opened(before + after).samples("Va")[:, 0]
    assert np.isnan(samples[6000:6100]).sum() >= 7
    assert not np.isnan(samples[:6000]).any() and not np.isnan(samples[-1000:]).any()


def test_two_publishers_with_one_identity_are_not_mixed(clean, opened):
    twin = packets(RATE, PER_FRAME, 0.5, 3000, 50.1)
    recording = opened(
        sorted(clean + [(t + 1e-4 * (-1) ** (n // 9), f) for n, (t, f) in enumerate(twin)])
    )
    assert 0.8 < assert_true(recording, FREQ) < 0.9
    assert "two publishers" in recording.notes[0]
