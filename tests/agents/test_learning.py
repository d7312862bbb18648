import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import SIX, play, score, vector
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.pretrained import ZOO
from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.envs import TASKS
from fairbeam.mimo import InputError

QUICK = {"n_envs": 64, "batch_size": 64, "validation_episodes": 32, "learning_rate": 0.01}
learners = pytest.mark.parametrize("name", ["ppo", "sac"])

WITHOUT_POLICIES = ("CellsMaxMin", "Rayleigh", "Hybrid", "Subarrays", "Pilots")
WITH_POLICIES = [task for task in TASKS if task not in WITHOUT_POLICIES]


@learners
@pytest.mark.parametrize("policy", ["equivariant", "mlp"])
def test_it_improves_and_saves_exactly(name, policy, tmp_path):
    env = vector("Fair", 100, users=4)
    stock = {"learning_rate": 0.002} | ({"gradient_steps": 4} if name == "sac" else {})
    agent = make_agent(name, env, policy=policy, **QUICK | (stock if policy == "mlp" else {}))
    before = score(env, agent)
    assert score(env, agent.learn(8000)) > before + 0.05
    agent.save(tmp_path)
    loaded = load_agent(tmp_path, env)
    np.testing.assert_equal(play(env, loaded), play(env, agent))
    np.testing.assert_equal(loaded.learn(256).arrays(), agent.learn(256).arrays())
    assert loaded.training.steps == 8256


@pytest.mark.parametrize(("task", "options"), [("Stale", {}), ("Tracking", {"horizon": 10})])
def test_ppo_improves_on_a_moving_channel(task, options):
    env = vector(task, 30, **options)
    agent = make_agent("ppo", env, **QUICK | {"learning_rate": 0.003, "passes": 2, "prior_slots": 1})
    before = play(env, agent)["fair_rate"].mean()
    assert play(env, agent.learn(3000))["fair_rate"].mean() > 1.05 * before


@pytest.mark.parametrize("task", ["Stale", "Tracking"])
def test_sac_trains_on_a_moving_channel_and_its_shipped_policy_has_learned(task):
    env = vector(task, 8)
    fresh = make_agent("sac", env, **QUICK | {"validation_episodes": 1})
    assert play(env, load_agent("sac", env))["fair_rate"].mean() > 1.05 * play(env, fresh)["fair_rate"].mean()
    assert fresh.learn(128).arrays()["latest/actor.network.readout.weight"].any()


def test_the_shipped_ppo_keeps_up_with_the_moving_references():
    stale, tracking = vector("Stale", 1000), vector("Tracking", 6)
    assert score(stale, load_agent("ppo", stale), "robust") > 1.003
    assert score(tracking, load_agent("ppo", tracking), "scheduler") > 0.99


@pytest.mark.parametrize(
    "hyperparams", [{"scale": "linear"}, {"scale": "squared"}, {"powers": "free"}, {"passes": 2}]
)
def test_its_variants_improve_too(hyperparams):
    env = vector("Fair", 100, users=8)
    agent = make_agent("ppo", env, **QUICK | {"learning_rate": 0.003}, **hyperparams)
    before = score(env, agent)
    assert score(env, agent.learn(3000)) > before + 0.02


@learners
def test_a_seed_fixes_training_and_global_generators_are_left_alone(name):
    env, before = vector("Fair", 1, users=3), torch.get_rng_state()
    first, second, other = (make_agent(name, env, seed, **QUICK).learn(256).arrays() for seed in (1, 1, 2))
    np.testing.assert_equal(first, second)
    assert any((first[key] != other[key]).any() for key in first)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    ("name", "task"), [("ppo", "Fair"), ("sac", "Fair"), ("ppo-general", "Fair"), ("ppo", "Stale")]
)
@pytest.mark.parametrize("users", [3, 12, 17])
def test_reordering_users_reorders_the_action(rng, name, task, users):
    env, order = vector(task, 5, users=users), rng.permutation(users)
    agent, rows = load_agent(name, env), env.reset(seed=0)[0].reshape(5, users, -1)
    first, second = (
        agent.predict(each.reshape(5, -1))[0].reshape(5, 2, users) for each in (rows, rows[:, order])
    )
    np.testing.assert_allclose(second, first[..., order], rtol=1e-3, atol=1e-12)
    assert first[:, 1].std(1).min() > 0


@pytest.mark.parametrize(
    ("name", "floors"),
    [
        ("ppo", [0.998, 0.998, 0.99, 0.95, 0.995, 0.985]),
        ("sac", [0.993, 0.99, 0.93, 0.80, 0.96, 0.94]),
        ("ppo-general", [0.993, 0.99, 0.96, 0.88, 0.98, 0.96]),
    ],
)
def test_the_zoo_reaches_its_scores(name, floors):
    for task, floor in zip(SIX, floors, strict=True):
        env = vector(task, 400)
        assert floor <= score(env, load_agent(name, env)) <= 1, task


@pytest.mark.parametrize(
    ("name", "task"),
    [
        (name, task)
        for name in ("ppo", "sac")
        for task in WITH_POLICIES
        if (name, task) != ("sac", "Streaming")
    ],
)
def test_each_shipped_policy_records_its_making_and_spends_few_evaluations(name, task):
    env = vector(task, 1)
    agent = load_agent(name, env)
    agent.predict(env.reset(seed=0)[0])
    assert (
        f"--agent {name} --env {task} --seed {agent.seed} -n {agent.training.planned_steps} "
        in agent.training.commands[0]
    )
    assert 0 < agent.evaluations <= (40 if task == "Streaming" else 10)  # Its power control takes sweeps.
    assert sum(path.stat().st_size for path in ZOO.rglob("*")) < 10e6


def test_the_generalist_trains_on_mixed_sizes():
    env = vector("Fair", 50)
    agent = make_agent("ppo-general", env, **QUICK | {"learning_rate": 0.003})
    before = score(env, agent)
    assert score(env, agent.learn(2000)) > before + 0.4


def test_a_mismatched_policy_is_refused_or_flagged(tmp_path):
    make_agent("ppo", vector("Fair", 1), policy="mlp").save(tmp_path)
    with pytest.raises(InputError, match="for 12 users, not 8"):
        load_agent(tmp_path, vector("Fair", 1, users=8))
    with pytest.warns(UserWarning, match="not trained for alpha 0"):
        load_agent("ppo", vector("Fair", 1, alpha=0))


@pytest.mark.parametrize(
    ("task", "options"), [*((task, {}) for task in WITH_POLICIES), ("Fair", {"alpha": 20})]
)
def test_stock_ppo_trains_without_nan(task, options):
    model = PPO(
        "MlpPolicy", gym.make(f"fairbeam/{task}-v0", **options), n_steps=128, n_epochs=2, seed=0
    ).learn(256)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())


def test_the_adapter_gives_each_environment_its_own_options():
    env = SB3VecEnv(vector("Fair", 2, channels=np.ones((5, 2, 4)), noise_dbm=0, autoreset_mode="SameStep"))
    env.set_options([{"index": 4}, {"index": 1}])
    env.reset()
    assert [info["index"] for info in env.reset_infos] == [4, 1]


def test_the_adapter_follows_sb3s_conventions():
    env = VecMonitor(SB3VecEnv(vector("SumRate", 3, autoreset_mode="SameStep")))
    env.seed(5)
    first = env.reset()
    second, rewards, dones, infos = env.step(np.ones((3, 20)))
    np.testing.assert_array_equal(first, vector("SumRate", 3).reset(seed=5)[0])
    np.testing.assert_array_equal([info["terminal_observation"] for info in infos], first)
    np.testing.assert_allclose(
        [[info["episode"]["r"], info["rates"].sum()] for info in infos], np.c_[rewards, rewards]
    )
    assert dones.all()
    assert not np.array_equal(first, second)
    with pytest.raises(InputError, match="SameStep"):
        SB3VecEnv(vector("SumRate", 3))
