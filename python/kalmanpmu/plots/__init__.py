# SPDX-License-Identifier: GPL-3.0-or-later
"""The pictures of the commands and of `.plot()`. Matplotlib is imported only to draw."""
