"""Which of a file's channels a study scores, and what it tells the user of them."""

import hashlib
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...channels.dataset import load_channels
from ...channels.formats import own
from ...channels.shipped import TRAINING_PART, UMI
from ...common.errors import InputError
from ...common.files import replacing
from ...envs import FairBeamVectorEnv
from ...envs.sources import Stored, divides_users
from ...envs.stages import FITTED
from .job import Job

TRAINING_SHARE = 0.8
"""Of a file: a learner trains and validates on this much, and is scored on the rest."""


def kept_in(root: Path, array: NDArray[Any]) -> Path:
    """A file of the array in the log folder, for workers to read and for the run's configuration to name."""
    if array.dtype.kind not in "iufc":
        raise InputError(f"channels must be numbers, not {array.dtype.name} values")
    digest = hashlib.sha256(repr((array.shape, array.dtype)).encode())
    digest.update(np.ascontiguousarray(array).data)
    path = root / f"channels-{digest.hexdigest()[:12]}.npy"
    if not path.exists():
        root.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            np.save(partial, array, allow_pickle=False)
    return path


def scored_part(part: tuple[float, float], trains: bool, seen: float, rf: str) -> tuple[float, float]:
    """The part of a file to score: by default, what no learner trains or has trained on, and no beams are fitted to."""
    if part == (0, 1) and (trains or rf in FITTED or 0 < seen < 1):
        part = (seen if 0 < seen < 1 else TRAINING_SHARE, 1.0)
    if trains and part[0] == 0:
        raise InputError("a learner trains on the channels before channel_part, so it can't start at 0")
    if rf in FITTED and part[0] == 0:
        warnings.warn(
            f"rf:{rf} is fitted to the channels that are scored, as none come before them", stacklevel=1
        )
    if part[0] < seen:
        warnings.warn(
            f"a saved learner has met the first {seen:.0%} of these channels, and is scored on some",
            stacklevel=1,
        )
    return part


def warn_of_training_users(job: Job, stored: Stored) -> None:
    """A saved learner may have met the scored users in ways that the file's hash and part don't show."""
    if job.saved is None:
        return
    met = [channels for channels, *_ in job.saved.training.channels]
    problem = job.saved.description["problem"]
    if stored.channels.digest not in met:
        _warn_of_shipped_users(job, stored, met)
    elif divides_users(stored.channels, problem["users"], problem.get("cells")) != stored.by_user:
        warnings.warn(
            f"{job.label} trained with {problem['users']} users, for which channel_part divides this file along "
            "another axis. So it has met some of the channels that it is scored on",
            stacklevel=1,
        )


def _warn_of_shipped_users(job: Job, stored: Stored, met: list[str]) -> None:
    """A seed keeps its channels, so `fairbeam channels umi` may draw the shipped set's training users again."""
    record = stored.channels.record
    if record is None or record.description.get("model") != "umi":
        return
    shipped = load_channels(UMI, None, None, None, None)
    if shipped.record is None or shipped.digest not in met:
        return
    training = shipped.record.positions[: round(TRAINING_PART[1] * shipped.users)]
    known = set(map(tuple, training.round(6).tolist()))
    count = sum(tuple(place) in known for place in record.positions[stored.pool].round(6).tolist())
    if count:
        warnings.warn(
            f"{job.label} trained on {count:,} of the {len(stored.pool):,} users that it is scored on, as the "
            f"seed of {job.config.channels} is that of the shipped set. Draw the file with another --seed",
            stacklevel=1,
        )


def understood(env: FairBeamVectorEnv, stored: Stored) -> str:
    """How the file was read, in a line."""
    channels = stored.channels
    config = env.config
    low, median, high = env.cell.stored_snr_db()
    kind = "Real-valued channels" if channels.real else "Channels"
    name = f" in {channels.key}" if channels.key not in (None, "", own.KEY) else ""
    extent = f"{channels.realizations:,} realizations"
    if config.cells:
        count, cells = channels.by_cell.shape
        extent = f"{count:,} realization{'s' * (count > 1)} of {cells} cell{'s' * (cells > 1)}"
    text = (
        f"{kind}{name}: {extent}, {channels.users:,} users, "
        f"{channels.antennas:,} antennas ({config.antennas[0]}×{config.antennas[1]}), "
        f"SNR from {low:.1f} to {high:.1f} dB (median {median:.1f}), rf {config.rf}."
    )
    # Among several cells, a user whom some of them can't reach is no trouble.
    gains = channels.gains[channels.by_cell].max(1) if config.cells else channels.gains
    if blocked := int((gains == 0).sum()):
        kept = "" if stored.pooled or config.alpha < 1 else ", which makes those realizations' fair rate 0"
        text += f" {blocked:,} users' channels are all zero{kept}."
    if config.cells and stored.pooled:
        text += f" In each episode, {config.cells} cells each draw {config.users} users that hear them best."
    elif config.cells:
        text += f" Users 0 to {config.users - 1} are the first cell's, and so on."
    elif stored.pooled:
        text += f" Each episode draws {config.users} users."
    if math.dist(config.channel_part, (0, 1)):
        first, last = stored.rows[0], stored.rows[-1]
        rows = f"realization {first}" if first == last else f"realizations {first} to {last}"
        text += f" Scored on {rows}, users {stored.pool[0]} to {stored.pool[-1]}."
    return text
