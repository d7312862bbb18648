"""A model is scored with the statistics of `VecNormalize` that it trained with, or refused."""

import cloudpickle
import literal
import numpy as np
import pytest
from playing import UNIT
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from fairbeam.agents import as_agent, make_agent
from fairbeam.envs import FairBeamEnv, Guided
from fairbeam.experiments import InputError, train

SMALL = {"env": "Fair", "env_kwargs": {"users": 3}, "eval_episodes": 4}
ONE_CHANNEL = 5 * literal.rayleigh(np.random.default_rng(0), 1, 3, 4)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plain():
    return FairBeamEnv("Fair", users=3)


def guided():
    return Guided(plain())


def normalised(make=guided, **options):
    return VecNormalize(DummyVecEnv([make]), **options)


def ppo(env, seed=0):
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=seed)
    model.policy.action_net.weight.data *= 50  # So that the action depends on the observation
    return model


def sac(env):
    return SAC("MlpPolicy", env, buffer_size=20, policy_kwargs={"net_arch": [8]}, seed=0)


def action(agent):
    return agent.predict(plain().reset(seed=0)[0])[0]


def test_a_run_can_be_scored_again_from_its_folder():
    first = train(lambda env, seed: ppo(normalised(lambda: Guided(env)), seed), n_timesteps=8, **SMALL)
    result = first
    for _ in range(2):  # The second folder is that of a ready agent, after a journey to another process.
        envs = VecNormalize.load(result.folder / "agent" / "vecnormalize.pkl", DummyVecEnv([guided]))
        agent = as_agent(PPO.load(result.folder / "agent" / "model.zip"), envs)
        result = train(cloudpickle.loads(cloudpickle.dumps(agent)), **SMALL)
        assert result["score"] == first["score"]


def test_a_models_own_statistics_are_used_whichever_are_given():
    envs, others = normalised(), normalised()
    model = ppo(envs).learn(8)
    ppo(others, seed=1).learn(8)
    own = guided()
    seen = (own.reset(seed=0)[0] - envs.obs_rms.mean) / np.sqrt(envs.obs_rms.var + 1e-8)
    expected = own.step(model.predict(seen.clip(-10, 10), deterministic=True)[0])[4]["rates"]
    for given in (envs, others, normalised(training=False), normalised(norm_obs=False), guided()):
        env = plain()
        env.reset(seed=0)
        np.testing.assert_allclose(env.step(action(as_agent(model, given)))[4]["rates"], expected, rtol=1e-4)
    assert envs.obs_rms.count == pytest.approx(9, abs=0.01)


def test_empty_statistics_are_refused_and_scanty_ones_get_a_warning():
    ppo(normalised()).learn(8).save("model")
    with pytest.raises(InputError, match="statistics are empty"):
        as_agent(PPO.load("model"), normalised())
    with pytest.raises(InputError, match="statistics are empty"):
        train(lambda env: PPO.load("model", env=normalised()), **SMALL)
    used_once = normalised()
    used_once.reset()
    with pytest.warns(UserWarning, match="8 steps, and its VecNormalize has seen only 1 "):
        as_agent(PPO.load("model"), used_once)


@pytest.mark.parametrize("algorithm", [ppo, sac])
@pytest.mark.parametrize(
    "make",
    [
        plain,
        guided,
        lambda: Guided(FairBeamEnv("Fair", channels=ONE_CHANNEL, **UNIT)),
        lambda: Guided(FairBeamEnv("Tracking", users=3, horizon=3), couplings=True),
        lambda: FairBeamEnv("Cells", users=1),
        lambda: Guided(FairBeamEnv("Cells", users=1)),
    ],
)
def test_a_saved_model_needs_statistics_only_if_it_normalised_observations(algorithm, make):
    observation = make().unwrapped.reset(seed=0)[0]
    for envs in (make(), normalised(make, norm_obs=False)):
        model = algorithm(envs).learn(8)
        model.save("model")
        loaded = as_agent(type(model).load("model"), make())
        np.testing.assert_array_equal(
            *(each.predict(observation)[0] for each in (loaded, as_agent(model, envs)))
        )
    algorithm(normalised(make)).learn(8).save("model")
    for envs in (make(), normalised(make, norm_obs=False)):
        with pytest.raises(InputError, match="statistics are missing"):
            as_agent(type(model).load("model"), envs)


def test_statistics_that_a_model_never_had_are_refused():
    others = normalised()
    others.reset()
    with pytest.raises(InputError, match="Leave VecNormalize out"):
        as_agent(ppo(guided()).learn(8), others)


def test_loading_with_an_environment_erases_the_evidence_and_the_advice_keeps_it():
    model = ppo(normalised(norm_obs=False)).learn(8)
    model.save("model")
    with pytest.raises(InputError, match="If only rewards were normalised, load it with force_reset=False"):
        make_agent(lambda env: PPO.load("model", env=Guided(env)), plain())
    agent = make_agent(lambda env: PPO.load("model", env=Guided(env), force_reset=False), plain())
    np.testing.assert_array_equal(action(agent), action(as_agent(model, guided())))

    sac(normalised()).learn(8).save("model")
    with pytest.warns(UserWarning, match="To have that checked, load it with force_reset=False"):
        make_agent(lambda env: SAC.load("model", env=Guided(env)), plain())
    with pytest.raises(InputError, match="statistics are missing"):
        make_agent(lambda env: SAC.load("model", env=Guided(env), force_reset=False), plain())


def test_a_bare_model_from_another_process_is_told_to_travel_as_an_agent():
    model = cloudpickle.loads(cloudpickle.dumps(ppo(normalised())))
    with pytest.raises(InputError, match=r"lost its environment.*as_agent"):
        make_agent(lambda env: model, plain())
