# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the blocks' entries for GNU Radio Companion (GRC), and put them where it looks."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import kalmanpmu

PATTERN = "kalmanpmu*.yml"


def shipped() -> list[Path]:
    """The entries that came with this copy: under its install prefix, or in its checkout."""
    for parent in Path(kalmanpmu.__file__).resolve().parents:
        for folder in ("grc", "share/gnuradio/grc/blocks"):
            if entries := sorted((parent / folder).glob(PATTERN)):
                return entries
    return []


def grc_config() -> Any:
    """GRC's own account of its folders, which differ between versions."""
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config

    return Config(version=gr.version(), prefs=gr.prefs())


def user_folder() -> Path:
    return Path(grc_config().hier_block_lib_dir) / "kalmanpmu"


def loaded(*, environment: bool = True) -> dict[str, Path]:
    """The entries that GRC ends up with, by file name; GRC_BLOCKS_PATH counts if `environment`."""
    folders = [Path(folder) for folder in grc_config().block_paths]
    if not environment:
        passing = os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)
        folders = [folder for folder in folders if folder not in map(Path, passing)]
    # As in GRC, a later folder overrides an earlier one.
    return {entry.name: entry for folder in folders for entry in folder.rglob(PATTERN)}


def differing(entries: Iterable[Path], found: dict[str, Path]) -> list[Path]:
    """Those of `entries` that are absent from `found`, or there in another version."""
    return [
        entry
        for entry in entries
        if entry.name not in found or found[entry.name].read_bytes() != entry.read_bytes()
    ]


def register(entries: Iterable[Path]) -> Path:
    """Put the entries in GRC's user folder, in place of any earlier ones, and return the folder.

    They are copies, because a link would dangle once its virtual environment is deleted.
    """
    folder = user_folder()
    folder.mkdir(parents=True, exist_ok=True)
    for old in folder.glob(PATTERN):
        old.unlink()
    for entry in entries:
        shutil.copyfile(entry, folder / entry.name)
    return folder
