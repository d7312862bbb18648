import math
import pickle
import subprocess
import sys

import gymnasium as gym
import literal
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from playing import UNIT
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from fairbeam.envs import TASKS, FairBeamEnv, ScaleAction
from fairbeam.mimo import InputError


@pytest.mark.filterwarnings("ignore:We recommend you to use a symmetric")
@pytest.mark.parametrize("task", TASKS)
def test_both_checkers_pass(task):
    check_env(gym.make(f"fairbeam/{task}-v0").unwrapped, skip_render_check=task not in ("Fair", "Tracking"))
    sb3_check_env(gym.make(f"fairbeam/{task}-v0"))


def test_an_id_with_its_module_needs_no_import():
    code = "import gymnasium as gym; print(gym.make('fairbeam.envs:fairbeam/Large-v0').action_space.shape)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(40,)\n"


def test_one_user_gets_log2_of_5():
    env = FairBeamEnv("SumRate", channels=[[[2.0]]], **UNIT)
    observation, _ = env.reset()
    _, reward, terminated, truncated, info = env.step([1, 1])
    assert (terminated, truncated) == (True, False)
    assert (reward, info["energy_efficiency"]) == pytest.approx((math.log2(5), math.log2(5) / 1.25))
    np.testing.assert_allclose(observation, [10 * math.log10(4) / 50] * 3 + [1, 0], rtol=1e-6)


def test_the_default_noise():
    assert 10 * math.log10(FairBeamEnv().config.noise_w) + 30 == pytest.approx(-174 + 50.7918)


def test_the_observation_holds_the_sinrs_at_equal_shares(rng):
    channel = 3 * literal.rayleigh(rng, 3, 4)
    rows = FairBeamEnv(channels=channel, **UNIT).reset()[0].reshape(3, 11)
    uplink = 1 / np.linalg.inv(np.eye(3) + channel @ channel.conj().T / 3).diagonal().real - 1
    expected = [np.linalg.norm(channel, axis=1) ** 2, uplink, 2 ** literal.rates(channel, np.ones(6)) - 1]
    np.testing.assert_allclose(10 ** (5 * rows[:, :3].T), expected, rtol=1e-5)
    np.testing.assert_allclose(
        rows[:, 3::2] + 1j * rows[:, 4::2], channel / np.sqrt(expected[0])[:, None], atol=1e-7
    )


@pytest.mark.parametrize("transfer_block", [False, True])
@pytest.mark.parametrize(
    ("rf", "chains"),
    [("angular", 6), ("digital", 32), ("eigen", 6), ("matched", 3), ("selected", 6), ("strongest", 6)],
)
def test_the_precoder_spends_the_power_and_gives_the_rates(rng, rf, chains, transfer_block):
    channel, action, chains = literal.rayleigh(rng, 4, 3, 32), rng.random(6), 3 if transfer_block else chains
    env = FairBeamEnv(
        channels=channel, antennas=(8, 4), rf=rf, chains_per_group=3, transfer_block=transfer_block,
        power_dbm=40, noise_dbm=20,
    )  # fmt: skip
    env.reset(options={"index": 2})
    beams, baseband = env.precoder(action)
    info = env.step(action)[4]
    assert (beams.shape, env.rf_chains) == ((32, chains), chains)
    assert np.linalg.norm(beams @ baseband) ** 2 == pytest.approx(10, rel=1e-12)
    np.testing.assert_allclose(info["rates"], literal.rates_of(channel[2] @ beams @ baseband, 0.1), atol=1e-9)
    assert info["energy_efficiency"] == pytest.approx(info["rates"].sum() / (10 + 0.25 * chains))


@pytest.mark.parametrize("rf", ["angular", "eigen", "matched", "selected", "strongest"])
def test_every_stage_sees_the_models_256_antenna_channel(rng, rf):
    digital, hybrid, action = FairBeamEnv(rf="digital"), FairBeamEnv(rf=rf), rng.random(24)
    channel = digital.problem.channel(digital.problem.rows(digital.reset(seed=1)[0]))[0]
    hybrid.reset(seed=1)
    beams, baseband = hybrid.precoder(action)
    expected = literal.rates(channel @ np.linalg.qr(beams).Q, action)
    np.testing.assert_allclose(hybrid.step(action)[4]["rates"], expected, atol=1e-3)
    assert np.linalg.norm(beams @ baseband) ** 2 == pytest.approx(0.1)
    assert hybrid.estimation_overhead == (1 if rf in ("matched", "selected") else 1 - 0.9375)


@pytest.mark.parametrize("reward", ["utility", "fair_rate"])
@pytest.mark.parametrize("task", ["SumRate", "Fair", "MaxMin"])
def test_evaluate_gives_the_rewards_of_steps(rng, task, reward):
    env = FairBeamEnv(task, users=5, reward=reward)
    for action in rng.random((3, 10)):
        env.reset(seed=0)
        expected = env.evaluate([np.ones(10), action])[1]
        _, got, _, _, info = env.step(action)
        assert got == info[reward] == pytest.approx(expected, rel=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("alpha", [0, 0.5, 0.999, 1, 1.001, 20, 1000, math.inf])
def test_everything_stays_finite_at_the_edges(rng, alpha):
    channels = 1e4 * literal.rayleigh(rng, 3, 3, 4)
    channels[1, 0], channels[2, 0] = 0, channels[2, 1]
    env = FairBeamEnv(channels=channels, alpha=alpha, **UNIT)
    for index in range(3):
        for action in (np.zeros(6), np.eye(6)[0], np.eye(6)[4], [-1, 2, np.inf, -np.inf, 1e-320, 0]):
            assert env.reset(options={"index": index})[0] in env.observation_space
            _, reward, _, _, info = env.step(action)
            assert np.isfinite(np.float32(np.hstack([reward, *info.values()]))).all()


def test_actions_are_clipped_and_zeros_mean_equal_shares():
    env = FairBeamEnv(users=2)
    env.reset(seed=0)
    rewards = env.evaluate([[1, 1, 1, 1], [0, 0, 0, 0], [5, 1, -1, -2], [1, 0.5, 1, 0], [9, 0.5, 2, -3]])
    np.testing.assert_allclose(rewards, rewards[[0, 0, 0, 3, 3]])
    assert rewards[0] != rewards[3]


@pytest.mark.parametrize("action", [[1, 1, 1], [[1, 1, 1, 1]], [1, np.nan, 1, 1], [1j, 1, 1, 1], ["a"] * 4])
def test_a_bad_action_raises_and_costs_nothing(action):
    env = FairBeamEnv(users=2)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert env.step(np.ones(4))[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "Fiar"}, "Did you mean 'Fair'"),
        ({"user": 3}, "Did you mean 'users'"),
        ({"rf": "digitl"}, "Did you mean 'digital'"),
        ({"alpha": -1}, "alpha must be at least 0"),
        ({"alpha": math.nan}, "alpha must be a number"),
        ({"users": 0}, "users must be at least 1"),
        ({"users": 2.5}, "whole number"),
        ({"users": 10**9}, "at most 1,024"),
        ({"antennas": (2, 2)}, "16 RF chains, more than the 4 antennas"),
        ({"antennas": (1000, 1000)}, "limit"),
        ({"distance_m": (100, 10)}, "distance_m"),
        ({"correlation": 1.1}, "correlation"),
        ({"channels": np.ones((2, 4)), "users": 3}, "only 2"),
        ({"channels": np.ones((2, 4)), "antennas": (4, 2)}, "have 4 antennas"),
        ({"channels": np.ones((2, 4)), "correlation": 0.9}, "can't be moved"),
        ({"channels": np.zeros((2, 4))}, "all zero"),
        ({"channel_key": "H"}, "need channels"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        FairBeamEnv(**options)


def test_the_user_is_told_of_an_extreme_snr(rng):
    with pytest.warns(UserWarning, match="precision"):
        FairBeamEnv(power_dbm=120).reset(seed=0)
    with pytest.warns(UserWarning, match="noise_dbm"):
        FairBeamEnv(channels=literal.rayleigh(rng, 2, 4))


@pytest.mark.parametrize(("scale", "middle"), [("linear", 0.5), ("squared", 0.25), ("decibel", 1e-5)])
def test_the_scale_wrapper(scale, middle):
    env = ScaleAction(gym.make("fairbeam/Fair-v0", users=2), scale)
    np.testing.assert_allclose(env.action([0, 1, 7, -1]), [middle, 1, 1, 0], rtol=1e-6, atol=2e-10)
    assert gym.make(env.spec).scale == scale


@pytest.mark.parametrize("options", [{}, {"rf": "matched"}, {"rf": "digital"}, {"task": "Tracking"}])
def test_the_picture_shows_the_step(options):
    env = FairBeamEnv(render_mode="rgb_array", **options)
    env.reset(seed=0)
    before = env.render()
    env.step(np.ones(env.action_space.shape))
    after = env.render()
    assert (after.shape, after.dtype) == ((480, 1000, 3), np.uint8)
    assert (before[:, 600:] != after[:, 600:]).mean() > 0.05


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_option_is_also_pythons_type_error(make):
    with pytest.raises(TypeError, match=r"Valid: users.*unexpected keyword argument 'frameskip'") as caught:
        make("fairbeam/Fair-v0", frameskip=1)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, InputError)
    assert (type(copy), str(copy)) == (caught.type, str(caught.value))


def test_torchrl_makes_it_by_id():
    envs = pytest.importorskip("torchrl.envs")
    rollout = envs.GymEnv("fairbeam/Tracking-v0", users=2, horizon=3).rollout(5)
    assert rollout["action"].shape == (3, 4)
    with pytest.raises(InputError, match="Did you mean 'users'"):
        envs.GymEnv("fairbeam/Fair-v0", user=2)


def test_the_arguments_may_come_as_one_mapping():
    class EnvContext(dict):
        worker_index = 1

    context = EnvContext(task="Fair", users=4, render_mode="rgb_array")
    env = FairBeamEnv(context)
    assert (env.problem, env.render_mode) == (FairBeamEnv("Fair", users=4).problem, "rgb_array")
    assert len(context) == 3
    assert FairBeamEnv({"users": 4}).problem == FairBeamEnv(users=4).problem
    assert FairBeamEnv({}).problem == FairBeamEnv().problem
    with pytest.raises(InputError, match="Did you mean 'users'"):
        FairBeamEnv({"user": 4})
