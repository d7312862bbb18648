"""Which factories train when they are called, on a user's channels.

A study scores the whole of a file unless something learns from it. Only a call shows whether a factory does, so it is
first given no channels. If it asks for one, the log folder keeps a mark, and the study is planned again with a part
held out. Later studies read the mark, so they call no factory for a job that is finished.
"""

import dataclasses
from pathlib import Path

from .job import Job


def _mark(job: Job, root: Path) -> Path:
    return root / f".draws-{dataclasses.replace(job, seed=0).fingerprint()[:16]}"


def is_known_to_draw(job: Job, root: Path) -> bool:
    """Whether the job's agent has asked for channels that it was not given."""
    return job.lacks_training_channels and _mark(job, root).exists()


def note_that_it_draws(job: Job, root: Path) -> None:
    """For `is_known_to_draw`."""
    _mark(job, root).touch()
