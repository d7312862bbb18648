"""Axes are read rightly, or the user is told."""

import hashlib
import itertools
import os
import pickle
import re
import tempfile
from pathlib import Path

import h5py
import literal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matlab import cell, save_v5, save_v73
from playing import UNIT, play, read, vector

from fairbeam.channels.dataset import load_channels
from fairbeam.envs import FairBeamEnv
from fairbeam.mimo import InputError, phase_response


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.create_group("run").update(arrays)


def save_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


def as_matlab(array):
    """MATLAB has no trailing axes of length 1."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


SAVERS = [
    save_npy,
    lambda path, array: save_hdf5(path, H=array, fc=1.0),
    lambda path, array: (
        save_hdf5(path, H_re=array.real, H_im=array.imag) if array.imag.any() else save_npy(path, array)
    ),
    lambda path, array: save_v5(path, data={"H": as_matlab(array)}, fc=1.0),
    lambda path, array: save_v73(path, H=as_matlab(array), snr=np.arange(4.0)),
    lambda path, array: save_v5(
        path, H=cell([as_matlab(each) for each in array]) if array.ndim > 2 else array
    ),
]
FORMS = [
    (None, lambda h: h),
    (None, lambda h: h[0] if len(h) == 1 else h),
    (None, lambda h: np.stack([h.real, h.imag], -1).squeeze()),
    ("antenna,user,realization", lambda h: h.T),
    ("realization,complex,user,antenna", lambda h: np.stack([h.real, h.imag], 1)),
    ("deepmimo", lambda h: h.conj().transpose(1, 2, 0)[:, None]),
    ("sionna", lambda h: h.conj()[:, :, None, None, :, None, None]),
    ("sionna", lambda h: h.conj().transpose(1, 2, 0)[:, None, None, :, None]),
    ("sionna-cir", lambda h: h.conj()[:, :, None, None, :, None, None] * [[0.5], [0.5]]),
    ("quadriga", lambda h: h.conj().transpose(1, 2, 0)[:, :, None] * [[0.5], [0.5]]),
]


@settings(max_examples=500)
@given(
    st.tuples(st.sampled_from([1, 2, 3, 5, 20]), st.integers(1, 4), st.sampled_from([2, 4, 8, 16])),
    st.sampled_from(FORMS),
    st.sampled_from(SAVERS),
    st.lists(st.integers(0, 7), max_size=3),
)
def test_any_form_with_any_unit_axes_gives_the_clean_result_or_a_message(sizes, form, save, places):
    clean = literal.rayleigh(np.random.default_rng(0), *sizes)
    axes, array = form[0], form[1](clean)
    for place in places:
        array = np.expand_dims(array, place % (array.ndim + 1))
    with tempfile.TemporaryDirectory() as folder:
        save(path := Path(folder, "channels"), array)
        try:
            said = load_channels(path, None, axes, None, None).warnings
        except InputError as error:
            said = [str(error)]
        if said:
            assert re.search("--channel-axes|nothing in it can be a channel", said[0])
        else:
            np.testing.assert_array_equal(read(path, axes), clean)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((20, 4, 16), {}),
        ((100, 4, 4), {}),
        ((12, 256), {}),
        ((50, 6, 4), {}),
        ((2000, 64), {"users": 4}),
        ((20, 16, 2), {"channel_axes": "realization,user,antenna"}),
        ((4, 1, 16, 4, 5), {"channel_axes": "deepmimo"}),
        ((4, 1, 1, 16, 1, 20), {"channel_axes": "sionna"}),
        ((1, 20, 1, 4, 16), {"channel_axes": "realization,user,antenna"}),
    ],
)
def test_a_usual_shape_runs_without_a_word(tmp_path, rng, shape, options):
    np.save(tmp_path / "a.npy", literal.rayleigh(rng, *shape))
    assert FairBeamEnv(channels=tmp_path / "a.npy", **options, **UNIT).problem.chains in shape


@pytest.mark.parametrize(
    ("shape", "axes", "message"),
    [
        ((1, 16, 3, 2, 4), "quadriga", "quadriga:rx,antenna,path,snapshot,user"),
        ((1, 4, 1, 16, 8), "deepmimo", "does not fit"),
        ((5, 4, 1, 1, 16, 3), "sionna", "does not fit"),
        ((5, 1, 16, 4, 1, 1, 8), "sionna", "does not fit"),
        ((4, 1, 1, 16, 3), "sionna-cir", "does not fit"),
        ((5, 3, 4, 8), "realization,complex,user,antenna", "length 3, not 2"),
        ((5, 2, 4, 8), "realization,complex,user,antenna", "complex already"),
        ((5, 2, 4, 8), "cell,cell,user,antenna", "only once"),
        ((3, 2, 4, 8), "cell,user_cell,user,antenna", "differ in length: 3 and 2"),
    ],
)
def test_axes_that_cant_be_right_stop(shape, axes, message):
    with pytest.raises(InputError, match=message):
        read(np.ones(shape, complex), axes)


def test_a_preset_with_named_axes_keeps_its_phase(rng):
    links = literal.rayleigh(rng, 1, 8, 3, 2, 4)
    np.testing.assert_allclose(
        read(links, "quadriga:rx,antenna,path,snapshot,user"), links[0].sum(1).transpose(1, 2, 0).conj()
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["sionna", "sionna-cir"])
@pytest.mark.parametrize("batch", [(), (5,)])
def test_sionnas_transmitters_are_cells(rng, preset, batch):
    gain = np.where(np.arange(12) // 4 == np.arange(3)[:, None], 1, 0.02)
    plain = literal.rayleigh(rng, *batch, 3, 12, 16) * gain[..., None]
    array = plain.swapaxes(-2, -3).conj()[..., None, :, :, None, None]
    named = {"channels": plain.reshape(-1, 3, 12, 16), "channel_axes": "realization,cell,user,antenna"}
    for task, options in (("Cells", {}), ("Fair", {"users": 2})):
        found = play(vector(task, 20, channels=array, channel_axes=preset, **options, **UNIT), "uniform")
        expected = play(vector(task, 20, **named, **options, **UNIT), "uniform")
        np.testing.assert_allclose(found["rates"], expected["rates"])
    served = load_channels(array, None, preset, None, 2).served
    assert (served.reshape(-1, 3, 12) == (gain == 1)).all()


def test_two_user_axes_are_joined_cell_by_cell_in_any_order(tmp_path, rng):
    channels = literal.rayleigh(rng, 2, 4, 4, 3, 8)
    names = np.array(["realization", "cell", "user_cell", "user", "antenna"])
    for order in itertools.permutations(range(5)):
        found = load_channels(channels.transpose(order), None, ",".join(names[list(order)]), None, None)
        links = found.take(found.by_cell.ravel(), np.arange(found.users))
        np.testing.assert_array_equal(links, channels.reshape(8, 12, 8))
    channels[1, 0, 2, 1, 5] = np.nan
    with pytest.raises(InputError, match="NaN at realization 4, user 7, antenna 5"):
        read(channels, ",".join(names))


def test_one_channel_gives_the_same_rates_through_every_preset(rng):
    x, y = np.array([0.70, 0.66, -0.68, -0.72]), np.array([0.30, 0.36, -0.33, -0.28])
    panel = phase_response((16, 16), x, y).conj().reshape(4, 16, 16)  # (user, horizontal, upwards)
    arrays = {
        None: panel.conj().reshape(4, 256),
        "deepmimo": panel.mT.reshape(4, 1, 256, 1),
        "sionna": panel[..., ::-1].reshape(4, 1, 1, 256, 1, 1),
    }
    rates = [
        play(vector("Fair", 1, channels=array, channel_axes=axes, rf="angular", **UNIT), "uniform")["rates"]
        for axes, array in arrays.items()
    ]
    assert rates[0].min() > 3
    np.testing.assert_allclose(rates[1:], [rates[0]] * 2)


def test_stored_runs_still_know_their_sionna_channels(rng):
    array = literal.rayleigh(rng, 5, 3, 1, 1, 8, 1, 1)
    assert (
        load_channels(array, None, "sionna", (4, 2), None).digest
        == hashlib.sha256(array.conj().data).hexdigest()
    )


@pytest.mark.parametrize("mapped_by_the_user", [False, True])
def test_a_mapped_file_pickles_as_its_path(tmp_path, rng, monkeypatch, mapped_by_the_user):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", channels := literal.rayleigh(rng, 500, 4, 64))
    env = FairBeamEnv(channels=np.load("a.npy", mmap_mode="r") if mapped_by_the_user else "a.npy", **UNIT)
    packed = pickle.dumps(env)
    assert len(packed) < channels.nbytes / 50
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_equal(pickle.loads(packed).reset(seed=1), env.reset(seed=1))
    np.save(tmp_path / "b.npy", 2 * channels)
    (tmp_path / "b.npy").replace(tmp_path / "a.npy")
    with pytest.raises(InputError, match="has changed"):
        pickle.loads(packed)


def test_a_slice_of_a_mapped_file_stays_that_slice(tmp_path, rng):
    np.save(tmp_path / "a.npy", literal.rayleigh(rng, 9, 4, 8))
    env = FairBeamEnv(channels=np.load(tmp_path / "a.npy", mmap_mode="r")[:, :3], **UNIT)
    assert pickle.loads(pickle.dumps(env)).config.users == 3


def test_a_rewritten_file_is_noticed_where_ctime_is_the_time_of_creation(tmp_path, monkeypatch):
    def as_on_windows(path, **_):
        status = os.stat(path)  # noqa: PTH116
        return os.stat_result(tuple(status), {"st_ctime_ns": 0, "st_mtime_ns": status.st_mtime_ns})

    monkeypatch.setattr(Path, "stat", as_on_windows)
    for value in (1, 2):
        np.savez(tmp_path / "a.npz", np.full((3, 4), value))
        os.utime(tmp_path / "a.npz", (value, value))
        assert read(tmp_path / "a.npz")[0, 0, 0] == value
