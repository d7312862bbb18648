"""Runs many jobs into one log folder, on local processes or on Dask, and skips the finished ones."""

import contextlib
import errno
import hashlib
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from ...cli import terminal
from ...common.options import InputError
from ..planning.job import Job
from . import folders
from .execute import execute
from .processes import completed

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)


@dataclass(frozen=True)
class Finished:
    """A job's folder and summary."""

    setting: str
    job: Job
    folder: Path
    summary: dict[str, Any]

    @property
    def result(self) -> dict[str, Any]:
        """The keys of `--json`, less the folder."""
        result: dict[str, Any] = self.summary["result"]
        return result


def _run_locally(work: tuple[Job, Path, str]) -> None:
    folders.prepare(*work)
    execute(*work[:2])


def _local_worker() -> Callable[[tuple[Job, Path, str]], None]:
    return _run_locally


@contextlib.contextmanager
def claimed(root: Path) -> Iterator[None]:
    """Keep two commands out of one log folder. The lock ends with its process."""
    root.mkdir(parents=True, exist_ok=True)
    try:
        with filelock.FileLock(root / ".lock", timeout=0):
            yield
    except filelock.Timeout:
        raise InputError(f"another command is writing to {root}") from None
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to do the missing jobs.") from None


def _places(jobs: Sequence[tuple[str, Job]], root: Path) -> list[Path]:
    """Each job's folder. Labels that differ only in case get a suffix, as Windows and macOS would merge them."""
    spellings = Counter(name.casefold() for name in {folders.safe_name(job.label) for _, job in jobs})
    places = []
    for setting, job in jobs:
        label = folders.safe_name(job.label)
        suffixed = f"{label}-{hashlib.sha256(label.encode()).hexdigest()[:6]}"
        names = (suffixed, label) if spellings[label.casefold()] > 1 else (label, suffixed)
        leaf = f"seed{job.seed}-{job.fingerprint()[:8]}"
        usual, other = (root / folders.safe_name(setting) / name / leaf for name in names)
        # A command with other labels may have finished the job under its other name.
        places.append(other if folders.read_summary(other) else usual)
    return places


def run_jobs(
    jobs: Sequence[tuple[str, Job]], root: Path, command: str, workers: int, scheduler: str | None
) -> tuple[list[Finished], list[str]]:
    """Run (setting's name, job) pairs. Returns the finished ones in order, and a line for each that failed."""
    places = _places(jobs, root)
    unfinished = {
        place: job for (_, job), place in zip(jobs, places, strict=True) if not folders.read_summary(place)
    }
    work = [(job, place, command) for place, job in unfinished.items()]
    terminal.note(f"{len(set(places))} jobs: {len(set(places)) - len(work)} finished, {len(work)} to run")
    endings: Generator[tuple[int, BaseException | None], None, None]
    endings = completed(_local_worker, work, workers)
    if scheduler and work:
        from .cluster import completed_on

        endings = completed_on(scheduler, work)
    failures = []
    with terminal.progress(len(work), "jobs", "job") as bar, contextlib.closing(endings):
        for index, error in endings:
            bar.update()
            if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
                raise InputError(f"{terminal.describe(error)}. Finished jobs in {root} are kept")
            if error is not None:
                failures.append(f"{work[index][1].relative_to(root)}: {terminal.describe(error)}")
    summaries = map(folders.read_summary, places)
    return [
        Finished(name, job, place, summary)
        for (name, job), place, summary in zip(jobs, places, summaries, strict=True)
        if summary is not None
    ], failures
