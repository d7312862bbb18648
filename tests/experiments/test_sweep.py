"""Sweeps."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fairbeam.agents import Agent
from fairbeam.experiments import InputError, compare, load_results, train
from fairbeam.experiments.planning.sweep import read_sweep
from fairbeam.experiments.reports.formats import Table
from fairbeam.experiments.reports.inference import Sampling
from fairbeam.experiments.reports.results import Results

SMALL = {"eval_episodes": 12, "env_kwargs": {"users": 3}}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, one_process):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(Results, "figures", {})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0..40:20", ["0", "20", "40"]),
        ("-10..5:10,inf", ["-10", "0", "inf"]),
        ("0..0.3:0.1", ["0", "0.1", "0.2", "0.3"]),
        ("4..2:-1", ["4", "3", "2"]),
        ("2..4", ["2", "3", "4"]),
        ("8x8, 16x16", ["8x8", "16x16"]),
        ("(8,8), (4,4)", ["(8,8)", "(4,4)"]),
        ("[1, 2]", ["1", "2"]),
        ("../a.npy,none", ["../a.npy", None]),
    ],
)
def test_values(text, values):
    assert read_sweep({"key": text}) == {"key": tuple(values)}


def test_a_point_has_the_numbers_of_that_setting_alone_and_resumes(cli):
    words = [
        "compare",
        "--agents",
        "gwo",
        "rzf",
        "--sweep",
        "antennas:4x4,8x4",
        "iterations:1..2",
        "--seeds",
        1,
    ]
    words += ["--eval-episodes", 5, "--env-kwargs", "users:3", "--json"]
    rows = json.loads(cli(*words))["results"]
    assert "6 jobs: 0 finished" in cli.err  # rzf has no iterations.
    assert [(row["antennas"], row["iterations"]) for row in rows[::2]] == [
        ("4x4", 1),
        ("4x4", 2),
        ("8x4", 1),
        ("8x4", 2),
    ]
    alone = train(
        "gwo,iterations=1", eval_episodes=5, env_kwargs={"users": 3, "antennas": (8, 4)}, log_folder="alone"
    )
    assert (rows[4]["score"], rows[4]["evaluations"]) == (alone["score"], 200)

    folder = Path("runs/compare")
    loaded = load_results(folder)
    pd.testing.assert_frame_equal(
        loaded.frame, pd.read_csv(folder / "results.csv", float_precision="round_trip")
    )
    assert loaded.tables["scores"].markdown in (folder / "results.md").read_text()
    assert (folder / "sweep_sum_rate.png").exists()
    assert (folder / "sweep_sum_rate.pdf").exists()
    drawn = pd.read_csv(folder / "sweep.csv").query(
        "agent == 'gwo' and iterations == 1 and measure == 'sum_rate'"
    )
    interval = Sampling().mean(alone.episodes["sum_rate"]).interval
    np.testing.assert_allclose(drawn.iloc[1][["value", "low", "high"]].tolist(), interval)
    panel = loaded.figures["sweep_sum_rate"].axes[0]
    assert panel.get_title() == "Proportional iterations=1"
    np.testing.assert_allclose(panel.lines[0].get_ydata(), drawn["value"])


@pytest.mark.usefixtures("no_pictures")
def test_alphas_is_a_sweep_and_own_agents_are_swept():
    def constant(env, level=1.0):
        class Constant(Agent):
            def act(self, rows, seeds):
                return np.tile([level, 1, 1, 1, 1, 1], (len(rows), 1))

        return Constant(env)

    first = compare(["uniform"], alphas=[0, np.inf], seeds=1, **SMALL)
    pd.testing.assert_frame_equal(
        compare(["uniform"], sweep={"alpha": "0,inf"}, seeds=1, **SMALL).frame, first.frame
    )
    scores = compare([constant, "uniform"], sweep={"level": np.array([1, 0.01])}, seeds=1, **SMALL).frame[
        "score"
    ]
    assert scores[0] == scores[1] == scores[3] != scores[2]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("powr_dbm:1,2", "Did you mean 'power_dbm'"),
        ("users:0,1", "users must be at least 1"),
        ("users:1..2:0.5", "whole number"),
        ("users:5..1", "never reaches its end"),
        ("power_dbm:0..1e9:0.001", "limit of 10,000"),
        ("power_dbm:0..99 users:1..100", "10,000 points.* 50,000 jobs. The limit is 10,000"),
        ("antennas:16x16,2x2", "more than the 4 antennas.* .at Proportional antennas=2x2"),
        ("iterations:1,2", "changes nothing"),
        ("users:1 Users:2", "swept twice"),
        ({"users": []}, "no values"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(sweep, message):
    with pytest.raises(InputError, match=message):
        compare(["gwo,iterations=3"], sweep=sweep)
    assert not Path("runs").exists()


def test_marks_leave_a_users_text_as_text():
    table = Table("", [["agent", "x", "y"], ["{}_", "{}", "1"]], {(1, 1): "best", (1, 2): "tied"})
    assert r"\{\}\_ & \textbf{\{\}} & 1$^\dagger$" in table.latex
    assert "1†" in table.pieces(1)[1].markdown
