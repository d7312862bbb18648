"""An agent's class or function on its way to other processes, even from a notebook or a script."""

import hashlib
import inspect
import pickle
import sys
import uuid
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ...agents.outside import Factory


class PackedFactory:
    """A factory with a copy of its code, and of all that it refers to, as they were when the study began."""

    def __init__(self, function: Factory) -> None:
        self.function = function
        self.fault: str | None = None
        """Why it can't go to another process."""
        try:
            self._packed = _pack(function)
        except Exception as error:  # Whatever the user's objects raise
            self.fault = str(error)
        self.digest = uuid.uuid4().hex if self.fault else self._hash()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._packed, self.digest)

    def _hash(self) -> str:
        # cloudpickle gives each class a random id, which would make the same code new in each process.
        content = self._packed
        for class_id in list(getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", ())):
            content = content.replace(class_id.encode(), b"")
        return hashlib.sha256(content + str(source_digest(self.function)).encode()).hexdigest()


def _pack(function: Factory) -> bytes:
    """cloudpickle only names a loaded module, but no other process can import one that was loaded by its path."""
    module = _module(function)
    copied = module is not None and not _is_importable(module)
    if copied:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    finally:
        if copied:
            cloudpickle.unregister_pickle_by_value(module)


def _module(function: Factory) -> ModuleType | None:
    return inspect.getmodule(getattr(function, "func", function))


def _is_importable(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    return any(finder.find_spec(package, None) for finder in sys.meta_path)


def _unpack(packed: bytes, digest: str) -> PackedFactory:
    factory = object.__new__(PackedFactory)
    factory.function = pickle.loads(packed)
    factory.fault = None
    factory.digest = digest
    factory._packed = packed
    return factory


def source_digest(function: Factory) -> str | None:
    """A hash of the file of a factory that other processes import."""
    module = _module(function)
    file = getattr(module, "__file__", None)
    if module is None or module.__name__ == "__main__" or file is None:
        return None
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
