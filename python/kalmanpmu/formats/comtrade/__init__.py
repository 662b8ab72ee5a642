# SPDX-License-Identifier: GPL-3.0-or-later
"""COMTRADE records (IEEE C37.111): `record` opens one from its `config`, `data` and `times`."""
