# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables: their `layout`, the facts in their `header`, and their `clock`."""
