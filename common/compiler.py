"""Numba's settings for the physics: serial, free of the GIL, and cached where that is possible."""

import functools
import inspect
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from .errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are the only liberty taken with floating point: NaN and the order of sums are kept.
_SETTINGS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


@functools.cache
def _checksum(module_name: str) -> int:
    """Of all that a module's machine code may hold: its source, its constants, and what it imports of ours."""
    module = sys.modules[module_name]
    package = module_name.partition(".")[0]
    parts: list[object] = [Path(str(module.__file__)).read_bytes(), _SETTINGS]
    for value in list(vars(module).values()):
        origin = value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", ""))
        if origin != module_name and origin.partition(".")[0] == package:
            parts.append(_checksum(origin))
        elif _is_constant(value):
            parts.append(value.tolist() if isinstance(value, np.ndarray) else value)
    return zlib.crc32(repr(parts).encode())


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | complex | np.number | np.ndarray)


def _refuse(*arguments: object) -> NoReturn:
    raise InputError("FairBeam's kernels are vector code that only runs compiled. Unset NUMBA_DISABLE_JIT")


def compiled(function: F, **changes: Any) -> F:
    """Compile on first use, and keep the result on disk."""
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse)
    # Numba checks only a function's own file for changes, but names its cache after the function.
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    settings = _SETTINGS | changes
    try:
        return cast(F, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(F, numba.njit(**settings)(function))


def exactly_compiled(function: F) -> F:
    """`compiled` without fused multiply-adds, so that every processor gives the same digits."""
    return compiled(function, fastmath=False)


def inner(function: F) -> F:
    """A helper that only compiled code calls. It neither makes nor returns an array.

    It needs no wrapper for Python and no counting of references, so it is quicker to compile and to call.
    """
    return cast(F, register_jitable(_nrt=False, **_SETTINGS)(function))
