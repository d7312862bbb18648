"""A hash of a user's code and of the values that it holds, which is the same in every process.

A pickle won't do: it has the addresses of tensors, random names of classes, the order of sets and line numbers.
"""

import copyreg
import dis
import hashlib
import sys
import uuid
from pathlib import Path
from types import CodeType, ModuleType

import numpy as np

from .dtypes import as_numpy
from .holdings import parts
from .sources import DYNAMIC, from_import, neighbours, source_digest

_PROTOCOL = 4


def digest(value: object, own: str = "") -> str:
    """Of any object, with the user's source files that it leads to. The package `own` counts as the user's.

    If some part of it can't be read, the digest is new each time.
    """
    hasher = _Hasher()
    try:
        hasher.add(value)
    except Exception:  # Whatever the user's objects raise
        return uuid.uuid4().hex
    if hasher.loads_by_name:
        hasher.add(neighbours(Path.cwd()))
    hasher.add(source_digest([own, *hasher.modules], own))
    return hasher.total.hexdigest()


class _Hasher:
    def __init__(self) -> None:
        self.total = hashlib.sha256()
        self.modules: set[str] = set()
        """Those that the value names, and those that its functions import when they run."""
        self.loads_by_name = False
        """Whether one of its functions loads code by a computed name."""
        self._seen: dict[int, tuple[int, object]] = {}

    def add(self, value: object) -> None:
        if isinstance(value, bytes):
            self.total.update(b"%d:" % len(value))
            self.total.update(value)
        elif value is None or value is Ellipsis or type(value) in (bool, int, float, complex, str):
            self.add(ascii(value).encode())
        elif id(value) in self._seen:
            self.add(f"again {self._seen[id(value)][0]}")
        else:
            if not isinstance(value, tuple | frozenset):  # Equal constants may or may not be one object.
                self._seen[id(value)] = len(self._seen), value
            self._note_modules(value)
            inner = self._parts(value)
            self.add(f"{type(value).__name__} of {len(inner)}")
            for each in inner:
                self.add(each)

    def _parts(self, value: object) -> list[object]:
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            return [str(value.dtype), as_numpy(value)]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [
                str(value.dtype),
                value.shape,
                hashlib.sha256(np.ravel(value).view(np.uint8).data).digest(),
            ]
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        inner = parts(value)
        return _state(value) if inner is None else inner

    def _note_modules(self, value: object) -> None:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, CodeType):
            for each in dis.get_instructions(value):
                if each.opname == "IMPORT_NAME":
                    self.modules.update(from_import("", 0, each.argval, value.co_names))
            self.loads_by_name |= not DYNAMIC.isdisjoint(value.co_names)


def _state(value: object) -> list[object]:
    """What pickle would store of an object. Of one that it refuses, such as a lock, only the class counts."""
    reduce = copyreg.dispatch_table.get(type(value))
    try:
        reduced = reduce(value) if reduce else value.__reduce_ex__(_PROTOCOL)
    except TypeError:
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(reduced, str):  # The name of a compiled function
        return [sys.modules.get(str(getattr(value, "__module__", None))), reduced]
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
