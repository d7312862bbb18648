import re
import runpy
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
    installs = re.findall(r'(\w+\.txt) --editable "(.+)"', (ROOT / "Makefile").read_text(encoding="utf-8"))
    assert dict(installs) == {"constraints.txt": ".[dev,sionna,raytracing]", "floors.txt": ".[dev]"}


def test_the_tensorboard_command_starts():
    """Old versions can write event files and still fail here, which otherwise only the browser test sees."""
    command = [sys.executable, "-m", "tensorboard.main", "--version"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.strip() == version("tensorboard"), done.stderr
