"""Runs many jobs into one log folder, on local processes or on Dask, and skips the finished ones."""

import contextlib
import hashlib
import shutil
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path

import filelock

from ...common.errors import AgentError, InputError, describe, is_disk_error
from ...common.files import safe_name
from ...common.interrupts import interruptible
from ...common.progress import notes, progress
from ...envs.sources.stored import NoChannelsError
from ..planning.job import Job
from ..planning.trainers import note_that_it_draws
from . import folders
from .execute import perform_traced
from .folders import Assignment, Finished
from .processes import WorkerPool


class Engine:
    """Where jobs run: on local worker processes, which it keeps until `close`, or on a Dask cluster.

    With no workers, jobs run in this process, as does any that can't be sent to another.
    """

    def __init__(self, workers: int = 1, scheduler: str | None = None) -> None:
        self.workers = workers
        self.scheduler = scheduler
        self._pool = WorkerPool(_job_function, workers)

    def run(
        self, work: Sequence[Assignment]
    ) -> Generator[tuple[Assignment, BaseException | None], None, None]:
        """Each assignment with its error, if any, as they end."""
        if self.scheduler and work:
            from .cluster import completed_on

            yield from completed_on(self.scheduler, work)
            return
        sent = [each for each in work if self.workers and each.job.can_travel]
        kept = [each for each in work if not (self.workers and each.job.can_travel)]
        with contextlib.closing(self._pool.run(sent)) as results:
            for index, error in results:
                yield sent[index], error
        for assignment in kept:
            yield assignment, _run_here(assignment)

    def close(self) -> None:
        """End the local processes."""
        self._pool.close()


def _run_here(assignment: Assignment) -> Exception | None:
    try:
        with interruptible():
            _run(assignment)
    except Exception as error:
        return error
    return None


def _job_function() -> Callable[[Assignment], None]:
    return _run


def _run(assignment: Assignment) -> None:
    assignment.prepare()
    perform_traced(assignment.job, assignment.folder)


@contextlib.contextmanager
def claimed(root: Path) -> Iterator[None]:
    """Keep two commands out of one log folder. The lock ends with its process."""
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(describe(error)) from None
    try:
        with interruptible(), filelock.FileLock(root / ".lock", timeout=0):
            yield
    except filelock.Timeout:
        raise InputError(f"another command is writing to {root}") from None
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to do the missing jobs.") from None


class PlanAgainError(Exception):
    """An agent has turned out to train on a user's channels, so some must be held out."""


def drew_channels(job: Job, folder: Path, root: Path) -> PlanAgainError:
    """Drop the folder of a job that asked for channels to train on, and note that for the next plan."""
    shutil.rmtree(folder, ignore_errors=True)
    note_that_it_draws(job, root)
    return PlanAgainError()


def _assign(jobs: Sequence[Job], root: Path, command: str) -> list[Assignment]:
    """Each job's folder. Labels that differ only in case get a suffix, as Windows and macOS would merge them."""
    spellings = Counter(name.casefold() for name in {safe_name(job.label) for job in jobs})
    assignments = []
    for job in jobs:
        label = safe_name(job.label)
        suffixed = f"{label}-{hashlib.sha256(label.encode()).hexdigest()[:6]}"
        names = (suffixed, label) if spellings[label.casefold()] > 1 else (label, suffixed)
        # Two labels may have one safe name, and a run's files hold its label.
        leaf = (
            f"seed{job.seed}-{hashlib.sha256(f'{job.fingerprint()}{job.label!a}'.encode()).hexdigest()[:8]}"
        )
        usual, other = (root / safe_name(job.folder_name or job.setting) / name / leaf for name in names)
        # A command with other labels may have finished the job under its other name.
        assignments.append(Assignment(job, other if folders.read_summary(other) else usual, command))
    return assignments


def run_jobs(
    jobs: Sequence[Job], root: Path, command: str, engine: Engine
) -> tuple[list[Finished], list[str]]:
    """The finished runs in the jobs' order, and a line for each job that failed.

    An agent's traceback is logged as its job ends, once for each distinct error. The engine is closed at the end.
    """
    assignments = _assign(jobs, root, command)
    distinct = {each.folder: each for each in assignments}.values()
    work = [each for each in distinct if not folders.read_summary(each.folder)]
    for job in (each.job for each in work if engine.workers > 1 or engine.scheduler):
        if job.fault:
            raise InputError(
                f"the agent {job.label!r} can't be sent to other processes: {job.fault}. Make that "
                "object inside the agent, or use workers=1"
            )
    work.sort(key=lambda each: not each.job.lacks_training_channels)  # They may change what all others score.
    total = len(distinct)
    notes.info(f"{total} job{'s' * (total != 1)}: {total - len(work)} finished, {len(work)} to run")
    failures = []
    traces = set()
    with (
        progress(len(work), "jobs", "job") as bar,
        contextlib.closing(engine),
        contextlib.closing(engine.run(work)) as results,
    ):
        for assignment, error in results:
            bar.update()
            if error is None:
                continue
            if isinstance(error, NoChannelsError) and assignment.job.lacks_training_channels:
                raise drew_channels(assignment.job, assignment.folder, root)
            if is_disk_error(error):
                raise InputError(f"{describe(error)}. Finished jobs in {root} are kept")
            job = assignment.job
            name = f"{job.label} on {job.setting or job.task}, seed {job.seed}"
            failures.append(f"{name}: {describe(error)}")
            if isinstance(error, AgentError) and error.trace not in traces:
                traces.add(error.trace)
                notes.error(f"{name}:\n{error.trace}")
    finished = []
    for assignment in assignments:
        summary = folders.read_summary(assignment.folder)
        if summary is not None:
            finished.append(Finished(assignment.job, assignment.folder, summary))
    return finished, failures
