"""What lets one equation serve NumPy arrays and torch tensors. It never imports torch."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from array_api_compat import array_namespace, is_torch_array, to_device
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torch import Tensor

Array = TypeVar("Array", NDArray[Any], "Tensor")

NUMPY = SimpleNamespace(**vars(np))
"""NumPy follows the array API as it is. On a few numbers, its reductions take half the time without their wrappers."""
NUMPY.sum = np.add.reduce
NUMPY.min = np.minimum.reduce
NUMPY.max = np.maximum.reduce
NUMPY.linalg = np.linalg

_NUMPY_TYPES = (np.ndarray, np.generic)


def namespace(values: object) -> Any:
    """The array API's functions for a tensor, and NumPy's for anything else."""
    if isinstance(values, np.ndarray) or not is_torch_array(values):
        return NUMPY
    return array_namespace(values)


def floating(*values: Array) -> list[Array]:
    """The values as arrays of one library and one precision. Each stays real or complex.

    They are tensors if any is one. The precision is the highest among them, and at least single.
    """
    if _numpy_doubles(values):
        return list(values)
    tensor = next(filter(is_torch_array, values), None)
    xp = namespace(tensor)
    arrays: list[Any] = [each if is_torch_array(each) else np.asarray(each) for each in values]
    if tensor is not None:  # torch takes neither a read-only array nor a reversed one.
        arrays = [
            each if is_torch_array(each) else xp.asarray(each.copy(), device=tensor.device) for each in arrays
        ]
    common = xp.result_type(xp.float32, *arrays)
    real = xp.float32 if common in (xp.float32, xp.complex64) else xp.float64
    return [xp.astype(each, xp.result_type(real, each), copy=False) for each in arrays]


def has_double(tensor: "Tensor") -> bool:
    """Whether a tensor's device has double precision. Apple's MPS does not."""
    return "float64" in namespace(tensor).__array_namespace_info__().dtypes(device=tensor.device)


def in_double(*values: Array) -> tuple[list[Array], Callable[[Array], Array]]:
    """The values in double precision, and a function that gives a result their own precision and device.

    Users' gains span 70 dB or more, and then the rounding of single precision outweighs a strong user's direction.
    Tensors on a device with no double precision go to the CPU, and their results come back in single precision.
    Gradients pass through all of this.
    """
    if _numpy_doubles(values):
        return list(values), lambda result: result
    tensor: Any = next(filter(is_torch_array, values), None)
    moved = tensor is not None and not has_double(tensor)
    given = floating(*(to_device(each, "cpu") if moved and is_torch_array(each) else each for each in values))
    xp = namespace(tensor)
    single = moved or given[0].dtype in (xp.float32, xp.complex64)

    def as_given(result: Array) -> Array:
        if single:
            result = xp.astype(result, xp.complex64 if result.dtype == xp.complex128 else xp.float32)
        return to_device(result, tensor.device) if moved else result

    return [xp.astype(each, xp.result_type(xp.float64, each), copy=False) for each in given], as_given


def _numpy_doubles(values: tuple[Array, ...]) -> bool:
    """Environments and solvers pass these, and count microseconds."""
    return all(type(each) is np.ndarray and each.dtype.char in "dD" for each in values)


def tiny(values: Array) -> float:
    """A number so small that it counts as zero, and that a rate can still be divided by, in this precision."""
    return 1e-300 if values.itemsize >= 8 else 1e-30


def at_least(values: Array, least: float) -> Array:
    """The values, raised to `least` where they are lower."""
    result: Array = np.maximum(values, least) if isinstance(values, _NUMPY_TYPES) else values.clip(least)
    return result


def constant(values: Array) -> Array:
    """The values without their gradient."""
    return values if isinstance(values, _NUMPY_TYPES) else values.detach()


def flat_at_zero(function: Callable[[Array], Array], values: Array, steepness: float = 1) -> Array:
    """`function(values)`, entry by entry, with a gradient of zero where a value is zero.

    A root or a log has an infinite slope there, which would turn every gradient behind it into NaN. If the slope
    grows as value^−steepness, values count as zero from where it would overflow.
    """
    if isinstance(values, _NUMPY_TYPES):
        return function(values)
    usable = values > tiny(values) ** (1 / max(steepness, 1))
    return function(values.where(usable, 1)).where(usable, function(values.detach()))
