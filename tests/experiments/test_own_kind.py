"""A kind of task that the package has never heard of trains, compares and exports."""

import ast
import json
import runpy
import subprocess
import sys

import gymnasium as gym
import literal
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from processes import ROOT

from fairbeam.agents import AGENTS
from fairbeam.envs import TASKS, Guided, Task, register_task
from fairbeam.experiments import InputError, compare, load_results, train
from fairbeam.experiments.planning.plan import plan_comparison
from fairbeam.experiments.planning.request import read_request

TOY = ROOT / "tests" / "support" / "toy_task.py"


@pytest.fixture
def toy(cli):
    """As a script defines it, so that no other process can import it."""
    return runpy.run_path(str(TOY), run_name="__main__")


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_it_is_a_gymnasium_environment(toy):
    env = gym.make("fairbeam/Toy-v0", back_off=0.5, render_mode="rgb_array")
    check_env(env.unwrapped)
    env.reset(seed=0)
    assert env.unwrapped.evaluate(np.ones((2, 3))).tolist() == [env.step(np.ones(3))[1]] * 2
    assert gym.make_vec("fairbeam/Toy-v0", 4).reset(seed=0)[0].shape == (4, 3)
    with pytest.raises(InputError, match="no guided form"):
        Guided(env)


def test_train_exports_its_precoders(toy, rng):
    channels = literal.rayleigh(rng, 5, 3, 8)
    options = {"power_dbm": 30, "noise_dbm": 30, "back_off": 0.5}
    result = train(toy["FullPower"], "Toy", channels=channels, env_kwargs=options, export="out.npz")
    matched = channels.conj().mT / np.linalg.norm(channels, axis=-1)[:, None] * (0.5 / 3) ** 0.5
    exported = np.load("out.npz")
    np.testing.assert_allclose(exported["F"] @ exported["B"], matched)
    np.testing.assert_allclose(exported["rates"], [literal.rates_of(each) for each in channels @ matched])
    assert result["score"] == 1
    assert [line.split()[0] for line in str(result).splitlines()[:3]] == ["agent", "FullPower", "random"]
    assert train(toy["FullPower"], config=result.folder)["sum_rate"] == result["sum_rate"]


@pytest.mark.usefixtures("no_charts")
def test_compare_picks_the_agents_that_apply_and_sweeps_its_option(toy):
    results = compare(envs="Toy", seeds=2, sweep={"back_off": [1e-6, 1]}, workers=2)
    assert results.failures == []
    assert [row[0] for row in results.tables["scores"].rows] == ["agent", "random", "FullPower"]
    rates = results.frame.query("agent == 'FullPower'").groupby("back_off")["sum_rate"].mean()
    assert rates[1e-6] < rates[1]
    assert load_results(results.folder).frame.equals(results.frame)
    again = compare(envs="Toy", seeds=2, sweep={"back_off": [1e-6, 1]})
    assert again.frame.equals(results.frame)


def test_an_agent_says_why_it_does_not_apply(toy):
    with pytest.raises(
        InputError, match=r"gwo doesn't apply to Toy: it is made for the paper's system, and .* do: random$"
    ):
        train("gwo", "Toy")
    with pytest.raises(InputError, match="FullPower doesn't apply to Fair: it only sets powers"):
        train(toy["FullPower"], "Fair")
    with pytest.raises(InputError, match="unknown option 'back_off'"):
        train("gwo", "Fair", env_kwargs={"back_off": 0.5})


def test_the_shell_imports_its_module(tmp_path):
    words = [
        "--agent",
        "random",
        "--env",
        "toy_task:Toy",
        "--env-kwargs",
        "back_off:0.5",
        "--log-folder",
        tmp_path,
    ]
    printed = subprocess.check_output([sys.executable, ROOT / "train.py", *words], cwd=TOY.parent, text=True)
    assert printed.startswith("Toy, seed 0, 6 episodes")
    assert json.loads(next(tmp_path.rglob("config.json")).read_text())["env"] == "toy_task:fairbeam/Toy-v0"


def test_a_new_preset_is_compared_without_the_policies_that_the_zoo_lacks(tmp_path):
    register_task("Edge", Task("Far users", {"distance_m": (80, 100)}))
    jobs = plan_comparison(read_request({"envs": "Edge", "seeds": 1}), tmp_path, usual=True)
    assert {"gwo", "duality"} <= {job.agent for job in jobs} <= AGENTS.keys() - {"ppo", "sac"}
    assert gym.make("fairbeam/EdgeGuided-v0").unwrapped.config.distance_m == (80, 100)


@pytest.mark.parametrize(("name", "message"), [("fair", "own tasks"), ("my task", "letters and digits")])
def test_a_bad_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        register_task(name, Task("", {}))


def test_studies_and_the_command_line_name_no_kind_and_no_agent():
    """The paper's figures are about its own agents and system, so they name them."""
    for path in [*ROOT.glob("cli/*.py"), *ROOT.glob("experiments/**/*.py")]:
        nodes = list(ast.walk(ast.parse(path.read_bytes()))) if "paper" not in path.parts else []
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert not texts & {*AGENTS, *TASKS} - {"digital", "sweep"}, path  # An RF stage and a setting too
        modules = {
            part for node in nodes if isinstance(node, ast.ImportFrom) for part in str(node.module).split(".")
        }
        assert not modules & {"cells", "one_cell", "hybrid", "pilots", "solvers"}, path
        owners = [
            node for node in nodes if isinstance(node, ast.Attribute) and node.attr in ("cells", "horizon")
        ]
        assert not [node for node in owners if ast.unparse(node.value).endswith(("config", "problem"))], path
