# SPDX-License-Identifier: GPL-3.0-or-later
"""Choose the subcommand, and turn its errors into one line and an exit status."""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence

from kalmanpmu import __version__
from kalmanpmu.cli.remedies import explain
from kalmanpmu.errors import UsageError

COMMANDS = {
    "demo": "run the four blocks on a made-up disturbance, and plot it",
    "measure": "turn recorded or live waveforms into phasors, frequency and ROCOF",
    "events": "find the faults, dips, jumps and other events in a waveform",
    "clean": "unwrap and smooth archived PMU data",
    "info": "describe a recording",
    "serve": "send phasors to a data concentrator (IEEE C37.118.2)",
    "run": "measure unattended, to a log, event records, MQTT, a web page and C37.118",
    "listen": "receive a PMU's stream (IEEE C37.118.2)",
    "calibrate": "find a sample clock's error from a known reference",
    "compliance": "test against the limits of IEC/IEEE 60255-118-1",
    "doctor": "check the installation",
}


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="gr-kalmanpmu", description="Measure the power grid with Kalman filters."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported: start-up stays quick, and `doctor` still runs
        # where the others cannot.
        if argv and argv[0] == name:
            module = importlib.import_module(f"kalmanpmu.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser.parse_args(argv)


def fail(message: object, status: int) -> int:
    print(f"gr-kalmanpmu: {message}", file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    # Debian's GNU Radio logs to stdout, where the CSV goes. It reads this when it is imported.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    # Our matrices are small. A BLAS thread for each core would only spin, and delay the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        status = int(args.run(args))
        sys.stdout.flush()  # here, so that a full disk or a closed pipe is handled below
        return status
    except UsageError as error:
        return fail(error, 2)
    except ImportError as error:
        return fail(explain(error), 1)
    except BrokenPipeError:
        # The reader (`head`, say) has all it wants; keep the final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
    except ValueError as error:
        return fail(error, 1)
    except KeyboardInterrupt:
        return fail("interrupted", 128 + signal.SIGINT)
