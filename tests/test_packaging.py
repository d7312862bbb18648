import ast
import graphlib
import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from processes import ROOT

ORDER = ["common", "metaheuristics", "mimo", "channels", "envs", "agents", "experiments", "cli"]
STAGES = ["planning", "running", "reports", "study", "tuning", "paper"]


def imported(path):
    """The full names of a source file's imports, as tuples."""
    package = ("fairbeam", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("fairbeam") for alias in node.names), path
        if isinstance(node, ast.ImportFrom):
            assert node.level or not node.module.startswith("fairbeam"), f"{path} must import relatively"
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield from ((*base, *(node.module or "").split("."), alias.name) for alias in node.names)


@pytest.mark.parametrize(("parent", "order"), [((), ORDER), (("experiments",), STAGES)])
def test_imports_point_one_way(parent, order):
    prefix, found = ("fairbeam", *parent), 0
    for place, name in enumerate(order):
        for path in [*ROOT.joinpath(*parent, name).rglob("*.py"), *ROOT.joinpath(*parent).glob(f"{name}.py")]:
            names = [tuple(filter(None, each)) for each in imported(path)]
            used = {each[len(prefix)] for each in names if each[: len(prefix)] == prefix}
            assert used <= set(order[: place + 1]), path
            found += len(used - {name})
    assert found > 10


def test_no_files_import_each_other():
    paths = [path for name in ORDER for path in (ROOT / name).rglob("*.py")]
    modules = {("fairbeam", *path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    modules = {name[:-1] if name[-1] == "__init__" else name: path for name, path in modules.items()}
    graph = {}
    for name, path in modules.items():
        names = [tuple(filter(None, each)) for each in imported(path)]
        graph[name] = {each if each in modules else each[:-1] for each in names} & modules.keys()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_no_two_folders_of_envs_import_each_other():
    folders = {path.parent.name for path in ROOT.glob("envs/*/__init__.py")}
    graph = {folder: set() for folder in folders}
    for path in ROOT.glob("envs/*/*.py"):
        names = (tuple(filter(None, each)) for each in imported(path))
        graph[path.parent.name] |= {each[2] for each in names if each[:2] == ("fairbeam", "envs")}
    graph = {folder: (used & folders) - {folder} for folder, used in graph.items()}
    assert "hybrid" in graph["one_cell"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(folders)


def modules_after(*words, cwd):
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from fairbeam.cli import main; sys.exit(main())"
    )
    return set(
        subprocess.run(
            [sys.executable, "-c", code, *words], cwd=cwd, check=True, capture_output=True, text=True
        ).stderr.split()
    )


def test_heavy_libraries_load_only_when_used(tmp_path):
    search = modules_after("train", "--agent", "gwo", "--eval-episodes", "1", cwd=tmp_path)
    assert "numba" in search
    assert not search & {"torch", "stable_baselines3", "matplotlib", "dask", "h5py", "pandas", "optuna"}
    assert "numpy" not in modules_after("train", "--help", cwd=tmp_path)


@pytest.mark.parametrize(
    "words", ["--agent ppo --env Fair", "--agent sac --env Cells", "--agent ppo-general --env Stale"]
)
def test_a_shipped_policy_never_imports_torch(words, tmp_path):
    loaded = modules_after("train", *words.split(), "--pretrained", "--eval-episodes", "1", cwd=tmp_path)
    assert "fairbeam.agents.learning.acting.network" in loaded
    assert not loaded & {"torch", "stable_baselines3"}


def test_a_wheel_runs_without_a_writable_cache_beside_a_users_own_packages(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for name in ORDER:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
        (work / name).mkdir(parents=True)
        (work / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
        shipped = set(wheel.namelist())
    paths = [path for name in ORDER for path in (source / name).rglob("*") if path.is_file()]
    files = [path.relative_to(source).as_posix() for path in paths]
    assert {f"fairbeam/{name}" for name in files} <= shipped
    # Permissions don't stop root, but a file in the place of each cache folder does.
    for folder in [tmp_path, *(path.parent for path in site.rglob("__init__.py"))]:
        (folder / "__pycache__").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__"))
    code = f"import fairbeam.cli.program as cli; assert cli.__file__.startswith({str(site)!r}); cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "train", "--agent", "gwo", "--eval-episodes", "5", "--json"],
        cwd=work, env=os.environ | blocked | {"PYTHONPATH": str(site)}, check=True, capture_output=True, text=True,
    )  # fmt: skip
    assert json.loads(done.stdout)["score"] > 0.98
    assert "Compiling" in done.stderr
