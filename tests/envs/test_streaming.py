"""`Streaming` against its specification: a plain queue, the printed equations, and what an agent may know."""

import contextlib
import copy
import math
from dataclasses import dataclass

import gymnasium as gym
import literal
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from playing import vector
from scipy import stats
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from fairbeam.common.errors import InputError
from fairbeam.envs import TASKS, FairBeamEnv, FairBeamVectorEnv, Task, register_task
from fairbeam.envs.sources.base import Piece
from fairbeam.envs.streaming.queues import Queues

Streaming = TASKS["Streaming"].kind
SMALL = {"users": 5, "antennas": (4, 4), "chains": 4, "horizon": 14, "frame_slots": 4, "deadline_slots": 3}
FORMS = {
    "shares": {},
    "matrix": {"baseband": "matrix"},
    "estimated": {"csi_error_db": -10},
    "estimated matrix": {"baseband": "matrix", "csi_error_db": -10},
    "digital": {"rf": "digital", "chains": None},
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def random_actions(env, seed=0):
    space = getattr(env, "single_action_space", env.action_space)
    batch = (env.num_envs,) if hasattr(env, "num_envs") else ()
    shape = (env.unwrapped.config.horizon, *batch, *space.shape)
    return np.random.default_rng(seed).uniform(space.low, space.high, shape)


def played(env, actions=None, seed=0):
    """Each column of `info` over the slots, with the rewards, and with the observations from the first to the last."""
    first = env.reset(seed=seed)[0]
    observations, rewards, ended, truncated, infos = zip(
        *map(env.step, random_actions(env) if actions is None else actions), strict=True
    )
    assert not np.any(ended[:-1])
    assert np.all(ended[-1])
    assert not np.any(truncated)
    columns = {key: np.array([info[key] for info in infos]) for key in infos[0]}
    return columns | {"observations": np.array([first, *observations]), "rewards": np.array(rewards)}


@dataclass
class Frame:
    size: float
    left: float
    last_slot: int


def plain_queue(offered, rates, deadline_slots):
    """For one user and each slot: the size that it delivers, and the frame as the slot begins."""
    frame = None
    for slot, (size, rate) in enumerate(zip(offered, rates, strict=True)):
        if size:
            assert frame is None
            frame = Frame(size, size, slot + deadline_slots - 1)
        before, delivered = copy.copy(frame), 0.0
        if frame:
            frame.left -= rate
            if frame.left <= 0:
                delivered, frame = frame.size, None
            elif slot == frame.last_slot:
                frame = None
        yield delivered, before
    assert frame is None


def waiting_users(run, deadline_slots):
    """(slots, K) flags of a single environment's episode."""
    users = zip(run["offered"].T, run["rates"].T, strict=True)
    return np.transpose([[bool(frame) for _, frame in plain_queue(*each, deadline_slots)] for each in users])


def utility_and_equal_rate(rates, alpha):
    if alpha == math.inf:
        return rates.min(), rates.min()
    if alpha == 1:
        return np.log(rates).sum(), stats.gmean(rates)
    return (rates ** (1 - alpha)).sum() / (1 - alpha), stats.pmean(rates, 1 - alpha)


@st.composite
def settings_of_traffic(draw):
    frame_slots = draw(st.integers(1, 6))
    deadline_slots = draw(st.integers(1, frame_slots))
    return SMALL | {
        "users": draw(st.integers(1, 14)),
        "frame_slots": frame_slots,
        "deadline_slots": deadline_slots,
        "horizon": max(2, frame_slots + deadline_slots - 1) + draw(st.integers(0, 12)),
        "load": draw(st.sampled_from([0.05, 0.5, 1, 3])),
        "alpha": draw(st.sampled_from([0, 0.5, 1, 2, math.inf])),
        "correlation": draw(st.sampled_from([0, 0.98, 1])),
        "reward": draw(st.sampled_from(["utility", "fair_rate"])),
        **draw(st.sampled_from(list(FORMS.values()))),
    }


def test_the_defaults():
    env = FairBeamEnv("Streaming")
    expected = {"users": 24, "alpha": 1, "power_dbm": 20, "horizon": 96, "correlation": 0.98, "rf_chains": 16}
    expected |= {"frame_slots": 16, "deadline_slots": 10, "load": 2}
    assert {name: getattr(env.config, name) for name in expected} == expected
    assert env.action_space == gym.spaces.Box(0, 1, (48,))


@given(options=settings_of_traffic(), seed=st.integers(0, 99))
def test_frames_are_delivered_and_observed_as_in_a_plain_queue(options, seed):
    env = FairBeamEnv("Streaming", **options)
    run = played(env, seed=seed)
    seen = env.problem.frames(env.problem.rows(run["observations"][:-1]))
    for user in range(options["users"]):
        offered, rates = run["offered"][:, user], run["rates"][:, user]
        delivered, frames = zip(*plain_queue(offered, rates, options["deadline_slots"]), strict=True)
        assert run["delivered"][:, user].tolist() == list(delivered)
        for slot, frame in enumerate(frames):
            assert frame or rates[slot] == 0
            state = (frame.left, frame.size, frame.last_slot - slot + 1) if frame else (0, 0, 0)
            to_next = min(np.flatnonzero(offered[slot + 1 :]) + 1, default=math.inf)
            expected = (*state, to_next, sum(delivered[:slot]))
            assert [column[slot, user] for column in seen] == pytest.approx(expected, rel=1e-5)


@given(options=settings_of_traffic(), seed=st.integers(0, 99))
def test_the_measures_are_of_delivered_frames_and_the_rewards_sum_to_one(options, seed):
    run = played(FairBeamEnv("Streaming", **options), seed=seed)
    rates = run["delivered"].sum(0) / options["horizon"]
    got, offered = (np.count_nonzero(run[key], axis=0) for key in ("delivered", "offered"))
    credit = options["load"] * options["frame_slots"] / 2 / options["horizon"]
    utility, equal_rate = utility_and_equal_rate(rates + credit, options["alpha"])
    expected = {
        "average_rates": rates,
        "utility": utility,
        "fair_rate": equal_rate - credit,
        "sum_rate": rates.sum(),
        "min_rate": rates.min(),
        "rate_gap": np.ptp(rates),
        "frames_delivered": got.sum() / offered.sum(),
        "users_satisfied": np.mean(20 * got >= 19 * offered),
    }
    if rates.any():
        expected["jain"] = rates.mean() ** 2 / np.mean(rates**2)
    for key, value in expected.items():
        assert run[key][-1] == pytest.approx(value, abs=1e-9), key
    assert run["rewards"].sum() == pytest.approx(expected[options["reward"]], abs=1e-9)


@pytest.mark.parametrize(("lost", "satisfied"), [(1, 1), (2, 0)])
def test_a_user_who_gets_19_of_20_frames_is_satisfied(lost, satisfied):
    options = {"users": 1, "horizon": 20, "frame_slots": 1, "deadline_slots": 1, "load": 0.001}
    env = FairBeamEnv("Streaming", baseband="matrix", **options)
    actions = random_actions(env)
    actions[:lost] = 0
    run = played(env, actions)
    assert (run["frames_delivered"][-1], run["users_satisfied"][-1]) == (1 - lost / 20, satisfied)


def literal_precoder(channel, action, waiting):
    users = len(waiting)
    if len(action) == 2 * users:
        return literal.precoder(channel, np.concatenate([action[:users] * waiting, action[users:]]))
    baseband = (action[::2] + 1j * action[1::2]).reshape(-1, users) * waiting
    return baseband / np.linalg.norm(baseband)


@every_form
@pytest.mark.parametrize("users", [3, 14])
def test_rates_follow_the_equations_with_all_power_on_the_waiting_users(form, users):
    options = SMALL | form | {"users": users, "load": 1}
    env = FairBeamEnv("Streaming", **options)
    actions = random_actions(env)
    run = played(env, actions)
    exact = played(FairBeamEnv("Streaming", **options | {"csi_error_db": None}))
    seen, true = (env.problem.channel(env.problem.rows(each["observations"])) for each in (run, exact))
    assert np.allclose(seen, true) == ("csi_error_db" not in form)
    waiting = waiting_users(run, options["deadline_slots"])
    assert 0 < waiting.mean() < 1
    for slot, flags in enumerate(waiting):
        sent = literal_precoder(seen[slot], actions[slot], flags) if flags.any() else 0 * seen[slot].T
        np.testing.assert_allclose(run["rates"][slot], literal.rates_of(true[slot] @ sent), 1e-3, 1e-4)


def test_waiting_users_share_alike_if_the_action_gives_them_nothing():
    env = FairBeamEnv("Streaming", **SMALL)
    even = np.ones((SMALL["horizon"], 10))
    run = played(env, even)
    perverse = even.copy()
    perverse[:, :5] = ~waiting_users(run, SMALL["deadline_slots"])
    np.testing.assert_allclose(played(env, perverse)["rates"], run["rates"], 1e-9)


@pytest.mark.parametrize("form", ["shares", "matrix", "digital"])
def test_the_precoder_sends_the_whole_power_and_none_to_users_without_a_frame(form):
    env = FairBeamEnv("Streaming", **SMALL | FORMS[form])
    waiting = waiting_users(played(env), SMALL["deadline_slots"])
    env.reset(seed=0)
    for action, flags in zip(random_actions(env), waiting, strict=True):
        powers = np.linalg.norm(np.matmul(*env.precoder(action)), axis=0) ** 2
        assert (powers > 0).tolist() == flags.tolist()
        assert powers.sum() == pytest.approx(0.1 * flags.any())
        env.step(action)


@pytest.mark.parametrize("reward", ["utility", "fair_rate"])
@pytest.mark.parametrize("baseband", ["shares", "matrix"])
def test_evaluate_gives_the_rewards_of_steps_and_takes_none(reward, baseband):
    env = FairBeamVectorEnv(2, "Streaming", **SMALL, load=1, reward=reward, baseband=baseband)
    choices = np.stack([random_actions(env, seed) for seed in range(3)], axis=2)
    undisturbed = played(env, choices[:, :, 0])["rewards"]
    env.reset(seed=0)
    spreads = []
    for actions, expected in zip(choices, undisturbed, strict=True):
        rewards = env.evaluate(actions)
        stepped = [copy.deepcopy(env).step(each)[1] for each in actions.swapaxes(0, 1)]
        np.testing.assert_allclose(rewards.T, stepped, atol=1e-9)
        assert env.step(actions[:, 0])[1].tolist() == expected.tolist()
        spreads.append(np.ptp(rewards, axis=1))
    assert np.max(spreads) > 0
    with pytest.raises(RuntimeError, match="has ended"):
        env.evaluate(choices[0])


@given(options=settings_of_traffic())
def test_frames_come_in_every_period_until_they_would_be_too_late(options):
    offered = played(FairBeamEnv("Streaming", **options))["offered"]
    period, too_late = options["frame_slots"], options["horizon"] - options["deadline_slots"] + 1
    for slots in map(np.flatnonzero, offered.T):
        assert slots[0] < period
        assert slots.tolist() == list(range(slots[0], too_late, period))


def test_first_slots_and_sizes_are_uniform_and_independent():
    offered = played(FairBeamVectorEnv(300, "Streaming", **SMALL, load=3))["offered"]
    first = (offered > 0).argmax(0)
    sizes = offered.reshape(SMALL["horizon"], -1).T
    sizes = sizes[sizes > 0].reshape(300, 5, 3)
    assert stats.chisquare(np.bincount(first.ravel(), minlength=4)).pvalue > 0.01
    assert stats.kstest(sizes.ravel(), stats.uniform(6, 12).cdf).pvalue > 0.01
    assert len(np.unique(sizes)) == sizes.size
    correlations = np.corrcoef(np.hstack([first, sizes.reshape(300, -1)]).T)
    assert np.abs(correlations - np.eye(20)).max() < 0.25


def test_the_channel_fades_with_the_given_correlation():
    env = FairBeamVectorEnv(200, "Streaming", **SMALL, correlation=0.8, distance_m=(50, 50))
    observations = played(env)["observations"]
    channels = [env.problem.channel(env.problem.rows(each)) for each in observations[:3]]
    found = [np.vdot(channels[0], each).real / np.vdot(each, each).real for each in channels[1:]]
    assert found == pytest.approx([0.8, 0.64], abs=0.04)


@pytest.mark.parametrize("form", ["shares", "matrix", "digital"])
def test_frames_and_fading_follow_the_seed_and_not_the_agent_or_its_form(form):
    usual, other = (FairBeamEnv("Streaming", **SMALL | each) for each in ({}, FORMS[form]))
    frames = []
    for seed in (3, None, 4):
        runs = [played(usual, seed=seed), played(other, random_actions(other, 1), seed)]
        np.testing.assert_array_equal(runs[0]["offered"], runs[1]["offered"])
        assert not np.allclose(runs[0]["rates"], runs[1]["rates"])
        expected, channel = (
            env.problem.channel(env.problem.rows(run["observations"]))
            for env, run in zip((usual, other), runs, strict=True)
        )
        if form == "digital":
            channel = channel @ usual.precoder(np.ones(10))[0]
        np.testing.assert_allclose(channel, expected, atol=1e-5 * np.abs(expected).max())
        frames.append(runs[0]["offered"].tobytes())
    assert len(set(frames)) == 3


def test_a_seed_keeps_its_frames_under_other_channels_and_their_errors():
    changes = [{}, {"csi_error_db": -10}, {"correlation": 1}, {"paths": 3}, {"power_dbm": 0}]
    offered = {played(FairBeamEnv("Streaming", **SMALL | each))["offered"].tobytes() for each in changes}
    assert len(offered) == 1


def with_traffic(traffic):
    """The name of a task whose kind is handed this traffic."""
    kind = type("Handed", (Streaming,), {"Traffic": traffic})
    register_task("Handed", Task("Other frames", TASKS["Streaming"].options, kind=kind))
    return "Handed"


def assert_same_until(slot, first, second):
    """Up to the observation that this slot's action is chosen from, and up to the outcome of that action."""
    for key in first:
        np.testing.assert_array_equal(first[key][: slot + 1], second[key][: slot + 1], err_msg=key)
    assert (first["observations"][slot + 1] != second["observations"][slot + 1]).any()


@every_form
@pytest.mark.parametrize("now", [0, 3, 5])
def test_nothing_reveals_the_size_of_a_later_frame(form, now):
    class Changed(Streaming.Traffic):
        def offered(self, slot):
            sizes = super().offered(slot)
            return sizes if slot <= now else 0.9 * sizes

    tasks = ["Streaming", with_traffic(Changed)]
    assert_same_until(now, *(played(FairBeamVectorEnv(4, task, **SMALL | form)) for task in tasks))


@every_form
@pytest.mark.parametrize("now", [0, 5])
def test_nothing_reveals_a_later_channel(form, now):
    env = FairBeamEnv("Streaming", **SMALL | form)

    def actions_that_change_the_future():
        for slot, action in enumerate(random_actions(env)):
            if slot == now:
                env.np_random.random()
            yield action

    assert_same_until(now, played(env), played(env, actions_that_change_the_future()))


@every_form
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_behaves_as_gymnasiums_vector_of_single_environments(form, mode):
    options = SMALL | form | {"horizon": 6}
    native = vector("Streaming", 1, autoreset_mode=mode, **options)
    theirs = vector(
        "Streaming", 1, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **options
    )
    np.testing.assert_equal(native.reset(seed=4), theirs.reset(seed=4))
    for actions in np.concatenate([random_actions(native, seed) for seed in range(3)]):
        ours, expected = native.step(actions), theirs.step(actions)
        np.testing.assert_equal(*(list(step[4].pop("final_obs", [])) for step in (ours, expected)))
        np.testing.assert_equal(ours, expected)


def assert_same_episodes(run, other, rows):
    for key in run:
        np.testing.assert_allclose(run[key], other[key][:, rows], 1e-5, 1e-5, err_msg=key)


@every_form
def test_an_environment_with_its_own_seed_plays_as_a_single_one(form):
    batch = FairBeamVectorEnv(4, "Streaming", **SMALL | form)
    actions = random_actions(batch)
    batch.reset(seed=0)
    together = [played(batch, actions, seed) for seed in ([None, 7, None, 8], None)]
    for row, own in ((1, 7), (3, 8)):
        single = FairBeamEnv("Streaming", **SMALL | form)
        for seed, run in zip((own, None), together, strict=True):
            assert_same_episodes(played(single, actions[:, row], seed), run, row)
    assert len({together[0]["offered"][:, row].tobytes() for row in range(4)}) == 4


@every_form
def test_a_piece_of_a_batch_has_the_episodes_of_the_whole(form):
    whole = FairBeamVectorEnv(5, "Streaming", **SMALL | form)
    actions, rows = random_actions(whole), slice(2, 4)
    piece = whole.resized(2)
    piece.episodes.piece = Piece(5, rows)
    assert whole.episodes.divisible
    assert_same_episodes(played(piece, actions[:, rows]), played(whole, actions), rows)


def test_changing_what_a_step_returned_changes_no_later_step():
    env = FairBeamVectorEnv(2, "Streaming", **SMALL)
    expected = played(env)
    env.reset(seed=0)
    for slot, actions in enumerate(random_actions(env)):
        observation, reward, _, _, info = env.step(actions)
        for key, value in (info | {"rewards": reward}).items():
            np.testing.assert_array_equal(value, expected[key][slot], err_msg=key)
        for value in (observation, reward, *info.values()):
            with contextlib.suppress(ValueError):  # A read-only array is as safe.
                value[:] = 0


@pytest.mark.filterwarnings("ignore:We recommend you to use a symmetric")
@every_form
def test_both_checkers_pass(form):
    check_env(gym.make("fairbeam/Streaming-v0", **SMALL | form).unwrapped)
    sb3_check_env(gym.make("fairbeam/Streaming-v0", **SMALL | form))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"load": 0.001},
        {"load": 100},
        {"load": 100, "power_dbm": 200, "users": 1},
        {"power_dbm": -300},
        {"power_dbm": -300, "alpha": 20, "load": 0.001},
        {"csi_error_db": 100},
        {"users": 100},
        {"frame_slots": 1, "deadline_slots": 1, "horizon": 2},
        {"frame_slots": 50, "deadline_slots": 1, "horizon": 50},
        {"frame_slots": 7, "deadline_slots": 7, "horizon": 13, "load": 30},
    ],
    ids=str,
)
@pytest.mark.parametrize("baseband", ["shares", "matrix"])
def test_observations_stay_in_their_space_and_all_numbers_finite(options, baseband):
    env = FairBeamVectorEnv(3, "Streaming", **SMALL | options, baseband=baseband)
    actions = random_actions(env)
    actions[:, 1] = 0
    actions[:, 2] = actions[:, 2].round()
    run = played(env, actions)
    assert all(each in env.observation_space for each in run["observations"])
    assert [key for key, values in run.items() if not np.isfinite(values).all()] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"load": each}, "load") for each in (0, -1, math.nan, math.inf, 1e6, "heavy", None)),
        *(({"deadline_slots": each}, "deadline_slots") for each in (0, -3, 2.5, None)),
        *(({"frame_slots": each}, "frame_slots") for each in (0, 16.5)),
        ({"deadline_slots": 17}, "deadline_slots is 17.* at most frame_slots, which is 16"),
        ({"horizon": 24}, "horizon of 24.* at least 25"),
        ({"horizon": 1, "frame_slots": 1, "deadline_slots": 1}, "horizon.* at least 2"),
        ({"cells": 3}, "one cell"),
        ({"rf": "free"}, "rf can't be 'free'"),
    ],
    ids=str,
)
def test_options_that_make_no_sense_get_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        FairBeamEnv("Streaming", **options)


def test_a_step_needs_an_episode_under_way():
    env = FairBeamEnv("Streaming", **SMALL)
    for call in (lambda: env.step(np.ones(10)), lambda: env.evaluate(np.ones((1, 10)))):
        with pytest.raises(RuntimeError, match=r"call reset\(\) first"):
            call()
    played(env)
    with pytest.raises(RuntimeError, match="has ended"):
        env.step(np.ones(10))


@pytest.mark.parametrize("baseband", ["shares", "matrix"])
def test_a_subclass_is_handed_another_traffic(baseband):
    class InStep:
        """All users get a frame of one size, at the same time."""

        def __init__(self, problem, streams, count, piece):
            self.everyone = np.ones((count, problem.users))

        def offered(self, slot):
            return self.everyone * 0.5 * (slot in (0, 4))

        def slots_to_next(self, slot):
            return self.everyone * (4 - slot if slot < 4 else math.inf)

    env = FairBeamEnv(with_traffic(InStep), **SMALL, baseband=baseband)
    run = played(env)
    assert run["offered"].T.tolist() == [[0.5, 0, 0, 0, 0.5] + [0] * 9] * 5
    for user in range(5):
        queue = plain_queue(run["offered"][:, user], run["rates"][:, user], SMALL["deadline_slots"])
        assert run["delivered"][:, user].tolist() == [size for size, _ in queue]
    assert run["frames_delivered"][-1] == np.count_nonzero(run["delivered"]) / 10 > 0
    assert all(each in env.observation_space for each in run["observations"])


@pytest.mark.parametrize(
    ("size", "message"), [(1e3, "last one is under way"), (-1.0, "negative"), (math.nan, "not finite")]
)
def test_frames_that_no_queue_can_hold_are_refused(size, message):
    queues = Queues(1, 2)
    queues.add(np.array([[1e3, 0.0]]), 10)
    queues.add(np.array([[0.0, 1e3]]), 10)
    with pytest.raises(InputError, match=message):
        queues.add(np.array([[size, 0.0]]), 10)
    assert queues.slots_left.tolist() == [[10, 10]]
