# SPDX-License-Identifier: GPL-3.0-or-later
"""The `gr-kalmanpmu` command: one module a subcommand, each with `add_arguments` and `run`."""
