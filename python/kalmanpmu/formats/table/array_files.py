# SPDX-License-Identifier: GPL-3.0-or-later
"""The named arrays in NumPy, MATLAB, HDF5 and TDMS files, each through its usual library."""

from __future__ import annotations

import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from kalmanpmu.formats.files import check_unpacked_size, choose_part, file_error, library

NPY_MARK = b"\x93NUMPY"
HDF5_MARK = b"\x89HDF\r\n"
TDMS_MARK = b"TDSm"
MAX_LOADED_BYTES = 2 << 30  # of arrays that are held in memory
MAX_DEPTH = 8  # of structures within structures
# MAT files: the types of data element, and the classes of array that hold only numbers or text.
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_PLAIN = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_MAT_LEAVES = range(4, 16)
_MAT_SPARSE, _MAT_COMPLEX = 5, 0x800
_PACKED_BYTES = 1 << 14  # unpacked at a time, to at most a thousand times as many


class Variable(NamedTuple):
    name: str
    array: Any  # an array, or a scalar
    unit: str = ""
    step: float | None = None  # s between its samples, where it carries that itself
    start: np.datetime64 | None = None  # UTC


def load_npy(path: Path, _: int | str | None) -> Iterator[Variable]:
    yield from _flattened("", np.load(path, mmap_mode="r"))


def load_npz(path: Path, _: int | str | None) -> Iterator[Variable]:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_unpacked_size(path, size, MAX_LOADED_BYTES)
    with np.load(path) as arrays:
        for name in arrays:
            yield from _flattened(name, arrays[name])


def load_mat(path: Path, _: int | str | None) -> Iterator[Variable]:
    """MATLAB's versions 4 to 7.2."""
    io = library(path, "scipy.io", "a MATLAB file")
    _check_mat(path)
    for name, value in io.loadmat(str(path), appendmat=False, simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _check_mat(path: Path) -> None:
    """Count what compressed variables unpack to, and check the others: damage can crash SciPy."""
    total = size = path.stat().st_size
    check_unpacked_size(path, total, MAX_LOADED_BYTES)
    with path.open("rb") as file:
        if not (head := file.read(128)).startswith(b"MATLAB"):
            return
        order = "<" if head[126:] == b"IM" else ">"
        for kind, end in _mat_elements(file, order, size):
            if kind == _MAT_MATRIX:
                _check_mat_matrix(file, order, end)
            unpacker = zlib.decompressobj()
            while kind == _MAT_COMPRESSED and (left := end - file.tell()) > 0:
                total += len(unpacker.decompress(file.read(min(left, _PACKED_BYTES))))
                check_unpacked_size(path, total, MAX_LOADED_BYTES)


def _mat_elements(file: BinaryIO, order: str, end: int) -> Iterator[tuple[int, int]]:
    """The type and end of each element before `end`, with the file at its data."""
    while (start := file.tell()) + 8 <= end:
        kind, size = struct.unpack(order + "II", file.read(8))
        if kind >> 16:  # a small element, whose data is in its tag
            kind, size = kind & 0xFFFF, 0
        if start + 8 + size > end or kind not in (*_MAT_PLAIN, _MAT_MATRIX, _MAT_COMPRESSED):
            raise ValueError(f"the element at byte {start} is damaged or cut short")
        yield kind, start + 8 + size
        file.seek(start + 8 + size + -size % 8 * (kind != _MAT_COMPRESSED))


def _check_mat_matrix(file: BinaryIO, order: str, end: int) -> None:
    start, flags = file.tell(), 0
    kinds: list[int] = []
    for kind, stop in _mat_elements(file, order, end):
        if not kinds:
            (flags,) = struct.unpack(order + "I", file.read(4))
        elif kind == _MAT_MATRIX:
            _check_mat_matrix(file, order, stop)
        kinds.append(kind)
    # Flags, dimensions, name and values; then any indices and imaginary parts.
    needed = 4 + 2 * (flags & 0xFF == _MAT_SPARSE) + bool(flags & _MAT_COMPLEX)
    if flags & 0xFF in _MAT_LEAVES and (len(kinds) != needed or set(kinds) - set(_MAT_PLAIN)):
        raise ValueError(f"the array at byte {start} is damaged")


def _flattened(name: str, value: Any, depth: int = 0) -> Iterator[Variable]:
    """The arrays in a structure, with dots in their names."""
    fields = getattr(getattr(value, "dtype", None), "names", None)
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        yield Variable(name, None)
    elif depth > MAX_DEPTH:
        return
    elif isinstance(value, dict) or fields:
        for key in fields or value:
            yield from _flattened(f"{name}.{key}".lstrip("."), value[key], depth + 1)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        items = list(value) if isinstance(value, list) else value.ravel().tolist()
        if all(isinstance(item, str) for item in items):
            yield Variable(name, np.array(items))
        else:
            for number, item in enumerate(items, 1):
                yield from _flattened(f"{name}{number}", item, depth + 1)
    else:
        yield Variable(name, value)


def load_hdf5(path: Path, _: int | str | None) -> Iterator[Variable]:
    """MATLAB's version 7.3 is HDF5 too."""
    h5py = library(path, "h5py", "an HDF5 or MATLAB 7.3 file")
    with h5py.File(path, "r") as file:
        nodes = [("", file)]
        file.visititems(lambda name, node: nodes.append((name, node)))
        size = 0
        for name, node in nodes:
            if name.startswith("#"):  # MATLAB's own bookkeeping
                continue
            for key in node.attrs:
                if np.size(value := node.attrs[key]) == 1 and not key.startswith("MATLAB"):
                    yield Variable(key, value)
            # A dataset that points into other files is not followed.
            if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
                continue
            if "MATLAB_object_decode" in node.attrs:
                yield Variable(name, None)
            elif node.attrs.get("MATLAB_class") != b"char" and not node.dtype.hasobject:
                size += node.size * node.dtype.itemsize
                check_unpacked_size(path, size, MAX_LOADED_BYTES)
                array = node[()]
                if node.dtype.names == ("real", "imag"):
                    array = array["real"] + 1j * array["imag"]
                unit = node.attrs.get("unit", node.attrs.get("units", ""))
                for variable in _flattened(name.replace("/", "."), array):
                    yield variable._replace(unit=unit if isinstance(unit, str) else "")


def load_tdms(path: Path, part: int | str | None) -> Iterator[Variable]:
    """The channels of one group, scaled."""
    nptdms = library(path, "nptdms", "a TDMS file")
    library(path, "nptdms.log", "").log_manager.set_level("ERROR")
    with path.open("rb") as file, nptdms.TdmsFile.open(file) as tdms:
        groups = [group for group in tdms.groups() if any(len(c) > 1 for c in group.channels())]
        if not groups:
            raise file_error(path, "holds no samples")
        group = groups[choose_part(path, [group.name for group in groups], part, "group")]
        check_unpacked_size(path, 8 * sum(map(len, group.channels())), MAX_LOADED_BYTES)
        for channel in group.channels():
            facts = channel.properties
            unit = facts.get("unit_string", facts.get("NI_UnitDescription", ""))
            start = facts.get("wf_start_time")
            # LabVIEW writes its epoch, 1904, for a time that is not known.
            dated = isinstance(start, np.datetime64) and start > np.datetime64("1971")
            step = facts.get("wf_increment")
            yield Variable(channel.name, channel[:], str(unit), step, start if dated else None)
