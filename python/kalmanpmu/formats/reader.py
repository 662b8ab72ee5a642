# SPDX-License-Identifier: GPL-3.0-or-later
"""Open a recording of any format."""

from __future__ import annotations

import os
import re
import stat
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from kalmanpmu.errors import DataError
from kalmanpmu.formats import capture, cev, meta_sink
from kalmanpmu.formats.audio import Audio
from kalmanpmu.formats.comtrade.record import Comtrade
from kalmanpmu.formats.files import damage_reported, sibling
from kalmanpmu.formats.foreign import foreign_format
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.packed import ZIP_MARK, Reader, is_packed, open_packed
from kalmanpmu.formats.recording import Recording
from kalmanpmu.formats.sampled import RAW_SUFFIXES, Raw
from kalmanpmu.formats.sigmf import Sigmf
from kalmanpmu.formats.table import array_files
from kalmanpmu.formats.table.array_table import ArrayTable
from kalmanpmu.formats.table.companions import pscad_names_file
from kalmanpmu.formats.table.text_table import TextTable
from kalmanpmu.formats.table.workbook import XLS_MARK, open_workbook
from kalmanpmu.formats.text import detect_encoding

MAX_PACKING_DEPTH = 2  # a gzipped file in a ZIP archive, say
_AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"OggS", b".snd", b"caff")
_AUDIO_SUFFIXES = (".wav", ".wave", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".ogg", ".mp3")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_UNTYPED_SUFFIXES = ("", ".raw", ".bin", ".dat")
_COMPANIONS = ((".cfg", ".dat"), (".sigmf-meta", ".sigmf-data"))
_MAT = partial(ArrayTable, "MATLAB", array_files.load_mat)
_READERS_BY_MARK: dict[bytes, Reader] = {
    XLS_MARK: open_workbook,
    **dict.fromkeys(capture.MARKS, capture.open_capture),
    b"MATLAB 7": partial(ArrayTable, "MATLAB 7.3", array_files.load_hdf5),
    b"MATLAB 5": _MAT,
    array_files.NPY_MARK: partial(ArrayTable, "NumPy npy", array_files.load_npy),
    array_files.HDF5_MARK: partial(ArrayTable, "HDF5", array_files.load_hdf5),
    array_files.TDMS_MARK: partial(ArrayTable, "TDMS", array_files.load_tdms),
}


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
    packed = is_packed(head) and suffix not in (*RAW_SUFFIXES, ".raw")
    if options.sample_format and not (packed and suffix not in _UNTYPED_SUFFIXES):
        return Raw
    if suffix in (".cfg", ".cff") or (suffix == ".dat" and sibling(path, ".cfg")):
        return Comtrade
    if head.startswith(_AUDIO_MARKS) or suffix in _AUDIO_SUFFIXES:
        return Audio
    if meta_sink.is_header(head) or meta_sink.header_file(path):
        return meta_sink.MetaSink
    for mark, reader in _READERS_BY_MARK.items():
        if head.startswith(mark):
            return reader
    if suffix not in RAW_SUFFIXES and (cause := foreign_format(head, suffix)):
        raise DataError(f"{path}: {cause}")
    if packed:
        return _packed_reader(path, head, depth)
    if suffix in RAW_SUFFIXES:
        return Raw
    text = head.decode(options.encoding or detect_encoding(head)[0], "replace")
    if "\n" in text:  # after a power cut, a log can end in a block that was never written
        text = text.rstrip("\0")
    controls = len(re.findall("[\x00-\x08\x0e-\x19\x1c-\x1f]", text))
    if controls <= len(text) / (10 if suffix in _TABLE_SUFFIXES else 200):
        return cev.CompressedEvent if cev.is_report(text) else TextTable
    if suffix == ".mat":  # version 4 has no mark
        return _MAT
    if suffix == ".dat" and not options.samp_rate:
        raise DataError(
            f"{path}: has no {path.with_suffix('.cfg').name} beside it; "
            "if it holds raw samples, give --rate"
        )
    if suffix in _UNTYPED_SUFFIXES:
        return Raw
    raise DataError(
        f"{path}: is in no format that is known; "
        "if it holds raw samples, give --sample-format and --rate"
    )


def _packed_reader(path: Path, head: bytes, depth: int) -> Reader:
    """Workbooks and NumPy's npz files are ZIP archives too."""
    if head.startswith(ZIP_MARK):
        if not zipfile.is_zipfile(path):
            raise DataError(
                f"{path}: is a ZIP archive or a workbook whose end is missing: copy it again, or "
                "save it as CSV"
            )
        with damage_reported(path, "a ZIP archive"), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return open_workbook
        if all(name.endswith(".npy") for name in names):
            return partial(ArrayTable, "NumPy npz", array_files.load_npz)
    if depth == MAX_PACKING_DEPTH:
        raise DataError(f"{path}: is packed more than {MAX_PACKING_DEPTH} levels deep: unpack it")
    return partial(open_packed, read=partial(_open, depth=depth + 1))
