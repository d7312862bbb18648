"""`fairbeam`: reads the flags, runs a command, and turns a user's mistake into one message."""

import contextlib
import importlib
import json
import os
import sys
from collections.abc import Sequence

from ..common.interrupts import interruptible
from ..common.shell import command_line
from .flags import make_parser

_MODULES = {
    "train": "train",
    "compare": "compare",
    "tune": "tune",
    "paper": "paper",
    "channels": "channels",
    "list": "listing",
}
_NO_TORCH = "this needs torch and Stable-Baselines3. In FairBeam's folder, run: pip install -e ."


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0, 1 if a job failed, 2 for a user's mistake, 3 without torch, or 130 after Ctrl-C."""
    argv = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # Idle BLAS threads spin, and slow the workers down.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"  # Apple's Accelerate can be limited only before NumPy loads.
    try:
        with interruptible():
            return _run(vars(make_parser().parse_args(argv)), command_line(["fairbeam", *argv]))
    except KeyboardInterrupt as stop:
        print(f"\nStopped. {stop}".rstrip(), file=sys.stderr)
        return 130


def _run(flags: dict[str, object], command: str) -> int:
    from ..common.errors import InputError, agent_traceback, describe, lacks_torch
    from ..common.options import plain
    from . import terminal

    module = importlib.import_module(f"fairbeam.cli.{_MODULES[str(flags.pop('command'))]}")
    try:
        # Whatever an agent or a library prints must stay out of the result.
        with contextlib.redirect_stdout(sys.stderr), terminal.notices(), interruptible():
            report: terminal.Report = module.run(flags, command)
    except (InputError, OSError, MemoryError, ModuleNotFoundError) as error:
        if lacks_torch(error):
            print(f"error: {_NO_TORCH}", file=sys.stderr)
            return 3
        if isinstance(error, ModuleNotFoundError):
            raise
        cause = error.__context__ if isinstance(error, InputError) else error
        if isinstance(cause, OSError) and (trace := agent_traceback(cause)):
            print(trace, file=sys.stderr)
        print(f"error: {describe(error)}", file=sys.stderr)
        return 2
    terminal.show(report.text if report.data is None else json.dumps(plain(report.data), allow_nan=False))
    for failure in report.failures:
        print(f"failed: {failure}", file=sys.stderr)
    return 1 if report.failures else 0
