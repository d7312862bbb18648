import contextlib
import importlib.util
import io
import json
import runpy
import subprocess
import sys
from unittest import mock

import gymnasium as gym
import pytest
from processes import ROOT

from fairbeam.agents import as_agent
from fairbeam.experiments import train


def needs(library):
    return pytest.mark.skipif(importlib.util.find_spec(library) is None, reason=f"needs {library}")


@pytest.fixture(autouse=True)
def scratch_folder(monkeypatch, tmp_path, one_process):
    monkeypatch.chdir(tmp_path)


def run(name, *words):
    """In this process, as a new one would import torch anew."""
    with mock.patch.object(sys, "argv", [name, *words]), contextlib.redirect_stdout(io.StringIO()) as output:
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return [line.rpartition(": ")[2] for line in output.getvalue().splitlines()]


def test_the_torch_loop_learns():
    guess, learned = map(float, run("torch_loop.py", "8000"))
    assert guess + 0.03 < learned < 1


@pytest.mark.parametrize(
    "words",
    [
        pytest.param(["stock_sb3.py", "2048"], id="sb3"),
        pytest.param(["contrib_tqc.py", "320"], id="tqc", marks=needs("sb3_contrib")),
        pytest.param(["recurrent_pilots.py", "768"], id="recurrent", marks=needs("sb3_contrib")),
        pytest.param(["torchrl_ppo.py", "768"], id="torchrl", marks=needs("torchrl")),
    ],
)
def test_a_few_steps_move_the_score_from_the_guess(words):
    guess, learned = map(float, run(*words))
    assert learned != guess
    assert 0.5 < learned < 1


@needs("rl_zoo3")
def test_rl_zoo_trains_by_id(tmp_path):
    from stable_baselines3 import PPO

    name = "fairbeam/FairGuided-v0"
    words = ["--algo", "ppo", "--env", name, "--gym-packages", "fairbeam.envs", "-n", "1024", "--seed", "0"]
    settings = ROOT / "examples" / "rl_zoo.yml"
    subprocess.run([sys.executable, "-m", "rl_zoo3.train", *words, "--conf-file", settings], check=True)
    (path,) = tmp_path.glob("logs/ppo/*/*Guided-v0.zip")
    model = PPO.load(path)
    assert model.num_timesteps == 1024
    assert 0.8 < train(agent=as_agent(model, gym.make(name)), env="Fair", eval_episodes=200)["score"] < 1


def test_own_channel_model():
    uniform, duality = map(float, run("own_channel_model.py"))
    assert duality > 1.005 * uniform


def test_own_network_beats_the_linear_precoders():
    rzf, zf, learned = map(float, run("own_network.py"))
    assert max(rzf, zf) + 0.005 < learned < 1


def test_any_function():
    assert run("any_function.py") == ["height 3.00, decay 0.70, 4040 evaluations"]


def test_matlab_round_trip():
    assert float(run("matlab_round_trip.py")[-1]) < 1e-9


@pytest.mark.parametrize(
    "agent",
    [
        pytest.param("examples.cma_agent:CmaAgent", id="cma", marks=needs("cma")),
        pytest.param("examples.pymoo_agent:GeneticAgent", id="pymoo", marks=needs("pymoo")),
    ],
)
def test_an_optimiser_joins_a_comparison(agent, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    words = ["--agents", "uniform", agent, "--envs", "Fair", "--seeds", 1, "--eval-episodes", 3, "--json"]
    uniform, optimiser = json.loads(cli("compare", *words, "--log-folder", tmp_path))["results"]
    assert uniform["score"] + 0.2 < optimiser["score"] < 1
    assert optimiser["evaluations"] == 1100
