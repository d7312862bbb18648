"""`StreamingGuided`. test_guided.py has the libraries' checkers, as for every task."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import FEW_FRAMES, play, vector

from fairbeam.agents import make_agent
from fairbeam.envs import TASKS, FairBeamEnv, Guided, Task, register_task
from fairbeam.envs.streaming import guide
from fairbeam.envs.streaming.guide import COLUMNS, StreamingGuide
from fairbeam.mimo import InputError


def steps_of(env, moves, seed=0):
    """The observations from the first to the last, the rewards, and the last `info`."""
    first = env.reset(seed=seed)[0]
    observations, rewards, *_, infos = zip(*map(env.step, moves), strict=True)
    return np.array([first, *observations]), np.array(rewards), infos[-1]


def mid_episode(**options):
    """The task, and the rows of its thirteenth slot."""
    env = vector("Streaming", 4, **options)
    agent, observation = make_agent("guess", env), env.reset(seed=0)[0]
    for _ in range(12):
        observation = env.step(agent.predict(observation)[0])[0]
    return env, env.problem.rows(observation)


@settings(max_examples=10)
@given(st.sampled_from([0, 1, 2, np.inf]), st.sampled_from([None, -10]), st.integers(0, 1000))
def test_the_rewards_sum_to_a_rising_function_of_the_fair_rate(alpha, csi_error_db, seed):
    env = vector("StreamingGuided", 4, alpha=alpha, csi_error_db=csi_error_db, **FEW_FRAMES)
    _, rewards, info = steps_of(env, np.random.default_rng(seed).uniform(-1, 1, (14, 4, 10)), seed)
    credit = 0.5 * 2 * 4 / 14
    np.testing.assert_allclose(rewards.sum(0), 24 * np.log1p(info["fair_rate"] / credit), atol=1e-4)


def test_moves_of_zero_are_the_guess():
    guessed = play(vector("Streaming", 4, **FEW_FRAMES), "guess")
    info = steps_of(vector("StreamingGuided", 4, **FEW_FRAMES), np.zeros((14, 4, 10)))[2]
    np.testing.assert_array_equal(info["average_rates"], guessed["average_rates"])
    assert 0.3 < info["frames_delivered"].mean() < 1


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("couplings", [False, True])
def test_the_vector_wrapper_is_gymnasiums_vector_of_single_ones(rng, mode, couplings):
    options = FEW_FRAMES | {"couplings": couplings}
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    moves, results = rng.standard_normal((20, 1, 10)), []
    for own in (sync, {"autoreset_mode": mode}):
        env = vector("StreamingGuided", 1, **own, **options)
        steps = [env.reset(seed=4), *map(env.step, moves)]
        results.append([(list(step[-1].pop("final_obs", [])), step) for step in steps])
    np.testing.assert_equal(*results)


def test_over_an_episode_each_feature_and_the_reward_have_unit_scale(rng):
    observations, rewards, _ = steps_of(vector("StreamingGuided", 4), rng.standard_normal((96, 4, 48)))
    features = observations.reshape(-1, COLUMNS)
    assert np.sqrt((features**2).mean(0)).max() < 2
    assert np.delete(features.std(0), guide.LOAD).min() > 0.1
    assert (abs(features) == 5).mean() < 0.005
    assert 0.2 < rewards.std() < 2


def test_reordering_users_reorders_the_rows_and_the_action(rng):
    """The power control takes the users in turn and stops early, so their order leaves a trace."""
    env, rows = mid_episode(users=12, load=1)
    order, moves = rng.permutation(12), rng.uniform(-0.2, 0.2, (4, 12, 2))
    first, second = (StreamingGuide(env.problem, each, couplings=True) for each in (rows, rows[:, order]))
    expected, found = first.rows(2)[:, order], second.rows(2)
    np.testing.assert_allclose(found[..., :COLUMNS], expected[..., :COLUMNS], atol=0.02)
    pairs, expected_pairs = (each[..., COLUMNS:].reshape(4, 12, 12, 2) for each in (found, expected))
    np.testing.assert_allclose(pairs, expected_pairs[:, :, order], atol=0.01)
    rates = [
        env.problem.link(seen).rates(actions[:, None])[:, 0]
        for seen, actions in ((rows, first.decided(moves)), (rows[:, order], second.decided(moves[:, order])))
    ]
    assert abs(rates[1] - rates[0][:, order]).mean() < 0.1 * rates[0].mean()


def test_a_move_and_a_coupling_belong_to_the_user_of_their_row(rng):
    env, rows = mid_episode()
    seen = StreamingGuide(env.problem, rows[:1], couplings=True)
    table, by_user = seen.observations.reshape(24, -1), seen.rows(1)[0]
    users = [np.flatnonzero(by_user[:, guide.SNR] == row[guide.SNR]).item() for row in table]
    channel = env.problem.channel(rows)[0, users]
    unit = channel / np.linalg.norm(channel, axis=1, keepdims=True)
    np.testing.assert_allclose(table[:, COLUMNS:], abs(unit @ unit.conj().T) ** 2 - np.eye(24), atol=1e-5)
    moves = rng.uniform(-1, 1, (1, 24, 2))
    np.testing.assert_allclose(seen.actions(moves[:, users].reshape(1, -1)), seen.decided(moves), atol=1e-7)


def test_a_priority_admits_a_frame_and_a_weight_speeds_it_up():
    env, rows = mid_episode(load=3)
    seen, link = StreamingGuide(env.problem, rows[:1]), env.problem.link(rows[:1])

    def rates(user, move):
        moves = np.zeros((1, 24, 2))
        moves[0, user] = move
        return link.rates(seen.decided(moves)[:, None])[0, 0]

    at_zero, pace = rates(0, 0), seen.frames.pace[0]
    aside, served = np.flatnonzero((pace > 0) & (at_zero < 1e-6)), np.flatnonzero(at_zero > 1e-6)
    assert any(rates(user, (1, 0))[user] >= pace[user] for user in aside)
    assert any(rates(user, (-1, 0))[user] < 1e-6 for user in served)
    assert np.mean([rates(user, (0, 1))[user] - at_zero[user] for user in served]) > 0.2


@pytest.mark.parametrize("changed", ["sizes", "fading"])
def test_nothing_of_a_later_slot_shows(rng, changed):
    class Smaller(TASKS["Streaming"].kind.Traffic):
        def offered(self, slot):
            return super().offered(slot) * (0.9 if slot > 5 and changed == "sizes" else 1)

    kind = type("Changed", (TASKS["Streaming"].kind,), {"Traffic": Smaller})
    register_task("Changed", Task("Another future", TASKS["Streaming"].options, kind=kind))
    first, second = (
        vector(f"{task}Guided", 4, couplings=True, **FEW_FRAMES) for task in ("Streaming", "Changed")
    )
    moves = rng.standard_normal((7, 4, 10))

    def moves_that_change_the_fading():
        for slot, each in enumerate(moves):
            if slot == 5 and changed == "fading":
                second.unwrapped.np_random.random()
            yield each

    observations, rewards, _ = steps_of(first, moves)
    others, other_rewards, _ = steps_of(second, moves_that_change_the_fading())
    np.testing.assert_array_equal(others[:6], observations[:6])
    np.testing.assert_array_equal(other_rewards[:6], rewards[:6])
    assert (others[6] != observations[6]).any()


def test_mistakes_are_named():
    single, batch = gym.make("fairbeam/StreamingGuided-v0", users=2), vector("StreamingGuided", 1, users=2)
    for env, shaped in ((single, np.array), (batch, np.atleast_2d)):
        env.reset(seed=0)
        for moves, message in (([0, 0, 0, np.nan], "NaN"), ([0, 0], r"shape \((1, )?4,?\)")):
            with pytest.raises(ValueError, match=message):
                env.step(shaped(moves))
        assert env.step(shaped([np.inf, -np.inf, 1e30, 0]))[0] in env.observation_space
    with pytest.raises(InputError, match="no guided form for video frames with baseband"):
        Guided(FairBeamEnv("Streaming", baseband="matrix"))


def test_a_frame_that_is_dropped_earns_while_it_is_sent_and_pays_that_back():
    env = vector("StreamingGuided", 1, users=1, load=100, frame_slots=4, deadline_slots=4, horizon=7)
    _, rewards, info = steps_of(env, np.zeros((7, 1, 2)))
    first, second, third, last = rewards[np.flatnonzero(rewards), 0]
    assert info["frames_delivered"] == 0
    assert first > second > third > 0
    assert last == pytest.approx(-first - second - third, abs=1e-4)
