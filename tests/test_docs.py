"""What the manual shows works: its Python runs, its output is real, and its notebook ends in a figure."""

import contextlib
import functools
import itertools
import re
import shlex
import subprocess
import sys
import types
from pathlib import Path

import nbformat
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient
from processes import ROOT, free_port, listening, started, wait_for
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fairbeam.experiments
from fairbeam.cli.flags import make_parser
from fairbeam.envs import TASKS, FairBeamEnv
from fairbeam.experiments.planning.job import Job

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOK = ROOT / "examples" / "quickstart.ipynb"
COMMAND = r"(?:fairbeam|python train\.py) "
CEILINGS = {"seeds": 1, "workers": 1, "n_timesteps": 16, "trials": 2, "n_steps": 8, "n_epochs": 1}
DECIMAL = r"\d+\.\d+"
DASK_PORT = "8786"
FIXED_BEAMS = ("duality", "robust", "scheduler")
"""The reference agents of the paper's system."""


def blocks(page):
    """The language and text of each block. Python is padded, so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(r"^```(python|text|console)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [(block[1], "\n" * text.count("\n", 0, block.start(2)) + block[2]) for block in found]


def command_words(line):
    return shlex.split(re.sub(r"^python train\.py", "fairbeam train", line), comments=True)


def commands(page):
    """The words of each indented command, and of each one in the text that has a flag."""
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    indented = re.findall(rf"^ {{4,}}({COMMAND}.*)", text, re.MULTILINE)
    in_text = re.findall(rf"`({COMMAND}[^`]*--[^`]*)`", text)
    return [command_words(line) for line in indented + in_text]


def pages_with(find):
    pages = [page for page in PAGES if find(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def assert_excerpt(shown, printed):
    """The shown lines follow one another in what was printed, with their numbers to within 2%."""
    shown, printed = (
        re.sub(r"[\d.,]+ [nµm]?s$", "", text.strip(), flags=re.MULTILINE)  # Times depend on the machine.
        for text in (shown, printed)
    )
    pattern = r"\s+".join(
        f"({DECIMAL})".join(map(re.escape, re.split(DECIMAL, word))) for word in shown.split()
    )
    found = re.search(pattern, printed)
    assert shown
    assert found, f"the page shows\n{shown}\n\nbut this was printed:\n{printed}"
    numbers = [float(number) for number in re.findall(DECIMAL, shown)]
    assert [float(number) for number in found.groups()] == pytest.approx(numbers, rel=0.02)


@pytest.fixture
def ceilings(monkeypatch):
    """Limits on episodes, seeds and steps, which hold while they are in this dict. Every call is the real one."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.base_class import BaseAlgorithm

    limits = {}
    set_up_model = PPO._setup_model
    set_up_learning = BaseAlgorithm._setup_learn

    def capped(name, value):
        return min(value, limits[name]) if name in limits else value

    def short_rollouts(model):
        model.n_steps = capped("n_steps", model.n_steps)
        model.n_epochs = capped("n_epochs", model.n_epochs)
        set_up_model(model)

    def few_steps(model, total_timesteps, *arguments, **settings):
        return set_up_learning(model, capped("n_timesteps", total_timesteps), *arguments, **settings)

    def small_study(function):
        @functools.wraps(function)
        def study(*arguments, **settings):
            settings = {name: capped(name, value) for name, value in settings.items()}
            return function(*arguments, **settings | ({"eval_episodes": 4} if limits else {}))

        return study

    monkeypatch.setattr(PPO, "_setup_model", short_rollouts)
    monkeypatch.setattr(BaseAlgorithm, "_setup_learn", few_steps)
    for name in ("train", "compare", "tune"):
        monkeypatch.setattr(fairbeam.experiments, name, small_study(getattr(fairbeam.experiments, name)))
    return limits


def run_console(text, cli):
    """Type a block's commands, with any Dask servers on a free port, and check the last one's output."""
    port = free_port()
    text = text.replace("\\\n", " ").replace(f":{DASK_PORT}", f":{port}").replace(f" {DASK_PORT}", f" {port}")
    with contextlib.ExitStack() as servers:
        for line in re.findall(r"^\$ (.*)", text, re.MULTILINE):
            words = command_words(line)
            if words[-1] == "&":
                servers.enter_context(started([sys.executable, "-m", *words[:-1]], stderr=subprocess.DEVNULL))
            else:
                wait_for(lambda: "--scheduler" not in text or listening(port))
                cli(*words[1:])
    assert_excerpt(re.sub(r"^\$ .*", "", text, flags=re.MULTILINE), cli.err + cli.out)


@pages_with(blocks)
@pytest.mark.filterwarnings("error:failed")  # A comparison only warns of a job that failed.
def test_a_page_runs_from_top_to_bottom_and_shows_what_it_prints(page, ceilings, cli, capsys, monkeypatch):
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    monkeypatch.setattr(Figure, "draw", lambda figure, renderer: None)
    if "$ dask" not in page.read_text(encoding="utf-8"):
        # Jobs stay in this process, as a child would import torch anew and train without the ceilings.
        monkeypatch.setattr(Job, "can_travel", False)

    for (language, text), (next_language, shown) in itertools.pairwise([*blocks(page), (None, None)]):
        ceilings.clear()
        capsys.readouterr()
        if language == "console":
            run_console(text, cli)
        elif file := re.match(r"\s*# (\w+\.py)\n", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "python" and next_language == "text":
            exec(compile(text, page, "exec"), vars(script))
            assert_excerpt(shown, capsys.readouterr().out)
        elif language == "python":
            ceilings.update(CEILINGS)
            code = compile(text, page, "exec")
            if "SLURMCluster" not in text:  # On a machine with SLURM it would submit real jobs.
                exec(code, vars(script))


@pytest.mark.parametrize("shown", ["gwo 0.9500", "pso 0.8579", "gwo 0.8579 Score", ""])
def test_output_that_was_not_printed_fails(shown):
    printed = "gwo  0.8579  551 µs\nzf  0.8745  88 µs\nScore"
    assert_excerpt("gwo 0.8581  1.2 ms\nzf 0.8745  9 µs", printed)
    with pytest.raises(AssertionError):
        assert_excerpt(shown, printed)


@pages_with(commands)
def test_a_pages_commands_parse(page):
    for words in commands(page):
        if "--help" not in words:
            assert make_parser().parse_args(words[1:]).command == words[1]


@pytest.mark.parametrize(
    "task",
    [
        name
        for name, task in TASKS.items()
        if task.kind is TASKS["Fair"].kind and task.reference in FIXED_BEAMS
    ],
)
def test_rf_free_turns_each_task_of_the_papers_system_into_hybrid_design(task):
    env = FairBeamEnv(task, rf="free", **({"chains": 8} if task == "Rayleigh" else {}))
    assert env.action_space.shape == (env.problem.hardware.shifters + 2 * env.problem.users,)


def test_the_score_is_the_first_chart_in_tensorboard(cli):
    """TensorBoard orders its charts by tag, with capitals first."""
    events = EventAccumulator(cli.train("--agent", "gwo", "--eval-episodes", 2)["run"]).Reload()
    first = min(events.Tags()["scalars"])
    lines = [[(point.step, point.value) for point in events.Scalars(tag)] for tag in (first, "eval/score")]
    assert lines[0] == lines[1]


def test_the_notebook_is_stored_clean_and_ends_in_a_figure(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)

    monkeypatch.delenv("MPLBACKEND")  # The kernel picks its own, as it does for a user.
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert [
        output.text for cell in cells for output in cell.outputs if "Warning" in output.get("text", "")
    ] == []
    assert "job/s" in str(cells[-1].outputs), "no progress bar"
    assert sum("image/png" in output.get("data", ()) for output in cells[-1].outputs) == 1
