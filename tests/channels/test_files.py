import io
import itertools
import pickle
import zipfile

import h5py
import literal
import numpy as np
import pytest
from matlab import save_v73
from playing import read
from scipy.io import savemat

from fairbeam.mimo import InputError, phase_response

WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez_compressed(path, H=array),
    "v5.mat": lambda path, array: savemat(path, {"H": array}, do_compression=True),
    "v73.mat": lambda path, array: save_v73(path, H=array),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64, np.float64, np.float32])
def test_every_format_and_axis_order_gives_the_same_channels(tmp_path, rng, name, dtype):
    channels = literal.rayleigh(rng, 10, 3, 8)
    channels = (channels if np.issubdtype(dtype, np.complexfloating) else channels.real).astype(dtype)
    for number, order in enumerate(itertools.permutations(range(3))):
        WRITERS[name](path := tmp_path / f"{number}{name}", channels.transpose(order))
        axes = ",".join(np.array(["realization", "user", "antenna"])[list(order)])
        np.testing.assert_array_equal(read(path, axes if number else None), channels)


@pytest.mark.parametrize("name", WRITERS)
def test_a_single_matrix(tmp_path, rng, name):
    WRITERS[name](tmp_path / name, matrix := literal.rayleigh(rng, 3, 8))
    np.testing.assert_array_equal(read(tmp_path / name), [matrix])
    np.testing.assert_array_equal(read(tmp_path / name, "antenna,user,realization"), [matrix.T])


def test_further_axes_fold_and_unit_axes_vanish(rng):
    array = literal.rayleigh(rng, 2, 3, 8, 5)
    expected = array.transpose(0, 3, 1, 2).reshape(10, 3, 8)
    np.testing.assert_array_equal(read(array, "Time, users, antennas, subcarrier"), expected)
    np.testing.assert_array_equal(read(expected[None, :, :, None, :, None]), expected)
    np.testing.assert_array_equal(read(expected[:1, :, None]), expected[:1])
    np.testing.assert_array_equal(read(expected[:, :1, None]), expected[:, :1])


@pytest.mark.parametrize("tool", ["deepmimo", "sionna", "sionna-cir", "quadriga"])
def test_presets_turn_a_tools_plane_wave_into_the_papers(tool):
    x, y = 0.3, -0.55
    wave = np.exp(1j * np.pi * (x * np.arange(4)[:, None] + y * np.arange(2)))  # (horizontal, vertical)
    array = {
        "deepmimo": wave.T.reshape(1, 1, 8, 1),
        "sionna": wave[:, ::-1].reshape(1, 1, 1, 1, 8, 1, 1),
        "sionna-cir": wave[:, ::-1].reshape(1, 1, 1, 8, 1, 1) * np.array([[0.25], [0.75]]),
        "quadriga": wave.reshape(1, 8, 1, 1) * np.array([0.25, 0.75])[:, None],
    }[tool]
    np.testing.assert_allclose(
        read(array, tool, shape=(4, 2))[0, 0], phase_response((4, 2), np.array(x), np.array(y))
    )


@pytest.mark.parametrize(
    ("name", "shape", "ambiguous"),
    [
        ("a.npy", (100, 12, 256), False),
        ("v5.mat", (100, 12, 256), False),
        ("a.npy", (100, 4, 4), False),
        ("a.npy", (5, 3, 8), False),
        ("v5.mat", (16, 4, 100), True),
        ("v5.mat", (64, 4, 256), True),
        ("v73.mat", (4, 64, 50), True),
        ("a.npy", (4, 16, 1000), True),
        ("a.npy", (2, 32, 1024), False),
        ("v5.mat", (10, 8, 128), True),
        ("v5.mat", (1, 64, 100), True),
    ],
)
def test_a_shape_that_may_have_realizations_last_stops(tmp_path, name, shape, ambiguous):
    WRITERS[name](tmp_path / name, np.ones(shape, np.float32))
    if ambiguous:
        with pytest.raises(InputError, match="--channel-axes"):
            read(tmp_path / name)
    assert read(tmp_path / name, "realization,user,antenna" if ambiguous else None).shape == shape


@pytest.mark.parametrize("save", [np.savez, lambda path, **arrays: savemat(path, arrays), save_v73])
def test_several_variables_need_a_key(tmp_path, save):
    save(path := tmp_path / "two.npz", H=np.ones((2, 4)), noise=np.zeros((2, 3)))
    with pytest.raises(InputError, match=r"H .*noise .*--channel-key"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'H'"):
        read(path, key="H1")
    assert read(path, key="H").shape == (1, 2, 4)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file(tmp_path, rng, name):
    WRITERS[name](path := tmp_path / name, literal.rayleigh(rng, 30, 3, 8))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match=rf"{name}.*truncated"):
        read(path)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_bytes(pickle.dumps([1])), "a pickle"),
        (lambda path: path.write_bytes(b"GIF89a"), "not a .npy"),
        (lambda path: np.save(path, np.array([{}], object)), "object array"),
        (lambda path: np.save(path, np.array([["a"]])), "must be numbers"),
        (lambda path: np.save(path, np.ones((0, 2, 4))), "empty"),
        (lambda path: np.save(path, np.ones(4)), "does not fit"),
        (lambda path: np.save(path, np.ones((2, 2, 2, 2))), "--channel-axes"),
        (lambda path: np.save(path, np.ones((2, 20_000))), "limit"),
        (lambda path: np.save(path, [[[1, 1]], [[1, np.nan]]]), "NaN at realization 1, user 0, antenna 1"),
        (
            lambda path: np.save(path, [[1, 1], [np.inf, 1]]),
            "infinite value at realization 0, user 1, antenna 0",
        ),
        (lambda path: savemat(path, {"H": {"a": 1}}, appendmat=False), "H.a is a scalar"),
    ],
)
def test_bad_files_name_their_fault(tmp_path, write, message):
    write(path := tmp_path / "bad.npy")
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path):
    header, shape = io.BytesIO(), (10**6, 1000, 1000)
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    with h5py.File(tmp_path / "huge.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", shape, "f8", chunks=(1, 10, 10), compression="gzip")
    for name in ("huge.npz", "huge.mat"):
        with pytest.raises(InputError, match="above the limit"):
            read(tmp_path / name)


def test_missing_axes_are_never_guessed(tmp_path):
    savemat(
        path := tmp_path / "a.mat",
        {"squeezed": np.ones((4, 16, 32)), "flat": np.ones((4, 1, 32)), "tall": np.ones((64, 4))},
    )
    for key, axes in (("squeezed", "deepmimo"), ("tall", None)):
        with pytest.raises(InputError, match="--channel-axes"):
            read(path, axes, key)
    assert read(path, "deepmimo", "flat").shape == (1, 4, 32)
    assert read(path, "antenna,realization,user", "tall").shape == (4, 1, 64)


def test_a_rewritten_file_is_read_again(tmp_path):
    for value in (1.0, 2.0):
        np.savez(tmp_path / "a.npz", np.full((2, 4), value))
        assert read(tmp_path / "a.npz")[0, 0, 0] == value
