"""Writes MATLAB files. A dict is a struct, a list of dicts a struct array, and an array of objects a cell."""

import h5py
import numpy as np
from scipy.io import savemat


def cell(items, shape=None):
    result = np.empty(len(items), object)
    for number, item in enumerate(items):
        result[number] = item
    return result.reshape(shape or (1, -1), order="F")


def save_v5(path, **variables):
    savemat(path, {name: _for_scipy(value) for name, value in variables.items()}, do_compression=True)


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(field) for name, field in value.items()}
    if isinstance(value, list):
        return np.array([[tuple(each.values()) for each in value]], [(name, object) for name in value[0]])
    if isinstance(value, np.ndarray) and value.dtype == object:
        return cell([_for_scipy(item) for item in value.ravel("F")], value.shape)
    return value


def save_v73(path, **variables):
    """HDF5 after a text header, with reversed axes, a real/imag compound, and references for cells."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _store(parent, name, value):
    kind = "struct"
    if isinstance(value, dict):
        parent.create_group(name)
        for field, item in value.items():
            _store(parent[name], field, item)
    elif isinstance(value, list):
        for field in value[0]:
            parent[f"{name}/{field}"] = _references(parent.file, cell([each[field] for each in value]))
    elif isinstance(value, str):
        parent[name], kind = np.array([[ord(letter)] for letter in value], np.uint16), "char"
    elif (array := np.atleast_2d(value)).dtype == object:
        parent[name], kind = _references(parent.file, array), "cell"
    else:
        stored = np.ascontiguousarray(array.T)
        if np.iscomplexobj(stored):
            stored = stored.view([("real", array.real.dtype), ("imag", array.real.dtype)])
        parent[name], kind = stored, "single" if array.real.itemsize == 4 else "double"
    parent[name].attrs["MATLAB_class"] = np.bytes_(kind)
    return parent[name]


def _references(file, cells):
    store = file.require_group("#refs#")
    made = [_store(store, str(len(store)), item).ref for item in cells.ravel("F")]
    return np.array(made, h5py.ref_dtype).reshape(cells.shape[::-1])
