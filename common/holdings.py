"""What a user's function, class or object holds: its code, the values that the code refers to, and any weights."""

import dis
import functools
import inspect
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

from .sources import is_users_module

_CLASS_BOOKKEEPING = ("_abc_impl", "_is_protocol")
_READS_A_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")


def importable_from(value: object) -> ModuleType | None:
    """The module in which any process finds this function or class by its name. A running script is none."""
    module = sys.modules.get(str(getattr(value, "__module__", None)))
    if module is None or module.__spec__ is None or module.__name__ == "__main__":
        return None
    found: object = module
    for name in str(getattr(value, "__qualname__", "")).split("."):
        found = getattr(found, name, None)
    return module if found is value else None


def module_weights(module: ModuleType) -> dict[str, object]:
    """The arrays, tensors and torch modules of a user's module, which its source doesn't show.

    They lie at its top level, or in its containers, classes and objects.
    """
    if not is_users_module(module):
        return {}
    torch = sys.modules.get("torch")
    kinds = (np.ndarray, torch.Tensor, torch.nn.Module) if torch else (np.ndarray,)
    seen: set[int] = set()

    def weights(value: object) -> Iterator[object]:
        if isinstance(value, kinds):
            yield value
        elif id(value) not in seen:
            seen.add(id(value))
            for each in _contents(value):
                yield from weights(each)

    found = {name: list(weights(value)) for name, value in vars(module).items() if not name.startswith("__")}
    return {name: each for name, each in found.items() if each}


def _contents(value: object) -> list[object]:
    """Of a list, a tuple or a dict, and the attributes of a user's class or its instance."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.values())
    kind = value if isinstance(value, type) else type(value)
    return list(getattr(value, "__dict__", {}).values()) if _is_users_class(kind) else []


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is not None and is_users_module(module)


def parts(value: object) -> list[object] | None:
    """What a container, a function, a class or a module consists of. None for any other object.

    Nothing here depends on where the code lies in its file, or an object in memory.
    """
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, Mapping) and type(value).__module__ in sys.stdlib_module_names:
        return list(value.items())
    if isinstance(value, ModuleType):
        return [value.__name__, module_weights(value)]
    if isinstance(value, CodeType):
        counts = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
        names = value.co_names, value.co_varnames, value.co_freevars
        return [value.co_code, value.co_exceptiontable, value.co_consts, counts, names]
    if isinstance(value, FunctionType | type):
        if module := importable_from(value):
            return [module, value.__qualname__]
        return _function_parts(value) if isinstance(value, FunctionType) else _class_parts(value)
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, dict(sorted(value.keywords.items()))]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if (callable(value) or isinstance(value, classmethod)) and not _is_users_class(type(value)):
        # Such as a cache or a compiler around a function
        wrapped = inspect.getattr_static(value, "__wrapped__", None)
        return None if wrapped is None else [type(value), value.__wrapped__]  # type: ignore[union-attr]
    return None


def _function_parts(function: FunctionType) -> list[object]:
    names = sorted(set(_global_names(function.__code__)) & function.__globals__.keys())
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # The variable has no value yet.
            cells.append(None)
    used = {name: function.__globals__[name] for name in names}
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used, vars(function)]


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname in _READS_A_GLOBAL)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _class_parts(kind: type) -> list[object]:
    members = {
        name: member
        for name, member in sorted(vars(kind).items())
        if (callable(member) or not name.startswith("__")) and name not in _CLASS_BOOKKEEPING
        if not inspect.ismemberdescriptor(member)
    }
    return [kind.__name__, kind.__bases__, members]


def held(holder: object) -> Iterator[object]:
    """Every object that can be reached from this one, each once."""
    seen = {id(holder): holder}
    waiting = [holder]
    while waiting:
        value = waiting.pop()
        yield value
        inner = parts(value)
        if inner is None:
            inner = [type(value), *getattr(value, "__dict__", {}).values()]
        for each in inner:
            if id(each) not in seen:
                seen[id(each)] = each  # Kept alive, so that no other object gets its id
                waiting.append(each)
