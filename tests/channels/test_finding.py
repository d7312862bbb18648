"""Finding the channel among everything else that a file holds."""

import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import h5py
import literal
import numpy as np
import pytest
import scipy.io
from matlab import cell, save_v5, save_v73
from playing import UNIT, read

from fairbeam.channels.dataset import load_channels
from fairbeam.channels.formats.files import read_array
from fairbeam.envs import FairBeamEnv
from fairbeam.mimo import InputError

H = literal.rayleigh(np.random.default_rng(0), 10, 3, 8)
PARAMETERS = {"fc": 28e9, "snr_db": np.arange(6.0), "note": "text", "positions": np.ones((3, 3))}
WRITTEN_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
matlab = pytest.mark.parametrize("save", [save_v5, save_v73])


def sum_rate(channels):
    return np.mean([literal.rates(each, np.ones(6), 10).sum() for each in channels])


@matlab
@pytest.mark.parametrize(
    ("variables", "name", "keys"),
    [
        ({"H": H}, "H", ["h"]),
        ({"data": {"H": H, "seed": 1}}, "data.H", ["data", "data/H"]),
        ({"a": {"b": cell([{"H": H}])}}, "a.b{1}.H", ["a.b"]),
        ({"H": cell(list(H))}, "H", ["H{:}"]),
        ({"H": cell([H, "text", 3.0])}, "H{1}", ["H"]),
        ({"drops": [{"H": each, "at": np.ones(3)} for each in H]}, "drops(:).H", ["drops.H", "drops"]),
        ({"set": cell([{"drop": cell([{"H": each} for each in H])}])}, "set{1}.drop{:}.H", ["set{1}.drop.H"]),
        ({"H_r": H.real, "H_i": H.imag}, "H_r,H_i", ["H_r, H_i"]),
        ({"imagH": H.imag, "realH": H.real}, "realH,imagH", []),
        ({"H": {"Re": H.real, "Im": H.imag}}, "H.Re,H.Im", ["H"]),
        ({"Hr": cell(list(H.real)), "Hi": cell(list(H.imag))}, "Hr,Hi", []),
    ],
)
def test_the_only_channel_is_found_and_named(tmp_path, save, variables, name, keys):
    save(path := tmp_path / "a.mat", **PARAMETERS, **variables)
    for key in (None, name, *keys):
        np.testing.assert_array_equal(read(path, key=key), H)
    found = load_channels(path, None, None, None, None)
    assert (found.key, found.warnings) == (name, [])


@matlab
def test_cells_by_index_and_on_two_axes(tmp_path, save):
    save(path := tmp_path / "a.mat", H=cell(list(H[:6]), (2, 3)), u=[{"h": each} for each in H])
    for key, number in {"H{4}": 3, "H{1, 3}": 4, "u(2).h": 1}.items():
        np.testing.assert_array_equal(read(path, key=key), H[[number]])
    np.testing.assert_array_equal(read(path, "time,batch,user,antenna", "H"), H[[0, 2, 4, 1, 3, 5]])


def test_the_command_says_what_it_took(cli):
    save_v5(Path("a.mat"), fc=28e9, data={"H": H})
    words = ("--agent", "uniform", "--channels", "a.mat", "--env-kwargs", "power_dbm:40", "noise_dbm:30")
    assert cli.train(*words)["sum_rate"] == pytest.approx(sum_rate(H))
    assert cli.err.startswith("Channels in data.H: 10 realizations, 3 users, 8 antennas")


def test_plain_hdf5_and_npz(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"run/H": H, "run/fc": 28e9, "name": "text", "mask": np.ones((4, 400), bool)})
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["H"] = np.rec.fromarrays([H.imag, H.real], names="Im,Re")
    np.savez(tmp_path / "c.npz", real=H.real, imag=H.imag, settings={"a": 1}, **PARAMETERS)
    for name, key in (("a.h5", None), ("a.h5", "/run/H"), ("a.h5", "run"), ("b.h5", None), ("c.npz", None)):
        np.testing.assert_array_equal(read(tmp_path / name, key=key), H)


@matlab
@pytest.mark.parametrize(
    ("variables", "key", "message"),
    [
        ({"fc": 28e9}, None, "nothing in it can be a channel: fc is a scalar"),
        ({"fc": 28e9, "snr": np.arange(6.0)}, None, "snr is a vector"),
        ({"H": H, "G": H}, None, "several arrays.*--channel-key"),
        ({"gain": abs(H), "phase": np.angle(H)}, None, "several arrays"),
        ({"parts": np.stack([H.real, H.imag]), "pilots": H[0]}, None, "several arrays"),
        ({"H": cell([H, H[1:]])}, None, r"'H\{1\}' \(10, 3, 8\); 'H\{2\}' \(9, 3, 8\)"),
        ({"H": H, "note": "text"}, "note", "it is text"),
        ({"data": {"H": H}}, "data.G", "Did you mean 'data.H'"),
        ({"a": H.real, "b": H.imag[1:]}, "a,b", "differ in shape"),
        ({"a": H, "b": H.imag}, "a,b", "two real arrays"),
        ({"a": H.real}, "a,a,a", "one name"),
    ],
)
def test_no_channel_or_several(tmp_path, save, variables, key, message):
    save(tmp_path / "a.mat", **variables)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.mat", key=key)


@matlab
@pytest.mark.parametrize(
    ("variables", "key", "message"),
    [({"H": H, "old": {"H": 2 * H}}, None, "old.H may be"), ({"Hr": H.real, "Hi": H.imag}, "Hr", "Hr,Hi")],
)
def test_an_ambiguous_choice_runs_with_a_warning(tmp_path, save, variables, key, message):
    save(path := tmp_path / "a.mat", **variables)
    with pytest.warns(UserWarning, match=message):
        FairBeamEnv(channels=path, channel_key=key, **UNIT)
    np.testing.assert_array_equal(read(path, key=key).real, H.real)


@pytest.mark.skipif(not WRITTEN_BY_MATLAB.is_dir(), reason="this SciPy comes without its test files")
def test_files_written_by_matlab_read_as_in_scipy(tmp_path):
    kinds = ("3dmatrix", "matrix", "complex", "double", "minus", "multi")
    paths = [path for kind in kinds for path in WRITTEN_BY_MATLAB.glob(f"test{kind}_[67]*.mat")]
    assert len(paths) > 20
    for path in paths:
        for name, _, _ in scipy.io.whosmat(path):
            np.testing.assert_array_equal(read_array(path, name).array, scipy.io.loadmat(path)[name])
    for version in ("6.1_SOL2", "7.4_GLNX86"):
        for kind, key, expected in [
            ("struct", ".complexfield", np.array([[2**0.5, np.e, np.pi]]) * (1 + 1j)),
            ("cellnest", "{2}{3}{2}", [[5]]),
            ("structarr", "(1).two", [[2]]),
        ]:
            found = read_array(WRITTEN_BY_MATLAB / f"test{kind}_{version}.mat", f"test{kind}{key}")
            np.testing.assert_allclose(found.array, expected)
    assert read_array(WRITTEN_BY_MATLAB / "testhdf5_7.4_GLNX86.mat").array.shape == (1, 9)
    save_v5(tmp_path / "H.mat", H=H)
    for name in (
        "some_functions",
        "parabola",
        "testobject_7.4_GLNX86",
        "testsparse_7.4_GLNX86",
        "logical_sparse",
    ):
        workspace = (WRITTEN_BY_MATLAB / f"{name}.mat").read_bytes() + (tmp_path / "H.mat").read_bytes()[128:]
        (tmp_path / f"{name}.mat").write_bytes(workspace)
        np.testing.assert_array_equal(read(tmp_path / f"{name}.mat"), H)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_files_written_by_octave(tmp_path):
    save_v5(tmp_path / "in.mat", H=H)
    script = (
        "load in.mat; for r = 1:10, data.drop(r).H = squeeze(H(r, :, :)); end; fc = 28e9;"
        "save -v6 a.mat data fc; save -v7 b.mat data fc; save -hdf5 c.h5 fc H"
    )
    subprocess.run(["octave-cli", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    for name in ("a.mat", "b.mat", "c.h5"):
        np.testing.assert_array_equal(read(tmp_path / name), H)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, shape, name, body):
    dimensions = element(5, struct.pack(f"<{len(shape)}i", *shape)) if shape else b""
    return element(14, element(6, struct.pack("<II", kind, 0)) + dimensions + element(1, name) + body)


def write_v5(path, *variables):
    packed = (zlib.compress(variable) for variable in variables)
    body = b"".join(struct.pack("<II", 15, len(each)) + each for each in packed)
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + body)
    return path


def test_a_matlab_object_is_no_damage(tmp_path):
    text = matrix(17, (), b"title", element(1, b"MCOS") + element(1, b"string"))
    store = matrix(9, (4, 4), b"", element(2, bytes(16)))
    channel = matrix(6, (2, 4), b"H", element(2, bytes(range(8))))
    np.testing.assert_array_equal(
        read(write_v5(tmp_path / "a.mat", text, channel, store)), [np.arange(8).reshape(4, 2).T]
    )
    with pytest.raises(InputError, match="title is a MATLAB object"):
        read(write_v5(tmp_path / "b.mat", text, store))


def test_limits_hold_inside_cells(tmp_path):
    huge = matrix(6, (10**6, 1000, 1000), b"", element(9, b""))
    large = matrix(6, (1000, 1000, 1000), b"", element(9, b""))
    deep = matrix(6, (2, 4), b"", element(2, bytes(8)))
    for _ in range(2000):
        deep = matrix(1, (1, 1), b"", deep)
    for message, variable in [
        ("above the limit of 16 GiB", matrix(1, (1, 1), b"H", huge)),
        ("above the limit of 16 GiB", matrix(1, (1, 3), b"H", 3 * large)),
        ("limit of 1,000,000 items", matrix(1, (10**5, 10**5), b"H", b"")),
        ("limit of 16 levels", matrix(1, (1, 1), b"H", deep)),
    ]:
        with pytest.raises(InputError, match=message):
            read(write_v5(tmp_path / "a.mat", variable))


def test_a_changed_byte_in_a_compressed_variable_is_noticed(tmp_path):
    for variables in ({"H": H}, {"data": {"H": H}}):
        save_v5(path := tmp_path / "a.mat", **variables)
        damaged = bytearray(path.read_bytes())
        damaged[2000] ^= 1
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            read(path)


def test_any_wrong_bit_in_an_arrays_tag_is_a_one_line_error(tmp_path):
    """Many of these crash the interpreter in `loadmat` of SciPy 1.17."""
    scipy.io.savemat(path := tmp_path / "a.mat", {"H": H[0]})
    whole = path.read_bytes()
    tag = whole.index(struct.pack("<II", 9, H[0].real.nbytes))
    for bit in range(64):
        damaged = bytearray(whole)
        damaged[tag + bit // 8] ^= 1 << bit % 8
        if damaged[tag] != 13:  # That is uint64, which is as long as a double.
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"^the file is truncated or damaged \(an array.*\)$"):
                read_array(path)


def doubling(file):
    for level in range(9):
        for name in range(8):
            file[f"#{level}/{name}"] = file.require_group(f"#{level + 1}")
    file["run"] = file["#0"]


def virtual(file):
    layout = h5py.VirtualLayout(H.shape, H.dtype)
    layout[:] = h5py.VirtualSource("other.h5", "H", H.shape)
    file.create_virtual_dataset("run/H", layout)


@pytest.mark.parametrize(
    ("fill", "message"),
    [
        (
            lambda file: file.create_dataset("run/H", (10**6, 1000, 1000), "f8", chunks=(1, 9, 9)),
            "above the limit",
        ),
        (
            lambda file: file.create_dataset("H", (10**5, 10**5), h5py.ref_dtype, chunks=(9, 9)),
            "1,000,000 items",
        ),
        (lambda file: file.create_dataset("a/" * 40 + "H", data=H), "limit of 16 levels"),
        (doubling, "1,000,000 items"),
        (lambda file: file.update({"run/again": file.create_group("run")}), "a part of itself"),
        (lambda file: file.update({"run/H": h5py.ExternalLink("other.h5", "H")}), "links are not followed"),
        (lambda file: file.update({"run/H": h5py.SoftLink("/elsewhere")}), "links are not followed"),
        (
            lambda file: file.create_dataset("run/H", (2, 4), "f8", external=[("other.h5", 0, 64)]),
            "other files",
        ),
        (virtual, "other files"),
    ],
)
def test_limits_and_refusals_hold_inside_hdf5_groups(tmp_path, monkeypatch, fill, message):
    monkeypatch.chdir(tmp_path)
    with h5py.File("other.h5", "w") as other, h5py.File("a.h5", "w") as file:
        other["H"] = H
        fill(file)
    with pytest.raises(InputError, match=message):
        read("a.h5")
