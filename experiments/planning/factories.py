"""An agent's class or function on its way to other processes, even from a notebook or a script."""

import dis
import hashlib
import inspect
import io
import pickle
import sys
import uuid
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from ...agents.outside import Factory, find_factory
from .digests import DYNAMIC, code_digest, from_import, neighbours


class PackedFactory:
    """A factory with a copy of its code, and of all that it refers to, as they were when the study began."""

    def __init__(self, function: Any) -> None:
        self.function: Factory = function
        self.fault: str | None = None
        """Why it can't go to another process."""
        file = io.BytesIO()
        pickler = _Pickler(file)
        try:
            _pack(function, pickler)
        except Exception as error:  # Whatever the user's objects raise
            self.fault = str(error)
        self._packed = file.getvalue()
        self.digest = uuid.uuid4().hex if self.fault else self._hash(pickler)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._packed, self.digest)

    def _hash(self, pickler: "_Pickler") -> str:
        # cloudpickle gives each class a random id, which would make the same code new in each process.
        content = self._packed
        for class_id in list(getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", ())):
            content = content.replace(class_id.encode(), b"")
        own = getattr(_module(self.function), "__name__", "")
        content += neighbours(Path.cwd()) if pickler.dynamic else b""
        return hashlib.sha256(content + code_digest(pickler.modules, own).encode()).hexdigest()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the modules that a pickle only names, and those that its functions import when they run."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()
        self.dynamic = False
        """Whether one of them loads code by a computed name."""

    def persistent_id(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, CodeType):
            imported = (each.argval for each in dis.get_instructions(value) if each.opname == "IMPORT_NAME")
            self.modules.update(
                name for each in imported for name in from_import("", 0, each, value.co_names)
            )
            self.dynamic |= not DYNAMIC.isdisjoint(value.co_names)
        elif callable(value):
            if isinstance(value, type) and "__slotnames__" in vars(value):
                del value.__slotnames__  # type: ignore[attr-defined]  # Pickling an instance leaves this cache.
            self.modules.add(str(getattr(value, "__module__", "")))


def _pack(function: Factory, pickler: _Pickler) -> None:
    """cloudpickle only names a loaded module, but no other process can import one that was loaded by its path."""
    module = _module(function)
    copied = module is not None and not _is_importable(module)
    if copied:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler.dump(function)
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


def named_digest(name: str) -> str:
    """A hash of the user's code behind "package.module:factory"."""
    named = name.partition(":")[0]
    defining = getattr(_module(find_factory(name)), "__name__", named)
    return code_digest([named, defining], named)
