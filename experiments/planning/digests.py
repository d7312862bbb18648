"""A hash of FairBeam's own code, so that a finished job is reused only while that code stays the same."""

import functools
import hashlib
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_DECIDING = ("common", "metaheuristics", "mimo", "channels", "envs", "agents", "experiments/running")
"""The folders whose code decides a job's numbers."""


@functools.cache
def fairbeam_digest() -> str:
    """It changes in a checkout while the version stays."""
    total = hashlib.sha256()
    for folder in _DECIDING:
        for path in sorted(path for kind in ("*.py", "*.yaml") for path in (_ROOT / folder).rglob(kind)):
            total.update(path.read_bytes())
    return total.hexdigest()
