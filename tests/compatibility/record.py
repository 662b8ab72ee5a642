# SPDX-License-Identifier: GPL-3.0-or-later
"""Record a release, so that the tests hold later versions to it.

At the release's commit, this writes the folder tests/compatibility/VERSION:

    PYTHONPATH=tests ./gr-kalmanpmu python -m compatibility.record
"""

import json
import shutil
import tempfile
from pathlib import Path

import kalmanpmu
from compatibility import interface
from compatibility.outputs import OUTPUTS


def save(path, entries):
    """Write one entry a line, which is short and easy to search."""
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record():
    checkout = Path(kalmanpmu.__file__).parents[2]
    folder = Path(__file__).parent / kalmanpmu.__version__
    folder.mkdir()  # a release is recorded once
    platform = interface.companion(checkout / "grc")
    defaults = interface.grc_defaults(platform)
    save(folder / "python.json", interface.describe_python(interface.python_names()))
    save(folder / "commands.json", interface.describe_commands())
    save(folder / "grc_fields.json", defaults)
    save(folder / "grc.json", interface.describe_grc(platform, defaults))
    with tempfile.TemporaryDirectory() as scratch:
        save(folder / "outputs.json", {name: make(Path(scratch)) for name, make in OUTPUTS.items()})
    for example in (checkout / "examples").glob("*.grc"):
        shutil.copy(example, folder)


if __name__ == "__main__":
    record()
