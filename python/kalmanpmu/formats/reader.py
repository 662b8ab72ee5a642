# SPDX-License-Identifier: GPL-3.0-or-later
"""Open a recording of any format."""

from __future__ import annotations

import os
import stat
from functools import partial
from pathlib import Path
from typing import Any

from kalmanpmu.errors import DataError
from kalmanpmu.formats import meta_sink
from kalmanpmu.formats.audio import Audio
from kalmanpmu.formats.files import sibling
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.packed import Reader, is_packed, open_packed
from kalmanpmu.formats.recording import Recording
from kalmanpmu.formats.sampled import RAW_SUFFIXES, UNTYPED_SUFFIXES, Raw
from kalmanpmu.formats.table.companions import pscad_names_file

MAX_PACKING_DEPTH = 2  # a gzipped file in a ZIP archive, say
_AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"OggS", b".snd", b"caff")
_AUDIO_SUFFIXES = (".wav", ".wave", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".ogg", ".mp3")
_COMPANIONS = ((".cfg", ".dat"), (".sigmf-meta", ".sigmf-data"))


def read(path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a recording: COMTRADE, a table, audio, SigMF or any other format of docs/formats.md.

    `options` settle what a file leaves open: `samp_rate`, `start_time`, `encoding`,
    `date_order`, `decimal`, `time_column`, `time_unit`, `values`, `sample_format`,
    `channel_count`, `part`, and for packet captures `stream`, `sv_channels` and `sv_test`.
    A broken or ambiguous file raises DataError, with the place and the cause.
    """
    return _open(Path(path), ReadOptions(**options))


def _open(path: Path, options: ReadOptions, depth: int = 0) -> Recording:
    return _choose_reader(path, options, depth)(path, options)


def input_files(path: Path) -> list[Path]:
    """`path` and the files that belong with it, found without reading any."""
    for suffixes in _COMPANIONS:
        if path.suffix.lower() in suffixes and path.is_file():
            return [found for suffix in suffixes if (found := sibling(path, suffix))]
    if path.is_file() and (other := meta_sink.header_file(path) or pscad_names_file(path)):
        return [path, other]
    if path.suffix == ".hdr" and path.with_suffix("").is_file():
        return [path, path.with_suffix("")]
    return [path]


def _choose_reader(path: Path, options: ReadOptions, depth: int) -> Reader:
    """Only the readers that the file may need are imported: all of them take 40 ms."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if path.is_dir() else "a pipe or device"
        raise DataError(f"{path}: is {kind}, not a file")
    if status.st_size == 0:
        raise DataError(f"{path}: is empty")
    with path.open("rb") as file:
        head = file.read(4096)
    suffix = path.suffix.lower()
    if suffix.startswith(".sigmf"):
        from kalmanpmu.formats.sigmf import Sigmf

        return Sigmf
    packed = is_packed(head) and suffix not in (*RAW_SUFFIXES, ".raw")
    if options.sample_format and not (packed and suffix not in UNTYPED_SUFFIXES):
        return Raw
    if suffix in (".cfg", ".cff") or (suffix == ".dat" and sibling(path, ".cfg")):
        from kalmanpmu.formats.comtrade.record import Comtrade

        return Comtrade
    if head.startswith(_AUDIO_MARKS) or suffix in _AUDIO_SUFFIXES:
        return Audio
    from kalmanpmu.formats.contents import reader_for

    return reader_for(path, head, options, partial(_unpack, depth=depth) if packed else None)


def _unpack(path: Path, options: ReadOptions, depth: int) -> Recording:
    if depth == MAX_PACKING_DEPTH:
        raise DataError(f"{path}: is packed more than {MAX_PACKING_DEPTH} levels deep: unpack it")
    return open_packed(path, options, read=partial(_open, depth=depth + 1))
