"""Run folders: their names, and the files in them. docs/reference/studies.md describes the format."""

import itertools
import json
import platform
import shutil
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...common.files import check_version, replacing, safe_name, write_file, write_json
from ..planning.job import CONFIG, FORMAT_VERSION, Job
from .summary import Summary

SUMMARY = "summary.json"
EPISODES = "episodes.npz"
AGENT = "agent"
COMMAND = "command.txt"
VERSIONS = "versions.json"
STUDY = "study.json"
REFERENCE = "reference_fair_rate"
"""The column of the episodes that a score is a share of."""
_PACKAGES = ("fairbeam", "numpy", "numba", "scipy", "gymnasium", "stable-baselines3", "torch", "tensorboard")


@dataclass(frozen=True)
class Assignment:
    """A job, its folder, and the command that asked for it."""

    job: Job
    folder: Path
    command: str

    def prepare(self) -> None:
        """Empty an unfinished job's folder. The job starts again, as resumed training would give other numbers."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        write_config(self.folder, self.job, self.command)


@dataclass(frozen=True)
class Finished:
    """A job that has run."""

    job: Job
    folder: Path
    summary: Summary

    @property
    def seeded(self) -> bool:
        """Whether the agent's behaviour may depend on the seed."""
        return self.job.seeded if self.summary.seeded is None else self.summary.seeded


def new_folder(root: Path, job: Job) -> Path:
    """Make a folder that no other run has. `mkdir` succeeds for only one of two runs that try a name."""
    parent = root / job.task / safe_name(job.label)
    parent.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        folder = parent / f"seed{job.seed}-run{number}"
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def write_config(folder: Path, job: Job, command: str) -> None:
    """The full configuration, and the command that the user gave."""
    write_json(folder / CONFIG, {"format_version": FORMAT_VERSION, **job.stored()})
    write_file(folder / COMMAND, command + "\n")


def write_versions(folder: Path) -> None:
    """The versions of Python and of the packages that the numbers depend on."""

    def installed(name: str) -> str | None:
        try:
            return version(name)
        except PackageNotFoundError:
            return None

    versions = {name: installed(name) for name in _PACKAGES}
    system = {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
    write_json(folder / VERSIONS, system | versions)


def write_results(folder: Path, episodes: dict[str, NDArray[Any]], summary: Summary) -> None:
    """The summary comes last: a folder that has one is finished."""
    with replacing(folder / EPISODES) as partial:
        np.savez(partial, allow_pickle=False, **episodes)
    write_json(folder / SUMMARY, {"format_version": FORMAT_VERSION, **summary.stored()})


def write_study(root: Path, **lines: Sequence[str]) -> None:
    """What a comparison's report says that its finished runs can't."""
    write_json(root / STUDY, {"format_version": FORMAT_VERSION, **lines})


def read_study(root: Path) -> dict[str, Any]:
    """Its commands, failures and warnings. Nothing if the file is missing or damaged."""
    try:
        content = json.loads((root / STUDY).read_bytes())
        check_version(content["format_version"], FORMAT_VERSION)
        return {key: list(map(str, content[key])) for key in ("commands", "failures", "warnings")}
    except InputError as error:
        raise InputError(f"{root}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def read_summary(folder: Path) -> Summary | None:
    """The summary of a finished run, and None if it is unfinished or damaged."""
    try:
        content = json.loads((folder / SUMMARY).read_bytes())
        check_version(content["format_version"], FORMAT_VERSION)
        with np.load(folder / EPISODES, allow_pickle=False) as episodes:
            return Summary.from_stored(content) if "rates" in episodes else None
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile):
        return None


def read_job(folder: Path) -> Job | None:
    """The record of a run's job, and None if it is missing or damaged."""
    try:
        with warnings.catch_warnings(action="ignore"):  # Its options have had their say.
            return Job.from_stored(json.loads((folder / CONFIG).read_bytes()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def read_episodes(folder: Path, *names: str) -> dict[str, NDArray[Any]]:
    """Those of these columns that a finished run's episodes have, or all of them."""
    with np.load(folder / EPISODES, allow_pickle=False) as episodes:
        # NumPy 2.0 and 2.1 stored savez's `allow_pickle` keyword as one more array.
        return {
            name: episodes[name]
            for name in episodes
            if name != "allow_pickle" and name in (names or episodes)
        }
