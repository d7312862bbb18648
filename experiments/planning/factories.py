"""An agent's class or function on its way to other processes, even from a notebook or a script."""

import hashlib
import inspect
import pickle
import uuid
from pathlib import Path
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
            self._packed: bytes = cloudpickle.dumps(function)
        except Exception as error:  # Whatever the user's objects raise
            self.fault = str(error)
        self.digest = uuid.uuid4().hex if self.fault else self._hash()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._packed, self.digest)

    def _hash(self) -> str:
        # cloudpickle gives each class a random id, which would make the same code new in each session.
        content = self._packed
        for class_id in list(getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", ())):
            content = content.replace(class_id.encode(), b"")
        return hashlib.sha256(content + str(source_digest(self.function)).encode()).hexdigest()


def _unpack(packed: bytes, digest: str) -> PackedFactory:
    factory = object.__new__(PackedFactory)
    factory.function = pickle.loads(packed)
    factory.fault = None
    factory.digest = digest
    factory._packed = packed
    return factory


def source_digest(function: Factory) -> str | None:
    """A hash of the file of a factory that other processes import."""
    module = inspect.getmodule(getattr(function, "func", function))
    file = getattr(module, "__file__", None)
    if module is None or module.__name__ == "__main__" or file is None:
        return None
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
