# SPDX-License-Identifier: GPL-3.0-or-later
"""IEC 61850-9-2 Sampled Values, in the profiles 9-2LE and IEC 61869-9. It needs no GNU Radio.

A packet passes through `frame` (parsing), `bus` (sorting into streams), `reorder` (order by
smpCnt), `timeline` (the whole second) and `stream` (scaling and quality). `capture` and `live`
present a stream as a recording and as a live source.
"""
