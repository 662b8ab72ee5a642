# SPDX-License-Identifier: GPL-3.0-or-later
"""`python -m kalmanpmu` is the `gr-kalmanpmu` command."""

import sys

from kalmanpmu.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
