"""What versions 0.2.0 and 0.3.0 stored opens whole, and their configurations give the same numbers."""

import importlib.util
import shutil

import numpy as np
import pandas as pd
import pytest
from processes import ROOT

from fairbeam.experiments import load_results, train

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STUDIES = ROOT / "tests" / "data" / "release-0.3-studies"
AGENTS = {
    "rayleigh": ["zf", "wmmse"],
    "hybrid": ["altmin", "joint"] * 2,
    "cells": ["quota", "central"],
    "own": ["precoder", "subclass", "partial", "partial-subclass", "factory", "module", "model"],
}


@pytest.fixture
def released(cli, tmp_path):
    return shutil.copytree(ROOT / "tests" / "data" / "release-0.2", tmp_path / "released")


def test_a_learners_run_opens_acts_the_same_and_trains_on(released):
    (stored,) = load_results(released / "run")
    again = train(load=stored.folder, n_timesteps=0)
    np.testing.assert_allclose(again.episodes["rates"], stored.episodes["rates"], rtol=1e-4)
    assert again["score"] == pytest.approx(stored["score"], rel=1e-4)
    assert "one cell" in str(stored)
    further = train(load=stored.folder, n_timesteps=12)
    assert further.tables["training"].rows[1][2] == "36"


def test_a_sweep_opens_with_every_row_and_gets_intervals(released):
    results = load_results(released / "sweep")
    stored = pd.read_csv(released / "sweep" / "results.csv")
    pd.testing.assert_frame_equal(results.frame, stored)
    assert all("[" in cell for row in results.tables["scores"].rows[1:] for cell in row[1:])
    assert len(results.paired) == 4
    assert len(results.figures["sweep_score"].axes) == 2
    assert train(config=results[0].folder)["fair_rate"] == pytest.approx(results[0]["fair_rate"], rel=1e-3)


def test_a_tunings_runs_open_and_its_best_configuration_runs(released):
    default, tuned = load_results(released / "tuning")
    assert (default["agent"], tuned["agent"]) == ("pso default", "pso tuned")
    again = train(config=released / "tuning" / "best.yaml")
    assert again["fair_rate"] == pytest.approx(tuned["fair_rate"], rel=1e-4)


def test_a_study_with_pilots_opens_with_its_command_and_its_saved_agents_act_the_same(
    cli, tmp_path, no_charts
):
    folder = shutil.copytree(ROOT / "tests" / "data" / "release-0.3", tmp_path / "released")
    results = load_results(folder)
    pd.testing.assert_frame_equal(results.frame, pd.read_csv(folder / "results.csv"))
    results.write()
    assert "fairbeam compare --envs Pilots" in (folder / "report.html").read_text()
    assert [stored["agent"] for stored in results] == ["lmmse", "backprop"]
    for stored in results:
        again = train(load=stored.folder, n_timesteps=0)
        np.testing.assert_allclose(again.episodes["fair_rate"], stored.episodes["fair_rate"], rtol=0.01)


@pytest.mark.parametrize("study", AGENTS)
def test_a_study_opens_whole_and_writes_its_tables_without_the_users_module(cli, tmp_path, no_charts, study):
    assert importlib.util.find_spec("lab") is None
    folder = shutil.copytree(STUDIES / study, tmp_path / study)
    stored = pd.read_csv(folder / "results.csv")
    results = load_results(folder)
    pd.testing.assert_frame_equal(results.frame, stored)
    assert [run["agent"] for run in results] == AGENTS[study]
    for run in results:
        assert run.episodes["fair_rate"].mean() == pytest.approx(run["fair_rate"])
    results.write()
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv"), stored)
    for name in ("results.md", "results.tex", "report.html"):
        table = (folder / name).read_text(encoding="utf-8")
        assert all(f"{score:.4f}" in table for score in stored["score"])


@pytest.mark.parametrize("study", ["rayleigh", "hybrid", "cells"])
def test_the_runs_of_a_study_repeat_from_their_configurations(cli, study):
    for stored in load_results(STUDIES / study):
        again = train(config=stored.folder)
        np.testing.assert_allclose(again.episodes["fair_rate"], stored.episodes["fair_rate"], rtol=1e-3)
        assert again["score"] == pytest.approx(stored["score"], rel=1e-3)


def test_a_users_agents_repeat_in_each_spelling(cli, tmp_path, monkeypatch, no_charts, one_process):
    shutil.copy(STUDIES / "lab.py", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="untrained"):
        results = importlib.import_module("lab").study("again")
    for again, stored in zip(results, load_results(STUDIES / "own"), strict=True):
        np.testing.assert_allclose(again.episodes["rates"], stored.episodes["rates"], rtol=1e-3)
