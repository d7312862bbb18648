"""GWO and PSO in one compiled call, beside their rounds in Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import UNIT, vector

from fairbeam.agents import make_agent
from fairbeam.agents.solvers import searches
from fairbeam.agents.solvers.compiled_searches import best_points


def both_ways(agent, rows):
    seeds = agent.seeds(rows)
    whole = agent.act(rows, seeds)
    assert agent.evaluations == len(rows) * agent.milestones[-1]
    return whole, agent.trace(rows, seeds, agent.milestones[-1:])[0]


@given(
    name=st.sampled_from(["gwo", "pso"]),
    alpha=st.sampled_from([0, 1, 2, 5, 100, np.inf]),
    users=st.integers(2, 13),
    population=st.integers(3, 30),
    iterations=st.integers(0, 6),
)
def test_one_call_finds_what_the_rounds_find(name, alpha, users, population, iterations):
    env = vector("Fair", 5, alpha=alpha, users=users)
    agent = make_agent(name, env, population=population, iterations=iterations)
    assert agent._runs_compiled
    np.testing.assert_array_equal(*both_ways(agent, env.problem.rows(env.reset(seed=users)[0])))


@pytest.mark.parametrize(
    ("options", "hyperparams"),
    [({"alpha": 0.5}, {}), ({}, {"budget": 250}), ({}, {"scale": "squared"}), ({}, {"columns": "raw"})],
)
def test_other_settings_keep_their_meaning(options, hyperparams):
    env = vector("Fair", 3, **options)
    agent = make_agent("gwo", env, **hyperparams)
    np.testing.assert_array_equal(*both_ways(agent, env.problem.rows(env.reset(seed=0)[0])))


@pytest.mark.filterwarnings("ignore:the channels' median SNR")
@pytest.mark.parametrize("name", ["gwo", "pso"])
def test_a_channel_that_the_kernel_flags_is_searched_again_exactly(name, rng, monkeypatch):
    channels = rng.standard_normal((2, 4, 16)).view(complex)
    channels[0, 1] = channels[0, 0]
    channels[0] *= 3e5
    env = vector("Fair", 2, channels=channels, **UNIT)
    rows = env.problem.rows(env.reset(seed=0, options={"index": np.arange(2)})[0])
    agent = make_agent(name, env, population=10, iterations=3)
    points, imprecise = best_points(agent.settings, env.problem.link(rows), 5.0, agent.seeds(rows))
    assert imprecise.tolist() == [1, 0]
    points[0] = np.nan
    monkeypatch.setattr(searches, "best_points", lambda *_: (points, imprecise))
    np.testing.assert_array_equal(*both_ways(agent, rows))
