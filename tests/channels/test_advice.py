"""Advice is taken out of the real message and followed, and the result is compared with NumPy's."""

import argparse
import itertools
import pickle
import re
import shlex
import shutil
import subprocess

import literal
import numpy as np
import pandas as pd
import pytest
import torch
from advice import offers, refusal
from hypothesis import given, settings
from hypothesis import strategies as st
from matlab import cell, save_v5, save_v73
from playing import UNIT, play, read, vector
from scipy.io import savemat

from fairbeam.channels.dataset import load_channels
from fairbeam.mimo import InputError

H = literal.rayleigh(np.random.default_rng(0), 5, 3, 8)
TENSOR = torch.from_numpy(H)


def warnings_of(source, axes=None, key=None):
    return load_channels(source, key, axes, None, None).warnings


def by_numpy(array, flag):
    """An array with these axes as (realization, user, antenna)."""
    tool, _, names = flag.rpartition(":")
    names = names.split(",")
    inner = [
        names.index(name) for name in ("user_cell", "user", "antenna", "path", "complex") if name in names
    ]
    array = array.transpose([axis for axis in range(array.ndim) if axis not in inner] + inner)
    array = array @ [1, 1j] if "complex" in names else array
    array = array.sum(-1) if "path" in names else array
    users = np.prod(array.shape[-3 if "user_cell" in names else -2 : -1])
    return (array.conj() if tool else array).reshape(-1, users, array.shape[-1])


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([1, 1, 1, 2, 3, 4, 16, 20]), min_size=2, max_size=7).filter(
        lambda shape: np.prod(shape) < 10_000
    ),
    st.sampled_from(
        [
            None,
            None,
            None,
            "deepmimo",
            "sionna",
            "sionna-cir",
            "quadriga",
            "batch,user,antenna",
            "tx,user,antenna",
        ]
    ),
    st.booleans(),
)
def test_every_offered_flag_reads_what_it_promises(shape, axes, real):
    array = literal.rayleigh(np.random.default_rng(0), *shape)
    array = array.real if real else array
    try:
        messages = warnings_of(array, axes)
    except InputError:
        return
    for message in messages:
        for flag, words in offers(message).items():
            found = read(array, flag)
            if "," in flag:
                *outer, users, antennas = map(int, re.findall(r"\d+", words.replace(",", "")))
                assert found.shape == (np.prod(outer), users, antennas)
                np.testing.assert_allclose(found, by_numpy(array, flag))
        if confirming := re.search(r"To confirm this order, give .*?(\S+)$", message):
            np.testing.assert_array_equal(read(array, confirming[1]), read(array, axes))
            assert not any("To confirm" in each for each in warnings_of(array, confirming[1]))


@pytest.mark.parametrize("sizes", [(100, 4, 4), (50, 16, 16), (100, 4, 16), (20, 1, 16), (4, 4, 100)])
def test_when_the_axes_are_ambiguous_the_true_order_is_offered(tmp_path, rng, sizes):
    channels = literal.rayleigh(rng, *sizes)
    asked = 0
    for number, order in enumerate(itertools.permutations(range(3))):
        savemat(path := tmp_path / f"{number}.mat", {"H": channels.transpose(order)})
        try:
            messages = warnings_of(path)
        except InputError as error:
            messages = [str(error)]
        for message in messages:
            asked += 1
            flags = [*offers(message), *re.findall(r"To confirm this order, give (\S+)$", message)]
            assert any(np.array_equal(read(path, flag), channels) for flag in flags)
    assert asked >= 2


@pytest.mark.parametrize(
    ("shape", "real", "axes", "other"),
    [
        ((1, 16, 4), False, None, (1, 4, 16)),
        ((20, 16, 12), False, None, (20, 12, 16)),
        ((4, 8, 1), False, None, (1, 4, 8)),
        ((4, 1, 16), False, None, (1, 4, 16)),
        ((20, 3, 2), False, None, (20, 2, 3)),
        ((32, 2048), False, None, (1, 2048, 32)),
        ((4, 16, 2), True, None, (1, 4, 16)),
        ((2, 4, 16), True, None, (1, 4, 16)),
        ((20, 2, 4, 16), True, "realization,batch,user,antenna", (20, 4, 16)),
        ((4, 1, 1, 16), False, "deepmimo", (1, 4, 16)),
        ((4, 1, 3, 16, 1, 1), False, "sionna:user,rx_ant,tx,antenna,time,subcarrier", (3, 4, 16)),
    ],
)
def test_an_ambiguous_shape_warns_with_the_likeliest_other_order_first(rng, shape, real, axes, other):
    array = literal.rayleigh(rng, *shape)
    array = array.real if real else array
    with pytest.warns(UserWarning, match="To confirm this order") as caught:
        vector("Fair", 1, channels=array, channel_axes=axes, **UNIT)
    assert read(array, next(iter(offers(str(caught[0].message))))).shape == other


@pytest.mark.parametrize(
    ("preset", "shape"),
    [("deepmimo", (4, 2, 16, 3)), ("sionna", (4, 2, 1, 16, 1, 3)), ("sionna-cir", (4, 2, 3, 16, 2, 1))],
)
def test_a_preset_says_that_receive_antennas_become_realizations(rng, preset, shape):
    assert (
        "its 2 receive antennas count as realizations"
        in warnings_of(literal.rayleigh(rng, *shape), preset)[0]
    )


@pytest.mark.parametrize("last", ["cell,cell", "user,cell", "rx,cell"])
def test_the_textbook_layout_with_two_user_axes(tmp_path, rng, last):
    array = literal.rayleigh(rng, 16, 20, 3, 4, 4)
    savemat(path := tmp_path / "a.mat", {"H": array})
    tried = f"antenna,realization,user,{last}"
    message = warnings_of(path, tried)[0] if last.startswith("rx") else refusal(path, tried)
    (textbook,) = [flag for flag in offers(message) if flag.endswith("user,user_cell,cell")]
    np.testing.assert_array_equal(read(path, textbook), by_numpy(array, textbook))
    plain = array.transpose(1, 4, 3, 2, 0).reshape(20, 4, 12, 16)
    found, expected = (
        play(vector("Cells", 8, channels=source, channel_axes=axes, **UNIT), "uniform")["rates"]
        for source, axes in ((path, textbook), (plain, "realization,cell,user,antenna"))
    )
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("preset", "shape"), [("deepmimo", (3, 12, 1, 16, 2)), ("quadriga", (1, 16, 3, 2, 4))]
)
def test_the_example_for_an_array_that_a_preset_doesnt_fit(rng, preset, shape):
    array = literal.rayleigh(rng, *shape)
    flag = refusal(array, preset).split()[-1]
    np.testing.assert_allclose(read(array, flag), by_numpy(array, flag))


def test_the_preset_that_an_unnamed_array_resembles():
    array = H.conj()[:, :, None, None, :, None, None]
    np.testing.assert_array_equal(read(array, list(offers(warnings_of(array)[0]))[-1]), H)
    array = array * [[0.5], [0.5]]
    preset = re.search(r"if it is from .*?([\w-]+)\.", refusal(array))[1]
    np.testing.assert_array_equal(read(array, preset), H)


@pytest.mark.parametrize("channels", [H[:, :1], H[:, :, :1]])
def test_the_option_that_confirms_a_single_user_or_antenna(cli, recwarn, channels):
    np.save("a.npy", channels)
    option = warnings_of("a.npy", "realization,user,antenna")[0].split()[-1]
    words = "--agent uniform --channels a.npy --channel-axes realization,user,antenna --env-kwargs"
    found = cli.train(*words.split(), "power_dbm:30", "noise_dbm:30", option)["sum_rate"]
    assert found == pytest.approx(np.mean([literal.rates(h, np.ones(2 * len(h))).sum() for h in channels]))
    assert "confirm" not in cli.err + str([each.message for each in recwarn])


def test_offered_keys_survive_a_shell(tmp_path):
    variables = {"drops": [{"H": each} for each in H], "c": cell([2 * H, H[1:]]), "Gr": H.real, "Gi": -H.imag}
    save_v5(path := tmp_path / "a.mat", **variables)
    listed = refusal(path).split("the channel: ")[1].split(". Pick")[0]
    keys = [each.split()[0] for each in listed.split("; ")]
    assert all(shlex.join(shlex.split(key)) == key for key in keys)
    for key, expected in zip(keys, [H, 2 * H, H[1:], H.conj()], strict=True):
        np.testing.assert_array_equal(read(path, "realization,user,antenna", shlex.split(key)[0]), expected)


def test_the_other_part_is_offered_only_if_it_fits(tmp_path):
    save_v5(path := tmp_path / "a.mat", Hr=H.real, Hi=H.imag, Gr=H.real, Gi=3.0)
    for half in ("Hr", "Hi"):
        np.testing.assert_array_equal(read(path, key=warnings_of(path, key=half)[0].split()[-1]), H)
    assert warnings_of(path, key="Gr") == []


def test_parts_in_the_wrong_order_are_offered_in_the_right_one(tmp_path):
    save_v5(path := tmp_path / "a.mat", Hr=H.real, Hi=H.imag)
    key = warnings_of(path, key="Hi,Hr")[0].split()[-1]
    np.testing.assert_array_equal(read(path, key=key), H)
    assert warnings_of(path, key=key) == []


@pytest.mark.parametrize("preset", ["sionna", "sionna-cir"])
@pytest.mark.parametrize("batch", [(), (2,)])
@pytest.mark.parametrize(("users", "user_antennas"), [(1, 4), (3, 2), (3, 1), (1, 1)])
def test_an_uplink_is_offered_as_its_downlink(rng, preset, batch, users, user_antennas):
    array = literal.rayleigh(rng, *batch, 1, 16, users, user_antennas, 5, 3)
    try:
        flag = next(iter(offers(warnings_of(array, preset)[0])))
    except InputError as error:
        flag = str(error).split()[-1]
    links = array.sum(-2) if preset == "sionna-cir" else array
    links = links.reshape(-1, 16, users, links.size // (16 * users * max(batch, default=1)))
    expected = links.transpose(0, 3, 2, 1).reshape(-1, users, 16).conj()
    np.testing.assert_allclose(read(array, flag), expected)
    assert load_channels(array, None, flag, None, None).drops.max() + 1 == max(batch, default=1)


@pytest.mark.parametrize("shape", [(1, 4, 1, 16, 5, 3), (1, 1, 1, 16, 5, 3), (40, 2, 1, 2, 5, 3)])
def test_no_advice_for_a_preset_loses_its_paths_or_its_drop(rng, shape):
    array = literal.rayleigh(rng, *shape)
    message = warnings_of(array, "sionna-cir")[0]
    for flag in (*offers(message), message.split()[-1]):
        found = load_channels(array, None, flag, None, None)
        assert found.gains.sum() == pytest.approx((abs(array.sum(-2)) ** 2).sum())
        assert not found.drops.any()


@pytest.mark.parametrize("save", [save_v5, save_v73])
@pytest.mark.parametrize("shape", [(16, 16, 16), (4, 8, 8), (4, 4, 4), (2, 8, 4)])
def test_subcarriers_in_the_last_of_three_axes_are_questioned(tmp_path, rng, save, shape):
    array = literal.rayleigh(rng, *shape[:2], 1) + 0.05 * literal.rayleigh(rng, *shape)
    save(path := tmp_path / "a.mat", H=array)
    for source in (path, array):
        flag = "user,antenna,subcarrier"
        assert flag in offers(warnings_of(source)[0])
        np.testing.assert_array_equal(read(source, flag), array.transpose(2, 0, 1))


@pytest.mark.parametrize("shape", [(16, 16, 16), (4, 8, 8)])
def test_a_matlab_cube_of_independent_draws_is_questioned(tmp_path, rng, shape):
    save_v5(path := tmp_path / "a.mat", H=(array := literal.rayleigh(rng, *shape)))
    flag = next(iter(offers(warnings_of(path)[0])))
    np.testing.assert_array_equal(read(path, flag), array.transpose(2, 0, 1))


def test_nearly_equal_realizations_are_confirmed_as_one_drop(rng):
    array = H[0] + 0.05 * literal.rayleigh(rng, 30, 3, 8)
    found = load_channels(array, None, warnings_of(array)[0].split()[-1], None, None)
    assert (found.realizations, found.users, found.drops.max(), found.warnings) == (30, 3, 0, [])


@pytest.mark.parametrize("save", [save_v5, save_v73])
@pytest.mark.parametrize("as_struct", [False, True])
@pytest.mark.parametrize("antennas", [(1, 2, 4), (1, 1, 2)])
def test_users_with_unequal_antennas_are_named_as_the_cause(tmp_path, rng, save, as_struct, antennas):
    users = [literal.rayleigh(rng, count, 8) for count in antennas]
    save(path := tmp_path / "a.mat", H=[{"h": each} for each in users] if as_struct else cell(users))
    message = refusal(path) if antennas[1] > 1 else warnings_of(path)[0]
    assert re.search(
        r"differ in size, so they can't be stacked: \(1, 8\); \(2, 8\).*keep one receive", message
    )
    save(path, H=(rows := np.array([each[0] for each in users])))
    np.testing.assert_array_equal(read(path), [rows])


@pytest.mark.parametrize("name", ["a.mat", "a.npy", "a.h5", "a.csv"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            f"version https://git-lfs.github.com/spec/v1\noid sha256:{'ab' * 32}\nsize 5000\n",
            "Git LFS pointer",
        ),
        ("/annex/objects/SHA256E-s5000--abab.mat\n", "git-annex pointer"),
        ("\n<!DOCTYPE html>\n<title>Error</title>\n404 1\n", "web page"),
    ],
)
def test_a_stand_in_for_the_file_is_named_whatever_the_key(tmp_path, name, content, cause):
    (path := tmp_path / name).write_text(content)
    assert cause in refusal(path)
    assert cause in refusal(path, key="all")


def test_one_number_among_words_is_no_channel(tmp_path):
    (path := tmp_path / "a.mat").write_text("Quota exceeded\nstatus 429\n")
    assert "single real number" in refusal(path, key="all")


def pickling(data):
    return lambda path: path.write_bytes(pickle.dumps(data))


@pytest.mark.parametrize(
    ("name", "write", "expected"),
    [
        ("it's.pt", lambda path: torch.save(TENSOR.clone().requires_grad_(), path), H),
        ("a.bin", lambda path: torch.save(list(TENSOR), path), H),
        ("dict.pt", lambda path: torch.save({"channels": TENSOR, "snr": 10, "note": None}, path), H),
        ("parts.pt", lambda path: torch.save({"H": {"real": TENSOR.real, "imag": TENSOR.imag}}, path), H),
        ("numpy.pt", lambda path: torch.save({"H": H, "args": argparse.Namespace(seed=1)}, path), H),
        ("old.pkl", lambda path: torch.save(TENSOR, path, _use_new_zipfile_serialization=False), H),
        ("pickle.pt", pickling(H), H),
        ("a.pkl", pickling({"H": H, "note": "text", "sizes": [1, [2, 3]]}), H),
        ("drops.pkl", pickling([{"H": each, "seed": 1} for each in H]), H),
        ("tuple.pkl", pickling((H, 28e9)), H),
        ("frame.pkl", lambda path: pd.DataFrame(H[0]).to_pickle(path), H[:1]),
        ("a.npy", lambda path: np.save(path, H.astype(object)), H),
        ("dict.npy", lambda path: np.save(path, {"H": H, "fc": 28e9}), H),
        ("v4.mat", lambda path: savemat(path, {"G": H[0], "fc": 28e9}, format="4"), H[:1]),
        ("a.json", lambda path: path.write_text("{}"), H),
    ],
)
def test_the_line_that_converts_another_format(tmp_path, name, write, expected):
    write(path := tmp_path / name)
    message = refusal(path)
    assert ("If you trust it" in message) == bool(re.search("allow_pickle=True|weights_only=False", message))
    exec(message.partition("in Python: ")[2], {"H": H} if "as an array H" in message else {})
    (converted,) = tmp_path.glob("*-converted.*")
    np.testing.assert_array_equal(read(converted), expected)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
@pytest.mark.parametrize("form", ["-text", "-binary"])
def test_the_line_that_converts_octaves_own_format(tmp_path, form):
    def octave(script):
        subprocess.run(["octave-cli", "--eval", script], cwd=tmp_path, check=True, capture_output=True)

    save_v5(tmp_path / "in.mat", G=H)
    octave(f'load in.mat; save("{form}", "it\'s.mat", "G")')
    octave(refusal(tmp_path / "it's.mat").partition("in Octave: ")[2])
    np.testing.assert_allclose(read(tmp_path / "it's-converted.mat"), H)
