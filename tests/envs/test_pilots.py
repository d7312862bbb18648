"""The task in which the agent measures the channel before it sends."""

import literal
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from playing import UNIT, vector

from fairbeam.envs import FairBeamEnv, FairBeamVectorEnv
from fairbeam.envs.config import FULLY_DIGITAL
from fairbeam.mimo import InputError

SMALL = {"channels": "fairbeam:sparse", "antennas": (4, 2), "users": 3, "chains": 2}


def history(env, observation):
    problem = env.unwrapped.problem
    rows = problem.rows(observation)
    return problem.history(rows, problem.slots(rows)[0])


def literal_beams(turns, bits, connection):
    turns = turns if bits is None else np.rint(turns * 2**bits) / 2**bits
    if connection == "full":
        return np.exp(2j * np.pi * turns[:16].reshape(8, 2)) / np.sqrt(8)
    return np.exp(2j * np.pi * turns[:8, None]) * np.kron(np.eye(2), np.ones((4, 1))) / 2


def noise_of(env, seed, phases=0):
    """(B, slots, K, M): Z itself, from a task with a chain for each antenna."""
    count, antennas = env.num_envs, env.problem.antennas
    turns = np.outer(np.arange(antennas), np.arange(antennas) + phases) / antennas
    actions = np.tile(np.r_[turns.ravel(), np.ones(2 * antennas * env.problem.users)], (count, 1))
    env.reset(seed=seed)
    for _ in range(env.problem.pilot_slots):
        observation = env.step(actions)[0]
    beams, measured = (np.split(each, env.problem.pilot_slots, -1) for each in history(env, observation))
    return np.stack([y @ f.conj().mT - env.episodes.channel for f, y in zip(beams, measured, strict=True)], 1)


@given(
    st.sampled_from([None, 1, 3]),
    st.sampled_from(["full", "subarrays"]),
    st.integers(1, 3),
    st.integers(0, 99),
)
def test_an_episode_follows_the_equations(bits, connection, slots, seed):
    rng = np.random.default_rng(seed)
    channel = literal.rayleigh(rng, 1, 3, 8)
    hardware = {"chains": 2, "phase_bits": bits, "connection": connection}
    powers = {"power_dbm": 40, "noise_dbm": 20, "pilot_dbm": 300}
    env = FairBeamEnv("Pilots", channels=channel, pilot_slots=slots, **hardware, **powers)
    *probes, last = rng.uniform(-2, 2, (slots + 1, env.problem.action_size))
    observation, _ = env.reset(seed=seed)
    assert [each.shape for each in history(env, observation)] == [(1, 8, 0), (1, 3, 0)]
    for action in probes:
        observation, reward, terminated, truncated, _ = env.step(action)
        assert (reward, terminated, truncated) == (0, False, False)
        assert observation in env.observation_space
    beams, measured = history(env, observation)
    expected = np.hstack([literal_beams(action, bits, connection) for action in probes])
    np.testing.assert_allclose(beams[0], expected, atol=1e-6)
    np.testing.assert_allclose(measured[0], 10 * channel[0] @ expected, atol=1e-4)

    sent = literal_beams(last, bits, connection) @ (last[-12::2] + 1j * last[-11::2]).reshape(2, 3)
    sent *= np.sqrt(10) / np.linalg.norm(sent)
    rates = literal.rates_of(channel[0] @ sent, noise=0.1)
    np.testing.assert_allclose(np.matmul(*env.precoder(last)), sent, atol=1e-12)
    _, reward, terminated, _, info = env.step(last)
    np.testing.assert_allclose(info["rates"], rates, atol=1e-10)
    assert (reward, terminated, info["index"]) == (pytest.approx(np.log(rates).sum()), True, 0)
    assert env.estimation_overhead == slots * 2 / 8
    with pytest.raises(RuntimeError, match="ended"):
        env.step(last)


def test_the_noise_is_white_and_fresh_with_the_variance_of_the_pilots():
    env = FairBeamVectorEnv(4000, "Pilots", **SMALL | {"antennas": (2, 1), "pilot_dbm": 20})
    variance = 1 / (3 * 0.1)
    assert env.problem.pilot_noise == pytest.approx(variance)
    noise = noise_of(env, 0).reshape(4000, -1)
    np.testing.assert_allclose(noise.conj().T @ noise / 4000 / variance, np.eye(12), atol=0.06)
    np.testing.assert_allclose(noise.T @ noise / 4000 / variance, 0, atol=0.07)


def test_the_noise_follows_the_seed_and_not_the_beams_the_batch_or_the_number_of_slots():
    options = SMALL | {"chains": 8}
    env = FairBeamVectorEnv(3, "Pilots", **options)
    first = noise_of(env, 0)
    np.testing.assert_allclose(noise_of(env, 0, phases=0.3), first, atol=1e-4)
    other = FairBeamVectorEnv(5, "Pilots", pilot_slots=3, **options)
    np.testing.assert_allclose(noise_of(other, 0)[:3, :2], first, atol=1e-4)
    for later in (noise_of(env, None), noise_of(env, 1)):
        assert np.abs(later - first).mean() > 0.5


def test_an_environment_that_is_seeded_apart_has_its_own_noise():
    options = SMALL | {"chains": 8}
    alone = noise_of(FairBeamVectorEnv(1, "Pilots", **options), 7)
    among = noise_of(FairBeamVectorEnv(3, "Pilots", **options), [None, 7, None])
    np.testing.assert_allclose(among[1], alone[0], atol=1e-4)
    assert np.abs(among[0] - among[2]).mean() > 0.5


@pytest.mark.parametrize("options", [{}, SMALL, {"channels": None}, {"channels": "fairbeam:rayleigh"}])
def test_a_seed_keeps_hybrids_channels_in_every_episode(rng, options):
    pilots, hybrid = (FairBeamVectorEnv(2, task, **options) for task in ("Pilots", "Hybrid"))
    reference = FairBeamVectorEnv(2, "Pilots", **options | FULLY_DIGITAL, pilot_slots=5)
    for seed in (3, None):
        for env in (pilots, hybrid, reference):
            env.reset(seed=seed)
            np.testing.assert_array_equal(env.episodes.channel, pilots.episodes.channel)
        for _ in range(3):
            pilots.step(rng.random(pilots.action_space.shape))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_environment_is_gymnasiums_vector_of_single_ones(rng, mode):
    theirs = vector("Pilots", 1, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, users=2)
    native = vector("Pilots", 1, autoreset_mode=mode, users=2)
    actions = rng.random((8, *native.action_space.shape))
    results = []
    for env in (theirs, native):
        steps = [env.reset(seed=4), *map(env.step, actions)]
        results.append([(list(step[-1].pop("final_obs", [])), step) for step in steps])
    np.testing.assert_equal(results[1], results[0])


def test_nothing_but_the_measurements_is_shown_before_the_last_step(rng):
    """Two stored channels differ only outside the span of the beams, which have equal entries on two antennas."""
    channels = np.array([[[1, 2, 3, 1], [2, 0, 1j, 4]], [[9, -6, 7, -3], [-2, 4, 1j - 5, 9]]])
    options = {"channels": channels, "channel_axes": "realization,user,antenna", "pilot_dbm": 600, **UNIT}
    env = FairBeamEnv("Pilots", "rgb_array", chains=2, connection="subarrays", pilot_slots=1, **options)
    probe, *trials = np.hstack([[[0] * 4, *rng.random((3, 4))], rng.random((4, 8))])
    shown, ends = [], []
    for index in range(2):
        seen = [env.reset(seed=0, options={"index": index}), env.evaluate(trials), env.precoder(trials[0])]
        seen += [env.step(probe), env.evaluate(trials), env.precoder(trials[0]), env.render()]
        shown.append(seen)
        ends.append((env.step(trials[0])[1], env.render()))
    np.testing.assert_equal(shown[0], shown[1])
    assert ends[0][0] != pytest.approx(ends[1][0])
    assert (ends[0][1] != ends[1][1]).mean() > 0.01


def test_evaluate_gives_the_reward_once_the_whole_channel_is_measured(rng):
    env = FairBeamEnv("Pilots", **SMALL, pilot_slots=5, pilot_dbm=300)
    env.reset(seed=0)
    *probes, last = rng.random((6, env.problem.action_size))
    for action in probes:
        assert env.evaluate([action, last]).tolist() == [0, 0]
        env.step(action)
    assert env.evaluate([last])[0] == pytest.approx(env.step(last)[1], rel=1e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("pilot_dbm", [-170, 600])
def test_blocked_users_and_extreme_actions_leave_it_finite(rng, pilot_dbm):
    channels = literal.rayleigh(rng, 1, 3, 4) * np.array([0, 1, 1e4])[:, None]
    env = FairBeamEnv("Pilots", channels=channels, chains=2, pilot_dbm=pilot_dbm, **UNIT)
    for value in (0, -1e-320, 1e150):
        env.reset(seed=0)
        for _ in range(3):
            observation, reward, *_ = env.step(np.full(env.problem.action_size, value))
            assert observation in env.observation_space
            assert np.isfinite(reward)


def test_infinite_phases_are_refused_and_cost_no_slot():
    env = FairBeamEnv("Pilots", **SMALL)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="infinite"):
        env.step(np.full(env.problem.action_size, np.inf))
    assert [env.step(np.ones(env.problem.action_size))[2] for _ in range(3)] == [False, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 2}, "Set pilot_slots"),
        ({"csi_error_db": -10}, "Set pilot_dbm"),
        ({"correlation": 0.9, "channels": None}, "correlation must be 1"),
        ({"rf": "altmin"}, "use the task Hybrid"),
        ({"rf": "digital"}, "use the task Hybrid"),
        ({"baseband": "shares"}, "use the task Hybrid"),
        ({"transfer_block": True}, "no transfer_block"),
        ({"cells": 2}, "one cell"),
        ({"pilot_slots": 0}, "pilot_slots must be at least 1"),
        ({"pilot_dbm": -300}, "200 dB below"),
        ({"pilot_slot": 3}, "Did you mean 'pilot_slots'"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        FairBeamEnv("Pilots", **options)


@pytest.mark.parametrize(("antennas", "slots"), [((8, 1), 6), ((1, 8), 1)])
def test_the_picture_of_a_line_shows_the_end(rng, antennas, slots):
    env = FairBeamEnv("Pilots", "rgb_array", **SMALL | {"antennas": antennas}, pilot_slots=slots)
    env.reset(seed=0)
    before = env.render()
    for _ in range(slots + 1):
        env.step(rng.random(env.problem.action_size))
    assert (before != env.render()).mean() > 0.05
