"""Runs jobs on Dask. Inputs and results travel as bytes, so workers need no shared disk."""

import errno
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...agents.registry import saved_folder
from ...cli import terminal
from ...common.options import InputError
from ..planning.job import Job, release
from . import folders, remote

Work = Sequence[tuple[Job, Path, str]]
_CONNECT_SECONDS = 10
_PIECE_BYTES = 2**22


def completed_on(address: str, work: Work) -> Generator[tuple[int, BaseException | None], None, None]:
    """Each job's index and its error, if any, as they end. Dask gives a dead worker's jobs to another."""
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
            terminal.note(f"Waiting for workers to join {address}")
        suspects = []
        for index, failure in _together(client, work, range(len(work))):
            if isinstance(failure, KilledWorker):
                suspects.append(index)
            else:
                yield index, failure
        # Dask gives up on all the jobs that were with a worker each time it died. Alone, only the guilty fail.
        for suspect in suspects:
            for index, failure in _together(client, work, [suspect]):
                killed = isinstance(failure, KilledWorker)
                yield index, ChildProcessError("its Dask worker died each time") if killed else failure


def _together(client: Any, work: Work, indices: Iterable[int]) -> Iterator[tuple[int, BaseException | None]]:
    from distributed import as_completed

    sent: dict[Path, dict[str, list[Any]]] = {}

    def send(path: Path) -> dict[str, list[Any]]:
        if path not in sent:
            files = remote.names_in(path) if path.is_dir() else {folders.portable_name(path.name): path}
            sent[path] = {name: _upload(client, file) for name, file in files.items()}
        return sent[path]

    calls = {}  # The files go first, while the workers are free to take them.
    for index in indices:
        job, folder, _ = work[index]
        channels = job.env_kwargs["channels"] and send(Path(job.env_kwargs["channels"]))
        agent = job.load and send(saved_folder(job.load, job.env))
        calls[index] = (job.portable(), "/".join(folder.parts[-3:]), release(), channels, agent)
    futures = {client.submit(remote.run, *call, pure=False): index for index, call in calls.items()}
    for future in as_completed(futures, loop=client.loop):
        index = futures.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            yield index, error
        else:
            yield index, _receive(reply, *work[index])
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


def _receive(reply: remote.Reply, job: Job, folder: Path, command: str) -> OSError | None:
    for text in reply.warnings:
        warnings.warn(text, stacklevel=1)
    if reply.error is not None:
        code = getattr(errno, reply.error_code, None)
        return OSError(code, reply.error) if code else ChildProcessError(reply.error)
    try:
        folders.prepare(job, folder, command)
        remote.unpack(reply.files, folder)
    except OSError as error:
        return error
    return None
