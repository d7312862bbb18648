"""One process that runs items one at a time, passes their warnings on, and ends with its parent.

It has a pipe of its own, which closes if it dies. A pool's shared queue stays open, so its reader waits for ever
for a half-sent result, and it holds semaphores, which a killed process leaves behind.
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
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

_EXIT_SECONDS = 5


class WorkerDiedError(ChildProcessError):
    """The process ended in the middle of an item."""


class Worker(Generic[T, R]):
    """A process that runs the function `make()`. `warn` gets the text of each warning as it is raised."""

    def __init__(self, make: Callable[[], Callable[[T], R]], warn: Callable[[str], object]) -> None:
        self._make = make
        self._warn = warn
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        # Python ends a daemon when it exits. It would wait for any other child, which waits for Python.
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _starting(), _sigint_blocked():
            self._process.start()

    @property
    def alive(self) -> bool:
        """Whether it can take another item."""
        return not self.pipe.closed and self._process.is_alive()

    def submit(self, item: T) -> None:
        """Hand over an item."""
        with contextlib.suppress(ConnectionError):  # `results` reports a dead process.
            self.pipe.send((self._make, item))

    def results(self) -> list[R | BaseException]:
        """The item's result or error, or nothing while it runs."""
        alive = self.alive  # Asked first, so that a process's last words are read.
        try:
            while self.pipe.poll():
                is_result, content = self.pipe.recv()
                if is_result:
                    return [content]
                self._warn(content)
        except (EOFError, OSError):
            alive = False
        if alive:
            return []
        self.stop(seconds=0)
        return [WorkerDiedError("its worker process died")]

    def stop(self, seconds: float = _EXIT_SECONDS) -> None:
        """Give the process this long to end by itself, and then kill it. It writes nothing after this."""
        self.pipe.close()
        self._process.join(seconds)
        self._process.kill()
        self._process.join(_EXIT_SECONDS)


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
    multiprocessing.current_process().daemon = False  # An agent may start processes of its own.
    sys.stdout = sys.stderr
    sending = threading.Lock()

    def send(is_result: bool, content: object) -> None:
        with sending, contextlib.suppress(OSError):  # The parent has hung up.
            pipe.send((is_result, content))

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
