# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-ins for hardware, behind the real drivers: an ALSA file device and an IIO server."""

import os
import socketserver
import subprocess
import sys
import threading
from contextlib import contextmanager
from html import escape

import numpy as np

ALSA_CONFIG = """
pcm.card {{ type file; slave.pcm {{ type null }}; file "/dev/null"; infile "{path}"; format raw }}
pcm.picky {{ type rate; slave {{ pcm card; rate 48000 }} }}
"""

IIO_CHANNEL = (
    '<channel id="voltage{0}" type="input"><scan-element index="{0}" format="{1}"/></channel>'
)


def command(*args, env=None):
    """Run gr-kalmanpmu to its end."""
    line = [sys.executable, "-m", "kalmanpmu", *map(str, args)]
    return subprocess.run(line, env=env, capture_output=True, text=True, timeout=300)


def sound_card(folder, x):
    """The environment in which the ALSA device "card" records `x`, of full scale 1."""
    (np.asarray(x) * 2**31).astype("<i4").tofile(folder / "card.raw")
    (folder / "alsa.conf").write_text(ALSA_CONFIG.format(path=folder / "card.raw"))
    settings = {"ALSA_CONFIG_PATH": str(folder / "alsa.conf"), "GR_CONF_AUDIO_AUDIO_MODULE": "alsa"}
    return os.environ | settings


@contextmanager
def iio_server(counts, layout="le:S16/16>>0", dtype="<i2"):
    """Serve `counts`, of shape (samples, channels), as iiod would; then fail. Gives the URI.

    `counts` go out as `dtype`, and `layout` is the format that each channel declares.
    """
    channels = "".join(IIO_CHANNEL.format(n, escape(layout)) for n in range(counts.shape[1]))
    description = (
        '<?xml version="1.0" encoding="utf-8"?><context name="network" description="test">'
        f'<device id="iio:device0" name="adc">{channels}</device></context>'
    )

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            left, mask = counts.astype(dtype).tobytes(), ""
            for line in self.rfile:
                match line.decode().split():
                    case [] | ["EXIT"]:
                        continue
                    case ["PRINT"]:
                        reply = f"{len(description)}\n{description}\n".encode()
                    case ["VERSION"]:
                        reply = b"0.24.0000000\n"
                    case ["OPEN", _, _, mask]:
                        reply = b"0\n"
                    case ["READBUF", _, size] if int(size) <= len(left):
                        reply = f"{size}\n{mask}\n".encode() + left[: int(size)]
                        left = left[int(size) :]
                    case ["TIMEOUT" | "CLOSE" | "SET", *_]:
                        reply = b"0\n"
                    case _:
                        reply = b"-22\n"
                self.wfile.write(reply)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"ip:127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()
