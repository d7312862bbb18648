"""A finished job is reused only while the user's code stays the same."""

import importlib
import shutil
import sys
from pathlib import Path

import pytest

from fairbeam.agents.spec import resolve
from fairbeam.experiments import compare
from fairbeam.experiments.planning import digests

AGENT = """
import numpy as np
from fairbeam.agents import Agent
from own_rule import LEVEL

class Mine(Agent):
    def act(self, rows, seeds):
        return np.tile([LEVEL, 1, 1, 1], (len(rows), 1))
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        importlib.invalidate_caches()

    yield write
    for name in [name for name in sys.modules if name.startswith("own_") and name != "own_agents"]:
        del sys.modules[name]


@pytest.mark.usefixtures("no_charts")
def test_a_comparison_runs_again_after_an_edit_to_an_imported_module(write):
    write("own_agent.py", AGENT)
    runs = []
    for level in (1, 0.01, 1):
        write("own_rule.py", f"LEVEL = {level}")
        runs.append(compare(["own_agent:Mine"], seeds=1, eval_episodes=4, env_kwargs={"users": 2})[0])
    assert dict(runs[0]) == dict(runs[2])
    assert runs[1]["score"] < runs[0]["score"] - 0.01


@pytest.mark.parametrize(
    ("source", "helper"),
    [
        ("from own_first import VALUE\ndef make(env): return VALUE", "own_second.py"),
        ("def make(env):\n    import own_second", "own_second.py"),
        ("def make(env):\n    from own_package import near", "own_package/inner/far.py"),
        ("def make(env):\n    import own_package.inner.far", "own_package/__init__.py"),
        ("import importlib\ndef make(env): importlib.import_module('own_' + env)", "own_second.py"),
    ],
)
@pytest.mark.parametrize("given_as", ["name", "function", "script"])
def test_the_hash_follows_imports_of_every_kind_and_no_other_file(write, source, helper, given_as):
    write("own_first.py", "from own_second import VALUE")
    write("own_second.py", "VALUE = 1")
    write("own_package/__init__.py", "")
    write("own_package/near.py", "from .inner.far import VALUE")
    write("own_package/inner/far.py", "VALUE = 1")
    write("own_agent.py", source)

    def digest():
        for name in ("own_first", "own_second"):
            sys.modules.pop(name, None)
        if given_as == "name":
            return resolve("own_agent:make").digest
        if given_as == "function":
            return resolve(importlib.import_module("own_agent").make).digest
        script = {"__name__": "__main__"}
        exec(source, script)
        return resolve(script["make"]).digest

    before = digest()
    write("own_package/inner/deep/plot.py", "# Nobody imports this.")
    assert digest() == before
    write(helper, "VALUE = 2")
    assert digest() != before


def test_an_edit_to_fairbeam_itself_changes_its_hash(tmp_path, monkeypatch):
    shutil.copytree(Path(digests.__file__).parents[2] / "mimo", tmp_path / "mimo")
    monkeypatch.setattr(digests, "_ROOT", tmp_path)
    before = digests.fairbeam_digest.__wrapped__()
    (tmp_path / "mimo" / "limits.py").write_text("")
    assert digests.fairbeam_digest.__wrapped__() != before
