# SPDX-License-Identifier: GPL-3.0-or-later
"""Workbooks, array files and event reports, each written by another project's library if any."""

import datetime

import numpy as np
import pytest


def write_xlsx(path, sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_xls(path, sheets):
    xlwt = pytest.importorskip("xlwt")
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss.000")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, datetime.datetime):  # xlwt would drop the milliseconds
                    days = (cell - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)
                    sheet.write(row, column, days, dated)
                else:
                    sheet.write(row, column, cell)
    book.save(str(path))
    return path


def write_mat(path, arrays, **options):
    pytest.importorskip("scipy.io").savemat(path, arrays, **options)
    return path


def write_mat73(path, arrays):
    pytest.importorskip("hdf5storage").savemat(str(path), arrays, store_python_metadata=False)
    return path


def write_hdf5(path, arrays):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array
    return path


def write_npz(path, arrays):
    np.savez_compressed(path, **arrays)
    return path


def write_tdms(path, groups, segments=1, **properties):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(path)) as writer:
        for segment in range(segments):
            writer.write_segment(
                [
                    nptdms.ChannelObject(
                        group, name, np.array_split(array, segments)[segment], properties
                    )
                    for group, arrays in groups.items()
                    for name, array in arrays.items()
                ]
            )
    return path


def write_cev(path, values, bits, per_cycle=4, relay="SEL-351-5", trigger=8, end="\r\n"):
    """`values` has the columns IA, VA and VDC; `bits` has TRIP, an unused one and 52A."""
    lines = [
        '"FID",',
        f'"FID={relay}",',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC",',
        "1,31,2024,12,0,0,500,",
        '"FREQ","SAM/CYC_A","SAM/CYC_D","NUM_OF_CYC","EVENT",',
        f'60.00,{per_cycle},4,{len(values) // per_cycle},"AG T",',
        '"IA","VA(kV)","VDC","TRIG","TRIP * 52A * * * * *",',
    ]
    for row, (numbers, states) in enumerate(zip(values, bits, strict=True)):
        word = "" if row % (per_cycle // 4) else f"{np.packbits(states)[0]:02X}"
        mark = ">" if row == trigger else ""
        lines.append(",".join([*(f"{number:.3f}" for number in numbers), mark, f'"{word}",']))
    lines += ['"SETTINGS",', '"CTR = 120\r\n1,2,3,4,5",']
    path.write_bytes("".join(f'{x}"{sum(x.encode()):04X}"{end}' for x in lines).encode())
    return path
