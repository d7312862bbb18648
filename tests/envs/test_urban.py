"""Beams chosen for each episode, sets with several cells, and the shipped UMi set."""

import itertools
import json
import shutil
import subprocess
import sys

import literal
import numpy as np
import pytest
from playing import UNIT, play, score, vector
from processes import ROOT

from fairbeam.agents import load_agent, make_agent
from fairbeam.channels.dataset import load_channels
from fairbeam.channels.shipped import UMI, locate
from fairbeam.envs import FairBeamEnv
from fairbeam.experiments import InputError, compare, train
from fairbeam.mimo.beams import selected_cells

SHAPE = (4, 2)
GRID = list(itertools.product([-0.75, -0.25, 0.25, 0.75], [-0.5, 0.5]))
RESPONSES = np.array([literal.phase_response(SHAPE, x, y) for x, y in GRID])


def selected(channel, chains):
    env = FairBeamEnv(
        channels=channel, antennas=SHAPE, rf="selected", groups=1, chains_per_group=chains, **UNIT
    )
    env.reset()
    return env, env.precoder(np.ones(2 * env.problem.users))[0]


def test_each_user_gets_the_beam_that_it_lies_on_however_weak_it_is():
    env, beams = selected(RESPONSES[None, [6, 1, 4]] * np.array([100, 1, 0.01])[:, None], 3)
    np.testing.assert_allclose(beams, RESPONSES[[1, 4, 6]].conj().T / np.sqrt(8), atol=1e-12)
    assert (env.rf_chains, env.estimation_overhead) == (3, 1)


@pytest.mark.parametrize(("users", "beams", "chains"), [(1, 3, 3), (3, 13, 6), (7, 20, 4), (12, 64, 16)])
def test_each_beam_is_the_one_that_adds_most_to_the_log_determinant(rng, users, beams, chains):
    channels = rng.standard_normal((3, users, 2 * beams)).view(complex) * 10 ** rng.uniform(-3, 3, (users, 1))
    for channel, cells in zip(channels, selected_cells(channels, chains), strict=True):
        unit = channel / np.linalg.norm(channel, axis=1, keepdims=True)
        chosen = []
        for _ in range(chains):
            trials = {beam: unit[:, [*chosen, beam]] for beam in range(beams) if beam not in chosen}
            values = {
                beam: np.linalg.slogdet(np.eye(users) + 100 * h @ h.conj().T)[1] for beam, h in trials.items()
            }
            chosen.append(max(values, key=values.get))
        assert list(cells) == chosen


def test_a_diffuse_user_is_not_left_without_a_beam():
    sharp = RESPONSES[0] + 0.9 * RESPONSES[1]
    channel = np.array([[sharp, sharp, RESPONSES[3:].sum(0)]])
    beams = selected(channel, 2)[1]
    assert np.linalg.norm(channel[0] @ beams, axis=1).min() > 1


def test_with_every_beam_it_is_the_digital_system(rng):
    channel, action = literal.rayleigh(rng, 1, 3, 8), rng.random(6)
    np.testing.assert_allclose(
        selected(channel, 8)[0].step(action)[4]["rates"], literal.rates(channel[0], action)
    )


def test_a_moving_channel_is_sent_on_the_beams_that_were_chosen_before_it_moved():
    rates = [
        play(vector("Stale", 50, rf="selected", correlation=rho), "uniform")["sum_rate"].mean()
        for rho in (1, 1 - 1e-15, 0.9)
    ]
    assert rates[0] == pytest.approx(rates[1], rel=0.01)
    assert rates[2] < 0.7 * rates[0]


@pytest.mark.parametrize("axes", ["cell,user,antenna", "user,cell,antenna"])
def test_each_episode_has_one_cell_and_users_that_hear_it_best(rng, axes):
    channels = literal.rayleigh(rng, 3, 60, 4)
    channels[2] *= 1e-3
    stored = channels if axes.startswith("cell") else channels.swapaxes(0, 1)
    env = vector("Fair", 40, channels=stored, channel_axes=axes, users=3, **UNIT)
    origin = env.reset(seed=0)[1]
    best = np.linalg.norm(channels, axis=-1).argmax(0)
    assert (best[origin["users"]] == origin["index"][:, None]).all()
    assert set(origin["index"]) == {0, 1}
    with pytest.raises(InputError, match="no cell is the strongest for more than"):
        FairBeamEnv(channels=stored, channel_axes=axes, users=50, **UNIT)


@pytest.mark.parametrize("rf", ["strongest", "angular"])
def test_fixed_beams_that_miss_the_users_name_the_way_out(rf):
    with pytest.warns(UserWarning, match=r"catch only \d+% .* rf:selected"):
        FairBeamEnv("Urban", rf=rf, chains_per_group=2)


@pytest.mark.filterwarnings("error")
def test_fixed_beams_that_fit_are_not_doubted():
    env = FairBeamEnv(
        channels=RESPONSES[None, :3], antennas=SHAPE, rf="strongest", chains_per_group=2, **UNIT
    )
    assert env.estimation_overhead == 0.5


@pytest.mark.filterwarnings("error")
def test_selected_beams_keep_most_of_the_digital_rate_on_umi():
    assert play(vector("Urban", 300, alpha=1), "duality")["fair_rate"].mean() >= 5.5
    assert locate(UMI).stat().st_size < 10e6


def test_urban_needs_no_sionna():
    code = "import sys, gymnasium; gymnasium.make('fairbeam.envs:fairbeam/Urban-v0').reset(); print(*sys.modules)"
    assert not {"sionna", "torch"} & set(
        subprocess.check_output([sys.executable, "-c", code], text=True).split()
    )


def test_scores_come_from_users_that_no_environment_or_learner_draws(tmp_path):
    drawn = vector("Urban", 2000).reset(seed=0)[1]["users"]
    given = []

    def factory(env):
        given.extend(env.reset(seed=seed)[1]["users"] for seed in range(50))
        return make_agent("uniform", env)

    result = train(factory, "Urban", eval_episodes=300, log_folder=tmp_path, export=tmp_path / "out.npz")
    assert max(drawn.max(), np.max(given)) < 2400 <= result.episodes["users"].min()
    assert train(config=result.folder, agent="uniform", log_folder=tmp_path)["score"] == result["score"]
    assert json.loads((result.folder / "config.json").read_text())["env_kwargs"]["channels"] == UMI

    out = np.load(tmp_path / "out.npz")
    channel = load_channels(UMI, None, None, None, None).take(out["index"][:1], out["users"][0])[0]
    rates = literal.rates_of(channel @ out["F"][0] @ out["B"][0], noise=10**-11.5)
    np.testing.assert_allclose(out["rates"][0], rates, rtol=1e-6)


def test_a_file_of_ours_needs_no_other_flag(tmp_path):
    path = shutil.copy(locate(UMI), tmp_path)
    config = FairBeamEnv(channels=path).config
    assert (config.users, config.antennas, config.rf, config.noise_dbm) == (12, (16, 16), "selected", -85)
    assert FairBeamEnv("SumRate", channels=path, rf="digital").problem.users == 10


@pytest.mark.parametrize(("name", "floor"), [("ppo", 0.993), ("sac", 0.985), ("ppo-general", 0.985)])
def test_the_zoo_on_held_out_users(name, floor):
    env = vector("Urban", 300, channel_part=(0.8, 1))
    agent = load_agent(name, env)
    assert floor < score(env, agent) <= 1
    assert [tuple(part[1:]) for part in agent.training.channels] == [(0, 0.8)]


@pytest.mark.parametrize(("alpha", "floor"), [(0, 0.96), (1, 0.98), (np.inf, 0.95)])
@pytest.mark.parametrize("kind", ["square", "twins", "few paths"])
def test_the_generalist_on_other_channels(rng, alpha, floor, kind):
    channels = literal.rayleigh(rng, 60, 4 if kind == "twins" else 16, 16)
    if kind == "twins":
        channels[:, 1] = channels[:, 0]
    if kind == "few paths":
        channels = channels[..., :6] @ literal.rayleigh(rng, 60, 6, 64) / 3
        floor = floor if alpha else 0.91  # The weakness that docs/results/learners.md states
    env = vector("Fair", 100, channels=channels, alpha=alpha, power_dbm=10, noise_dbm=0)
    assert score(env, load_agent("ppo-general", env)) > floor


def test_a_released_run_of_the_generalist_keeps_its_numbers(tmp_path):
    released = ROOT / "tests" / "data" / "format1_general"
    stored = json.loads((released / "summary.json").read_text())["result"]
    again = train(config=released, log_folder=tmp_path)
    once_more = compare(config=again.folder, seeds=1, log_folder=tmp_path / "study")[0]
    for result in (again, once_more):
        assert (result["score"], result["evaluations"]) == (pytest.approx(stored["score"], rel=1e-5), 4)
    today = train("ppo-general", "MaxMin", eval_episodes=5, log_folder=tmp_path)
    assert today["score"] > stored["score"]
    assert train(config=today.folder, log_folder=tmp_path)["score"] == today["score"]
