"""One array reads the same from every format, or else the user is asked."""

import copy
import tempfile
from pathlib import Path

import h5py
import literal
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from matlab import save_v5, save_v73
from playing import UNIT, read

from fairbeam.channels.dataset import load_channels
from fairbeam.channels.tensors import without_tensors
from fairbeam.envs import FairBeamEnv
from fairbeam.mimo import InputError

H = literal.rayleigh(np.random.default_rng(0), 5, 3, 8).astype(np.complex64)
SIZES = {
    "realization": [1, 2, 5, 8],
    "subcarrier": [1, 3, 8],
    "time": [1, 2],
    "rx_ant": [1, 2],
    "user": [1, 2, 4, 8],
    "antenna": [2, 4, 8],
}


def sources(folder, array, names):
    """The array in each format. MATLAB drops trailing axes of length 1, and a table has a row for each entry."""
    np.save(folder / "a.npy", array)
    np.savez(folder / "a.npz", H=array)
    with h5py.File(folder / "a.h5", "w") as file:
        file["H"] = array
    trimmed = array
    while trimmed.ndim > 2 and trimmed.shape[-1] == 1:
        trimmed = trimmed[..., 0]
    save_v5(folder / "v5.mat", H=trimmed)
    save_v73(folder / "v73.mat", H=trimmed)
    if array.ndim == 2:
        np.savetxt(folder / "a.txt", array)
    if names and array.size < 300:
        index = pd.MultiIndex.from_product(map(range, array.shape), names=names)
        pd.DataFrame({"h": array.ravel()}, index).to_csv(folder / "a.csv")
    return [array, torch.from_numpy(array), *sorted(folder.iterdir())]


@st.composite
def shapes(draw):
    folded = draw(st.lists(st.sampled_from(list(SIZES)[:4]), unique=True, max_size=3))
    names = draw(st.permutations([*folded, "user", "antenna"]))
    return names, [draw(st.sampled_from(SIZES[name])) for name in names]


@settings(max_examples=80)
@given(shapes())
def test_named_axes_read_the_same_from_every_format(drawn):
    names, shape = drawn
    array = literal.rayleigh(np.random.default_rng(0), *shape)
    expected = np.moveaxis(array, [names.index("user"), names.index("antenna")], [-2, -1])
    expected = expected.reshape(-1, *expected.shape[-2:])
    drops = dict(zip(names, shape, strict=True)).get("realization", 1)
    with tempfile.TemporaryDirectory() as folder:
        for source in sources(Path(folder), array, names):
            found = load_channels(source, None, ",".join(names), None, None)
            np.testing.assert_array_equal(read(source, ",".join(names)), expected)
            assert len(set(found.drops)) == drops


@settings(max_examples=80)
@given(st.lists(st.sampled_from([1, 2, 3, 4, 8, 16, 20]), min_size=2, max_size=4))
def test_guessed_axes_read_the_same_from_every_format_or_are_questioned(shape):
    array = literal.rayleigh(np.random.default_rng(0), *shape)
    unquestioned = []
    with tempfile.TemporaryDirectory() as folder:
        for source in sources(Path(folder), array, None):
            try:
                said = load_channels(source, None, None, None, None).warnings
            except InputError as error:
                said = [str(error)]
            assert all("--channel-axes" in each or "can be a channel" in each for each in said)
            unquestioned += [] if said else [read(source)]
    for found in unquestioned:
        np.testing.assert_array_equal(found, unquestioned[0])
        np.testing.assert_array_equal(found.ravel(), array.ravel())


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda tensor: tensor.conj(), H.conj()),
        (lambda tensor: tensor.conj().imag, -H.imag),
        (lambda tensor: 2 * tensor.clone().requires_grad_(), 2 * H),
        (lambda tensor: torch.nn.Parameter(tensor), H),
        (lambda tensor: tensor.to_sparse(), H),
        (lambda tensor: tensor.real.round().bfloat16(), H.real.round()),
        (lambda tensor: [list(each) for each in tensor.conj()], H.conj()),
    ],
)
def test_a_tensor_reads_as_its_values(make, expected):
    source = make(torch.tensor(H))
    np.testing.assert_array_equal(without_tensors(source), expected)
    env = copy.deepcopy(FairBeamEnv(channels=source, **UNIT))
    np.testing.assert_equal(env.reset(seed=0), FairBeamEnv(channels=expected, **UNIT).reset(seed=0))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (torch.empty(3, 8, device="meta"), "holds values"),
        ([torch.ones(3), torch.ones(4)], "differ in length"),
    ],
)
def test_tensors_that_are_no_array_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        FairBeamEnv(channels=source)
