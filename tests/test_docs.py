"""What the manual shows works: its Python runs, its commands parse, and its notebook ends in a figure."""

import functools
import re
import shlex
import sys
import types

import nbformat
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient
from processes import ROOT
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fairbeam.experiments
from fairbeam.cli.flags import make_parser
from fairbeam.experiments.planning.job import Job

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOK = ROOT / "examples" / "quickstart.ipynb"
COMMAND = r"(?:fairbeam|python train\.py) "
CEILINGS = {"seeds": 1, "workers": 1, "n_timesteps": 16, "trials": 2}


def snippets(page):
    """Each Python block, padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    blocks = re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in blocks]


def commands(page):
    """The arguments of each command in a block, and of each one in the text that has a flag."""
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    in_blocks = re.findall(rf"^(?: {{4,}}(?:\$ )?|\$ )({COMMAND}.*)", text, re.MULTILINE)
    in_text = re.findall(rf"`({COMMAND}[^`]*--[^`]*)`", text)
    lines = [re.sub(r"^python train\.py", "fairbeam train", line) for line in in_blocks + in_text]
    return [shlex.split(line, comments=True)[1:] for line in lines]


def pages_with(find):
    return pytest.mark.parametrize("page", [page for page in PAGES if find(page)], ids=lambda page: page.name)


def small_study(function):
    @functools.wraps(function)
    def study(*arguments, **settings):
        for key in CEILINGS.keys() & settings.keys():
            settings[key] = min(settings[key], CEILINGS[key])
        return function(*arguments, **settings | {"eval_episodes": 4})

    return study


@pytest.fixture
def cut_short(monkeypatch, tmp_path):
    """Every call is the real one, with few episodes, seeds and steps, and with pictures left blank."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.base_class import BaseAlgorithm

    set_up_model = PPO._setup_model
    set_up_learning = BaseAlgorithm._setup_learn

    def short_rollouts(model):
        model.n_steps = min(model.n_steps, 8)
        model.n_epochs = 1
        set_up_model(model)

    def few_steps(model, total_timesteps, *arguments, **settings):
        return set_up_learning(model, min(total_timesteps, CEILINGS["n_timesteps"]), *arguments, **settings)

    monkeypatch.setattr(PPO, "_setup_model", short_rollouts)
    monkeypatch.setattr(BaseAlgorithm, "_setup_learn", few_steps)
    monkeypatch.setattr(Figure, "draw", lambda figure, renderer: None)
    # Jobs stay in this process, as a child would import torch anew and train without these limits.
    monkeypatch.setattr(Job, "can_travel", False)
    for name in ("train", "compare", "tune"):
        monkeypatch.setattr(fairbeam.experiments, name, small_study(getattr(fairbeam.experiments, name)))
    monkeypatch.chdir(tmp_path)


@pages_with(snippets)
@pytest.mark.usefixtures("cut_short")
@pytest.mark.filterwarnings("error:failed")  # A comparison only warns of a job that failed.
def test_a_pages_python_runs_from_top_to_bottom(page, monkeypatch):
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for snippet in snippets(page):
        code = compile(snippet, page, "exec")
        if "SLURMCluster" not in snippet:  # On a machine with SLURM it would submit real jobs.
            exec(code, vars(script))


@pages_with(commands)
def test_a_pages_commands_parse(page):
    for words in commands(page):
        if "--help" not in words:
            assert make_parser().parse_args(words).command == words[0]


def test_the_readme_shows_what_its_command_prints(cli):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    command, shown = re.search(r"^\$ python train\.py (.*?)\n(.*?)^```", readme, re.M | re.S).groups()
    printed = cli("train", *command.split())

    def words_and_numbers(text):
        text = re.sub(r"[\d.,]+ [nµm]?s$", "", text, flags=re.MULTILINE)  # Times depend on the machine.
        decimal = r"\d+\.\d+"
        return re.sub(decimal, "", text).split(), [float(number) for number in re.findall(decimal, text)]

    words, numbers = words_and_numbers(printed)
    assert words_and_numbers(shown) == (words, pytest.approx(numbers, rel=0.02))


def test_the_readme_shows_what_its_precoder_scores(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Figure, "draw", lambda figure, renderer: None)
    monkeypatch.setattr(Job, "can_travel", False)
    one_seed = functools.partial(fairbeam.experiments.compare, seeds=1)
    monkeypatch.setattr(fairbeam.experiments, "compare", one_seed)
    exec(snippets(ROOT / "README.md")[0], {"__name__": "__main__"})

    def scores(text):
        return [float(score) for score in re.findall(r"(\d\.\d{4}) \[", text)]

    shown = re.search(r"^```text\n(.*?)^```", (ROOT / "README.md").read_text(encoding="utf-8"), re.M | re.S)[
        1
    ]
    assert len(scores(shown)) == 8
    assert scores(capsys.readouterr().out) == pytest.approx(scores(shown), abs=0.015)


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
