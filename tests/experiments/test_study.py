"""Studies from Python."""

import functools
import importlib.util
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import literal
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from processes import ROOT

from fairbeam.agents import Agent, storage
from fairbeam.experiments import InputError, compare, load_results, train

SMALL = {"eval_episodes": 5, "env_kwargs": {"users": 3}}
RELEASED = ROOT / "tests" / "data" / "format1_study"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Constant(Agent):
    def __init__(self, env, seed=0, level=1.0):
        super().__init__(env, seed)
        self.level = level

    def act(self, rows, seeds):
        return np.tile([self.level, 1, 1, 1, 1, 1], (len(rows), 1))


def test_train_gives_the_shells_numbers_and_prints_nothing(cli, capsys):
    shell = cli.train("--agent", "gwo", "--env", "Fair", "--eval-episodes", 5, "--env-kwargs", "users:3")
    result = train(agent="gwo", env="Fair", log_folder=Path("mine"), **SMALL)
    assert capsys.readouterr() == ("", "")
    assert {**result, "seconds": 0, "run": 0} == {**shell, "seconds": 0, "run": 0}
    assert result.episodes["sum_rate"].mean() == pytest.approx(result["sum_rate"])
    assert result.frame.to_dict("records") == [dict(result)]
    assert "<td>duality</td>" in result._repr_html_()
    assert train(config=result["run"])["score"] == result["score"]


def test_a_comparison_gives_the_first_releases_numbers_and_loads_again():
    results = compare(["gwo", "sac"], "Fair", alphas=[5, np.inf], seeds=1, pretrained=True, **SMALL)
    released = load_results(RELEASED)
    same = ["agent", "env", "alpha", "seed", "evaluations", "score", "sum_rate", "fair_rate", "jain"]
    pd.testing.assert_frame_equal(results.frame[same], released.frame[same], rtol=1e-4)
    for each in (results, released, load_results("runs/compare"), load_results("runs")):
        written = pd.read_csv(next(each.folder.rglob("results.csv")), float_precision="round_trip")
        pd.testing.assert_frame_equal(each.frame.drop(columns="run"), written.drop(columns="run"))
        assert [each.folder / run for run in each.frame["run"]] == [result.folder for result in each]
        assert each.tables["scores"].rows[0] == ["agent", "Fair alpha=5", "Fair alpha=inf"]
    assert results.tables["scores"].markdown in Path("runs/compare/results.md").read_text()
    assert released.episodes[1]["rates"].shape == (5, 3)
    assert set(released.figures) == {path.stem for path in Path("runs/compare").glob("*.png")}
    assert isinstance(released.figures["rates"], Figure)
    assert released.figures["rates"]._repr_png_().startswith(b"\x89PNG")


def test_a_released_run_folder_loads():
    (result,) = load_results(ROOT / "tests" / "data" / "format1")
    assert (result["alpha"], result["score"]) == (np.inf, 0.9020697409149342)
    assert result.tables["training"].rows[1][:3] == ["ppo", "MaxMin", "1,600"]


def test_unlike_runs_are_never_averaged():
    for users, iterations in ((3, 1), (3, 2), (4, 1), (4, 1)):
        train("gwo", eval_episodes=5, env_kwargs={"users": users}, hyperparams={"iterations": iterations})
    results = load_results("runs")
    header, *rows = results.tables["scores"].rows
    assert header == ["agent", "Proportional users=3", "Proportional users=4"]
    assert [row[0] for row in rows] == ["gwo iterations=1", "gwo iterations=2"]
    assert len(results.frame) == 4
    assert "over 1 seed" in results.tables["scores"].caption


def test_what_is_left_out_of_a_folder_is_said(tmp_path):
    study = shutil.copytree(RELEASED, tmp_path / "study")
    lines = (study / "results.csv").read_text().splitlines(keepends=True)
    (study / "results.csv").write_text("".join(lines[:-1]))
    with pytest.warns(UserWarning, match="1 run folders .* everything=True"):
        assert len(load_results(study)) == 3
    assert len(load_results(study, everything=True)) == 4
    next(study.rglob("summary.json")).write_text("{")
    with pytest.warns(UserWarning, match="1 runs .* unfinished, damaged"):
        assert len(load_results(study, everything=True)) == 3


SCRIPT = """
import json, numpy as np
from fairbeam.agents import Agent
from fairbeam.experiments import Results, compare

LEVEL = {level}

class Mine(Agent):
    def act(self, rows, seeds):
        return np.tile([LEVEL, 1, 1, 1, 1, 1], (len(rows), 1))

def factory(env, seed):
    return Mine(env, seed)

Results.write = lambda self: None  # Pictures take seconds to draw.
results = compare([Mine, factory, "uniform"], seeds=1, workers=2, eval_episodes=5, env_kwargs=dict(users=3))
print(json.dumps([[row["agent"], row["score"], row["seconds"]] for row in results]))
"""


def test_a_scripts_own_agents_run_on_two_workers_and_resume_until_they_change():
    def run(level):
        Path("study.py").write_text(SCRIPT.format(level=level))
        return json.loads(subprocess.check_output([sys.executable, "study.py"]))

    first = run(1.0)
    assert [row[:2] for row in first] == [[name, first[2][1]] for name in ("Mine", "factory", "uniform")]
    assert run(1.0) == first
    assert run(0.01)[0][1] == train(Constant, hyperparams={"level": 0.01}, **SMALL)["score"] != first[0][1]


def test_an_agent_from_a_module_that_was_loaded_by_its_path_reaches_a_worker(monkeypatch):
    file = Path("apart", "loaded.py")
    file.parent.mkdir()
    file.write_text(SCRIPT.format(level=1.0).partition("Results.write")[0])
    spec = importlib.util.spec_from_file_location("loaded", file.resolve())
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "loaded", module)
    spec.loader.exec_module(module)
    results = compare([module.Mine], seeds=1, **SMALL)
    assert [row["score"] for row in results] == [train("uniform", **SMALL)["score"]]


def test_an_agent_that_cant_be_pickled_runs_here_or_gets_a_clear_error():
    lock = threading.Lock()

    def locked(env):
        with lock:
            return Constant(env)

    def failing(env):
        agent = locked(env)
        agent.act = lambda *_: 1 / 0
        return agent

    with pytest.raises(InputError, match=r"'locked' can't be sent.*lock.*workers=1"):
        compare([locked], workers=2, **SMALL)
    with pytest.warns(UserWarning, match="failed: .*ZeroDivisionError"):
        results = compare({"<b>mine</b>": functools.partial(locked), "other": failing}, seeds=1, **SMALL)
    assert (len(results.failures), results[0]["score"]) == (1, train("uniform", **SMALL)["score"])
    assert "&lt;b&gt;mine" in results._repr_html_()


def test_an_array_of_channels_is_kept_with_the_run(rng):
    channels = literal.rayleigh(rng, 6, 3, 8)
    result = train("uniform", channels=channels, env_kwargs={"power_dbm": 30, "noise_dbm": 30})
    np.testing.assert_allclose(
        result.episodes["rates"], [literal.rates(each, np.ones(6)) for each in channels]
    )
    assert train(config=result.folder)["sum_rate"] == result["sum_rate"]


def test_a_saved_agent_is_read_once(monkeypatch):
    read, folders = storage.read, []
    monkeypatch.setattr(storage, "read", lambda folder: folders.append(folder) or read(folder))
    train(load=ROOT / "tests" / "data" / "format1", n_timesteps=0)
    assert len(folders) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: train("gow"), "Did you mean 'gwo'"),
        (lambda: train(episodes=3), "unknown key 'episodes'"),
        (lambda: train("gwo", seeds=3), "call compare"),
        (lambda: train(3), "a name, a class or a function"),
        (lambda: train(config="none.yaml"), "none.yaml: No such file"),
        (lambda: train(Constant, hyperparams={"level": object()}), "functools.partial"),
        (lambda: train(channels=lambda rng, count: None), "a file, a NumPy array or a tensor"),
        (lambda: train(log_folder=ROOT / "train.py" / "runs"), "Not a directory"),
        (lambda: compare([Constant, Constant]), "named twice"),
        (lambda: load_results("nowhere"), "not a folder"),
        (lambda: load_results("."), "no finished run"),
    ],
)
def test_a_mistake_raises_input_error(call, message):
    with pytest.raises(InputError, match=message):
        call()
    assert not Path("runs").exists()
