"""The errors that users see."""

TRAINING_MODULES = ("torch", "stable_baselines3")


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause."""


class UnknownOptionError(InputError, TypeError):
    """Also Python's error for an unknown keyword, which libraries look for. Gymnasium remakes it from its text."""


def lacks_torch(error: BaseException | None) -> bool:
    """Whether an error comes of torch or SB3 not being installed, as `make run` leaves them out at first."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name in TRAINING_MODULES:
            return True
        error = error.__context__
    return False


def describe(error: BaseException) -> str:
    """An error in one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
