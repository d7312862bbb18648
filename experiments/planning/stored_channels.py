"""Which of a file's channels a study scores, and what it tells the user of them."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents.outside.torch_modules import holds_weights
from ...channels.dataset import load_channels
from ...channels.shipped import HELD_OUT_PART, TRAINING_PART, UMI, is_shipped, is_users_own
from ...channels.tensors import regular_array, without_tensors
from ...common.errors import InputError
from ...common.files import replacing, user_path
from ...common.progress import notes
from ...envs import FairBeamVectorEnv
from ...envs.sources.drawn import DRAWN
from ...envs.sources.stored import Stored
from .entries import Entry
from .job import Job

TRAINING_SHARE = 0.8
"""Of a file: a learner trains and validates on this much, and is scored on the rest."""


def with_full_path(options: dict[str, Any], root: Path) -> dict[str, Any]:
    """The options, with any channels as the full path of a file."""
    channels: Any = options.get("channels")
    if not is_users_own(channels):
        return options
    is_path = isinstance(channels, str | os.PathLike)
    path = user_path(channels) if is_path else _kept_in(root, regular_array(without_tensors(channels)))
    return options | {"channels": str(path.absolute())}


def _kept_in(root: Path, array: NDArray[Any]) -> Path:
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


def scored_env(
    env: FairBeamVectorEnv,
    options: Mapping[str, Any],
    learned: Sequence[tuple[str, float, float]],
    trains: bool,
) -> FairBeamVectorEnv:
    """The environment on the part of any set of channels that no learner trains on, and nothing is fitted to."""
    if env.episodes.stored is None:
        return env
    digest, fitted = env.episodes.stored.channels.digest, env.episodes.fitted
    seen = max((float(stop) for channels, _, stop in learned if channels == digest), default=0)
    held_out = is_shipped(env.config.channels) and "channel_part" not in options
    part = HELD_OUT_PART if held_out else env.config.channel_part
    if part == (0, 1) and (trains or fitted or 0 < seen < 1):
        part = (seen if 0 < seen < 1 else TRAINING_SHARE, 1.0)
    if trains and part[0] == 0:
        raise InputError("a learner trains on the channels before channel_part, so it can't start at 0")
    if fitted and part[0] == 0:
        warnings.warn(
            f"{fitted} is fitted to the channels that are scored, as none come before them", stacklevel=1
        )
    if part == env.config.channel_part:
        return env
    return FairBeamVectorEnv(1, env.problem.task, **{**options, "channel_part": part})


def _overlapping(parts: Iterable[tuple[str, float, float]], stored: Stored) -> list[tuple[float, float]]:
    """Those of these parts that have some of the scored channels."""
    first, last = stored.config.channel_part
    own = ((start, stop) for channels, start, stop in parts if channels == stored.channels.digest)
    return sorted((start, stop) for start, stop in own if start < last and first < stop)


def warn_of_leak(label: str, learned: Sequence[tuple[str, float, float]], stored: Stored) -> None:
    """If any part that an agent has learned from overlaps the scored one."""
    for start, stop in _overlapping(learned, stored):
        warnings.warn(
            f"{label} has learned from channel_part {start:g} to {stop:g}, and is scored on some of it",
            stacklevel=1,
        )


def warn_of_unknown_training(entry: Entry, stored: Stored) -> None:
    """Of a user's function or network, FairBeam can't know what it has seen. It can tell when there is a risk."""
    if entry.traits.stateless or entry.training_channels:
        return
    if drawn := _overlapping(DRAWN, stored):
        risk = (
            f"an environment of this program has drawn from channel_part {drawn[0][0]:g} to {drawn[0][1]:g}"
        )
    elif stored.config.channel_part[0] == 0 and holds_weights(entry.spec.ready or entry.spec.maker):
        risk = "it holds a network, and no channels are held out"
    else:
        return
    warnings.warn(
        f"{entry.label} may have learned from the channels that it is scored on: {risk}. If it has, train it "
        f"on channel_part=(0, {TRAINING_SHARE}) and score it on channel_part=({TRAINING_SHARE}, 1)",
        stacklevel=1,
    )


def report_channels(stored: Stored, jobs: Sequence[Job], expected_sha256: str | None) -> None:
    """Say how the file was read, and warn of whatever makes its scores mean less than they seem to."""
    notes.info(stored.describe())
    if expected_sha256 not in (None, stored.channels.digest):
        warnings.warn(
            f"{stored.config.channels} has changed since that run, so the numbers will differ", stacklevel=1
        )
    if not stored.pooled and (episodes := jobs[0].eval_episodes) > len(stored.rows):
        notes.info(f"{episodes:,} episodes go round those {len(stored.rows):,} channels more than once")
    if stored.folded and not stored.pooled and len(np.unique(stored.drops[stored.rows])) == 1:
        warnings.warn(
            "the scored channels are the subcarriers, times or receive antennas of a single drop, so their score "
            "has no interval. That takes several drops",
            stacklevel=1,
        )
    for job in jobs:
        _warn_of_training_users(job, stored)


def _warn_of_training_users(job: Job, stored: Stored) -> None:
    """A saved learner may have met the scored users in ways that the file's hash and part don't show."""
    if job.saved is None:
        return
    learned = [channels for channels, *_ in job.saved.training.channels]
    problem = job.saved.description["problem"]
    if stored.channels.digest not in learned:
        _warn_of_shipped_users(job, stored, learned)
    elif not stored.divides_as_for(problem):
        warnings.warn(
            f"{job.label} trained with {problem['users']} users, for which channel_part divides this file along "
            "another axis. So it has met some of the channels that it is scored on",
            stacklevel=1,
        )


def _warn_of_shipped_users(job: Job, stored: Stored, learned: list[str]) -> None:
    """A seed keeps its channels, so `fairbeam channels umi` may draw the shipped set's training users again."""
    record = stored.channels.record
    if record is None or record.description.get("model") != "umi":
        return
    shipped = load_channels(UMI, None, None, None, None)
    if shipped.record is None or shipped.digest not in learned:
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
