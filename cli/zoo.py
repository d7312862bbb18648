"""Trains the shipped policies again: `python -m fairbeam.cli.zoo [NAME...]`. It resumes if stopped."""

import argparse
import sys
from pathlib import Path

from ..agents.pretrained import ZOO
from ..common.errors import InputError
from ..common.interrupts import interruptible
from ..experiments.reports.formats import score_text
from ..experiments.zoo import recipes, retrain
from . import terminal


def main() -> int:
    """Run the recipes, and show each policy's score."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Default: all of {', '.join(recipes())}")
    parser.add_argument("--workers", type=int, default=1, help="local processes")
    parser.add_argument("--log-folder", type=Path, default=Path("runs/zoo"), help="Default: runs/zoo")
    parser.add_argument("--out", type=Path, default=ZOO, help="Default: the package's own zoo")
    flags = parser.parse_args()
    with terminal.notices(), interruptible():
        runs, failures = retrain(flags.names, flags.log_folder, flags.out, flags.workers)
    for run in runs:
        terminal.show(f"{run.job.setting}: {score_text(run.summary.result.score)}")
    for failure in failures:
        terminal.note(f"failed: {failure}")
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (InputError, OSError, KeyboardInterrupt) as stop:
        sys.exit(str(stop))
