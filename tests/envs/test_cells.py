import pickle
import tracemalloc

import gymnasium as gym
import literal
import literal_cells
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.io import savemat

from fairbeam.common.errors import InputError
from fairbeam.envs import FairBeamEnv, FairBeamVectorEnv

AXES = "realization,cell,user,antenna"
STAGES = ["angular", "digital", "eigen", "matched", "selected", "strongest"]
POWER_W = 10.0
NOISE_W = 0.1
SMALL = {"noise_dbm": 20, "groups": 1, "chains_per_group": 4}


def own(channels, **options):
    axes = {} if callable(channels) else {"channel_axes": AXES}
    usual = (
        {"noise_dbm": SMALL["noise_dbm"]} if options.get("rf", "digital") in ("digital", "matched") else SMALL
    )
    return FairBeamEnv("Cells", channels=channels, **usual | axes | options)


def shipped(env, info):
    return np.stack(
        [env.episodes.stored.channels.take(np.array([cell]), info["users"])[0] for cell in range(3)]
    )


def assert_sent_rates(env, channel, rng, noise_w=NOISE_W):
    """A step's rates are those of H·F·B, and each cell radiates what its action asks for."""
    action = rng.random(env.action_space.shape) ** 2
    beams, baseband = env.precoder(action)
    promised = env.evaluate(action[None])[0]
    _, reward, ended, _, info = env.step(action)
    expected = literal_cells.sent_rates(channel, beams @ baseband, noise_w)
    np.testing.assert_allclose(info["rates"], expected, rtol=0, atol=1e-6)
    power, _ = literal_cells.split(action, env.config.cells, env.config.users)
    np.testing.assert_allclose((np.abs(beams @ baseband) ** 2).sum(1), POWER_W * power, atol=1e-9)
    assert reward == pytest.approx(np.log(expected).sum(), rel=1e-5) == promised
    assert ended
    return beams, baseband


@pytest.mark.filterwarnings("ignore:the . fixed beams")
@pytest.mark.parametrize("transfer_block", [False, True])
@pytest.mark.parametrize("rf", STAGES)
def test_every_rf_stage_gives_the_rates_of_h_f_b(rf, transfer_block, rng):
    channels = literal.rayleigh(rng, 3, 3, 6, 16)
    env = own(channels, rf=rf, antennas=(4, 4), transfer_block=transfer_block)
    env.reset(options={"index": 2})
    beams, baseband = assert_sent_rates(env, channels[2], rng)
    assert env.rf_chains == 3 * beams.shape[2]
    assert (beams.shape[:2], baseband.shape[::2]) == ((3, 16), (3, 2))


def test_the_task_gives_the_rates_of_h_f_b_with_users_of_their_strongest_cells(rng):
    env = gym.make("fairbeam/Cells-v0").unwrapped
    _, info = env.reset(seed=0)
    channel = shipped(env, info)
    beams, baseband = assert_sent_rates(env, channel, rng, 10 ** (-11.5))
    assert (beams.shape, baseband.shape) == ((3, 256, 16), (3, 16, 12))
    np.testing.assert_array_equal(np.linalg.norm(channel, axis=-1).argmax(0), np.arange(36) // 12)
    assert len(set(info["users"])) == 36


@pytest.mark.parametrize(("cells", "users", "antennas"), [(1, 1, 1), (4, 1, 1), (2, 3, 2), (3, 2, 8)])
def test_an_action_means_what_the_equations_say(cells, users, antennas, rng):
    channels = literal.rayleigh(rng, 1, cells, cells * users, antennas)
    env = own(channels)
    env.reset()
    action = 1.4 * rng.random(env.action_space.shape) - 0.2
    expected = literal_cells.rates(channels[0] * np.sqrt(POWER_W / NOISE_W), action)
    np.testing.assert_allclose(env.step(action)[4]["rates"], expected, atol=1e-6)


def test_the_observation_means_what_the_manual_says(rng):
    channels = literal.rayleigh(rng, 1, 3, 6, 16)
    env = own(channels, rf="selected", antennas=(4, 4))
    observation, _ = env.reset()
    beams, _ = env.precoder(np.ones(env.action_space.shape))
    scaled = channels[0] * np.sqrt(POWER_W / NOISE_W)
    gains = np.linalg.norm(scaled, axis=-1) ** 2
    for cell, rows in enumerate(observation.reshape(3, 6, 3 + 2 * 4)):
        for row, user in zip(rows, literal_cells.own_first(cell, 3, 2), strict=True):
            effective = scaled[cell, user] @ beams[cell]
            serving = gains[user // 2, user]
            levels = [np.linalg.norm(effective) ** 2, serving, gains[:, user].sum() - serving]
            np.testing.assert_allclose(50 * row[:3], 10 * np.log10(levels), atol=1e-4)
            np.testing.assert_allclose(row[3::2] + 1j * row[4::2], effective / levels[0] ** 0.5, atol=1e-6)


def test_a_cell_sees_nothing_of_the_other_cells_channels_but_their_gains(rng):
    channels = literal.rayleigh(rng, 1, 3, 6, 16)
    turned = channels.copy()
    turned[:, 1:] = channels[:, 1:, :, ::-1]
    first, second = (own(each, rf="selected").reset()[0].reshape(3, -1) for each in (channels, turned))
    np.testing.assert_allclose(first[0], second[0], atol=1e-6)
    assert not np.allclose(first[1], second[1])


def test_one_cell_has_the_rates_of_urban(rng):
    channels = literal.rayleigh(rng, 1, 1, 3, 16)
    action = rng.dirichlet(np.ones(3), 2).ravel()
    options = SMALL | {"power_dbm": 40, "rf": "selected"}
    envs = own(channels, rf="selected"), FairBeamEnv("Urban", channels=channels[0], **options)
    for env in envs:
        env.reset()
    np.testing.assert_allclose(*(env.step(action)[4]["rates"] for env in envs), atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rf", ["digital", "selected", "matched"])
@pytest.mark.parametrize("level", [0, 1])
def test_blocked_users_and_silent_cells_give_finite_numbers(level, rf, rng):
    channels = literal.rayleigh(rng, 1, 2, 4, 8)
    channels[0, :, 1] = 0
    channels[0, 1] = 0
    env = own(channels, rf=rf)
    assert env.reset()[0] in env.observation_space
    action = np.full(env.action_space.shape, level)
    assert all(np.isfinite(matrix).all() for matrix in env.precoder(action))
    _, reward, _, _, info = env.step(action)
    assert np.isfinite(np.hstack([reward, *info.values()])).all()
    assert (info["rates"] > 0).tolist() == [bool(level), False, False, False]


def test_energy_efficiency_counts_the_power_that_is_sent(rng):
    env = own(literal.rayleigh(rng, 1, 2, 2, 3))
    env.reset()
    info = env.step([0.25, 1, 1, 0.5, 1, 1])[4]
    assert info["energy_efficiency"] == pytest.approx(info["sum_rate"] / (0.75 * POWER_W + 6 * 0.25))


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
def test_a_file_is_read_in_its_own_order_of_axes(suffix, rng, tmp_path):
    channels = literal.rayleigh(rng, 5, 2, 6, 4)
    stored = channels.transpose(3, 2, 0, 1)
    path = tmp_path / f"channels{suffix}"
    writers = {".npy": np.save, ".npz": np.savez, ".mat": lambda path, array: savemat(path, {"H": array})}
    writers[suffix](path, stored)
    env = pickle.loads(pickle.dumps(own(path, channel_axes="antenna,user,realization,cell")))
    assert (env.config.cells, env.config.users) == (2, 3)
    assert_sent_rates(env, channels[env.reset(seed=1)[1]["index"]], rng)


@pytest.mark.parametrize("rf", ["digital", "selected", "eigen"])
@pytest.mark.filterwarnings("ignore:the . fixed beams")
def test_a_function_draws_from_the_episodes_generator(rf, rng):
    def model(rng, count):
        return literal.rayleigh(rng, count, 2, 6, 8)

    env = own(model, rf=rf)
    env.reset(seed=5)
    assert (env.config.cells, env.config.users) == (2, 3)
    assert_sent_rates(env, model(np.random.default_rng(5), 1)[0], rng)


@pytest.mark.parametrize("cells", [3, 2])
def test_in_a_pool_each_user_joins_the_strongest_of_the_cells_in_use(cells, rng):
    channels = literal.rayleigh(rng, 4, 3, 40, 4)
    channels[:, :, :5] = 0
    env = own(channels, users=2, cells=cells)
    seen = set()
    for seed in range(8):
        _, info = env.reset(seed=seed)
        channel = channels[info["index"], :cells][:, info["users"]]
        assert np.linalg.norm(channel, axis=-1).argmax(0).tolist() == [user // 2 for user in range(2 * cells)]
        assert_sent_rates(env, channel, rng)
        seen |= set(info["users"])
    assert min(seen) >= 5
    assert len(seen) > 15


def test_a_set_too_large_to_keep_in_beamspace_gives_the_same_observations(monkeypatch):
    env = FairBeamVectorEnv(7, "Cells")
    kept, _ = env.reset(seed=0)
    monkeypatch.setattr("fairbeam.envs.cells.sources.CACHED_ENTRIES", 0)
    np.testing.assert_allclose(env.reset(seed=0)[0], kept, atol=1e-6)


def test_a_reset_never_holds_every_link_at_every_antenna():
    env = FairBeamVectorEnv(64, "Cells")
    env.reset(seed=0)
    tracemalloc.start()
    env.reset()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * (64 * 3 * 36 * 256 * 16)


def test_training_never_meets_the_held_out_users():
    training = FairBeamVectorEnv(50, "Cells").reset(seed=0)[1]["users"]
    scored = FairBeamVectorEnv(50, "Cells", channel_part=(0.8, 1)).reset(seed=0)[1]["users"]
    assert training.max() < 2400 <= scored.min()


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_both_libraries_checkers_pass():
    from stable_baselines3.common.env_checker import check_env as check_sb3

    env = gym.make("fairbeam/Cells-v0", users=2).unwrapped
    check_env(env, skip_render_check=True)
    check_sb3(env)


@pytest.mark.parametrize("options", [{}, {"rf": "strongest", "transfer_block": True}, {"rf": "eigen"}])
@pytest.mark.filterwarnings("ignore:the .* fixed beams")
def test_the_native_vector_agrees_with_gymnasiums(options, rng):
    native, copies = (
        gym.make_vec("fairbeam/Cells-v0", 3, vectorization_mode=mode, users=2, **options)
        for mode in ("vector_entry_point", "sync")
    )
    assert (native.observation_space, native.action_space) == (copies.observation_space, copies.action_space)
    # Seeds in a list with None give each environment its own generator, as Gymnasium's copies have.
    native.reset(seed=[1, 2, None])
    ours, origin = native.reset(seed=[None, None, 3])
    copies.reset(seed=[1, 2, None])
    theirs, their_origin = copies.reset(seed=[None, None, 3])
    np.testing.assert_array_equal(origin["users"], their_origin["users"])
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    actions = rng.random(native.action_space.shape)
    sent = [np.matmul(*env.unwrapped.precoder(each)) for env, each in zip(copies.envs, actions, strict=True)]
    np.testing.assert_allclose(np.matmul(*native.precoder(actions)), sent, atol=1e-9)
    (*ours, info), (*theirs, their_info) = native.step(actions), copies.step(actions)
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, other, atol=1e-6)
    assert info.keys() == their_info.keys()
    for key, column in info.items():
        np.testing.assert_allclose(column, their_info[key])


def ones(*shape):
    return {"channels": np.ones(shape, complex), "channel_axes": AXES, "noise_dbm": 20}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 33}, "cells.*32"),
        ({"cells": 0}, "cells"),
        ({"cells": 7}, "come from 3.*--masts 7"),
        ({"users": 400}, "1,200, above the limit of 1,024"),
        ({"horizon": 2}, "horizon must be 1"),
        ({"correlation": 0.9}, "correlation"),
        ({"channels": None}, "needs channels"),
        ({"channel_part": (0, 0.01)}, "strongest for only"),
        (ones(1, 33, 33, 1), "33 cells, above the limit of 32"),
        (ones(1, 2, 4, 2) | {"users": 3}, "is 6, but the channels have only 4"),
        (ones(1, 2, 8, 2) | {"users": 2}, "cell 1 is the strongest for only 0"),
        ({"channels": np.ones((5, 4, 8), complex)}, "call theirs cell"),
        ({"channels": lambda rng, count: np.ones((count, 2, 5, 4))}, "returns 2 cells and 5 users"),
        ({"channels": lambda rng, count: np.ones((count, 2, 4, 4)), "users": 1}, "and users is 1"),
        ({"channels": lambda rng, count: np.ones((count, 4, 4))}, r"returned shape \(2, 4, 4\)"),
    ],
)
def test_what_cannot_run_is_refused_when_the_environment_is_made(options, message):
    with pytest.raises(InputError, match=message):
        FairBeamEnv("Cells", **options)


def test_a_task_of_one_cell_refuses_the_option():
    with pytest.raises(InputError, match="for the task Cells"):
        FairBeamEnv("Urban", cells=3)


def drawn(env, action):
    from matplotlib.figure import Figure

    from fairbeam.envs.cells.picture import draw

    rates = env.step(action)[4]["rates"]
    figure = Figure()
    draw(figure, env.episodes, 0, action, rates[None])
    return {axes.get_label(): axes for axes in figure.axes}, rates


def test_the_map_has_the_episodes_users_and_rates():
    env = FairBeamEnv("Cells", users=2, render_mode="rgb_array")
    users = env.reset(seed=0)[1]["users"]
    before = env.render()
    panels, rates = drawn(env, np.r_[0, np.ones(23)])
    record = env.episodes.stored.channels.record
    points = np.vstack([dots.get_offsets() for dots in panels["map"].collections])
    expected = np.vstack([record.base_stations, record.positions[users]])[:, :2]
    assert sorted(points.tolist()) == sorted(expected.tolist())
    assert [bar.get_height() for bar in panels["rates"].patches] == rates.tolist()
    assert env.render().shape == before.shape == (480, 1000, 3)


def test_without_positions_the_picture_has_each_links_snr(rng):
    channels = literal.rayleigh(rng, 1, 2, 4, 3)
    env = own(channels)
    env.reset()
    panels, _ = drawn(env, np.zeros(12))
    expected = 20 * np.log10(np.linalg.norm(channels[0], axis=-1)) + 20
    np.testing.assert_allclose(panels["map"].images[0].get_array(), expected)
