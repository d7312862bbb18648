"""The values of the option `rf`: the name of an RF stage, or a user's `@beamformer`."""

from typing import Any

from ..common.errors import InputError
from ..common.files import import_user_module
from ..common.options import choose
from ..mimo.analog import DESIGNS

NAMES = ("angular", "digital", "eigen", "matched", "selected", "strongest", "free", *DESIGNS)


class OwnStage(str):
    """A `@beamformer` under its name, "module:function", which is what a configuration stores."""

    function: Any


def checked_rf(value: Any) -> str:
    """The option as a configuration holds it. No module is imported."""
    if hasattr(value, "rf_stage"):
        name = OwnStage(f"{value.__module__}:{value.__name__}")
        name.function = value
        return name
    if callable(value):
        raise InputError("to use a function as rf, put @beamformer above it")
    return value if isinstance(value, str) and ":" in value else choose(value, NAMES, "rf")


def own_beamformer(rf: str) -> Any:
    """The user's `@beamformer`, or None for a stage of FairBeam's."""
    if isinstance(rf, OwnStage):
        return rf.function
    if ":" not in rf:
        return None
    module, _, name = rf.partition(":")
    try:
        function = getattr(import_user_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"can't import rf {rf!r} as package.module:function: {error}") from None
    if not hasattr(function, "rf_stage"):
        raise InputError(f"to use {rf} as rf, put @beamformer above it")
    return function
