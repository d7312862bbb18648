"""Writes the precoders for use in other programs."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...channels.shipped import locate
from ...common.errors import InputError
from ...common.files import replacing, user_path
from ...mimo.limits import MAX_ARRAY_BYTES
from ..planning.job import Job

FORMAT_VERSION = 1
_LIMITS = {".npz": MAX_ARRAY_BYTES, ".mat": 2**31}


def check_export(name: str, job: Job) -> Path:
    """The path to write. Whatever would stop the export stops the run before it starts."""
    path = user_path(name)
    env = job.make_env()
    limit = _LIMITS.get(path.suffix.lower())
    if limit is None or path.is_dir():
        raise InputError(f"--export writes a .npz or .mat file, not {name!r}")
    if env.config.stored and path.exists() and path.samefile(locate(env.config.channels)):
        raise InputError(f"--export would overwrite the channels in {name}")
    env.reset(seed=0)
    own, shared = env.episodes.exports(env.problem.action_space().high[None].astype(np.float64))
    size = job.eval_episodes * max((each.nbytes for each in own.values()), default=0)
    for key, array in shared.items():
        if array.nbytes > limit:
            raise InputError(
                f"{key} needs {array.nbytes / 2**30:.1f} GiB, above the {limit // 2**30} GiB limit for "
                f"{path.suffix}. Export to a .npz file"
            )
    if size > limit:
        raise InputError(
            f"the precoders need {size / 2**30:.1f} GiB, above the {limit // 2**30} GiB limit for "
            f"{path.suffix}. Export a channel_part at a time"
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"--export can't write to {path.parent}")
    return path


def write_export(path: Path, exports: dict[str, NDArray[Any]], episodes: dict[str, NDArray[Any]]) -> None:
    """What the task exports and the rates, with `index` and `users` if the channels came from a file."""
    arrays = exports | {key: episodes[key] for key in ("rates", "index", "users") if key in episodes}
    arrays["format_version"] = np.array(FORMAT_VERSION)
    with replacing(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, allow_pickle=False, **arrays)
        else:
            from scipy.io import savemat

            savemat(file, arrays, oned_as="column")
