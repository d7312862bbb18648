"""`PilotsGuided`: a steered sweep, and the guide's way to send."""

import gymnasium as gym
import literal
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from playing import UNIT, play, vector

from fairbeam.agents import load_agent, make_agent
from fairbeam.channels.shipped import HELD_OUT_PART, TRAINING_PART
from fairbeam.envs import FairBeamEnv, Guided
from fairbeam.envs.config import FULLY_DIGITAL
from fairbeam.envs.pilots.sending import Measurements
from fairbeam.experiments.planning.entries import entries
from fairbeam.experiments.planning.request import Given, Request
from fairbeam.mimo import InputError, Link

SMALL = {"channels": "fairbeam:sparse", "antennas": (4, 2), "users": 3, "chains": 4}


def steering(shape, directions):
    return np.column_stack([literal.phase_response(shape, *each).conj() for each in directions]) / np.sqrt(
        np.prod(shape)
    )


def episode(env, seed=0):
    """The steps of the zero action."""
    env.reset(seed=seed)
    return [env.step(np.zeros(env.action_space.shape)) for _ in range(env.unwrapped.problem.horizon)]


def test_the_action_steers_the_sweep_and_the_features_say_how():
    env = Guided(FairBeamEnv("Pilots", **SMALL | {"antennas": (2, 4), "chains": 2}, pilot_slots=5))
    assert not env.reset(seed=0)[0].any()
    features = env.step([0.25, -0.5, 7, 0.4])[0]
    for _ in range(4):
        env.step(np.zeros(4))
    rows = [(x, y) for y in (-0.25, 0.75, -0.75, 0.25) for x in (-0.5, 0.5)]
    beams, measured = (each[0] for each in env.unwrapped.episodes.history())
    np.testing.assert_allclose(beams, steering((2, 4), [(-0.25, 0.25), (0.75, 0.1), *rows]), atol=1e-6)
    shares = np.abs(measured[:, :2]) ** 2 / (np.abs(measured[:, :2]) ** 2).sum(1, keepdims=True)
    np.testing.assert_allclose(features[:2], [0.2, 0])
    np.testing.assert_allclose(features[5:], [*np.log(2 * shares.mean(0) + 0.05) / 2, 0, -0.3], atol=1e-5)


@pytest.mark.parametrize(("alpha", "least"), [(0, 0.97), (1, 0.995), (5, 0.995), (np.inf, 0.99)])
def test_with_every_beam_and_clean_pilots_it_nearly_meets_the_bound(alpha, least):
    options = {"channels": "fairbeam:rayleigh", "antennas": (6, 1), "users": 3, "snr_db": 20, "alpha": alpha}
    best = play(vector("Pilots", 30, **options | FULLY_DIGITAL), "digital")["fair_rate"]
    env = vector("Pilots", 30, **options, chains=6, pilot_slots=1, pilot_dbm=200)
    found = play(env, "guess")["fair_rate"]
    assert (found <= best * (1 + 1e-6)).all()
    assert found.mean() > least * best.mean()


def test_it_keeps_the_beams_that_the_users_lie_in():
    users = steering((8, 1), [(x, 0) for x in (-0.625, 0.125)]).conj().T * np.array([[100], [10]])
    options = {"channels": users[None], "antennas": (8, 1), "chains": 2, "pilot_slots": 4, "pilot_dbm": 200}
    _, reward, _, _, info = episode(Guided(FairBeamEnv("Pilots", alpha=0, **options, **UNIT)))[-1]
    np.testing.assert_allclose(info["rates"], np.log2([5001, 51]), rtol=1e-4)
    assert reward == pytest.approx(np.log(np.log2([5001, 51]).mean() + 0.05), rel=1e-4)


@pytest.mark.parametrize("connection", ["full", "subarrays"])
def test_the_kept_beams_are_the_greedy_choice_among_those_that_can_be_made(rng, connection):
    problem = FairBeamEnv("Pilots", **SMALL | {"chains": 3}, connection=connection, pilot_dbm=200).problem
    beams = np.hstack([problem.hardware.project(literal.rayleigh(rng, 8, 3)) for _ in range(2)])
    for measured in literal.rayleigh(rng, 5, 3, 8) @ beams:
        directions = measured / np.linalg.norm(measured, axis=1, keepdims=True)

        def volume(kept, directions=directions):
            whitened = directions[:, kept] @ np.linalg.inv(np.linalg.qr(beams[:, kept]).R)
            return np.linalg.det(1e-3 * np.eye(3) + whitened @ whitened.conj().T).real

        kept, owners = [], 3 if connection == "subarrays" else 6
        for _ in range(3):
            free = [n for n in range(6) if n % owners not in np.remainder(kept, owners)]
            kept = max(([*kept, n] for n in free), key=volume)
        sent = Measurements(problem, beams[None], measured[None]).precoder()[0][0]
        np.testing.assert_array_equal(sent, beams[:, sorted(kept, key=lambda n: n % owners)])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    st.sampled_from([(1, 1), (3, 1), (1, 4), (3, 2)]),
    st.integers(1, 4),
    st.sampled_from([0, 1, np.inf]),
    st.sampled_from([-150, 23, 300]),
    st.sampled_from([{}, {"phase_bits": 1}, {"connection": "subarrays"}]),
)
def test_any_array_and_any_users_leave_it_finite(shape, users, alpha, pilot_dbm, hardware):
    rng = np.random.default_rng(users)
    channels = 1e3 * literal.rayleigh(rng, 2, users, np.prod(shape))
    channels[0, 0], channels[1, 0] = 0, channels[1, -1]
    options = {
        "users": users,
        "antennas": shape,
        "chains": min(3, np.prod(shape)),
        "alpha": alpha,
        "pilot_dbm": pilot_dbm,
    }
    options |= {"channels": channels, "channel_axes": "realization,user,antenna", **hardware, **UNIT}
    env = vector("PilotsGuided", 2, **options)
    env.reset(seed=0, options={"index": [0, 1]})
    for size in (3, 0, 1):
        observations, rewards, *_ = env.step(size * rng.standard_normal(env.action_space.shape))
        assert observations in env.observation_space
        assert np.isfinite(rewards).all()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_form_is_gymnasiums_vector_of_single_ones(rng, mode):
    theirs = vector(
        "PilotsGuided", 1, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **SMALL
    )
    actions = rng.standard_normal((8, 1, 6))
    results = []
    for env in (theirs, vector("PilotsGuided", 1, autoreset_mode=mode, **SMALL)):
        steps = [env.reset(seed=4), *map(env.step, actions)]
        results.append([(list(step[-1].pop("final_obs", [])), step) for step in steps])
    np.testing.assert_equal(results[1], results[0])


def test_guess_is_the_zero_action_and_counts_no_less_than_it_spends(monkeypatch):
    steps = episode(gym.make("fairbeam/PilotsGuided-v0", **SMALL))
    assert [step[1] for step in steps[:2]] == [0, 0]
    gains, spent = Link.gains, []
    monkeypatch.setattr(Link, "gains", lambda link, beta: spent.append(1) or gains(link, beta))
    info = play(vector("Pilots", 1, **SMALL), "guess")
    np.testing.assert_allclose(info["rates"][0], steps[-1][4]["rates"], rtol=1e-6)
    assert len(spent) == 1 + steps[-1][4]["evaluations"]


def test_what_it_can_not_guide_is_refused():
    with pytest.raises(InputError, match="no couplings"):
        gym.make("fairbeam/PilotsGuided-v0", couplings=True)
    with pytest.raises(InputError, match="no guided form"):
        Guided(FairBeamEnv("Pilots", **FULLY_DIGITAL))


def test_the_shipped_policy_beats_the_zero_action_on_users_that_it_never_met():
    for users, lead in ((12, 1.04), (6, 1.01)):
        env = vector("Pilots", 40, channel_part=HELD_OUT_PART, users=users)
        shipped = load_agent("ppo-stock", env)
        rates = [play(env, each)["fair_rate"].mean() for each in (make_agent("guess", env), shipped)]
        assert rates[1] > lead * rates[0]
    assert {tuple(part) for _, *part in shipped.training.channels} == {TRAINING_PART}


@pytest.mark.parametrize(("task", "expected"), [("Pilots", [True, True]), ("Fair", [False, True])])
def test_only_on_pilots_does_the_flag_pretrained_reach_ppo_stock(task, expected):
    request = Request(agents=(Given("ppo-stock"), Given("backprop")), envs=(task,), pretrained=True)
    assert [entry.pretrained for entry in entries(request)] == expected
