"""Array types used in signatures, and arrays from what users give."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]


def as_numpy(value: Any) -> NDArray[Any]:
    """An array from anything like one, such as a torch tensor that has a gradient or lies on another device."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(value, torch.Tensor):
        return np.asarray(value)
    tensor = value.detach().cpu().to_dense()
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    # NumPy lacks most of torch's short types.
    if tensor.is_complex() and tensor.dtype != torch.complex128:
        tensor = tensor.to(torch.complex64)
    elif tensor.is_floating_point() and tensor.dtype != torch.float64:
        tensor = tensor.to(torch.float32)
    return np.asarray(tensor.numpy(force=True))
