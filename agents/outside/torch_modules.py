"""A user's torch modules, which are scored in evaluation mode and handed back as they came. torch is never imported."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...common.dtypes import ComplexArray
from ...common.holdings import held

if TYPE_CHECKING:
    from torch import Tensor
    from torch.nn import Module


def held_modules(holder: object) -> list["Module"]:
    """The torch modules that a function or an object refers to, with all their layers."""
    torch = sys.modules.get("torch")
    return [each for each in held(holder) if isinstance(each, torch.nn.Module)] if torch else []


def holds_weights(holder: object) -> bool:
    """Whether it refers to any tensor that can be trained."""
    torch = sys.modules.get("torch")
    return torch is not None and any(
        isinstance(each, torch.nn.Parameter) or (isinstance(each, torch.Tensor) and each.requires_grad)
        for each in held(holder)
    )


def own_module(function: object) -> "Module | None":
    """The module that a function is, or is a method of."""
    torch = sys.modules.get("torch")
    owner = getattr(function, "__self__", function)
    return owner if torch and isinstance(owner, torch.nn.Module) else None


@contextlib.contextmanager
def evaluation_mode(modules: Sequence["Module"]) -> Iterator[None]:
    """No dropout, and no statistics that learn from the scored channels."""
    training = [each for each in modules if each.training]
    try:
        for each in training:
            each.training = False
        yield
    finally:
        for each in training:
            each.training = True


def as_input(module: "Module", array: ComplexArray) -> "Tensor":
    """A tensor on the module's device, in the precision of its parameters, or else of its buffers."""
    import torch

    numbers = (each for each in (*module.parameters(), *module.buffers()) if _has_precision(each))
    example = next(numbers, torch.zeros((), dtype=torch.float64))
    double = example.dtype in (torch.float64, torch.complex128)
    return torch.as_tensor(
        array, dtype=torch.complex128 if double else torch.complex64, device=example.device
    )


def _has_precision(tensor: "Tensor") -> bool:
    return tensor.is_floating_point() or tensor.is_complex()
