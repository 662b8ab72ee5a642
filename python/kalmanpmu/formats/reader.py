# SPDX-License-Identifier: GPL-3.0-or-later
"""Open a recording of any format."""

from __future__ import annotations

import os
import re
import stat
from pathlib import Path
from typing import Any

from kalmanpmu.errors import DataError
from kalmanpmu.formats.audio import Audio
from kalmanpmu.formats.comtrade.data import sibling
from kalmanpmu.formats.comtrade.record import Comtrade
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import Recording
from kalmanpmu.formats.sampled import RAW_SUFFIXES, Raw
from kalmanpmu.formats.sigmf import Sigmf
from kalmanpmu.formats.table.text_table import Table
from kalmanpmu.formats.text import detect_encoding

_AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"OggS", b".snd", b"caff")
_AUDIO_SUFFIXES = (".wav", ".wave", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".ogg", ".mp3")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_UNTYPED_SUFFIXES = ("", ".raw", ".bin", ".dat")
_COMPANIONS = ((".cfg", ".dat"), (".sigmf-meta", ".sigmf-data"))
_FOREIGN_MARKS = {
    b"PK\x03\x04": "a workbook or ZIP archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook: save it as CSV",
    b"\x1f\x8b\x08": "compressed: unpack it with gunzip",
    b"\xd4\xc3\xb2\xa1": "a packet capture, not a recording",
    b"MATLAB ": "a MATLAB file: save it as CSV",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file with git lfs pull",
    b"\x09\x07\x02\x00": "from a File Meta Sink: record with a File Sink, or as SigMF",
}


def read(path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a COMTRADE, CSV, audio, SigMF or raw file. The samples stay on disk until asked for.

    `options` settle what a file leaves open: `samp_rate`, `start_time`, `encoding`,
    `date_order`, `decimal`, `time_column`, `time_unit`, `values`, `sample_format`,
    `channel_count`, `part`, and for packet captures `stream`, `sv_channels` and `sv_test`.
    A broken or ambiguous file raises DataError, with the place and the cause.
    """
    settings, file = ReadOptions(**options), Path(path)
    return _choose_reader(file, settings)(file, settings)


def input_files(path: Path) -> list[Path]:
    """`path` and the files that belong with it, found without reading any."""
    for suffixes in _COMPANIONS:
        if path.suffix.lower() in suffixes and path.is_file():
            return [found for suffix in suffixes if (found := sibling(path, suffix))]
    return [path]


def _choose_reader(path: Path, options: ReadOptions) -> type[Recording]:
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
        return Sigmf
    if options.sample_format:
        return Raw
    if suffix in (".cfg", ".cff") or (suffix == ".dat" and sibling(path, ".cfg")):
        return Comtrade
    if head.startswith(_AUDIO_MARKS) or suffix in _AUDIO_SUFFIXES:
        return Audio
    for mark, what in _FOREIGN_MARKS.items():
        if head.startswith(mark):
            raise DataError(f"{path}: is {what}")
    if suffix in RAW_SUFFIXES:
        return Raw
    text = head.decode(options.encoding or detect_encoding(head)[0], "replace")
    controls = len(re.findall("[\x00-\x08\x0e-\x19\x1c-\x1f]", text))
    if controls <= len(text) / (10 if suffix in _TABLE_SUFFIXES else 200):
        return Table
    if suffix == ".dat" and not options.samp_rate:
        raise DataError(
            f"{path}: has no {path.with_suffix('.cfg').name} beside it; "
            "if it holds raw samples, give --rate"
        )
    if suffix in _UNTYPED_SUFFIXES:
        return Raw
    raise DataError(
        f"{path}: is not COMTRADE, a text table, audio or SigMF; "
        "if it holds raw samples, give --sample-format and --rate"
    )
