# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn PMU frames into unwrapped angles and steady values: the work behind `clean`.

`cleaner` works on frames in memory. `archive` feeds it from a file, with the columns that `roles`
recognises and the rows that `frame_grid` puts in order; `hindsight` adds what later frames tell.
"""
