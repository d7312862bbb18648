"""A task keeps every option that it states, and no option is ignored in silence."""

import dataclasses
import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairbeam.agents import beamformer
from fairbeam.agents.builtin import BUILT_IN
from fairbeam.agents.spec import resolve
from fairbeam.common.errors import InputError
from fairbeam.envs import TASKS, FairBeamEnv, FairBeamVectorEnv, Task, register_task
from fairbeam.envs.rf import NAMES
from fairbeam.envs.tasks import BUILT_IN_TASKS

SHAPE = {"antennas": (4, 4)}


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def function(rng, count):
    return gaussian(rng, count, 3, 16)


def function_of_cells(rng, count):
    return gaussian(rng, count, 2, 6, 16)


@beamformer
def first_phases(channel):
    return np.exp(-1j * np.angle(channel[np.arange(4) % len(channel)])).T


ARRAY = gaussian(np.random.default_rng(0), 10, 5, 16)
CELLS = gaussian(np.random.default_rng(1), 10, 2, 6, 16)
SOURCES = {
    "model": SHAPE | {"channels": None},
    "rayleigh": SHAPE | {"channels": "fairbeam:rayleigh"},
    "sparse": SHAPE | {"channels": "fairbeam:sparse"},
    "line": {"channels": "fairbeam:sparse", "antennas": (16, 1)},
    "umi": {"channels": "fairbeam:umi"},
    "array": SHAPE | {"channels": ARRAY, "noise_dbm": 10},
    "function": SHAPE | {"channels": function, "noise_dbm": 10},
}
CELLS_SOURCES = {
    "umi": SOURCES["umi"],
    "array": SOURCES["array"] | {"channels": CELLS, "channel_axes": "realization,cell,user,antenna"},
    "function": SOURCES["function"] | {"channels": function_of_cells},
}
SOURCES_OF = {"Proportional": SOURCES, "Cells": CELLS_SOURCES, "Pilots": SOURCES}

OTHER_VALUES = {
    "users": 2,
    "groups": 1,
    "paths": 5,
    "path_loss_exponent": 3.0,
    "distance_m": (20, 50),
    "bs_height_m": 30,
    "user_height_m": (3, 4),
    "elevation_deg": 15,
    "azimuth_deg": 100,
    "elevation_spread_deg": 80,
    "azimuth_spread_deg": 170,
    "power_dbm": 27,
    "alpha": 2,
    "antennas": (8, 4),
    "rf": "matched",
    "chains_per_group": 3,
    "transfer_block": True,
    "chain_power_w": 1,
    "noise_dbm": 3,
    "noise_density_dbm_hz": -170,
    "bandwidth_hz": 1e6,
    "correlation": 0.9,
    "horizon": 2,
    "reward": "fair_rate",
    "channels": "fairbeam:rayleigh",
    "channel_key": "other",
    "channel_axes": "user,realization,antenna",
    "channel_part": (0.5, 1),
    "cells": 1,
    "baseband": "matrix",
    "chains": 6,
    "phase_bits": 1,
    "connection": "subarrays",
    "csi_error_db": -5,
    "snr_db": 7,
    "pilot_slots": 3,
    "pilot_dbm": 10,
    "frame_slots": 4,
    "deadline_slots": 1,
    "load": 0.7,
}
"""For every option, a value that is no task's or source's default."""


def fields_of(task):
    return [field.name for field in dataclasses.fields(TASKS[task].kind.Config)]


def made(task, options):
    """An environment, and what it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        env = FairBeamVectorEnv(2, task, **options)
    return env, [str(each.message) for each in caught]


def idle_in(messages):
    return {each.split()[0] for each in messages if "has no effect" in each}


def seen(env):
    """All that an agent or a study gets of an episode."""
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):
        results = [env.reset(seed=0)[0]]
        while not env.episodes.done:
            observation, reward, _, _, info = env.step(rng.random((2, env.problem.action_size)))
            results += [observation, reward, *info.values()]
    return np.concatenate([np.ravel(each) for each in results]).tobytes()


def settings_to_vary():
    for task, sources in SOURCES_OF.items():
        for source, options in sources.items():
            if task == "Pilots":
                stages = [{}, {"rf": "digital", "baseband": "shares"}]
            else:
                stages = [{"rf": rf} for rf in NAMES if task != "Cells" or rf != "free"]
            for stage in stages:
                # With 256 antennas a fitted stage is slow to make, and the array covers it.
                if source != "umi" or stage.get("rf") not in ("eigen", "strongest"):
                    name = f"{task}-{source}-{stage.get('rf', 'free')}"
                    yield pytest.param(task, options | stage | {"users": 3}, id=name)
    for name, options in {
        "chains": SOURCES["array"] | {"rf": "selected", "chains": 4},
        "crowded": SOURCES["model"] | {"users": 20},
        "lossless": SOURCES["model"] | {"path_loss_exponent": 0, "noise_dbm": 10},
        "beamformer": SOURCES["array"] | {"rf": first_phases, "chains": 4, "users": 3},
    }.items():
        yield pytest.param("Proportional", options, id=name)
    frames = {"users": 3, "horizon": 6, "frame_slots": 3, "deadline_slots": 2, "load": 0.1}
    for source, options in {"model": {}, "array": {"correlation": 1, "rf": "selected"}}.items():
        yield pytest.param("Streaming", SOURCES[source] | frames | options, id=f"Streaming-{source}")


@pytest.mark.parametrize(("task", "options"), list(settings_to_vary()))
def test_an_option_changes_the_episode_or_is_warned_of_or_refused(monkeypatch, task, options):
    monkeypatch.setattr("fairbeam.envs.sources.base._SAMPLE_BATCHES", 1)
    if options.get("rf") not in ("digital", "matched") and "chains" not in options:
        options = options | {"chains_per_group": 2}
    env, messages = made(task, options)
    assert not idle_in(messages)
    before = seen(env)
    for name in fields_of(task):
        if str(OTHER_VALUES[name]) == str(getattr(env.config, name)):
            continue
        try:
            changed, messages = made(task, options | {name: OTHER_VALUES[name]})
            after = seen(changed)
        except InputError:
            continue
        assert (after == before) == (name in idle_in(messages)), name


@pytest.mark.parametrize("task", SOURCES_OF)
@settings(max_examples=60)
@given(data=st.data())
def test_a_tasks_options_count_as_keywords(task, data):
    source = data.draw(st.sampled_from(list(SOURCES_OF[task].values())))
    names = data.draw(st.sets(st.sampled_from(fields_of(task)), max_size=3))
    options = source | {name: OTHER_VALUES[name] for name in names}
    needed = {"rf": "free", "baseband": "matrix"} if task == "Pilots" else {}
    late = data.draw(st.sets(st.sampled_from(sorted(options)), max_size=1))

    def outcome(stated, keywords):
        try:
            register_task("Mine", Task("Mine", needed | stated, kind=TASKS[task].kind))
            return made("Mine", keywords)[0].config
        except InputError:
            return None

    as_keywords = outcome({}, options)
    assert outcome(options, {}) == as_keywords
    if as_keywords is None:
        return
    if task == "Proportional":
        assert as_keywords == made(task, options)[0].config
    for name in options.keys() - {"channels"}:
        assert getattr(as_keywords, name) == options[name]
    stated = {name: value for name, value in options.items() if name not in late}
    assert outcome(stated, {name: options[name] for name in late}) in (as_keywords, None)


def test_a_task_reads_its_file_as_it_states(tmp_path):
    np.savez(tmp_path / "two.npz", wanted=ARRAY.transpose(2, 0, 1), other=2 * ARRAY)
    reading = {"channel_key": "wanted", "channel_axes": "antenna,realization,user", "channel_part": (0.5, 1)}
    system = {"antennas": (8, 2), "snr_db": 10}
    register_task("Mine", Task("Mine", {"channels": tmp_path / "two.npz"} | reading | system))
    env = FairBeamVectorEnv(1, "Mine")
    env.reset(seed=0, options={"index": 1})
    np.testing.assert_allclose(env.episodes.antenna_channels()[0], ARRAY[6])
    assert env.config.antennas == (8, 2)


def test_other_channels_displace_the_stage_of_our_tasks_alone():
    register_task("Mine", Task("Mine", {"users": 3, "rf": "selected", "chains": 4}))
    ours, mine = (FairBeamEnv(task, channels=ARRAY, snr_db=10).config for task in ("Urban", "Mine"))
    assert (ours.users, ours.rf) == (5, "digital")
    assert (mine.users, mine.rf, mine.rf_chains) == (3, "selected", 4)
    assert FairBeamEnv("Mine", rf="digital").rf_chains == 256


def test_an_idle_option_that_a_task_states_is_warned_of():
    register_task("Mine", Task("Mine", {"channels": "fairbeam:rayleigh", "antennas": (4, 1), "groups": 3}))
    assert idle_in(made("Mine", {})[1]) == {"groups"}


@pytest.mark.parametrize(
    ("task", "options"),
    [
        *itertools.product(sorted(BUILT_IN_TASKS), [{}]),
        ("Large", {"channels": "fairbeam:rayleigh"}),
        ("Fair", {"chains_per_group": 4, "users": 4, "transfer_block": True}),
        ("Urban", {"groups": 3, "chains_per_group": 4}),
        ("Fair", SOURCES["line"] | {"rf": "angular", "azimuth_deg": 5, "elevation_spread_deg": 5}),
        ("Pilots", {"pilot_slots": 3, "pilot_dbm": 10, "groups": 1}),
    ],
)
def test_an_environment_that_is_made_again_for_an_agent_gives_no_warning(task, options):
    env, messages = made(task, options)
    changes = [resolve(name).task_options(task, env.config) for name in BUILT_IN]
    for each in {tuple(each.items()) for each in [{}, *changes]}:
        messages += made(task, env.config.options() | dict(each))[1]
    assert not idle_in(messages)


def test_given_channels_on_a_moving_task_get_the_cause_and_no_false_cure():
    with pytest.raises(InputError, match=r"task's channel moves .* time axis is not played") as error:
        FairBeamEnv("Tracking", channels=ARRAY, channel_axes="time,user,antenna", snr_db=10)
    assert "must be 1" not in str(error.value)


def test_a_task_with_pilots_must_state_its_action():
    register_task("Mine", Task("Mine", SOURCES["sparse"], kind=TASKS["Pilots"].kind))
    with pytest.raises(InputError, match="must state rf 'free'"):
        FairBeamEnv("Mine")
