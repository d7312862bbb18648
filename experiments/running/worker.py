"""One process that runs items one at a time, passes their warnings on, and ends with its parent.

It talks through a pipe. A pool's queues hold semaphores, which a killed process leaves behind.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import types
import warnings
from collections.abc import Callable, Iterator, Sequence
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.util import Finalize
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.2
"""On Windows, Ctrl-C can't interrupt a wait with no timeout."""
_EXIT_SECONDS = 5


class WorkerDiedError(ChildProcessError):
    """The process ended in the middle of an item."""


class Worker(Generic[T, R]):
    """A process that runs the function `make()`. `warn` gets the text of each warning as it is raised."""

    def __init__(self, make: Callable[[], Callable[[T], R]], warn: Callable[[str], object]) -> None:
        self._make = make
        self._warn = warn
        self._busy = False
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=False)
        with theirs, _starting(), _sigint_blocked():
            self._process.start()
        # Python waits for its children when it exits, and this one waits for Python.
        self._kill = Finalize(self, self._process.kill, exitpriority=0)

    @property
    def alive(self) -> bool:
        """Whether it can take another item."""
        return not self._pipe.closed and self._process.is_alive()

    def start(self, item: T) -> None:
        """Hand over an item. `first_ending` gives its result."""
        self._busy = True
        with contextlib.suppress(ConnectionError):  # `first_ending` reports a dead process.
            self._pipe.send((self._make, item))

    def stop(self) -> None:
        """End the process, at once if it is busy. It writes nothing after this."""
        self._pipe.close()
        if not self._busy:
            self._process.join(_EXIT_SECONDS)
        self._kill()
        self._process.join(_EXIT_SECONDS)

    def _endings(self) -> Iterator[R | BaseException]:
        """The item's result or error, if it has ended."""
        alive = self.alive  # Asked first, so that a process's last words are read.
        try:
            while self._pipe.poll():
                is_ending, content = self._pipe.recv()
                if is_ending:
                    self._busy = False
                    yield content
                    return
                self._warn(content)
        except (EOFError, OSError):
            alive = False
        if not alive:
            self.stop()
            yield WorkerDiedError("its worker process died")


def first_ending(
    workers: Sequence[Worker[T, R]], abandoned: Callable[[], bool] = lambda: False
) -> tuple[Worker[T, R], R | BaseException]:
    """Wait for one of these busy workers, and return it with its item's result or error.

    Once `abandoned()` holds, the worker is killed.
    """
    while True:
        wait([worker._pipe for worker in workers], _POLL_SECONDS)
        for worker in workers:
            if abandoned():
                worker.stop()
            for ending in worker._endings():
                return worker, ending


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    """What a new process must find as it starts."""
    # Python's tracker frees the semaphores of a killed agent, and would say so below our last message.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
    settings = {
        "PYTHONWARNINGS": ",".join(filter(None, filters)),
        "VECLIB_MAXIMUM_THREADS": "1",  # threadpoolctl can't reach Apple's Accelerate.
    }
    before = {name: os.environ[name] for name in settings if name in os.environ}
    this = multiprocessing.current_process()
    daemon = this.daemon
    os.environ.update(settings)
    # Python would run the user's script again in the new process. Its agents travel by value instead.
    script = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    if daemon:  # As Dask's workers are. A daemon may have no children lest they outlive it, and ours don't.
        this.daemon = False
    try:
        yield
    finally:
        sys.modules["__main__"] = script
        if daemon:
            this.daemon = True
        for name in settings:
            del os.environ[name]
        os.environ.update(before)


@contextlib.contextmanager
def _sigint_blocked() -> Iterator[None]:
    """A new process inherits this, so Ctrl-C can't break into its imports, before it ignores the signal."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Its start would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _sendable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or its text if it wouldn't survive pickling."""
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = ChildProcessError(f"{type(error).__name__}: {error}")
    error.add_note(trace)
    return error


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.stdout = sys.stderr
    sending = threading.Lock()

    def send(is_ending: bool, content: object) -> None:
        with sending, contextlib.suppress(OSError):  # The parent has hung up.
            pipe.send((is_ending, content))

    function: Any = None
    while True:
        try:
            message = pipe.recv_bytes()
        except (EOFError, OSError):
            return
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda text, *_, **__: send(False, str(text))
                make, item = pickle.loads(message)
                if function is None:
                    function = make()
                    threadpool_limits(1)
                result = function(item)
            send(True, result)
        except BaseException as error:
            send(True, _sendable(error))
