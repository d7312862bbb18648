"""The errors that users see."""

import errno
import sys
import traceback
from types import TracebackType

TRAINING_MODULES = ("torch", "stable_baselines3")
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause."""


class UnknownOptionError(InputError, TypeError):
    """Also Python's error for an unknown keyword, which libraries look for. Gymnasium remakes it from its text."""


class AgentError(Exception):
    """What an agent raised, as text, which can travel between processes."""

    def __init__(self, line: str, trace: str) -> None:
        super().__init__(line, trace)
        self.line = line
        self.trace = trace


class EscapesAsErrors:
    """A block in which a user's `StopIteration` or `sys.exit` is an error, and ends no loop or program quietly."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, KeyboardInterrupt | None):
            return
        if isinstance(error, StopIteration) or not isinstance(error, Exception):
            raise RuntimeError(f"the agent raised {error!r}").with_traceback(trace) from None


def is_disk_error(error: BaseException | None) -> bool:
    """Whether nothing more can be written, so that other jobs would fail too."""
    return isinstance(error, OSError) and error.errno in _DISK_ERRORS


def agent_traceback(error: BaseException) -> str:
    """The traceback of an error in code that an agent called, without FairBeam's frames. Otherwise it is empty."""
    report = traceback.TracebackException.from_exception(error)
    kept: list[traceback.FrameSummary] = []
    caller = ""
    for (frame, _), summary in zip(traceback.walk_tb(error.__traceback__), report.stack, strict=False):
        module = str(frame.f_globals.get("__name__"))
        package = module.partition(".")[0]
        if package == "fairbeam":
            caller = module
        elif kept or (caller.startswith("fairbeam.agents.") and package not in sys.stdlib_module_names):
            kept.append(summary)
    report.stack = traceback.StackSummary.from_list(kept)
    return "".join(report.format()).rstrip() if kept and not is_disk_error(error) else ""


def lacks_torch(error: BaseException | None) -> bool:
    """Whether an error comes of torch or SB3 not being installed, as `make run` leaves them out at first."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name in TRAINING_MODULES:
            return True
        error = error.__context__
    return False


def describe(error: BaseException) -> str:
    """An error in one line."""
    if isinstance(error, AgentError):
        return error.line
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
