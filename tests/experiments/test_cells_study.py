from pathlib import Path

import literal
import literal_cells
import numpy as np
import pytest
from scipy.io import loadmat

from fairbeam.agents import Agent
from fairbeam.agents.spec import agents_in_study
from fairbeam.common.errors import InputError
from fairbeam.envs import FairBeamEnv
from fairbeam.experiments import compare, load_results, train
from fairbeam.experiments.planning.plan import plan_comparison, plan_run
from fairbeam.experiments.planning.request import read_request
from fairbeam.experiments.reports.pictures.styles import style
from fairbeam.experiments.running.evaluation import Player, evaluate

AXES = "realization,cell,user,antenna"
FEW = {"env_kwargs": {"users": 2}, "eval_episodes": 3}


@pytest.fixture(autouse=True)
def scratch_folder(monkeypatch, tmp_path, one_process):
    monkeypatch.chdir(tmp_path)


def planned(agent="uniform", **settings):
    return plan_run(read_request({"agent": agent, "env": "Cells", **settings}), Path())


def column(table, name):
    place = table.rows[0].index(name)
    return {row[0]: row[place] for row in table.rows[1:]}


def test_a_run_stands_beside_the_yardsticks_and_says_what_each_sees(cli):
    text = cli("train", "--agent", "gwo", "--env", "Cells", "--env-kwargs", "users:2", "--eval-episodes", 3)
    rows = [line.split() for line in text.splitlines()]
    assert [(row[0], row[2]) for row in rows if row[3:4] in (["cell"], ["cells"])][:5] == [
        ("gwo", "all"),
        ("uniform", "one"),
        ("selfish", "one"),
        ("leakage", "one"),
        ("central", "all"),
    ]
    assert "1 realization of 3 cells, 3,000 users" in cli.err
    assert "Scored on users 2400 to 2999." in cli.err
    assert "3 cells each draw 2 users" in cli.err
    (run,) = load_results("runs")
    assert run.episodes["rates"].shape == (3, 6)
    assert run.episodes["users"].min() >= 2400
    assert train(config=str(run.folder))["fair_rate"] == run["fair_rate"]


def test_the_task_sets_the_number_of_episodes_unless_a_file_does(rng):
    assert planned().eval_episodes == 250
    options = {"channels": literal.rayleigh(rng, 7, 2, 4, 3), "channel_axes": AXES, "noise_dbm": 20}
    assert planned(env_kwargs=options).eval_episodes == 7


def test_chunks_shrink_with_the_square_of_the_cells(rng):
    def size(job):
        return len(Player(job, job.make_agent(), export=False).play(0).episodes["rates"])

    many = {"channels": literal.rayleigh(rng, 1, 30, 360, 4), "channel_axes": AXES, "noise_dbm": 20}
    assert (size(planned()), size(planned(env_kwargs=many))) == (75, 1)
    assert (size(planned(env="Fair")), size(planned(env="Large"))) == (250, 204)


@pytest.mark.parametrize(("agent", "task"), [("duality", "Cells"), ("central", "Fair")])
def test_an_agent_that_does_not_apply_stops_a_study_before_any_work(agent, task, cli):
    line = cli.error("compare", "--agents", "uniform", agent, "--envs", "Fair", "Cells")
    made_for = {"duality": "the paper's system", "central": "several cells"}[agent]
    others = ", ".join(agents_in_study(FairBeamEnv(task)))
    assert line.endswith(f"{agent} doesn't apply to {task}: it is made for {made_for}. These do: {others}")
    assert cli.error("train", "--agent", agent, "--env", task) == line
    assert not list(Path().iterdir())


def test_the_usual_agents_run_on_the_tasks_that_they_apply_to():
    def agents(*tasks):
        jobs = plan_comparison(read_request({"envs": tasks, "seeds": 1}), Path(), usual=True)
        return [[job.agent for job in jobs if job.task == task] for task in tasks]

    shared = ["pso", "gwo", "aco", "cs", "fa", "ppo", "sac", "random", "uniform"]
    one_cell = [*shared, "rzf", "zf", "mrt", "pso-pa", "wmmse", "duality"]
    among_cells = [*shared, "wmmse", "selfish", "leakage", "central"]
    assert agents("Cells", "Fair") == [among_cells, one_cell]
    max_min = [*shared[:5], "backprop-local", *shared[7:], "wmmse", "selfish", "leakage", "quota", "central"]
    assert agents("CellsMaxMin") == [max_min]
    assert agents("Stale") == [[*one_cell, "robust"]]
    assert len({repr(style(name)) for name in (*among_cells, *one_cell)}) == 18


class Half(Agent):
    def act(self, rows, seeds):
        return np.full((len(rows), self.problem.action_size), 0.5)


def test_every_table_of_a_comparison_says_what_an_agent_sees(no_charts):
    results = compare({"half": Half, "local": "selfish", "central": "central"}, ["Cells"], seeds=1, **FEW)
    expected = {"half": "all cells", "local": "one cell", "central": "all cells"}
    assert column(results.tables["scores"], "sees") == column(results.tables["Cells"], "sees") == expected
    assert repr(results).splitlines()[0].split()[:5] == ["agent", "Cells", "sees", "fair", "rate"]
    assert "| local | one cell |" in (results.folder / "results.md").read_text(encoding="utf-8")
    assert "local & one cell &" in (results.folder / "results.tex").read_text(encoding="utf-8")
    assert "sees" not in results.frame
    assert results[2]["score"] == 1


def test_tables_over_several_tasks_mark_what_does_not_apply():
    train("duality", "Fair", eval_episodes=2)
    assert "sees" not in repr(load_results("runs"))
    train("selfish", "Cells", **FEW)
    tables = load_results("runs").tables
    assert column(tables["scores"], "sees") == {"duality": "n/a", "selfish": "one cell"}
    assert (
        column(tables["scores"], "Cells")["duality"] == column(tables["scores"], "Fair")["selfish"] == "n/a"
    )
    assert "sees" not in tables["Fair"].rows[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [("out.npz", {"rf": "digital", "users": 2}), ("out.mat", {"rf": "selected", "chains_per_group": 2})],
)
def test_an_export_gives_the_rates_on_the_users_own_array(name, options, rng):
    channels = literal.rayleigh(rng, 4, 3, 30 if "users" in options else 6, 8)
    options = {"channels": channels, "channel_axes": AXES, "noise_dbm": 30, **options}
    train("random", "Cells", env_kwargs=options, eval_episodes=4, export=name)
    saved = dict(np.load(name)) if name.endswith(".npz") else loadmat(name)
    assert (saved["p"].shape, saved["beta"].shape) == ((4, 3, 2), (4, 3, 6))
    beams = np.broadcast_to(saved["F"], (4, *saved["F"].shape[-3:]))
    for episode, index in enumerate(saved["index"].ravel()):
        channel = channels[index][:, saved["users"][episode]]
        sent = beams[episode] @ saved["B"][episode]
        np.testing.assert_allclose(
            literal_cells.sent_rates(channel, sent), saved["rates"][episode], atol=1e-6
        )
        np.testing.assert_allclose((np.abs(sent) ** 2).sum(1), saved["p"][episode], atol=1e-9)
        # With noise of 1 W, Proposition 1 takes β in watts as it is.
        for cell, rows in enumerate(channel @ beams[episode]):
            matrix = np.eye(rows.shape[1]) + rows.conj().T * saved["beta"][episode, cell] @ rows
            columns = np.linalg.solve(matrix, rows[2 * cell : 2 * cell + 2].conj().T)
            columns *= np.sqrt(saved["p"][episode, cell]) / np.linalg.norm(columns, axis=0)
            np.testing.assert_allclose(columns, saved["B"][episode, cell], atol=1e-6)


def test_an_export_too_large_for_its_format_is_refused_at_once():
    with pytest.raises(InputError, match=r"need 2\.2 GiB"):
        train("uniform", "Cells", eval_episodes=12_000, export="out.mat")


def test_workers_change_no_number(rng):
    options = {"channels": literal.rayleigh(rng, 260, 2, 2, 2), "channel_axes": AXES, "noise_dbm": 20}
    job = planned("gwo,iterations=1,population=4", env_kwargs=options)
    alone, shared = (evaluate(job, job.make_agent(), workers=count).episodes for count in (1, 2))
    np.testing.assert_array_equal(alone["rates"], shared["rates"])


def test_the_list_names_the_tasks_agents(cli):
    text = cli("list", "Cells")
    assert "cells:3" in text
    local = text.partition("Agents that see one cell")[2].partition("\n\n")[0].split()
    assert local == ["ppo", "sac", "uniform", "guess", "selfish", "leakage", "quota"]
