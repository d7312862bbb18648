"""The searches with `tuned=yes`."""

import pickle

import numpy as np
import pytest
from playing import SIX

from fairbeam.agents import load_agent, make_agent
from fairbeam.envs import FairBeamEnv
from fairbeam.experiments import InputError, compare, train
from fairbeam.metaheuristics import SEARCHES


@pytest.mark.parametrize("task", [*SIX, "Stale", "Tracking", "Urban"])
def test_every_search_has_tuned_values_that_spend_1100_evaluations(task):
    env = FairBeamEnv(task)
    observation, _ = env.reset(seed=0)
    for search in SEARCHES:
        agent = make_agent(search, env, tuned="yes")
        agent.predict(observation)
        assert agent.evaluations == 1100


def test_the_defaults_stay_the_papers_and_the_tuned_search_beats_them(tmp_path):
    results = compare(
        ["pso", "pso,tuned=yes"], ["Fair"], seed=7, seeds=1, eval_episodes=60, log_folder=tmp_path
    )
    paper, tuned = (result["score"] for result in results)
    assert paper < 0.85
    assert tuned > 0.92
    defaults = make_agent("pso", FairBeamEnv("Fair")).hyperparams
    assert (defaults["population"], defaults["iterations"], defaults["scale"]) == (100, 10, "linear")


def test_given_hyperparameters_override_the_tuned_ones():
    env = FairBeamEnv("Fair")
    tuned = make_agent("pso", env, tuned=True).hyperparams
    larger = make_agent("pso", env, tuned=True, population=55).hyperparams
    assert larger == tuned | {"population": 55, "iterations": 19}
    assert make_agent("pso", env, tuned=True, budget=300).milestones[-1] == 300
    assert make_agent("pso", env, tuned=True, iterations=2).milestones[-1] == 3 * tuned["population"]


def test_a_tuned_search_is_saved_copied_and_run_again(tmp_path):
    env = FairBeamEnv("Fair")
    observation, _ = env.reset(seed=0)
    agent = make_agent("gwo", env, tuned=True)
    agent.save(tmp_path / "agent")
    for again in (load_agent(tmp_path / "agent", env), pickle.loads(pickle.dumps(agent))):
        np.testing.assert_array_equal(again.predict(observation)[0], agent.predict(observation)[0])
    result = train("gwo,tuned=yes", "Fair", eval_episodes=3, log_folder=tmp_path)
    assert train(config=result.folder, log_folder=tmp_path)["score"] == result["score"]


def test_a_task_without_tuned_values_says_how_to_find_some():
    with pytest.raises(InputError, match=r"no tuned values for Cells.*fairbeam tune --agent gwo --env Cells"):
        make_agent("gwo", FairBeamEnv("Cells"), tuned=True)
