"""The errors that users see."""


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause."""


class UnknownOptionError(InputError, TypeError):
    """Also Python's error for an unknown keyword, which libraries look for. Gymnasium remakes it from its text."""


def describe(error: BaseException) -> str:
    """An error in one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
