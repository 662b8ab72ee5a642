# SPDX-License-Identifier: GPL-3.0-or-later
"""Formats that are known but not read, each with what to do instead."""

from __future__ import annotations

import re

_AS_CSV = "export it as CSV"
_AS_COMTRADE = "export it as COMTRADE or CSV"
_FROM_PANDAS = "save it as CSV with pandas"
# A pattern for the first bytes, the suffixes, the format's name and the remedy.
_FORMATS = (
    (rb"\x40\x14\x11\x4a\x9f\xe4\xcf\x11", ".pqd .pqdif", "a PQDIF file", _AS_COMTRADE),
    (rb"PAR1", ".parquet", "a Parquet file", _FROM_PANDAS),
    (rb"ARROW1|FEA1", ".feather", "an Arrow or Feather file", _FROM_PANDAS),
    (rb"\x80[\x02-\x05][\x95c}\]]", ".pkl .pickle", "a Python pickle", _FROM_PANDAS),
    (rb"SQLite format 3", "", "an SQLite database", _AS_CSV),
    (rb"CDF[\x01\x02\x05]", "", "a netCDF file", _AS_CSV),
    (rb"MDF     |UnFinMF ", ".mf4", "an ASAM MDF file", _AS_CSV),
    (rb"7z\xbc\xaf", "", "a 7-Zip archive", "unpack it"),
    (rb"Rar!\x1a", "", "a RAR archive", "unpack it"),
    (rb"\x28\xb5\x2f\xfd", "", "compressed with Zstandard", "unpack it"),
    (rb"PK.{28}mimetypeapplication/vnd.oasis", ".ods", "an OpenDocument file", "save it as xlsx"),
    (b"", ".xlsb", "a binary Excel workbook", "save it as xlsx"),
    (rb"..:WFM#|:WFMP(RE)?:", ".isf", "a Tektronix waveform file", _AS_CSV),
    (rb".{0,32}WAVEDESC", ".trc", "a LeCroy waveform file", _AS_CSV),
    (rb"(AG|RG)(01|03|10)", "", "a Keysight or Rigol waveform file", _AS_CSV),
    (b"", ".wfm", "an oscilloscope's waveform file", _AS_CSV),
    (b"", ".wdf .wvf", "a Yokogawa waveform file", _AS_CSV),
    (b"", ".psdata", "a PicoScope file", "export it as CSV or MATLAB"),
    (b"", ".dxd .d7d .dxz", "a Dewesoft file", _AS_COMTRADE),
    (rb"T\0?i\0?t\0?l\0?e\0?:.*P\0?l\0?o\0?t\0?n", "", "a SPICE raw file", "export it as text"),
    (b"", ".pl4", "an ATP plot file", _AS_COMTRADE),
    (b"", ".psout", "a PSCAD binary output", "save the channels as .out files"),
    (b"", ".d2 .d2i", "an openHistorian archive", _AS_COMTRADE),
    (b"", ".dst .pdat", "a BPA phasor file", _AS_COMTRADE),
    (b"", ".eve", "an SEL text event report", "fetch it as CEV or COMTRADE"),
    (b"", ".tdms_index", "the index of a TDMS file", "name the .tdms file"),
    (rb"%PDF", "", "a PDF document", "name the recording itself"),
    (rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a", "", "a picture", "name the recording itself"),
    (rb"\s*<(?i:!doctype html|html)", "", "a web page", "download the file itself"),
    (rb"(\xef\xbb\xbf)?<\?xml", "", "an XML file", _AS_CSV),
    (rb'\s*(\[\s*)?\{\s*"', "", "a JSON file", _FROM_PANDAS),
    (rb"version https://git-lfs", "", "a Git LFS pointer", "fetch the file with git lfs pull"),
)


def foreign_format(head: bytes, suffix: str) -> str | None:
    """The cause to give for a file that starts with `head`, if its format is such a one."""
    for pattern, suffixes, name, remedy in _FORMATS:
        if suffix in suffixes.split() or (pattern and re.match(pattern, head, re.DOTALL)):
            return f"is {name}, which is not read: {remedy}"
    return None
