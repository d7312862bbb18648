"""Subcarriers, times and receive antennas of one drop stay together, and the user is told what folding changes."""

import warnings

import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import UNIT, play, vector

from fairbeam.channels.shipped import split_part
from fairbeam.envs import FairBeamEnv
from fairbeam.mimo import InputError

PARTS = (*split_part((0, 0.8)), (0.8, 1))
WIDEBAND = "realization,subcarrier,user,antenna"


def stored(task="Fair", **options):
    return FairBeamEnv(task, **UNIT, **options).episodes.stored


def said(task="Fair", **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        stored(task, **options)
    return " ".join(str(each.message) for each in caught)


def drops_in(part, drops, names, task="Fair", **options):
    """The drops that a part's channels come from, with their counts. Each entry is its drop's number."""
    sizes = {"realization": drops, "antenna": 4, "user": 4}
    array = np.ones([sizes.get(name, 2) for name in names], complex)
    np.moveaxis(array, names.index("realization"), -1)[:] = np.arange(1, drops + 1)
    source = stored(task, channels=array, channel_axes=",".join(names), channel_part=part, **options)
    rows = source.channels.by_cell[source.rows, 0] if task == "Cells" else source.rows
    return np.unique(source.channels.take(rows, np.arange(1))[:, 0, 0].real, return_counts=True)


@pytest.mark.filterwarnings("ignore")
@given(
    st.integers(10, 37),
    st.permutations(["realization", "subcarrier", "time", "rx_ant", "user", "antenna"]),
    st.booleans(),
)
def test_training_validation_and_scoring_get_whole_drops_of_their_own(drops, names, cells):
    task = {"task": "Cells", "rf": "digital"} if cells else {}
    parts = [drops_in(part, drops, ["cell"] * cells + names, **task) for part in PARTS]
    assert np.concatenate([numbers for numbers, _ in parts]).tolist() == list(range(1, drops + 1))
    assert all((counts == 8).all() for _, counts in parts)
    assert len(parts[2][0]) == drops - round(0.8 * drops)


@pytest.mark.parametrize("drops", [2, 3, 4, 5, 8])
def test_of_a_few_drops_validation_shares_one_with_training_and_never_a_scored_one(drops):
    names = ["subcarrier", "realization", "user", "antenna"]
    with pytest.warns(UserWarning, match=f"less than one of the {drops} drops"):
        training, validation, scored = (set(drops_in(part, drops, names)[0]) for part in PARTS)
    assert validation
    assert validation <= training
    assert scored == set(range(1, drops + 1)) - training != set()


def test_a_single_drop_is_divided_with_a_warning_that_the_advice_ends(rng):
    options = {"channels": literal.rayleigh(rng, 20, 3, 8), "channel_part": (0.8, 1)}
    assert "single drop" in said(channel_axes="time,user,antenna", **options)
    for axes in ("realization,user,antenna", "snapshot,user,antenna"):
        assert said(channel_axes=axes, **options) == ""
        assert stored(channel_axes=axes, **options).rows.tolist() == [16, 17, 18, 19]


def test_a_grid_of_users_on_many_subcarriers_is_divided_by_user(rng):
    array = literal.rayleigh(rng, 50, 1, 8, 64)
    source = stored(channels=array, channel_axes="deepmimo", users=2, channel_part=(0.8, 1))
    assert (len(source.rows), source.pool.tolist()) == (64, list(range(40, 50)))


def test_a_seed_keeps_its_channels_where_no_drop_was_cut(rng):
    array = literal.rayleigh(rng, 10, 4, 3, 8)
    options = {"channel_part": (0, 0.8), **UNIT}
    observation, info = vector("Fair", 9, channels=array, channel_axes=WIDEBAND, **options).reset(seed=1)
    flat, flat_info = vector("Fair", 9, channels=array.reshape(40, 3, 8), **options).reset(seed=1)
    np.testing.assert_array_equal(observation, flat)
    np.testing.assert_array_equal(info["drop"], flat_info["index"] // 4)
    assert "drop" not in flat_info


def test_the_description_counts_drops(rng):
    array = literal.rayleigh(rng, 10, 4, 3, 8)
    text = stored(channels=array, channel_axes=WIDEBAND, channel_part=(0.8, 1)).describe()
    assert text.startswith("Channels: 40 realizations, 3 users")
    assert text.endswith("come from 10 drops. Scored on drops 8 to 9.")


@pytest.mark.parametrize(
    ("axis", "options", "message"),
    [
        ("rx_ant", {}, "its 3 receive antennas count as realizations"),
        ("rx", {}, "its 3 receive antennas count as realizations"),
        ("subcarrier", {"rf": "selected", "chains": 4}, "3 subcarriers gets its own analog beams"),
        ("frequency", {"rf": "matched"}, "3 subcarriers gets its own analog beams"),
        ("subcarrier", {"task": "Hybrid", "chains": 4}, "3 subcarriers gets its own analog beams"),
        ("time", {"horizon": 5}, "time axis is not played"),
        ("snapshot", {"horizon": 5}, "time axis is not played"),
        ("subcarrier", {"rf": "eigen", "chains": 8, "horizon": 5}, ""),
        ("subcarrier", {}, ""),
        ("time", {"rf": "matched"}, ""),
    ],
)
def test_folding_warns_where_it_changes_the_physics(rng, axis, options, message):
    array = literal.rayleigh(rng, 5, 3, 2, 8)
    text = said(channels=array, channel_axes=f"realization,{axis},user,antenna", **options)
    assert message in text if message else text == ""


def test_empty_subcarriers_are_listed_and_removing_them_gives_the_rate(rng):
    array = literal.rayleigh(rng, 2, 6, 3, 8)
    array[:, [0, 3]] = 0
    assert "2 of the 6 subcarriers are empty (0, 3," in said(channels=array, channel_axes=WIDEBAND)
    with pytest.raises(InputError, match="realization 0 is all zero, as an empty subcarrier is"):
        said(channels=array, channel_axes=WIDEBAND, users=2)
    used = np.delete(array, [0, 3], axis=1)
    assert said(channels=used, channel_axes=WIDEBAND, users=2) == ""
    env = vector("Fair", 8, channels=used, channel_axes=WIDEBAND, **UNIT)
    expected = [literal.rates(h, np.ones(6)) for h in used.reshape(8, 3, 8)[env.reset(seed=0)[1]["index"]]]
    np.testing.assert_allclose(play(env, "uniform")["rates"], expected, rtol=1e-5)
