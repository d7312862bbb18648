"""The file that `fairbeam channels` writes."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest

from fairbeam.channels.formats import own
from fairbeam.channels.formats.files import read_array
from fairbeam.mimo import InputError

BASE_STATIONS = np.array([[0.0, 0.0, 10.0], [200.0, 0.0, 10.0]])
OPTIONS = {"users": 3, "rf": "digital", "noise_dbm": -85}


@pytest.fixture
def channels(rng):
    """Links whose gains span 200 dB, and a blocked one."""
    values = rng.normal(size=(2, 7, 6, 2)) @ [1, 1j] * 10 ** rng.uniform(-12, -2, (2, 7, 1))
    values[1, 4] = 0
    return values.astype(np.complex64)


def write(path, channels, half=False):
    positions = np.arange(21.0).reshape(7, 3)
    with own.writing(path, 2, 7, (3, 2), half) as writer:
        writer.add(channels[:, :5], positions[:5])
        writer.add(channels[:, 5:], positions[5:])
        writer.finish(BASE_STATIONS, OPTIONS, {"model": "umi"})
    return path


@pytest.mark.parametrize("key", [None, "channels"])
@pytest.mark.parametrize("half", [False, True])
@pytest.mark.parametrize("suffix", [".npz", ".h5"])
def test_a_file_gives_back_its_channels_and_its_record(tmp_path, channels, suffix, half, key):
    loaded = read_array(write(tmp_path / f"set{suffix}", channels, half), key)
    assert loaded.array.dtype == np.complex64
    errors = np.linalg.norm(loaded.array - channels, axis=-1)
    assert (errors <= half * 1e-3 * np.linalg.norm(channels, axis=-1)).all()
    record = loaded.record
    assert (record.axes, record.antennas, record.options) == ("cell,user,antenna", (3, 2), OPTIONS)
    np.testing.assert_array_equal(record.positions.ravel(), np.arange(21))
    np.testing.assert_array_equal(record.base_stations, BASE_STATIONS)
    assert [path.name for path in tmp_path.iterdir()] == [f"set{suffix}"]


def test_numpy_and_h5py_read_it_as_the_manual_says(tmp_path, channels):
    with np.load(write(tmp_path / "set.npz", channels, half=True)) as file:
        assert (file["channels"].dtype, file["scale"].dtype) == (np.float16, np.float32)
        np.testing.assert_allclose(
            (file["channels"] @ [1, 1j]) * file["scale"][..., None], channels, rtol=1e-3
        )
        assert json.loads(file["description"].item())["model"] == "umi"
    with h5py.File(write(tmp_path / "set.h5", channels)) as file:
        np.testing.assert_array_equal(file["channels"], channels)
        assert file["format_version"][()] == 1
        assert json.loads(file["description"][()])["antennas"] == [3, 2]


def test_another_key_reads_a_plain_array(tmp_path, channels):
    loaded = read_array(write(tmp_path / "set.npz", channels), "positions")
    assert (loaded.array.shape, loaded.record) == ((7, 3), None)


def described(**changes):
    return json.dumps({"axes": "cell,user,antenna", "antennas": [3, 2], "options": {}} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2, "masts": None}, "format_version is 2.*Upgrade"),
        ({"format_version": "one"}, "'format_version' does not hold a whole number"),
        ({"description": "{"}, "not the text of a JSON object"),
        ({"description": np.array([{}])}, "not the text of a JSON object"),
        ({"description": described(axes="user,antenna")}, "gives the axes as 'user,antenna'"),
        ({"description": described(antennas=[6])}, "two positive whole numbers"),
        ({"description": described(antennas=[4, 2])}, r"shape \(2, 7, 6, 2\), not \(2, 7, 8, 2\)"),
        ({"description": described(options=None)}, "no mapping 'options'"),
        ({"positions": None}, "it has no 'positions'"),
        ({"positions": np.ones((7, 2))}, r"'positions' has shape \(7, 2\), not \(any, 3\)"),
        ({"masts": np.full((2, 3), np.nan)}, "'masts' has a value that is not finite"),
        ({"scale": None}, "it has no 'scale'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_fault(tmp_path, channels, changes, message):
    with np.load(write(tmp_path / "set.npz", channels, half=True)) as file:
        fields = dict(file) | changes
    np.savez(tmp_path / "bad.npz", **{name: value for name, value in fields.items() if value is not None})
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / "bad.npz")


def test_a_stopped_writer_leaves_the_old_file(tmp_path, channels):
    path = write(tmp_path / "set.npz", channels)
    before = path.read_bytes()
    with pytest.raises(KeyboardInterrupt), own.writing(path, 2, 7, (3, 2), False):
        raise KeyboardInterrupt
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".npz", ".h5"])
def test_writing_holds_little_of_the_file_in_memory(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(own, "_BLOCK_BYTES", 2**17)
    path = tmp_path / f"set{suffix}"
    tracemalloc.start()
    try:
        with own.writing(path, 2, 2000, (16, 16), False) as writer:
            for number in range(100):
                writer.add(np.full((2, 20, 256), number, np.complex64), np.zeros((20, 3)))
            writer.finish(BASE_STATIONS, OPTIONS, {})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 8
    np.testing.assert_array_equal(read_array(path).array[1, :, 9], np.arange(2000) // 20)
