import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version

import pytest
from processes import ROOT

floor_pins = runpy.run_path(str(ROOT / "tools" / "floors.py"))["floor_pins"]

PROJECT = """
[project]
name = "ours"
dependencies = ["numpy>=2.2,<3", "a-b <4, >= 3.1.post1 ; python_version >= '3.12'"]
[project.optional-dependencies]
dask = ["dask[distributed]>=2024.8"]
all = ["ours[dask]"]
dev = ["pytest"]
"""


def commands_of(target):
    if shutil.which("make") is None:
        pytest.skip("needs make")
    return subprocess.check_output(["make", "--dry-run", "--always-make", target], cwd=ROOT, text=True)


def test_dependencies_and_users_extras_are_pinned_at_their_floors():
    assert floor_pins(PROJECT) == ["numpy==2.2", "a-b==3.1.post1", "dask==2024.8"]


def test_a_dependency_without_a_floor_is_refused():
    with pytest.raises(SystemExit, match=r"a-b.*has no floor"):
        floor_pins(PROJECT.replace(", >= 3.1.post1", ""))


def test_each_of_our_dependencies_has_a_floor_and_a_pinned_version():
    floors = floor_pins((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    pinned = (ROOT / "constraints.txt").read_text(encoding="utf-8").lower().replace("_", "-").splitlines()
    assert {line.split("==")[0] for line in floors} <= {line.split("==")[0] for line in pinned}


def test_sionna_is_installed_for_the_tests_but_not_with_the_floors():
    """It needs a newer NumPy and torch than the floors, with which pip would find no solution."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    with_floors = " ".join(project["dependencies"] + project["optional-dependencies"]["dev"])
    assert not re.search("sionna|raytracing", with_floors)
    assert '--editable ".[dev,sionna,raytracing]"' in commands_of("test")
    assert 'floors.txt --editable ".[dev]"' in commands_of("floors")


def test_make_run_installs_no_extra_and_at_first_no_torch():
    assert not re.search(r"\[(dev|sionna)", commands_of("run"))
    listed = subprocess.check_output([sys.executable, ROOT / "tools" / "without_torch.py"], text=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    left_out = set(project["dependencies"]) - set(listed.splitlines())
    assert {line.split(">")[0] for line in left_out} == {"torch", "stable-baselines3"}


@pytest.mark.parametrize(
    "words",
    [("train", "--agent", "ppo"), ("compare", "--agents", "gwo", "td3"), ("train", "--agent", "needy:make")],
)
def test_a_run_that_lacks_torch_says_so_before_any_work(words, cli, tmp_path, monkeypatch):
    (tmp_path / "needy.py").write_text("import torch")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "torch", None)
    cli(*words, status=3)
    assert "pip install -e ." in cli.err
    assert not (tmp_path / "runs").exists()


def test_the_tensorboard_command_starts():
    """Old versions can write event files and still fail here, which otherwise only the browser test sees."""
    command = [sys.executable, "-m", "tensorboard.main", "--version"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.strip() == version("tensorboard"), done.stderr
