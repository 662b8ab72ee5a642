# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings in (`reader.read`), reports out (`output`, `report_csv`)."""
