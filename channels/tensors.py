"""Takes channels out of torch's tensors. It imports torch only if the user already has."""

import sys
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import as_numpy
from ..common.errors import InputError

if TYPE_CHECKING:
    import torch

T = TypeVar("T")


def without_tensors(source: T) -> T | NDArray[Any]:
    """A tensor, or nested lists of tensors, as a NumPy array. Anything else is returned as it is."""
    if sys.modules.get("torch") is None:
        return source
    import torch

    if isinstance(source, torch.Tensor):
        return _values(source)
    if isinstance(source, list | tuple):
        items = [without_tensors(item) for item in source]
        if any(new is not old for new, old in zip(items, source, strict=True)):
            return regular_array(items)
    return source


def regular_array(source: object) -> NDArray[Any]:
    """An array of nested lists, which must not differ in length."""
    try:
        return np.asarray(source)
    except ValueError:
        raise InputError("channels must be a regular array: its rows differ in length") from None


def _values(tensor: "torch.Tensor") -> NDArray[Any]:
    if tensor.is_meta or tensor.is_nested:
        raise InputError("channels must be a tensor of one shape that holds values, not a meta or nested one")
    return as_numpy(tensor)
