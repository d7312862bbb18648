"""Names a format that FairBeam doesn't read, and gives the line that converts it."""

from pathlib import Path

_TRUST = "which would need unpickling. If you trust it, convert it in Python"
_AS_COMPLEX = "converters=lambda text: complex(text.replace('i', 'j').replace(' ', ''))"


def _saving(path: Path, array: str) -> str:
    target = path.with_name(f"{path.stem}-converted.npy")
    return f"numpy.save({str(target)!r}, {array})"


def object_array(path: Path) -> str:
    """The advice for a .npy file of Python objects."""
    array = f"numpy.load({str(path)!r}, allow_pickle=True).tolist()"
    return f"it holds an object array, {_TRUST}: {_saving(path, array)}"


def pytorch(path: Path) -> str:
    """The advice for what `torch.save` writes."""
    array = f"torch.load({str(path)!r}, 'cpu', weights_only=True).numpy(force=True)"
    return f"this is a PyTorch file. Convert it in Python: {_saving(path, array)}"


def advice(path: Path, start: bytes) -> str:
    """What a file with these first bytes is, and what to do about it."""
    suffix = path.suffix.lower()
    if suffix in (".pt", ".pth"):
        return pytorch(path)
    if start.startswith(b"\x80") or suffix in (".pkl", ".pickle", ".p"):
        array = f"pickle.load(open({str(path)!r}, 'rb'))"
        return f"this is a pickle, {_TRUST}: {_saving(path, array)}"
    if start.startswith(b"# Created by Octave") or suffix == ".mat":
        return (
            "this is Octave's text format or a MATLAB file older than version 5. Load it in that program, and "
            "convert it there: save('-v7', 'channels.mat', 'H')"
        )
    if suffix in (".csv", ".tsv", ".txt", ".dat"):
        delimiter = next((mark for mark in ";\t," if mark.encode() in start), None)
        array = f"numpy.loadtxt({str(path)!r}, complex, delimiter={delimiter!r}, {_AS_COMPLEX}, encoding='utf-8-sig')"
        return f"this is a CSV or text table. Convert it in Python: {_saving(path, array)}"
    return (
        "this is not a .npy, .npz, MATLAB .mat (v5 to v7.3) or HDF5 file. Load it as an array H in Python, and "
        f"convert it: {_saving(path, 'H')}"
    )
