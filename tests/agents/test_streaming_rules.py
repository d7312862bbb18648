"""The rules for video frames."""

import math

import literal
import numpy as np
import pytest
from playing import FEW_FRAMES, UNIT, play, vector

from fairbeam.agents import make_agent
from fairbeam.envs import TASKS, Task, register_task
from fairbeam.experiments import train
from fairbeam.mimo import InputError

RULES = ["admission", "earliest-deadline", "max-weight"]
every_rule = pytest.mark.parametrize("name", RULES)


def scripted(frames):
    """Users on orthogonal channels with an SNR of 15, whose frames are {slot: sizes}."""
    users = len(frames[0])

    class Script:
        def __init__(self, problem, streams, count, piece):
            self.everyone = np.ones((count, problem.users))

        def offered(self, slot):
            return self.everyone * frames.get(slot, 0)

        def slots_to_next(self, slot):
            return self.everyone * math.inf

    kind = type("Scripted", (TASKS["Streaming"].kind,), {"Traffic": Script})
    register_task("Scripted", Task("Given frames", {"alpha": 1}, "admission", kind=kind))
    timing = {"frame_slots": 4, "deadline_slots": 4, "horizon": 8, "load": 4}
    channels = 15**0.5 * np.eye(users, 4, dtype=complex)[None]
    return vector("Scripted", 1, channels=channels, channel_axes="realization,user,antenna", **UNIT | timing)


def rates_over_slots(env, name, **hyperparams):
    agent, observation, slots = make_agent(name, env, **hyperparams), env.reset(seed=0)[0], []
    for _ in range(env.problem.horizon):
        observation, *_, info = env.step(agent.predict(observation)[0])
        slots.append(info["rates"][0])
    return np.array(slots), info["average_rates"][0] * env.problem.horizon


def test_planning_beats_the_textbook_which_beats_equal_shares():
    env = vector("Streaming", 6, horizon=48)
    names = ["admission", "guess", "earliest-deadline", "max-weight", "uniform"]
    fair_rates = [play(env, name)["fair_rate"].mean() for name in names]
    assert fair_rates == sorted(fair_rates, reverse=True)
    assert fair_rates[0] > 1.1 * fair_rates[2]


def test_admission_gives_up_a_hopeless_frame_and_the_textbook_loses_both():
    """With all the power, four slots carry 16."""
    env = scripted({0: [24, 13]})
    rates, delivered = rates_over_slots(env, "admission")
    assert rates[:, 0].max() < 1e-6
    assert delivered.tolist() == [0, 13]
    for name in RULES[1:]:
        assert rates_over_slots(env, name)[1].tolist() == [0, 0]


def test_of_two_frames_that_do_not_fit_together_admission_delivers_the_poorer_users():
    env = scripted({0: [13, 0], 4: [13, 13]})
    assert rates_over_slots(env, "admission")[1].tolist() == [13, 13]


@pytest.mark.parametrize("exponent", [0, 1, 2])
@pytest.mark.parametrize("name", RULES[1:])
def test_the_textbook_rules_fill_water_by_their_weights(name, exponent):
    rates, _ = rates_over_slots(scripted({0: [20, 0], 1: [0, 24]}), name, exponent=exponent)
    weights = np.array([1 / 3, 1 / 4] if name == "earliest-deadline" else [20 - 4, 24]) ** exponent
    np.testing.assert_allclose(rates[:2], [[4, 0], np.log2(17 * weights / weights.sum())], atol=0.02)


def awkward_channels():
    """One has a blocked user, one has two equal users, and one reaches nobody."""
    channels = 100 * literal.rayleigh(np.random.default_rng(0), 3, 5, 4)
    channels[0, 0], channels[1, 0], channels[2] = 0, channels[1, 1], 0
    return {"channels": channels, "antennas": None, "chains": None, "correlation": 1, **UNIT}


EDGES = {
    "one user": {"users": 1},
    "few users": {"users": 2},
    "a crowd": {"users": 40},
    "mostly nobody waits": {"users": 2, "frame_slots": 12, "deadline_slots": 1},
    "no load": {"load": 0.001},
    "overload": {"load": 100},
    "no power": {"power_dbm": -300},
    "a crowd with all power": {"power_dbm": 200, "users": 30},
    "sum-rate": {"alpha": 0},
    "alpha 2": {"alpha": 2},
    "max-min": {"alpha": math.inf},
    "estimated": {"csi_error_db": -10},
    "blocked and equal users": awkward_channels(),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:an SNR is above")
@pytest.mark.parametrize("edge", EDGES)
def test_at_the_edges_actions_are_valid_and_the_guided_form_is_finite(rng, edge):
    options = {key: value for key, value in (FEW_FRAMES | EDGES[edge]).items() if value is not None}
    env, guided = vector("Streaming", 6, **options), vector("StreamingGuided", 6, couplings=True, **options)
    agents = [make_agent(name, env) for name in [*RULES, "guess"]]
    observation, _ = env.reset(seed=0)
    guided.reset(seed=0)
    for slot in range(14):
        actions = np.array([agent.act(env.problem.rows(observation), None) for agent in agents])
        assert actions.min() >= 0
        np.testing.assert_allclose(actions.reshape(4, 6, 2, -1).sum(-1), 1, rtol=1e-5)
        observation = env.step(actions[slot % 4])[0]
        features, rewards, *_ = guided.step(rng.standard_normal(guided.action_space.shape))
        assert features in guided.observation_space
        assert np.isfinite(rewards).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("term", [-10, 10])
def test_the_largest_terms_still_serve_an_easy_load(term):
    terms = {"priority": (term,) * 5, "weight": (term,) * 5, "cost": (term,) * 2}
    env = vector("Streaming", 4, **FEW_FRAMES | {"load": 0.01})
    assert play(env, "admission", **terms)["frames_delivered"].min() == 1
    env = vector("Streaming", 4, **FEW_FRAMES | {"power_dbm": -300})
    assert play(env, "admission", **terms)["frames_delivered"].max() == 0


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("admission", "priority", (1, 2)),
        ("admission", "weight", (0, 0, 0, 0, math.nan)),
        ("admission", "most_power", 1.5),
        ("admission", "sweeps", 0),
        ("admission", "exponent", 1),
        ("earliest-deadline", "exponent", -1),
        ("max-weight", "sweeps", 2.5),
    ],
)
def test_bad_hyperparameters_are_named(name, key, value):
    with pytest.raises(InputError, match=key):
        make_agent(name, vector("Streaming", 1), **{key: value})


@every_rule
def test_other_tasks_are_refused(name):
    for env in (vector("Tracking", 1), vector("Streaming", 1, baseband="matrix")):
        with pytest.raises(InputError, match="made for video frames"):
            make_agent(name, env)


@every_rule
def test_an_action_does_not_depend_on_the_rest_of_the_batch(name):
    env = vector("Streaming", 12, frame_slots=3, deadline_slots=3)
    agent, observations = make_agent(name, env), env.reset(seed=0)[0]
    alone = [agent.predict(each)[0] for each in observations]
    np.testing.assert_array_equal(agent.predict(observations)[0], alone)


@pytest.mark.usefixtures("cli")
def test_a_users_task_is_scored_against_admission():
    register_task(
        "Clips", Task("Short clips", FEW_FRAMES | {"alpha": 2}, "admission", kind=TASKS["Streaming"].kind)
    )
    assert 0.2 < train("max-weight", "Clips", eval_episodes=8)["score"] < 1
