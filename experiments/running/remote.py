"""What a Dask worker does with a job. Only text and bytes come and go, so its system needn't be the client's.

Dask blames every job that it has given to a worker that dies. So jobs run in a child of the worker.
"""

import dataclasses
import errno
import pickle
import shutil
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...common.errors import AgentError, InputError, describe
from ...common.files import replacing
from ...envs.sources.stored import NoChannelsError
from ..planning.job import Job, release
from . import folders
from .execute import perform_traced
from .processes import WorkerPool
from .worker import WorkerDiedError

Files = dict[str, list[bytes]]
"""Each file's pieces, by its relative path with forward slashes."""

_TRIES = 2
"""A process may die for a reason that passes, such as a neighbour's use of memory."""


@dataclass(frozen=True)
class Reply:
    """How a job ended."""

    files: Files
    warnings: list[str]
    error: str | None = None
    error_code: str = ""
    """A name such as ENOSPC, as the numbers differ between systems."""
    trace: str = ""
    """The agent's traceback, if the error was its own."""
    died: bool = False
    """Whether the job ended its process."""
    drew: bool = False
    """Whether its agent asked for channels to train on, and there were none."""


def names_in(folder: Path) -> dict[str, Path]:
    """The files below a folder, by the names that they travel under."""
    return {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}


def unpack(files: Files, folder: Path) -> None:
    """Write the files, each whole or not at all."""
    for name in sorted(files, key=lambda name: name == folders.SUMMARY):  # The summary marks it finished.
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name) as partial, partial.open("wb") as file:
            file.writelines(files[name])


def _execute(work: tuple[Job, Path]) -> None:
    job, folder = work
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    perform_traced(job, folder)


def _child_function() -> Callable[[tuple[Job, Path]], None]:
    return _execute


def _is_cancelled() -> bool:
    """Whether this thread's task has lost its client. Dask marks such a task, but can't stop it."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


_warnings: list[str] = []
_child = WorkerPool(_child_function, 1, _warnings.append)
"""The process that runs this worker's jobs. It is kept, as imports take seconds."""
_one_job_at_a_time = threading.Lock()


def _run_in_child(job: Job, folder: Path) -> BaseException | None:
    for _ in range(_TRIES):
        results = dict(_child.run([(job, folder)], _is_cancelled))
        error = results.get(0, ChildProcessError("its command was stopped"))
        if not isinstance(error, WorkerDiedError):
            break
    return error


def _with_local_channels(job: Job, inputs: Path, channels: Files | None) -> Job:
    """The job with this machine's copy in place of the client's path, which means nothing here."""
    if not channels:
        return job
    unpack(channels, inputs)
    config = dataclasses.replace(job.config, channels=str(inputs / next(iter(channels))))
    return dataclasses.replace(job, config=config)


def run(packed: bytes, name: str, wanted: str, channels: Files | None) -> Reply:
    """Run a pickled job into a scratch folder whose path ends with `name`, if this is the `wanted` release."""
    if release() != wanted:
        raise InputError(f"the worker has FairBeam {release()}, not {wanted}")
    job: Job = pickle.loads(packed)
    # Windows can't delete a file that the child still has memory-mapped.
    with _one_job_at_a_time, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, "runs", name)
        _warnings.clear()
        local = job
        try:
            local = _with_local_channels(job, Path(scratch, "inputs"), channels)
            error = _run_in_child(local, folder)
        except OSError as failure:
            error = failure

        def for_user(text: str) -> str:
            return text.replace(local.config.channels, job.config.channels) if channels else text

        warned = [for_user(text) for text in _warnings]
        if error is None:
            return Reply({key: [path.read_bytes()] for key, path in names_in(folder).items()}, warned)
        code = errno.errorcode.get(error.errno or 0, "") if isinstance(error, OSError) else ""
        trace = for_user(error.trace) if isinstance(error, AgentError) else ""
        return Reply(
            files={},
            warnings=warned,
            error=for_user(describe(error)),
            error_code=code,
            trace=trace,
            died=isinstance(error, WorkerDiedError),
            drew=isinstance(error, NoChannelsError),
        )
