"""Run folders: their names, and the files in them. docs/runs.md describes the format."""

import itertools
import json
import platform
import re
import shutil
import zipfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents import storage
from ..planning.job import Job

FORMAT_VERSION = 1
CONFIG, SUMMARY, EPISODES, AGENT = "config.json", "summary.json", "episodes.npz", "agent"
_PACKAGES = ("fairbeam", "numpy", "numba", "scipy", "gymnasium", "stable-baselines3", "torch", "tensorboard")
_DEVICE = re.compile(r"^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)
"""Windows takes these names for devices, with any extension."""


def portable_name(name: str) -> str:
    """A file's name, changed only where Windows would refuse it."""
    return _DEVICE.sub(r"\1_", re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).rstrip(". ")) or "_"


def safe_name(text: str) -> str:
    """A user's text as one harmless part of a path, the same on every system."""
    return portable_name(re.sub(r"[^\w=.+-]+", "_", text).strip("._-")[:60])


def new_folder(root: Path, job: Job) -> Path:
    """Make a folder that no other run has. `mkdir` succeeds for only one of two runs that try a name."""
    parent = root / job.env / safe_name(job.label)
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
    storage.write_json(folder / CONFIG, {"format_version": FORMAT_VERSION, **job.config()})
    storage.write_file(folder / "command.txt", command + "\n")


def prepare(job: Job, folder: Path, command: str) -> None:
    """Empty an unfinished job's folder. The job starts again, as resumed training would give other numbers."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    write_config(folder, job, command)


def write_versions(folder: Path) -> None:
    """The versions of Python and of the packages that the numbers depend on."""

    def installed(name: str) -> str | None:
        try:
            return version(name)
        except PackageNotFoundError:
            return None

    versions = {name: installed(name) for name in _PACKAGES}
    system = {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
    storage.write_json(folder / "versions.json", system | versions)


def write_results(folder: Path, episodes: dict[str, NDArray[Any]], summary: dict[str, Any]) -> None:
    """The summary comes last: a folder that has one is finished."""
    with storage.replacing(folder / EPISODES) as partial:
        np.savez(partial, allow_pickle=False, **episodes)
    storage.write_json(folder / SUMMARY, {"format_version": FORMAT_VERSION, **summary})


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of a finished run, and None if it is unfinished or damaged."""
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
        stored, result = summary["format_version"], summary["result"]
        with np.load(folder / EPISODES, allow_pickle=False) as episodes:
            if "rates" not in episodes:
                return None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None
    storage.check_version(stored, FORMAT_VERSION)
    for key in ("score", "alpha"):  # JSON has no NaN or infinity.
        result[key] = float("nan" if result[key] is None else result[key])
    return summary


def read_episodes(folder: Path, *names: str) -> list[NDArray[Any]]:
    """Columns of a finished run's episodes."""
    with np.load(folder / EPISODES, allow_pickle=False) as episodes:
        return [episodes[name] for name in names]
