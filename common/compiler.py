"""Numba's settings for the physics: serial, free of the GIL, and cached where that is possible."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are the only liberty taken with floating point: NaN and the order of sums are kept.
_SETTINGS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

_checksums: dict[str, int] = {}
"""For each module with compiled functions: of its source, and of the compiled code that it imports."""


def _checksum(function: Callable[..., Any]) -> int:
    if function.__module__ not in _checksums:
        origins = {str(getattr(value, "__module__", "")) for value in function.__globals__.values()}
        imported = [_checksums[name] for name in sorted(origins & _checksums.keys())]
        source = Path(function.__code__.co_filename).read_bytes()
        _checksums[function.__module__] = zlib.crc32(source + repr((imported, _SETTINGS)).encode())
    return _checksums[function.__module__]


def compiled(function: F) -> F:
    """Compile on first use, and keep the result on disk."""
    # Numba checks only a function's own file for changes, but names its cache after the function.
    function.__qualname__ += f"_{_checksum(function):08x}"
    try:
        return cast(F, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(F, numba.njit(**_SETTINGS)(function))
