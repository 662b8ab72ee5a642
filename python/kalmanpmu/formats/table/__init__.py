# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables: `base` gives them channels and a clock, from text, a workbook or arrays."""
