"""Outside agents that see one cell of Cells: those that declare it, and policies that the cells share."""

import re
from dataclasses import dataclass
from types import SimpleNamespace

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from playing import vector
from processes import ROOT
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from fairbeam.agents import Agent, as_agent, make_agent
from fairbeam.envs import FairBeamEnv, Guided, parallel_env
from fairbeam.experiments import InputError, train

pytestmark = pytest.mark.filterwarnings("ignore:The `render_mode` attribute")  # Of SuperSuit's vectors

SMALL = {"env": "Cells", "env_kwargs": {"users": 2}, "eval_episodes": 2}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def supersuit():
    return pytest.importorskip("supersuit")


def plain():
    return FairBeamEnv("Cells", users=2)


def sb3_vector(supersuit, cells, **options):
    envs = supersuit.pettingzoo_env_to_vec_env_v1(cells)
    return supersuit.concat_vec_envs_v1(envs, 2, base_class="stable_baselines3", **options)


def ppo(env):
    model = PPO("MlpPolicy", env, n_steps=2, batch_size=2, n_epochs=1)
    model.policy.action_net.weight.data *= 50  # So that the action depends on the observation
    return model


def rates(agent):
    env = plain()
    return env.step(agent.predict(env.reset(seed=3)[0])[0])[4]["rates"]


def pettingzoo_rates(cells, decide):
    observations, _ = cells.reset(seed=3)
    infos = cells.step({name: decide(seen) for name, seen in observations.items()})[4]
    return np.concatenate([info["rates"] for info in infos.values()])


@pytest.mark.parametrize(
    ("task", "normalise"), [("Cells", False), ("CellsGuided", False), ("CellsGuided", True)]
)
def test_a_shared_policy_gets_the_rates_that_it_gets_in_pettingzoo(supersuit, task, normalise):
    cells = parallel_env(task, users=2)
    envs = VecMonitor(sb3_vector(supersuit, cells))
    envs = VecNormalize(envs) if normalise else envs
    model = ppo(envs).learn(24)
    see = envs.normalize_obs if normalise else np.asarray
    expected = pettingzoo_rates(cells, lambda seen: model.predict(see(seen), deterministic=True)[0])
    agents = [as_agent(model, env) for env in (cells, envs, gym.make(f"fairbeam/{task}-v0", users=2))]
    for agent in [
        *agents,
        make_agent(lambda env: model, plain()),
        make_agent(lambda env: agents[0], plain()),
    ]:
        assert agent.traits.local
        np.testing.assert_allclose(rates(agent), expected, rtol=1e-4)
        assert agent.evaluations >= (task == "CellsGuided")
    one_by_one = pettingzoo_rates(parallel_env(users=2), lambda seen: agents[0].predict(seen)[0])
    np.testing.assert_allclose(one_by_one, expected, rtol=1e-4)


def test_a_shared_policy_of_another_library_is_scored_as_local():
    pytest.importorskip("pettingzoo")
    still = SimpleNamespace(predict=lambda batch, deterministic: (np.zeros((len(batch), 8)), None))
    agent = cloudpickle.loads(cloudpickle.dumps(as_agent(still, parallel_env("CellsGuided", users=2))))
    mine, guess = train(agent, **SMALL), train("guess", **SMALL)
    assert (mine["score"], mine["evaluations"]) == (guess["score"], guess["evaluations"])
    still.local = True
    np.testing.assert_array_equal(rates(as_agent(still, Guided(plain()))), rates(agent))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_pettingzoo_wrappers_that_cannot_be_undone_are_refused(supersuit):
    cells = parallel_env("CellsGuided", users=2)
    model = ppo(sb3_vector(supersuit, cells))
    assert as_agent(model, supersuit.reward_lambda_v0(cells, lambda reward: 2 * reward)).traits.local
    negated = supersuit.observation_lambda_v0(cells, lambda seen, space: -seen, lambda space: space)
    for env in (negated, sb3_vector(supersuit, negated), supersuit.frame_stack_v1(cells, 2)):
        with pytest.raises(InputError, match="can't be undone"):
            as_agent(model, env)
    for env in (parallel_env(users=2), parallel_env("CellsGuided", users=3), plain()):
        with pytest.raises(InputError, match=r"space is .* that it trained on"):
            as_agent(model, env)
    hidden = sb3_vector(supersuit, cells, num_cpus=2)
    try:
        with pytest.raises(InputError, match="with the PettingZoo environment"):
            as_agent(model, hidden)
    finally:
        hidden.close()


class Peeking(Agent):
    """Every number that it is given has a say in every action."""

    def act(self, rows, seeds):
        self.evaluations += len(rows)
        return np.full((*rows.shape[:2], 8), abs(np.sin(rows.sum() + seeds[0] % 7)))


class LocalPeeking(Peeking):
    local = True


def declared_late(env):
    agent = as_agent(Peeking(env), env)
    agent.local = True
    return agent


@pytest.mark.parametrize(
    ("factory", "local"), [(Peeking, False), (LocalPeeking, True), (declared_late, True)]
)
def test_no_other_cell_has_a_say_in_the_action_of_a_local_agent(factory, local):
    observations = vector("Cells", 4, users=2).reset(seed=0)[0].reshape(4, 3, -1)
    changed = observations.copy()
    changed[:, [0, 2]] *= 0.5
    agent = make_agent(factory, plain())
    before, after = (
        agent.predict(each.reshape(4, -1))[0].reshape(4, 3, 8) for each in (observations, changed)
    )
    assert agent.traits.local == np.array_equal(before[:, 1], after[:, 1]) == local
    assert not np.array_equal(before[:, 0], after[:, 0])
    assert agent.evaluations == 8


def test_a_built_in_agent_inside_a_factory_stays_local():
    inside, itself = make_agent(lambda env: make_agent("guess", env), plain()), make_agent("guess", plain())
    np.testing.assert_array_equal(rates(inside), rates(itself))
    assert (inside.traits.local, inside.evaluations) == (True, itself.evaluations)


def test_a_false_declaration_is_an_error():
    central = ppo(Guided(plain()))
    assert not as_agent(central, Guided(plain())).traits.local
    central.local = True
    with pytest.raises(InputError, match="local = True takes one cell's observation"):
        as_agent(central, Guided(plain()))
    joined = SimpleNamespace(
        local=True, predict=lambda batch, deterministic: (np.ones((len(batch), 24)), None)
    )
    with pytest.raises(InputError, match=r"not \(1, 8\), as it acts for one cell"):
        rates(make_agent(lambda env: joined, plain()))


def test_an_act_that_is_written_for_one_cell_is_told_the_shape():
    class OneCell(Agent):
        def act(self, rows, seeds):
            return np.tile(rows[..., 0], 2)

    with pytest.raises(InputError, match=r"gave shape \(1, 3, 12\) .* not \(1, 3, 8\)"):
        rates(make_agent(OneCell, plain()))


@pytest.mark.parametrize("task", ["Fair", "Cells"])
def test_the_manuals_agent_runs_with_one_cell_and_with_several(task):
    page = (ROOT / "docs" / "reference" / "own-agents.md").read_text(encoding="utf-8")
    names = {"np": np, "Agent": Agent, "dataclass": dataclass}
    exec(re.search(r"^class Inversion.*?\n\n\n", page, re.M | re.S)[0], names)
    env = FairBeamEnv(task, users=2)
    agent = make_agent(names["Inversion"], env)
    observation = env.reset(seed=0)[0]
    snr = 10 ** (5 * observation.reshape(-1, env.problem.receivers, env.problem.width)[..., 0])
    expected = np.concatenate([[*min(cell[:2]) / cell[:2], *min(cell) / cell] for cell in snr])
    np.testing.assert_allclose(agent.predict(observation)[0], expected, rtol=1e-4)
    assert agent.traits.local
    assert 0 < train(names["Inversion"], **SMALL | {"env": task})["score"] <= 1
