"""Names a format that FairBeam doesn't read, and gives the line that converts it."""

import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..tensors import without_tensors

_TRUST = "which would need unpickling. If you trust it, convert it"
_OLD_PYTORCH = b"\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19"
"""The number that `torch.save` pickled first, before it wrote archives."""
_STAND_INS = {
    rb"version https://\S*(git-lfs|hawser)": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
    rb"\S*annex/objects/": "a git-annex pointer. Fetch the file itself with `git annex get`",
    rb"<(!doctype|html|head|\?xml)": "a web page or XML, as a failed download leaves. Download the file again",
}


def save_arrays(target: str, data: Any) -> None:
    """Write every array in nested dicts and lists to a .npz file. The conversion lines call this."""
    np.savez(target, allow_pickle=False, **_arrays("data", data))


def _arrays(name: str, data: Any) -> dict[str, NDArray[Any]]:
    if isinstance(data, np.ndarray) and data.dtype == object:
        data = data.tolist()
    if isinstance(data, Mapping):
        return {path: array for key in data for path, array in _arrays(f"{name}.{key}", data[key]).items()}
    if isinstance(data, list | tuple):
        items = [_arrays("", item) for item in data]
        shapes = [{path: array.shape for path, array in item.items()} for item in items]
        if items and all(each == shapes[0] for each in shapes):
            return {name + path: np.stack([item[path] for item in items]) for path in items[0]}
        return _arrays(name, dict(enumerate(data)))
    array = np.asarray(without_tensors(data))
    return {name: array} if array.dtype.kind in "iufc" else {}


def _converted(path: Path, suffix: str) -> str:
    return str(path.with_name(f"{path.stem}-converted{suffix}"))


def _in_python(path: Path, module: str, data: str) -> str:
    return (
        f"in Python: import {module}; from {__name__} import save_arrays; "
        f"save_arrays({_converted(path, '.npz')!r}, {data})"
    )


def pickled(path: Path, kind: str) -> str:
    """The advice for a pickle, or a NumPy file of Python objects."""
    data = f"numpy.load({str(path)!r}, allow_pickle=True, encoding='latin1')"
    return f"{kind}, {_TRUST} {_in_python(path, 'numpy', data)}"


def pytorch(path: Path) -> str:
    """The advice for what `torch.save` writes."""
    import torch

    try:
        plain = not torch.serialization.get_unsafe_globals_in_checkpoint(path)
    except (ValueError, RuntimeError, pickle.UnpicklingError):
        plain = False
    line = _in_python(path, "torch", f"torch.load({str(path)!r}, 'cpu', weights_only={plain})")
    return (
        f"this is a PyTorch file. Convert it {line}" if plain else f"this is a PyTorch file, {_TRUST} {line}"
    )


def stand_in(start: bytes) -> str | None:
    """What a file with these first bytes is, if it only stands in the place of the data, under their name."""
    for pattern, kind in _STAND_INS.items():
        if re.match(rb"(\xef\xbb\xbf)?\s*" + pattern, start, re.IGNORECASE):
            return f"it holds no channels, as it is {kind}"
    return None


def advice(path: Path, start: bytes) -> str:
    """What a file with these first bytes is, and what to do about it."""
    suffix = path.suffix.lower()
    if start.startswith(b"\x80") and _OLD_PYTORCH in start[:32]:
        return pytorch(path)
    if start.startswith(b"\x80") or suffix in (".pkl", ".pickle", ".p"):
        return pickled(path, "this is a pickle")
    if start.startswith((b"# Created by Octave", b"Octave-1-")):
        source, target = (name.replace("'", "''") for name in (str(path), _converted(path, ".mat")))
        return (
            "this is Octave's own format. Convert it in Octave: "
            f"data = load('{source}'); save('-v7', '{target}', '-struct', 'data')"
        )
    if suffix == ".mat" and _is_version_4(path):
        line = _in_python(path, "scipy.io", f"scipy.io.loadmat({str(path)!r})")
        return f"this is a MATLAB file of version 4. Convert it {line}"
    return (
        "this is not a .npy, .npz, MATLAB .mat (v5 to v7.3), HDF5, .csv or .txt file. Load it as an array H, and "
        f"convert it in Python: import numpy; numpy.save({_converted(path, '.npy')!r}, H)"
    )


def _is_version_4(path: Path) -> bool:
    import scipy.io

    try:
        return bool(scipy.io.whosmat(path))
    except Exception:  # The format has no signature, so other bytes fail in any way.
        return False
