"""Models that train on Guided: outside ones through `as_agent`, the stock agents, and the public network."""

import functools
import zipfile
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import literal
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from playing import UNIT, score, vector
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from fairbeam.agents import AGENTS, Objective, as_agent, load_agent, make_agent
from fairbeam.agents.networks import EquivariantPolicy, UserNetwork
from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.envs import FairBeamEnv, Guided, ScaleAction
from fairbeam.experiments import InputError, compare, train

STOCK = ["ppo-stock", "sac-stock", "td3", "a2c"]
SMALL = {"env": "Fair", "env_kwargs": {"users": 3}, "eval_episodes": 6}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def guided(task="Fair", **options):
    return gym.make(f"fairbeam.envs:fairbeam/{task}Guided-v0", **{"users": 3} | options)


def lively(env):
    model = sb3.PPO("MlpPolicy", env, n_steps=4, batch_size=4, seed=0)
    model.policy.action_net.weight.data *= 50
    return model


def plain_rates(agent, task="Fair", **options):
    env = FairBeamEnv(task, users=3, **options)
    observation, done = env.reset(seed=5)[0], False
    while not done:
        observation, _, done, _, info = env.step(agent.predict(observation)[0])
    return info.get("average_rates", info["rates"])


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (guided, {}),
        (lambda: guided(couplings=True), {}),
        (lambda: guided("Tracking", horizon=4), {"task": "Tracking", "horizon": 4}),
        (lambda: ScaleAction(FairBeamEnv("Fair", users=3)), {}),
        (lambda: gym.wrappers.RescaleAction(guided(), np.float32(-3), np.float32(3)), {}),
        (lambda: SB3VecEnv(vector("FairGuided", 1, users=3, autoreset_mode="SameStep")), {}),
        (lambda: VecNormalize(DummyVecEnv([guided])), {}),
        (lambda: SubprocVecEnv([functools.partial(guided, couplings=True)], "fork"), {}),
    ],
)
def test_as_agent_earns_what_the_model_earns_in_its_own_environment(make, options):
    env = make()
    model = lively(env).learn(4)
    own = model.get_env()
    own.training = False
    own.seed(5)
    observation, done = own.reset(), [False]
    while not done[0]:
        observation, _, done, (info,) = own.step(model.predict(observation, deterministic=True)[0])
    for agent in (
        as_agent(model, env),
        make_agent(lambda _: model, FairBeamEnv(**{"task": "Fair", "users": 3} | options)),
    ):
        np.testing.assert_allclose(
            plain_rates(agent, **options), info.get("average_rates", info["rates"]), rtol=1e-4
        )
    own.close()


def test_the_wrong_environment_is_refused():
    model = lively(guided())
    for env in (guided(users=4), guided(couplings=True), FairBeamEnv("Fair", users=3)):
        with pytest.raises(InputError, match=r"space is .* that it trained on"):
            as_agent(model, env)
    with pytest.raises(InputError, match="expected a FairBeam environment"):
        as_agent(model, gym.make("Pendulum-v1"))
    with pytest.raises(InputError, match=r"made for alpha 5\.0, and this task has 1"):
        train(as_agent(model, guided()), **SMALL | {"env": "Proportional"})


def test_a_model_is_scored_compared_exported_and_saved():
    still = SimpleNamespace(predict=lambda batch, deterministic: (np.zeros((len(batch), 3)), None))
    results = compare(
        [as_agent(still, guided()), "guess"],
        seeds=1,
        **{"envs": "Fair", "env_kwargs": {"users": 3}, "eval_episodes": 6},
    )
    assert results[0]["score"] == results[1]["score"]
    assert results[0]["evaluations"] == results[1]["evaluations"] == 4

    model = lively(guided())
    before = model.policy.action_net.weight.clone()
    result = train(as_agent(model, guided()), export="out.npz", n_timesteps=8, **SMALL)
    assert torch.equal(model.policy.action_net.weight, before)
    np.testing.assert_array_equal(np.load("out.npz")["rates"], result.episodes["rates"])
    again = sb3.PPO.load(result.folder / "agent" / "model.zip")
    assert train(as_agent(again, guided()), **SMALL)["score"] == result["score"]


def test_a_factorys_model_trains_and_a_failed_save_loses_nothing():
    models = []

    def factory(env):
        models.append(lively(Guided(env)))
        models[-1].save = lambda path: 1 / 0
        return models[-1]

    with pytest.warns(UserWarning, match="was not saved: ZeroDivisionError"):
        assert 0 < train(factory, n_timesteps=8, **SMALL)["score"] <= 1
    assert models[-1].num_timesteps == 8


@pytest.mark.parametrize("name", STOCK)
def test_a_stock_agent_has_the_librarys_defaults(name):
    kind = AGENTS[name]
    library = getattr(sb3, kind.algorithm)(
        "MlpPolicy", guided(), **{"buffer_size": 1} if name in ("sac-stock", "td3") else {}
    )
    defaults = kind.default_hyperparams("Fair")
    assert (defaults["learning_rate"], defaults["gamma"]) == (library.learning_rate, library.gamma)


@pytest.mark.parametrize("name", STOCK[1:])
def test_a_stock_agent_trains_logs_saves_and_resumes_without_pickle(name):
    settings = {"n_timesteps": 110, "hyperparams": {"validation_episodes": 4}}
    first = train(name, **settings, **SMALL)
    assert (
        train(name, **settings, **SMALL)["score"]
        == first["score"]
        != train(name, n_timesteps=0, **SMALL)["score"]
    )
    assert train(load=first.folder, n_timesteps=0)["score"] == first["score"]
    resumed = load_agent(train(load=first.folder, n_timesteps=105).folder, FairBeamEnv("Fair", users=3))
    updates = {
        int(value)
        for key, value in resumed.arrays().items()
        if key.startswith("adam/") and key.endswith("/step")
    }
    assert resumed.training.steps == 215
    assert max(updates) == (43 if name == "a2c" else 15)
    assert b"rollout/ep_rew_mean" in next(first.folder.glob("events.*")).read_bytes()
    (arrays,) = (first.folder / "agent").glob("arrays-*")
    assert all(each.endswith(".npy") for each in zipfile.ZipFile(arrays).namelist())
    with pytest.raises(InputError, match="is for 3 users"):
        load_agent(first.folder, FairBeamEnv("Fair", users=4))


def test_stock_ppo_learns():
    env = vector("Overloaded", 100, users=6, groups=1, chains_per_group=2)
    agent = make_agent("ppo-stock", env, validation_episodes=4).learn(2048)
    assert score(env, agent) > score(env, "guess") + 0.02


@pytest.mark.parametrize("couplings", [0, 2])
def test_the_network_is_equivariant_and_ignores_padding(couplings):
    torch.manual_seed(0)
    network = UserNetwork(3, outputs=2, couplings=couplings)
    torch.nn.init.normal_(network.readout.weight)
    own, pairs, order = torch.randn(4, 5, 3), torch.rand(4, 5, 5, couplings), torch.randperm(5)

    def run(own, pairs, *present):
        return network(torch.cat([own, pairs.flatten(2)], -1), *present)

    torch.testing.assert_close(run(own[:, order], pairs[:, order][:, :, order]), run(own, pairs)[:, order])
    present = torch.tensor([1.0, 1, 1, 0, 0]).expand(4, 5)[..., None]
    padded = run(own * present, pairs * present[:, None], present)
    torch.testing.assert_close(padded[:, :3], run(own[:, :3], pairs[:, :3, :3]))


@pytest.mark.parametrize("couplings", [False, True])
def test_the_equivariant_policy_learns_saves_and_fits_other_sizes(couplings):
    envs = SB3VecEnv(vector("MaxMinGuided", 128, users=10, couplings=couplings, autoreset_mode="SameStep"))
    model = sb3.PPO(
        EquivariantPolicy,
        envs,
        learning_rate=0.001,
        n_steps=4,
        batch_size=256,
        policy_kwargs={"width": 16},
        seed=0,
    )
    model.learn(3072).save("model")
    larger = guided("MaxMin", users=12, couplings=couplings)
    other = sb3.PPO(EquivariantPolicy, larger, policy_kwargs={"width": 16})
    other.policy.load_state_dict(sb3.PPO.load(Path("model.zip")).policy.state_dict())
    env = vector("MaxMin", 100)
    assert score(env, as_agent(other, larger)) > score(env, "guess") + 0.02
    with pytest.raises(InputError, match="needs a Guided environment"):
        sb3.PPO(EquivariantPolicy, FairBeamEnv())


def test_the_objective_is_the_fair_rate_and_counts(rng):
    channel = 5 * literal.rayleigh(rng, 1, 3, 4)
    env = FairBeamEnv("Proportional", channels=channel, **UNIT)
    objective = Objective(env.problem, env.reset()[0], "squared")
    points = rng.random((4, objective.dimensions))
    expected = [literal.rates(channel[0], point**2).prod() ** (1 / 3) for point in points]
    np.testing.assert_allclose(objective(points), expected, rtol=1e-5)
    assert objective(points[0]) == pytest.approx(
        env.step(objective.action(points[0]))[4]["fair_rate"], rel=1e-5
    )
    assert objective.evaluations == 5
    with pytest.raises(InputError, match="points of 6 numbers"):
        objective(points[:, :3])
