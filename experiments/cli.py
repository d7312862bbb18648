"""The address of the command line in launch scripts that were installed or copied with version 0.1."""

import importlib
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run `fairbeam.cli.main`. It is looked up only here, so that this folder doesn't depend on it."""
    return int(importlib.import_module("fairbeam.cli").main(argv))
