"""The slips of a first study are named, before they become a number in a paper."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from fairbeam.agents import Agent, as_agent, load_agent, make_agent, precoder
from fairbeam.agents.networks import EquivariantPolicy
from fairbeam.envs import FairBeamEnv, Guided
from fairbeam.experiments import InputError, compare, load_results, train
from fairbeam.experiments.planning.entries import entries
from fairbeam.experiments.planning.request import read_request

QUICK = {"envs": ["Fair"], "seeds": 1, "eval_episodes": 8, "workers": 1}
pytestmark = [
    pytest.mark.usefixtures("cli", "no_charts", "one_process"),
    pytest.mark.filterwarnings("error::UserWarning"),
]


class Still:
    """The zero action of the guided form."""

    def predict(self, observations, deterministic=True):
        return np.zeros((len(observations), 12)), None


class Learning:
    def __init__(self, env):
        self.size = env.action_space.shape[0]

    def learn(self, steps):
        self.num_timesteps = steps + 4

    def predict(self, observations, deterministic=True):
        return np.ones((len(observations), self.size)), None


class Rule(Agent):
    def act(self, rows, seeds):
        return np.ones((len(rows), self.problem.action_size))


def test_a_learner_without_steps_is_not_scored_in_silence():
    with pytest.warns(UserWarning, match="Learning seems to be untrained. Give n_timesteps"):
        compare(agents=[Learning], **QUICK)
    assert "training" not in compare(agents=[Learning], n_timesteps=0, **QUICK).tables
    assert "training" not in compare(agents=[Rule], **QUICK).tables


def test_as_agent_of_an_untrained_model_is_not_scored_in_silence():
    def mine(env, seed):
        return as_agent(PPO("MlpPolicy", Guided(env), seed=seed), Guided(env))

    with pytest.warns(UserWarning, match="mine seems to be untrained. Give n_timesteps"):
        compare(agents=[mine], **QUICK)
    with pytest.warns(UserWarning, match="PPO seems to be untrained. Train it first"):
        compare(agents=[mine(FairBeamEnv("Fair"), 0), Learning], n_timesteps=64, **QUICK)


def test_a_factory_that_gives_a_trained_agent_gets_no_warning():
    agents = {"shipped": lambda env: load_agent("ppo", env), "own": lambda env: Learning(env)}
    assert len(compare(agents=agents, **QUICK)) == 2


def test_a_users_learner_is_in_the_table_of_training_and_a_rule_is_not():
    table = compare(agents=[Learning, Rule, "gwo"], n_timesteps=1000, **QUICK).tables["training"]
    (row,) = table.rows[1:]
    assert (row[0], row[2], row[3], row[5]) == ("Learning", "1,004", "n/a", "n/a")


def test_steps_for_a_new_learner_do_not_train_a_shipped_one_in_silence():
    with pytest.warns(UserWarning, match="also trains ppo pretrained further"):
        entries(read_request({"agents": [Learning, "ppo,pretrained=yes"], "n_timesteps": 10}))
    for agents in ([Learning, "ppo,pretrained=yes,n_timesteps=0"], ["zf", "ppo,pretrained=yes"]):
        assert len(entries(read_request({"agents": agents, "n_timesteps": 10}))) == 2


def test_a_model_that_trained_on_the_scored_users_gets_a_warning():
    def model(**options):
        return as_agent(Still(), Guided(FairBeamEnv("Urban", **options)))

    with pytest.warns(UserWarning, match="learned from channel_part 0.8 to 1, and is scored on some"):
        result = train(model(channel_part=(0.8, 1)), "Urban", eval_episodes=2)
    load_results(result.folder).write()
    assert "learned from channel_part 0.8 to 1" in (result.folder / "report.html").read_text()
    halves = [
        lambda part=part: Guided(FairBeamEnv("Urban", channel_part=part)) for part in [(0, 0.5), (0.5, 1)]
    ]
    with pytest.warns(UserWarning, match="learned from channel_part 0.5 to 1"):
        train(lambda env: as_agent(Still(), DummyVecEnv(halves)), "Urban", eval_episodes=2)
    assert train(model(), "Urban", eval_episodes=2).episodes["users"].min() >= 2400


def test_a_model_that_trained_on_a_part_of_a_file_is_scored_on_the_rest(rng):
    channels = rng.normal(size=(20, 12, 16)) + 1j
    options = {"channels": channels, "rf": "digital", "snr_db": 10}
    agent = as_agent(Still(), Guided(FairBeamEnv("Fair", channel_part=(0, 0.75), **options)))
    np.testing.assert_allclose(train(agent, "Fair", env_kwargs=options).channels, channels[15:])


def zero_forcing(H):
    return np.linalg.pinv(H)


@pytest.mark.parametrize(
    ("slip", "name"),
    [(np.conj, "conjugate"), (np.transpose, "transpose"), (lambda B: B.conj().T, "conjugate transpose")],
)
def test_a_precoder_of_another_convention_gets_a_warning(slip, name):
    def regularised(H):
        return H.conj().T @ np.linalg.inv(H @ H.conj().T + len(H) * np.eye(len(H)))

    train(precoder(regularised), "Rayleigh", eval_episodes=8)
    with pytest.warns(UserWarning, match=f"^the {name} of what .* does far better"):
        train(precoder(lambda H: slip(regularised(H))), "Rayleigh", eval_episodes=8)


def test_a_keyword_that_is_also_a_swept_option_gets_a_warning():
    mine = precoder(lambda H, snr_db=10: H.conj().T)
    with pytest.warns(UserWarning, match="sweep sets the task's snr_db. The keyword snr_db of mine keeps"):
        compare(agents={"mine": mine}, sweep={"snr_db": [0]}, **QUICK | {"envs": ["Rayleigh"]})


class WithoutState:
    def predict(self, observations, deterministic=True):
        return np.ones((len(observations), 24))


@pytest.mark.parametrize(
    ("agent", "settings", "message"),
    [
        (lambda H: H.conj().T, {}, "was given an environment as H.*put @precoder"),
        (precoder(lambda H, snr: H.T / snr), {}, "argument snr is given the task's constants"),
        (precoder(zero_forcing), {"env": "CellsMaxMin"}, "write a subclass of Agent"),
        (lambda env: WithoutState(), {}, r"must return \(actions, None\)"),
        ("mine.py:rule", {}, "leave out the .py of mine.py"),
        ("zf", {"env": "fairbeam/FairGuided-v0"}, "give the task Fair, and not its guided form"),
    ],
)
def test_an_error_says_what_to_write(agent, settings, message):
    Path("mine.py").touch()
    with pytest.raises(InputError, match=message):
        train(agent, **{"env": "Fair", "eval_episodes": 3} | settings)


def test_a_range_as_in_matlab_is_shown_our_spelling():
    with pytest.raises(InputError, match=r"write the range 0:10:30 as FIRST\.\.LAST:STEP"):
        compare(agents=["zf"], sweep={"power_dbm": "0:10:30"}, **QUICK)


def test_an_agent_of_another_kind_is_told_both_tasks():
    with pytest.raises(InputError, match="made for Fair, and Pilots is of another kind"):
        train(make_agent("uniform", FairBeamEnv("Fair")), "Pilots")


def test_a_guided_action_of_the_wrong_shape_is_told_the_spaces_shape():
    env = gym.make("fairbeam/FairGuided-v0", disable_env_checker=True)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"shape \(12,\), got \(1, 12\)"):
        env.step(np.zeros((1, 12)))


def test_the_equivariant_policy_says_where_it_applies():
    with pytest.raises(InputError, match=r"the paper's system.*MlpPolicy"):
        PPO(EquivariantPolicy, gym.make("fairbeam/PilotsGuided-v0"))
    with pytest.raises(InputError, match=r"^EquivariantPolicy doesn't take use_sde"):
        PPO(EquivariantPolicy, gym.make("fairbeam/FairGuided-v0"), use_sde=True)
