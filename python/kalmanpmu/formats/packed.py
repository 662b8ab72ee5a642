# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings inside ZIP, tar, gzip, bzip2 and xz files. They are unpacked to a scratch folder."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from kalmanpmu.errors import DataError
from kalmanpmu.formats.files import check_unpacked_size, choose_part, damage_reported, file_error
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import Chunk, Recording, Rows, View

Reader = Callable[[Path, ReadOptions], Recording]

MAX_MEMBERS = 10_000
ZIP_MARK = b"PK\x03\x04"
_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_BLOCK_BYTES = 1 << 20
# Files that come with a recording, or that describe it.
_NO_RECORDING = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]*$|readme[^/]*$|licen[cs]e[^/]*$|thumbs\.db$)"
    r"|\.(hdr|inf|infx|rio|xrio|tdms_index|xml|json|md|html?|pdf|png|jpe?g|docx?|ini|py|m)$",
    re.IGNORECASE,
)
_LEADS = {".dat": ".cfg", ".sigmf-data": ".sigmf-meta"}


def is_packed(head: bytes) -> bool:
    return head.startswith((ZIP_MARK, *_COMPRESSORS)) or head[257:262] == b"ustar"


class Unpacked(View):
    """A recording that is read from a scratch folder, under the name of the file it came from.

    `unpack` fills the folder, and returns the file to read and the options to read it with.
    """

    def __init__(
        self, path: Path, unpack: Callable[[Path], tuple[Path, ReadOptions]], read: Reader
    ) -> None:
        self.path, self._folder = path, Path(tempfile.mkdtemp(prefix="kalmanpmu-"))
        remove = weakref.finalize(self, shutil.rmtree, self._folder, True)
        folder = self._folder
        try:
            with self._renaming():
                super().__init__(read(*unpack(folder)))
        except BaseException:
            remove()
            raise
        self.path, self.files, self._folder = path, (path,), folder

    @contextmanager
    def _renaming(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            raise DataError(str(error).replace(f"{self._folder}/", f"{self.path}: ")) from None

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        with self._renaming():
            yield from super()._rows(columns)

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        with self._renaming():
            yield from super()._chunks(columns)


def open_packed(path: Path, options: ReadOptions, read: Reader) -> Recording:
    def unpack(folder: Path) -> tuple[Path, ReadOptions]:
        with damage_reported(path, "a compressed file"):
            inner, chosen = _Unpacker(path, folder).unpack(options.part)
        return inner, replace(options, part=None) if chosen else options

    recording = Unpacked(path, unpack, read)
    recording.details = {"unpacked": recording._source.path.name, **recording.details}
    return recording


class _Unpacker:
    def __init__(self, path: Path, folder: Path) -> None:
        self._path, self._folder = path, folder
        self._written = 0

    def unpack(self, part: int | str | None) -> tuple[Path, bool]:
        """The unpacked recording, and whether `part` was used to choose it."""
        path = self._path
        with path.open("rb") as file:
            head = file.read(512)
        if head.startswith(ZIP_MARK):
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if not name.endswith("/")]
                return self._extract(names, archive.open, part)
        for mark, compressor in _COMPRESSORS.items():
            if head.startswith(mark):
                path = self._decompress(compressor)
                with path.open("rb") as file:
                    head = file.read(512)
                break
        if head[257:262] != b"ustar" or path.suffix == ".sigmf":
            return path, False
        with tarfile.open(path, "r:") as tar:
            return self._extract([m.name for m in tar if m.isreg()], tar.extractfile, part)

    def _decompress(self, compressor: Any) -> Path:
        """A file of a pair, such as a.cfg.gz, brings the other with it."""
        path = self._path
        name = PurePosixPath(path.stem if len(path.suffix) <= 4 else path.name)
        names = {path: name.name}
        for pair in _LEADS.items():
            if name.suffix.lower() in pair:
                for other in path.parent.iterdir():
                    plain = other.stem if other.suffix == path.suffix else other.name
                    if plain.lower() in [name.stem.lower() + suffix for suffix in pair]:
                        names.setdefault(other, plain)
        for source, plain in reversed(names.items()):
            opener = compressor.open if source.suffix == path.suffix else open
            with opener(source, "rb") as file:
                self._copy(file, plain, source)
        return self._folder / name.name

    def _extract(
        self, names: Sequence[str], open_member: Callable[[str], Any], part: int | str | None
    ) -> tuple[Path, bool]:
        if len(names) > MAX_MEMBERS:
            raise file_error(self._path, f"holds more than {MAX_MEMBERS:,} files")
        known = {name.lower() for name in names}
        recordings = [
            name
            for name in names
            if not _NO_RECORDING.search(name)
            and _stem(name) + _LEADS.get(PurePosixPath(name).suffix.lower(), "/") not in known
        ]
        if not recordings:
            raise file_error(self._path, "holds no recording")
        several = len(recordings) > 1
        index = choose_part(self._path, recordings, part if several else None, "recording")
        chosen = recordings[index]
        stems = (_stem(chosen), chosen.lower(), re.sub(r"_\d+$", "", _stem(chosen)))
        for name in names:
            if name == chosen or (name not in recordings and _stem(name) in stems):
                with open_member(name) as file:
                    self._copy(file, _bare(name), self._path)
        return self._folder / _bare(chosen), several

    def _copy(self, file: IO[bytes], name: str, source: Path) -> None:
        with (self._folder / name).open("wb") as out:
            while block := file.read(_BLOCK_BYTES):
                self._written += len(block)
                check_unpacked_size(source, self._written)
                out.write(block)


def _stem(name: str) -> str:
    return name.lower().removesuffix(PurePosixPath(name).suffix.lower())


def _bare(name: str) -> str:
    """A member's name without its folders, so that it cannot leave the scratch folder."""
    return re.split(r"[/\\]", name)[-1].lstrip(".")[-200:] or "recording"
