"""The matrix action, the agent's own beams, the hardware, imperfect CSI and the textbook channels."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from playing import play, vector
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.envs import FairBeamEnv, Guided
from fairbeam.mimo import InputError

NEW_TASKS = ["Rayleigh", "Hybrid", "Subarrays"]
SMALL = {"channels": "fairbeam:sparse", "antennas": (4, 4), "users": 3, "chains": 4}
UNSHIFTED = {"chains": None, "phase_bits": None, "connection": "full"}


def true_channels(env, seed):
    """Of the same episodes, from a fully digital twin."""
    options = env.config.options() | UNSHIFTED | {"rf": "digital", "csi_error_db": None}
    twin = FairBeamEnv(env.problem.task, **options)
    twin.reset(seed=seed)
    return twin.episodes.draw.reduced[0]


def literal_rates(channel, sent, noise):
    heard = np.abs(channel @ sent) ** 2
    return [np.log2(1 + row[k] / (np.delete(row, k).sum() + noise)) for k, row in enumerate(heard)]


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized", "ignore:.*rewards are at their floor")
@pytest.mark.parametrize("baseband", ["shares", "matrix"])
@pytest.mark.parametrize("task", NEW_TASKS)
def test_the_libraries_checkers_pass(task, baseband):
    env = gym.make(f"fairbeam/{task}-v0", baseband=baseband).unwrapped
    check_env(env, skip_render_check=True)
    sb3_check_env(env)
    batch = vector(task, 3, baseband=baseband)
    observation, _ = batch.reset(seed=0)
    assert observation in batch.observation_space
    assert batch.step(batch.action_space.sample())[1].shape == (3,)
    assert np.array_equal(vector(task, 1, baseband=baseband).reset(seed=5)[0][0], env.reset(seed=5)[0])


@pytest.mark.filterwarnings("ignore:.*rewards are at their floor")
def test_sb3_trains_on_a_batch_with_free_beams():
    batch = SB3VecEnv(vector("Subarrays", 4, autoreset_mode="SameStep", **SMALL))
    assert PPO("MlpPolicy", batch, n_steps=4, batch_size=16, n_epochs=1).learn(16).num_timesteps == 16


@given(
    rf=st.sampled_from(["free", "phased", "altmin", "selected", "matched", "strongest", "eigen", "angular"]),
    baseband=st.sampled_from(["shares", "matrix"]),
    bits=st.sampled_from([None, 1, 2, 5]),
    connection=st.sampled_from(["full", "subarrays"]),
    error=st.sampled_from([None, -10]),
    seed=st.integers(0, 99),
)
def test_what_is_sent_obeys_the_hardware_and_gives_the_rates(rf, baseband, bits, connection, error, seed):
    options = SMALL | {"users": 4, "phase_bits": bits, "connection": connection, "csi_error_db": error}
    env = FairBeamEnv("Hybrid", rf=rf, baseband=baseband, **options)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    action = env.action_space.sample()
    beams, precoder = env.precoder(action)
    rates = env.step(action)[4]["rates"]

    assert np.linalg.norm(beams @ precoder) ** 2 == pytest.approx(env.config.power_w)
    assert rates == pytest.approx(
        literal_rates(true_channels(env, seed), beams @ precoder, env.config.noise_w)
    )
    wired = np.kron(np.eye(4), np.ones((4, 1))) if connection == "subarrays" else np.ones((16, 4))
    assert np.abs(beams) == pytest.approx(wired / np.sqrt(wired.sum(0)))
    if bits:
        steps = np.angle(beams[wired > 0]) * 2**bits / (2 * np.pi)
        assert steps == pytest.approx(np.rint(steps))


@pytest.mark.parametrize(("task", "options"), [("Fair", {}), ("Hybrid", SMALL)])
@pytest.mark.parametrize("scale", [1e-200, 7, 1e200])
def test_the_scale_of_a_matrix_gains_nothing(task, options, scale, rng):
    env = FairBeamEnv(task, baseband="matrix", **options)
    env.reset(seed=0)
    action = rng.uniform(0, 1, env.action_space.shape)
    scaled = np.where(env.action_space.low < 0, scale * action, action)
    first, second = env.evaluate([action, scaled])
    assert first == pytest.approx(second)


def test_the_matrix_of_an_action_gives_that_actions_rates(rng):
    shares, whole = FairBeamEnv("Fair"), FairBeamEnv("Fair", baseband="matrix")
    assert np.array_equal(shares.reset(seed=1)[0], whole.reset(seed=1)[0])
    action = rng.uniform(size=24)
    entries = np.ascontiguousarray(shares.precoder(action)[1]).view(float).ravel()
    assert whole.step(entries)[4]["rates"] == pytest.approx(shares.step(action)[4]["rates"])


def test_a_zero_matrix_sends_nothing():
    env = FairBeamEnv("Rayleigh", baseband="matrix")
    env.reset(seed=0)
    assert not env.step(np.zeros(128))[4]["rates"].any()


@pytest.mark.parametrize("task", ["Fair", "Urban", "Rayleigh"])
def test_the_csi_error_has_its_power_for_each_user_and_the_seed_keeps_its_channels(task):
    seen = []
    for error in (None, -10):
        env = vector(task, 400 if task == "Rayleigh" else 20, rf="digital", csi_error_db=error)
        env.reset(seed=3)
        seen.append(env.problem.channel(env.problem.rows(env.reset()[0])))
    shares = np.sum(np.abs(seen[1] - seen[0]) ** 2, -1) / np.sum(np.abs(seen[0]) ** 2, -1)
    assert shares.mean(0) == pytest.approx(0.1, rel=0.07)


def test_a_moving_channel_is_estimated_anew_in_each_slot():
    def rate(error):
        return play(vector("Tracking", 4, horizon=5, csi_error_db=error), "uniform")["sum_rate"].mean()

    assert rate(-200) == pytest.approx(rate(None))
    assert rate(0) < 0.7 * rate(None)


@pytest.mark.parametrize(("name", "antennas"), [("rayleigh", (8, 1)), ("sparse", (8, 1)), ("sparse", (4, 2))])
def test_the_textbook_channels_have_unit_power_at_the_snr(name, antennas):
    env = vector("Rayleigh", 1500, channels=f"fairbeam:{name}", antennas=antennas, snr_db=20)
    channel = env.problem.channel(env.problem.rows(env.reset(seed=0)[0])) / 10
    assert np.mean(np.abs(channel) ** 2, (0, 1)) == pytest.approx(1, rel=0.05)
    if name == "rayleigh":
        assert np.mean(np.abs(channel) ** 4) == pytest.approx(2, rel=0.05)
        assert np.abs(np.mean(channel[..., 0] * channel[..., 1].conj())) < 0.03


def test_a_users_own_channels_keep_the_beams_free_and_the_hardware(rng):
    channels = rng.normal(size=(20, 3, 32)) + 1j * rng.normal(size=(20, 3, 32))
    config = FairBeamEnv("Subarrays", channels=channels, snr_db=10).config
    assert (config.rf, config.phase_bits, config.connection, config.rf_chains) == ("free", 2, "subarrays", 16)


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("Fair", {"snr_db": 20}, "before any path loss"),
        ("Urban", {"snr_db": 20}, "before any path loss"),
        ("Rayleigh", {"azimuth_spread_deg": 5}, "no effect"),
    ],
)
def test_an_option_that_misleads_is_warned_of(task, options, cause):
    with pytest.warns(UserWarning, match=cause):
        FairBeamEnv(task, **options)


def test_chains_says_what_groups_and_chains_per_group_do():
    direct, grouped = FairBeamEnv("Fair", chains=12), FairBeamEnv("Fair", chains_per_group=6)
    assert np.array_equal(direct.reset(seed=0)[0], grouped.reset(seed=0)[0])


def test_an_option_displaces_the_presets_that_it_contradicts():
    assert FairBeamEnv("Subarrays", rf="digital").rf_chains == 256
    assert FairBeamEnv("Rayleigh", noise_dbm=0).config.noise_w == pytest.approx(1e-3)
    assert FairBeamEnv("Urban", snr_db=115).config.noise_w == pytest.approx(
        FairBeamEnv("Urban").config.noise_w
    )
    with pytest.warns(UserWarning, match="power_dbm changes only the energy efficiency"):
        FairBeamEnv("Rayleigh", power_dbm=40)


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("Rayleigh", {"phase_bits": 2}, "no phase shifters"),
        ("Rayleigh", {"connection": "subarrays"}, "no phase shifters"),
        ("Rayleigh", {"chains": 4}, "has 8 RF chains"),
        ("Rayleigh", {"snr_db": 0, "noise_dbm": 0}, "both set the noise"),
        ("Rayleigh", {"channel_part": (0, 0.5)}, "a file or an array"),
        ("Fair", {"rf": "matched", "chains": 4}, "has 12 RF chains"),
        ("Fair", {"chains": 15}, "equally among 2 groups"),
        ("Fair", {"chains": 8, "chains_per_group": 2}, "Give one of them"),
        ("Fair", {"phase_bits": 2, "transfer_block": True}, "ideal phases"),
        ("Fair", {"rf": np.conj}, "@beamformer"),
        ("Fair", {"rf": "numpy:conj"}, "@beamformer"),
        ("Fair", {"rf": "altmim"}, "Did you mean 'altmin'"),
        ("Hybrid", {"chains": 300}, "more than the 256 antennas"),
        ("Hybrid", {"phase_bits": 0}, "at least 1"),
        ("Hybrid", {"cells": 2}, "for the task Cells"),
        ("Cells", {"rf": "free"}, "a single base station"),
        ("Cells", {"csi_error_db": -10}, "a single base station"),
        ("Cells", {"channels": "fairbeam:rayleigh"}, "has one cell"),
    ],
)
def test_options_that_contradict_each_other_are_refused(task, options, cause):
    with pytest.raises(InputError, match=cause):
        FairBeamEnv(task, **options)


@pytest.mark.parametrize("options", [{"rf": "free"}, {"baseband": "matrix"}])
def test_only_shares_under_an_rf_stage_are_guided(options):
    with pytest.raises(InputError, match="no guided form"):
        Guided(FairBeamEnv("Fair", **options))


@pytest.mark.parametrize(
    ("task", "options"), [("Subarrays", {}), ("Rayleigh", {}), ("Rayleigh", {"baseband": "matrix"})]
)
def test_the_picture_shows_what_was_sent(task, options):
    env = FairBeamEnv(task, "rgb_array", **options)
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    assert not np.array_equal(env.render(), before)
