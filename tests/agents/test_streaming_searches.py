"""The searches and the rules for one slot, on video frames."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from fairbeam.agents import Agent, Objective, make_agent, precoder
from fairbeam.agents.solvers.searches import search_agent
from fairbeam.common.errors import InputError
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.metaheuristics import SEARCHES, Search
from fairbeam.mimo import Link, user_rates
from fairbeam.mimo.precoder import baseband_precoder

SMALL = {"users": 6, "frame_slots": 4, "deadline_slots": 2, "horizon": 12, "load": 4}


@dataclass(frozen=True)
class RandomSearch(Search):
    def rounds(self, random, dimensions):
        for _ in range(self.iterations + 1):
            yield random.uniform(self.population, dimensions).astype(float)


def under_way(count=8, slots=5, **options):
    """An environment in the middle of its episodes, and its observations."""
    env = FairBeamVectorEnv(count, "Streaming", **SMALL | options)
    observation = env.reset(seed=3)[0]
    rng = np.random.default_rng(0)
    for _ in range(slots):
        observation = env.step(rng.random((count, env.problem.action_size)))[0]
    return env, observation


def fair_rate_of(agent, **options):
    env = FairBeamVectorEnv(2, "Streaming", horizon=32, **options)
    agent = make_agent(agent, env)
    observation = env.reset(seed=1)[0]
    for _ in range(32):
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
    return info["fair_rate"].mean()


@pytest.mark.parametrize("alpha", [0, 1, 2])
def test_the_objective_is_the_stated_formula(alpha):
    env, observations = under_way(alpha=alpha)
    state, mean_frame = env.episodes, SMALL["load"] * SMALL["frame_slots"]
    points = np.random.default_rng(1).random((5, 12)) ** 4
    cases = set()

    def utility(delivered):
        frames = delivered / mean_frame + 0.5
        return math.log(frames) if alpha == 1 else frames ** (1 - alpha) / (1 - alpha)

    for b, observation in enumerate(observations):
        users = np.flatnonzero(state.queues.slots_left[b])
        channel = state.channel[b, users]
        objective = Objective(env.problem, observation)
        for point, value in zip(points, objective(points), strict=True):
            expected = 0
            action = np.concatenate([point[users], point[6 + users]])
            rates = user_rates(channel, baseband_precoder(channel, action)) if len(users) else []
            for k, rate in zip(users, rates, strict=True):
                left, slots = state.queues.left[b, k], state.queues.slots_left[b, k]
                got = state.total_rates[b, k]
                x = rate / (left / slots)
                credit = 1 if rate >= left else 0.6 * x**3 / (1 + x**3)
                expected += (utility(got + state.queues.size[b, k]) - utility(got)) * credit / slots**0.5
                cases.add((bool(rate >= left), int(slots)))
            assert value == pytest.approx(expected, rel=1e-3)
    assert len(cases) == 4


def test_the_objective_gives_the_action_that_it_scored():
    env, observations = under_way()
    waiting = env.episodes.queues.slots_left[0] > 0
    assert 0 < waiting.sum() < 6
    action = Objective(env.problem, observations[0]).action(np.full(12, 0.5))
    assert action.tolist() == (0.5 * np.tile(waiting, 2)).tolist()


@pytest.mark.parametrize("agent", [*SEARCHES, "pso-pa", search_agent(RandomSearch)])
def test_a_search_beats_the_best_fair_rate_of_each_slot(agent):
    assert fair_rate_of(agent) > fair_rate_of("duality")


def test_no_copy_of_an_episode_is_scored_on_the_frames_of_another():
    class Own(Agent):
        milestones = (4, 8)

        def act(self, rows, seeds):
            return np.ones((len(rows), 2 * self.problem.users))

        def trace(self, rows, seeds, milestones):
            return np.array([self.act(rows, seeds) for _ in milestones])

    streaming, tracking = FairBeamVectorEnv(1, "Streaming"), FairBeamVectorEnv(1, "Tracking")
    assert list(make_agent("gwo", streaming).milestones) == [1100]
    assert list(make_agent(Own, streaming).milestones) == [8]
    assert len(make_agent("gwo", tracking).milestones) == 11


@precoder
def regularised(channel, problem):
    return channel.conj().T @ np.linalg.inv(
        channel @ channel.conj().T + problem.users * np.eye(problem.users)
    )


@precoder(batched=True)
def regularised_batch(channel):
    users = channel.shape[1]
    return channel.conj().mT @ np.linalg.inv(channel @ channel.conj().mT + users * np.eye(users))


@pytest.mark.parametrize(
    ("agent", "baseband"),
    [
        *((name, "shares") for name in ("rzf", "duality", "wmmse", "robust")),
        *((agent, "matrix") for agent in ("zf", "mrt", regularised, regularised_batch)),
    ],
)
def test_a_rule_for_one_slot_acts_as_if_only_the_waiting_users_were_there(agent, baseband):
    env, observations = under_way(baseband=baseband)
    waiting, channels = env.episodes.queues.slots_left > 0, env.episodes.channel.copy()
    assert len(set(waiting.sum(1))) > 2
    rates = env.step(make_agent(agent, env).predict(observations)[0])[4]["rates"]
    for own, channel, got in zip(waiting, channels, rates, strict=True):
        if own.any():
            alone = FairBeamVectorEnv(1, "Proportional", users=int(own.sum()), baseband=baseband)
            seen = alone.problem.encode(Link(channel[None, own]), 0.0, 0)
            action = make_agent(agent, alone).predict(seen)[0].astype(float)
            expected = alone.problem.link(alone.problem.rows(seen)).rates(action[:, None])[0, 0]
            assert got[own] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_scheduler_does_not_depend_on_the_users_with_no_frame():
    env, observations = under_way()
    rows = env.problem.rows(observations)
    idle = env.episodes.queues.slots_left == 0
    changed = rows.copy()
    changed[idle] = rows[idle][::-1]
    agent = make_agent("scheduler", env)
    actions = agent.predict(observations)[0]
    assert np.array_equal(actions, agent.predict(changed.reshape(len(rows), -1))[0])
    assert not actions[np.tile(idle, 2)].any()
    assert actions[~idle.all(1)].any(1).all()


@pytest.mark.parametrize("agent", ["gwo", "pso-pa", "rzf", "duality", "wmmse", "scheduler", regularised])
@pytest.mark.parametrize("alpha", [1, math.inf])
def test_a_slot_in_which_nobody_waits(agent, alpha):
    baseband = "matrix" if agent is regularised else "shares"
    env, observations = under_way(users=1, deadline_slots=1, alpha=alpha, baseband=baseband)
    waiting = env.episodes.queues.slots_left[:, 0] > 0
    assert 0 < waiting.sum() < len(waiting)
    rates = env.step(make_agent(agent, env).predict(observations)[0])[4]["rates"]
    assert np.array_equal(rates[:, 0] > 0, waiting)


def test_a_precoder_for_a_fixed_number_of_users_is_told_why_it_fails():
    env, observations = under_way(baseband="matrix")
    agent = make_agent(precoder(lambda channel: np.eye(16, 6)), env)
    with pytest.raises(InputError, match="only the users who wait"):
        agent.predict(observations)
