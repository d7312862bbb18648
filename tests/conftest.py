import json
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import settings

from fairbeam.cli import main
from fairbeam.envs.sources.drawn import unrecorded
from fairbeam.envs.tasks import BUILT_IN_TASKS, TASKS
from fairbeam.experiments.running.runner import Engine

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def own_tasks_end_with_their_test():
    yield
    for name in TASKS.keys() - BUILT_IN_TASKS:
        del TASKS[name]
        for each in (name, f"{name}Guided"):
            gym.registry.pop(f"fairbeam/{each}-v0", None)


@pytest.fixture(autouse=True)
def draws_end_with_their_test():
    with unrecorded():
        yield


@pytest.fixture(autouse=True)
def own_modules_end_with_their_test(monkeypatch, tmp_path_factory):
    """Naming an agent by its module puts the working folder on the path."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    before = set(sys.modules)
    yield
    scratch = str(tmp_path_factory.getbasetemp())
    for name in sys.modules.keys() - before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(scratch):
            del sys.modules[name]


class Cli:
    """Runs the command line in this process, in a scratch folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *words, status=0):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        self.out, self.err = self._capsys.readouterr()
        assert code == status, self.err
        return self.out

    def train(self, *words):
        return json.loads(self("train", "--json", *words))

    def error(self, *words):
        assert self(*words, status=2) == ""
        (line,) = [line for line in self.err.splitlines() if line.startswith("error: ")]
        return line


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Cli(capsys)


@pytest.fixture
def chromium():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return found or pytest.skip("no Chromium on PATH, so the browser test can't run")


@pytest.fixture
def no_charts(monkeypatch):
    """A study's pictures take seconds to draw."""
    monkeypatch.setattr("fairbeam.experiments.reports.pictures.charts.draw_charts", lambda *_: {})


@pytest.fixture
def one_process(monkeypatch):
    """A study with one worker runs its jobs here, as a new process takes seconds to start. More workers are real."""
    start = Engine.__init__

    def without_a_lone_worker(engine, workers=1, scheduler=None):
        start(engine, 0 if workers == 1 else workers, scheduler)

    monkeypatch.setattr(Engine, "__init__", without_a_lone_worker)
