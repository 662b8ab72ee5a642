# SPDX-License-Identifier: GPL-3.0-or-later
"""Choose a reader by a file's first bytes, where its name does not settle the format."""

from __future__ import annotations

import re
import zipfile
from functools import partial
from pathlib import Path

from kalmanpmu.errors import DataError
from kalmanpmu.formats import capture, cev, meta_sink
from kalmanpmu.formats.files import damage_reported
from kalmanpmu.formats.foreign import foreign_format
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.packed import ZIP_MARK, Reader
from kalmanpmu.formats.sampled import RAW_SUFFIXES, UNTYPED_SUFFIXES, Raw
from kalmanpmu.formats.table import array_files
from kalmanpmu.formats.table.array_table import ArrayTable
from kalmanpmu.formats.table.text_table import TextTable
from kalmanpmu.formats.table.workbook import XLS_MARK, open_workbook
from kalmanpmu.formats.text import detect_encoding

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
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


def reader_for(path: Path, head: bytes, options: ReadOptions, unpack: Reader | None) -> Reader:
    """`unpack` is given for a packed file, and reads what is in it."""
    suffix = path.suffix.lower()
    if meta_sink.is_header(head) or meta_sink.header_file(path):
        return meta_sink.MetaSink
    for mark, reader in _READERS_BY_MARK.items():
        if head.startswith(mark):
            return reader
    if suffix not in RAW_SUFFIXES and (cause := foreign_format(head, suffix)):
        raise DataError(f"{path}: {cause}")
    if unpack:
        return _packed_reader(path, head) or unpack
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
    if suffix in UNTYPED_SUFFIXES:
        return Raw
    raise DataError(
        f"{path}: is in no format that is known; "
        "if it holds raw samples, give --sample-format and --rate"
    )


def _packed_reader(path: Path, head: bytes) -> Reader | None:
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
    return None
