"""Numba's settings for the physics: serial, free of the GIL, and cached where that is possible."""

import functools
import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, registry, types
from numba.core.typing import templates
from numba.extending import lower_builtin

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are the only liberty taken with floating point: NaN and the order of sums are kept.
_SETTINGS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INNER_SETTINGS = {**_SETTINGS, "nopython": True, "no_cpython_wrapper": True, "_nrt": False}

_checksums: dict[str, int] = {}
"""For each module with compiled functions: of its source, and of the compiled code that it imports."""


def _origin(value: object) -> str:
    """The name of the module that a global comes from, or that it is."""
    return value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", ""))


def _checksum(function: Callable[..., Any]) -> int:
    if function.__module__ not in _checksums:
        origins = {_origin(value) for value in function.__globals__.values()}
        imported = [_checksums[name] for name in sorted(origins & _checksums.keys())]
        source = Path(function.__code__.co_filename).read_bytes()
        _checksums[function.__module__] = zlib.crc32(source + repr((imported, _SETTINGS)).encode())
    return _checksums[function.__module__]


def compiled(function: F, **changes: Any) -> F:
    """Compile on first use, and keep the result on disk."""
    # Numba checks only a function's own file for changes, but names its cache after the function.
    function.__qualname__ += f"_{_checksum(function):08x}"
    settings = _SETTINGS | changes
    try:
        return cast(F, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(F, numba.njit(**settings)(function))


def exactly_compiled(function: F) -> F:
    """`compiled` without fused multiply-adds, so that every processor gives the same digits."""
    return compiled(function, fastmath=False)


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only linked into its callers. They optimise it and make machine code of it in any case."""

    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _translate(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    target = registry.cpu_target
    context = target.target_context
    flags = target.options.parse_as_flags(compiler.Flags(), _INNER_SETTINGS)
    flags.no_compile = True
    flags.enable_looplift = False
    library = _Unfinished(context.codegen(), function.__qualname__)
    result = compiler.compile_extra(
        target.typing_context, context, function, arguments, None, flags, {}, library=library
    )
    if context.data_model_manager[result.signature.return_type].contains_nrt_meminfo():
        raise TypeError(f"{function.__name__} returns an array, so it must be @compiled, not @inner")
    return result


def inner(function: F) -> F:
    """A helper that only compiled code calls, with positional arguments. It neither makes nor returns an array.

    It takes a fraction of the time of `compiled` to compile, and a constant argument makes no second version.
    """
    function.__qualname__ += f"_{_checksum(function):08x}"
    translated = functools.cache(functools.partial(_translate, function))

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else translated(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    templates.infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function
