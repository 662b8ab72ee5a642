# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the folder for Python packages under the prefix given, relative to that prefix."""

import site
import sys
import sysconfig
from pathlib import Path

prefix = Path(sys.argv[1])
# A folder that the interpreter searches anyway is best. "lib" tells /usr's from /usr/local's.
searched = [
    folder
    for folder in map(Path, site.getsitepackages())
    if folder.is_relative_to(prefix) and folder.relative_to(prefix).parts[0].startswith("lib")
]
usual = Path(sysconfig.get_path("platlib", "posix_prefix", {"platbase": str(prefix)}))
print([*searched, usual][0].relative_to(prefix))
