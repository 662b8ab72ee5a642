# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a running measurement goes: a log, event records, MQTT, a web page and C37.118.

The station and the blocks share these. Each works in its own thread behind a bounded queue, and
imports its optional packages only when it is made.
"""
