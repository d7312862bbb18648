"""Runs jobs on Dask. Inputs and results travel as bytes, so workers need no shared disk."""

import errno
import pickle
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...channels.shipped import is_users_own
from ...common.errors import AgentError, InputError
from ...common.files import portable_name
from ...common.progress import notes
from ...envs.sources.stored import NoChannelsError
from ..planning.job import release
from . import remote
from .folders import Assignment
from .worker import WorkerDiedError

_CONNECT_SECONDS = 10
_PIECE_BYTES = 2**22


def completed_on(
    address: str, work: Sequence[Assignment]
) -> Iterator[tuple[Assignment, BaseException | None]]:
    """Each assignment with its error, if any, as they end. Dask gives a dead worker's jobs to another."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: install FairBeam with its `dask` extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"can't reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            notes.info(f"Waiting for workers to join {address}")
        suspects = []
        for assignment, failure in _together(client, work):
            if isinstance(failure, KilledWorker):
                suspects.append(assignment)
            else:
                yield assignment, failure
        # Dask gives up on all the jobs that were with a worker each time it died. Alone, only the guilty fail.
        for suspect in suspects:
            for assignment, failure in _together(client, [suspect]):
                killed = isinstance(failure, KilledWorker)
                yield assignment, WorkerDiedError("its Dask worker died each time") if killed else failure


def _together(client: Any, work: Sequence[Assignment]) -> Iterator[tuple[Assignment, BaseException | None]]:
    from distributed import as_completed

    # The files go first, while the workers are free to take them.
    paths = {each.job.config.channels for each in work}
    paths = {path for path in paths if is_users_own(path)}
    sent = {path: {portable_name(Path(path).name): _upload(client, Path(path))} for path in paths}
    futures = {}
    for assignment in work:
        job = assignment.job
        name = "/".join(assignment.folder.parts[-3:])
        future = client.submit(
            remote.run, pickle.dumps(job), name, release(), sent.get(job.config.channels), pure=False
        )
        futures[future] = assignment
    for future in as_completed(futures, loop=client.loop):
        assignment = futures.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            yield assignment, error
        else:
            yield assignment, _receive(reply, assignment)
        future.release()


def _upload(client: Any, path: Path) -> list[Any]:
    """A future for each piece of a file. Unlike scattered data, tasks survive the loss of their worker."""
    from distributed import as_completed

    pieces = []
    with path.open("rb") as file:
        while piece := file.read(_PIECE_BYTES):
            pieces.append(client.submit(bytes, piece, pure=False))
            # Dask copies what it sends several times, so only one piece is under way. Unlike `wait`, this
            # polls, which lets Ctrl-C through on Windows.
            next(as_completed(pieces[-1:], loop=client.loop))
    return pieces


def _receive(reply: remote.Reply, assignment: Assignment) -> Exception | None:
    for text in reply.warnings:
        warnings.warn(text, stacklevel=1)
    if reply.error is not None:
        if reply.died:
            return WorkerDiedError(reply.error)
        if reply.drew:
            return NoChannelsError(reply.error)
        if reply.trace:
            return AgentError(reply.error, reply.trace)
        code = getattr(errno, reply.error_code, None)
        return OSError(code, reply.error) if code else ChildProcessError(reply.error)
    try:
        assignment.prepare()
        remote.unpack(reply.files, assignment.folder)
    except OSError as error:
        return error
    return None
