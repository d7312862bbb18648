"""`@prober`, and `Pilots` in studies."""

import numpy as np
import pytest
import torch
from literal import rates_of, rayleigh
from own_functions import both, phases, scan
from playing import play, vector

from fairbeam.agents import make_agent, prober
from fairbeam.experiments import InputError, compare, train

SMALL = {"channels": "fairbeam:sparse", "antennas": (4, 2), "users": 2, "chains": 4}
QUICK = {"seeds": 1, "eval_episodes": 4}
pytestmark = pytest.mark.usefixtures(
    "cli", "no_charts", "one_process"
)  # The first moves to a scratch folder.


def test_a_sweep_is_paired_and_its_reference_is_hybrids():
    sweep = {"pilot_dbm": [0, 60], "pilot_slots": [1, 2], "phase_bits": [3]}
    results = list(compare(agents=[scan], envs=["Pilots"], env_kwargs=SMALL, sweep=sweep, **QUICK))
    hybrid = train(agent="digital", env="Hybrid", env_kwargs=SMALL, eval_episodes=4)
    for result in results:
        np.testing.assert_array_equal(result.episodes["reference_fair_rate"], hybrid.episodes["fair_rate"])
        np.testing.assert_array_equal(result.channels, hybrid.channels)
    scores = {(each["pilot_dbm"], each["pilot_slots"]): each["score"] for each in results}
    assert 1 > scores[60, 2] > scores[60, 1] > max(scores[0, 1], scores[0, 2])


def test_the_export_of_a_users_file_gives_the_rates_with_its_hardware(rng, cli):
    channels = rayleigh(rng, 10, 2, 8)
    np.save("h.npy", channels)
    words = "--env Pilots --channels h.npy --channel-axes realization,user,antenna --export out.npz"
    words += " --agent own_functions:scan --env-kwargs snr_db:10 chains:4 phase_bits:3"
    cli.train(*words.split())
    with np.load("out.npz") as sent:
        np.testing.assert_allclose((sent["F"] * np.sqrt(8)) ** 8, 1)
        expected = [rates_of(each, noise=0.1) for each in channels[sent["index"]] @ sent["F"] @ sent["B"]]
        np.testing.assert_allclose(sent["rates"], expected, rtol=1e-6)


def test_workers_do_not_change_the_numbers():
    settings = {"env": "Pilots", "env_kwargs": SMALL, "eval_episodes": 260}
    alone = train(agent=scan, **settings)
    (shared,) = compare(agents=[scan], envs=[settings.pop("env")], seeds=1, workers=2, **settings)
    np.testing.assert_array_equal(shared.episodes["rates"], alone.episodes["rates"])


def test_a_batched_torch_function_scores_as_the_plain_one():
    @prober(batched=True)
    def stacked(beams, measured, problem, scale=1.0):
        answers = [scan(*each, problem) for each in zip(beams, measured, strict=True)]
        if problem.slots_left(measured):
            return torch.tensor(np.stack(answers), requires_grad=True)
        sent, baseband = (torch.tensor(np.stack(each)) for each in zip(*answers, strict=True))
        sizes = scale ** torch.arange(4)
        return sent * sizes, baseband / sizes[:, None]

    env = vector("Pilots", 3, **SMALL)
    found = play(env, make_agent(stacked, env, scale=2.0))["rates"]
    np.testing.assert_allclose(found, play(env, make_agent(scan, env))["rates"], rtol=1e-5)


def test_a_batch_may_mix_slots():
    env = vector("Pilots", 2, **SMALL)
    agent = make_agent(scan, env)
    observations, actions = [env.reset(seed=0)[0]], []
    for _ in range(3):
        actions.append(agent.predict(observations[-1])[0])
        observations.append(env.step(actions[-1])[0])
    order = [4, 0, 2, 5, 3, 1]
    np.testing.assert_array_equal(agent.predict(np.vstack(observations)[order])[0], np.vstack(actions)[order])


ONES = np.ones((8, 4), complex)


@pytest.mark.parametrize(
    ("measuring", "sending", "message"),
    [
        (ONES.T, None, r"F with shape \(4, 8\). Expected \(8, 4\), which is \(antennas, chains\)"),
        ((ONES, ONES), None, "F alone while problem.slots_left"),
        (ONES, ONES, r"the pair \(F, B\), or a \(users, antennas\) estimate, once problem.slots_left"),
        (ONES, (ONES, ONES), r"B with shape \(8, 4\). Expected \(4, 2\)"),
        (ONES * np.nan, None, "NaN"),
    ],
)
def test_a_wrong_answer_is_named(measuring, sending, message):
    env = vector("Pilots", 1, **SMALL)
    agent = make_agent(prober(lambda _, seen, task: measuring if task.slots_left(seen) else sending), env)
    with pytest.raises(InputError, match=message):
        play(env, agent)


def test_a_function_of_the_channel_is_no_prober():
    with pytest.raises(InputError, match="must take the beams and the measurements"):
        prober(lambda channel: channel)


@pytest.mark.parametrize("agent", [both, phases, "altmin", "joint", "gwo", "zf", "duality", "ppo", "uniform"])
def test_an_agent_that_needs_the_channel_is_told_of_probers(agent):
    with pytest.raises(InputError, match=r"doesn't apply to Pilots.*@prober.*These do: .*random"):
        compare(agents=[agent], envs=["Pilots"], env_kwargs=SMALL, **QUICK)


def test_a_prober_needs_pilots():
    with pytest.raises(InputError, match="made for a task with pilots"):
        compare(agents=[scan], envs=["Hybrid"], env_kwargs=SMALL, **QUICK)


def test_the_options_are_listed_and_random_beams_get_little(cli):
    assert "pilot_slots:2" in cli("list", "options")
    assert 0 < cli.train("--agent", "random", "--env", "Pilots", "--eval-episodes", 3)["score"] < 0.1


def test_an_exact_estimate_gets_the_rates_of_full_knowledge():
    @prober
    def least_squares(beams, measured, problem):
        if problem.slots_left(measured):
            return np.fft.fft(np.eye(8))[:, beams.shape[1] :][:, :4]
        return measured @ np.linalg.inv(beams)

    result = train(least_squares, "Pilots", env_kwargs=SMALL | {"pilot_dbm": 120}, eval_episodes=6)
    assert result["score"] == pytest.approx(1, abs=2e-3)


def test_a_decision_is_all_the_slots_of_an_episode():
    sweep = {"pilot_slots": [1, 3]}
    results = compare(agents=["sweep"], envs=["Pilots"], env_kwargs=SMALL, sweep=sweep, **QUICK)
    assert list(results.frame.evaluations) == [6 + 2 * 16] * 2
