# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeded properties of the frame parser. KALMANPMU_FUZZ_CASES sets how many cases each gets."""

import os
import random
from dataclasses import replace

from kalmanpmu.c37118 import Decoder
from kalmanpmu.c37118.frame import Kind, Splitter
from kalmanpmu.c37118.grid import MAX_GAP, Grid
from support.c37118_streams import config, config_bytes, data_bytes, number, station

CASES = int(os.environ.get("KALMANPMU_FUZZ_CASES", 300))
EDGES = b"\x00", b"\xff\xff", b"\x80\x00", b"\x7f\x80\x00\x00", b"\xff\xc0\x00\x00", b"\x7f\x7f\xff"


def cases():
    for seed in range(CASES):
        rng = random.Random(seed)
        stations = [station(rng.randrange(16), idcode=n) for n in range(rng.randint(1, 3))]
        cfg = config(*stations, rate=rng.choice([-5, 10, 50, 60, 120]))
        described = rng.choice(
            [config_bytes(cfg), config_bytes(cfg, Kind.CFG3, max_body=rng.choice([90, 9000]))]
        )
        yield seed, rng, [described] + [data_bytes(cfg, k) for k in range(6)]


def feed_in_pieces(decoder, raw, rng):
    largest, at, frames = rng.choice([2, 30, 3000]), 0, []
    while at < len(raw):
        size = rng.randint(1, largest)
        frames += decoder.feed(raw[at : at + size])
        at += size
    return frames


def litter(rng):
    false_start = bytes([0xAA, rng.choice([0x01, 0x31, 0x52])]) + rng.randbytes(2)
    return rng.choice([b"", b"\xaa", false_start]) + rng.randbytes(rng.randrange(40))


def test_any_split_gives_the_same_frames():
    for seed, rng, pieces in cases():
        raw, decoder = b"".join(pieces), Decoder()
        whole = Decoder().feed(raw)
        assert len(whole) == 6, seed
        assert feed_in_pieces(decoder, raw, rng) == whole, seed
        assert decoder.counts.skipped_bytes == 0, seed


def test_litter_between_frames_costs_no_frame():
    lost = 0
    for seed, rng, pieces in cases():
        raw, decoder = b"".join(litter(rng) + piece for piece in pieces), Decoder()
        if [number(frame) for frame in feed_in_pieces(decoder, raw, rng)] == list(range(6)):
            assert decoder.counts.skipped_bytes == len(raw) - sum(map(len, pieces)), seed
        else:
            lost += 1
    assert lost <= CASES // 20_000  # a 16-bit checksum passes one false start in 65536


def test_damage_costs_only_the_frame_it_hits():
    for seed, rng, pieces in cases():
        hit = rng.randrange(6)
        damaged = bytearray(pieces[hit + 1])
        at = rng.randrange(len(damaged))
        damaged[at] ^= 1 << rng.randrange(8)
        pieces[hit + 1] = bytes(damaged)
        frames = feed_in_pieces(Decoder(), b"".join(pieces), rng)
        assert [number(frame) for frame in frames] == [k for k in range(6) if k != hit], seed


def mutate(frame, rng):
    body = bytearray(frame.body)
    for _ in range(rng.randint(1, 4)):
        at, patch = rng.randrange(len(body) + 1), rng.choice([*EDGES, rng.randbytes(2)])
        body[at : at + rng.choice([len(patch)] * 8 + [0, 99])] = patch
    header = {"second": rng.getrandbits(32), "count": rng.getrandbits(24)}
    changes = rng.choice([{}, {}, header, {"kind": rng.choice(list(Kind))}])
    return replace(frame, body=bytes(body), **changes)


def test_nonsense_under_a_good_checksum_never_raises():
    decoded = refused = 0
    for seed, rng, pieces in cases():
        decoder, grid = Decoder(), Grid()
        for frame in Splitter().feed(b"".join(pieces)) * 3:
            sent = mutate(frame, rng) if rng.random() < 0.4 else frame
            for data in decoder.feed(sent.pack(), can_ask=seed % 2 == 0):
                assert 0 <= data.fraction < 1, seed
                for slot in grid.push(data):
                    assert 0 <= slot.missing <= max(MAX_GAP * slot.data.config.rate, 3), seed
        decoded += decoder.counts.frames
        refused += decoder.counts.undecodable
    assert min(decoded, refused) > CASES
