import csv
import errno
import functools
import importlib
import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import literal
import numpy as np
import pytest
from filelock import FileLock
from processes import ROOT, TRAIN, free_port, listening, started, wait_for

from fairbeam.agents import Agent
from fairbeam.common.files import safe_name
from fairbeam.experiments import compare, train
from fairbeam.experiments.planning.entries import entries
from fairbeam.experiments.planning.plan import plan_comparison
from fairbeam.experiments.planning.request import read_request
from fairbeam.experiments.reports.formats import write_csv
from fairbeam.experiments.running import cluster, folders, processes, remote
from fairbeam.experiments.running.processes import ordered_map
from fairbeam.experiments.running.worker import Worker, WorkerDiedError

SMALL = ("--eval-episodes", 10, "--env-kwargs", "users:3")


def rows(folder="runs/compare"):
    with Path(folder, "results.csv").open(newline="") as file:
        return [
            {key: value for key, value in row.items() if key != "seconds"} for row in csv.DictReader(file)
        ]


def test_a_study_writes_its_tables_and_pictures(cli, one_process):
    agents = ("gwo", "cs", "gwo,population=20,label=a_b|$c$ & 5%", "ppo")
    out = cli(
        "compare",
        "--agents",
        *agents,
        "--pretrained",
        "--budget",
        300,
        "--seeds",
        3,
        "--alphas",
        1,
        "inf",
        *SMALL,
    )
    table, folder = rows(), Path("runs/compare")
    assert len(table) == 4 * 3 * 2
    assert {row["evaluations"] for row in table if row["agent"] != "ppo"} == {"300.0"}
    alone = cli.train("--agent", "cs", "--budget", 300, "--seed", 2, *SMALL)
    assert set(alone) == {*table[0], "seconds"}
    assert (table[9]["agent"], float(table[9]["score"])) == ("cs", alone["score"])
    assert "pays off" in out
    assert r"a\_b\textbar{}\$c\$ \& 5\%" in (folder / "results.tex").read_text()
    assert r"a\_b\|\$c\$ \& 5%" in (folder / "results.md").read_text()
    for name in ("score_vs_evaluations", "score_vs_time", "rates", "sum_rate_vs_jain"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_a_formula_stays_text_in_csv(tmp_path):
    write_csv(tmp_path / "a.csv", [{"agent": "=1+1", "utility": -2.5}])
    assert (tmp_path / "a.csv").read_text() == "agent,utility\n'=1+1,-2.5\n"


def test_only_missing_or_changed_jobs_run_again(cli, rng, no_charts, one_process):
    np.save("h.npy", literal.rayleigh(rng, 6, 2, 4))
    words = (
        "train",
        "--agent",
        "gwo",
        "uniform",
        "--seeds",
        2,
        "--channels",
        "h.npy",
        "--env-kwargs",
        "noise_dbm:0",
    )
    cli(*words)
    first = rows()
    Path("runs/compare", first[0]["run"], "summary.json").write_text("{")
    cli(*words)
    assert ("3 finished, 1 to run" in cli.err, rows()) == (True, first)
    cli(*words, "--hyperparams", "iterations:2")
    assert "2 finished, 2 to run" in cli.err
    np.save("h.npy", literal.rayleigh(rng, 6, 2, 4))
    cli(*words)
    assert "0 finished, 4 to run" in cli.err


def test_failing_jobs_dont_stop_the_others(cli, no_charts):
    agents = ("own_agents:Raising", "own_agents:Dying,marker=died", "own_agents:Constant,level=0.5")
    words = ("compare", "--agents", *agents, "--seeds", 1, "--json", *SMALL)
    result = json.loads(cli(*words, status=1))
    assert [row["agent"] for row in result["results"]] == ["own_agents:Constant level=0.5"]
    assert ("on purpose" in cli.err, "worker process died" in cli.err) == (True, True)
    assert len(json.loads(cli(*words, status=1))["results"]) == 2
    assert cli("compare", "--agents", agents[0], "--seeds", 1, *SMALL, status=1) == "No job finished.\n"
    assert len(rows()) == 2


def check_one_traceback(text):
    """Of `own_agents:Raising`, however many of its jobs failed."""
    assert text.count("Traceback (most recent call last):") == 1
    assert [Path(name).name for name in re.findall(r'File "(.*)", line', text)] == ["own_agents.py"]
    assert 'in predict\n    raise ZeroDivisionError("on purpose")\nZeroDivisionError: on purpose' in text


def test_an_agents_traceback_shows_once_in_python(cli):
    code = (
        "from fairbeam.experiments import compare\n"
        "print(*compare('own_agents:Raising', seeds=2, eval_episodes=2).failures, sep='\\n')"
    )
    with started([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        out, err = process.communicate(timeout=120)
    check_one_traceback(err)
    assert out.splitlines() == [
        f"own_agents:Raising on Proportional, seed {seed}: ZeroDivisionError: on purpose" for seed in (0, 1)
    ]


@pytest.mark.parametrize("engine", ["local", "dask"])
def test_an_agents_traceback_shows_once_in_the_shell(cli, engine, request):
    where = ["--scheduler", request.getfixturevalue("scheduler")] if engine == "dask" else []
    out = cli("compare", "--agents", "own_agents:Raising", "--seeds", 2, *SMALL, *where, status=1)
    check_one_traceback(cli.err)
    assert cli.err.count("failed: own_agents:Raising on Proportional, seed") == 2
    assert "runs" not in out + cli.err.replace(str(ROOT), "")


def test_an_agent_that_cant_be_made_shows_its_traceback(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("weightless.py").write_text("def agent(env):\n    open('weights.pt')\n")
    cli("compare", "--agents", "weightless:agent", "--seeds", 1, *SMALL, status=1)
    assert "failed: weightless:agent on Proportional, seed 0: weights.pt: No such file" in cli.err
    assert 'weightless.py", line 2, in agent' in cli.err


def test_a_full_or_unwritable_disk_damages_nothing(cli, monkeypatch):
    words = ("compare", "--agents", "uniform", "--seeds", 1, *SMALL)
    Path("file").touch()
    assert "file/runs" in cli.error(*words, "--log-folder", "file/runs")
    cli(*words)
    before = {path: path.read_bytes() for path in Path("runs").rglob("*.*") if path.is_file()}

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert "results.csv: No space left" in cli.error(*words)
    assert {path: path.read_bytes() for path in Path("runs").rglob("*.*") if path.is_file()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and signals")
@pytest.mark.parametrize("full", [True, False], ids=["full disk", "Ctrl-C"])
def test_the_reason_for_stopping_is_the_last_line(cli, full):
    agents = ["own_agents:Holding", *["own_agents:Filling"] * full]
    command = [*TRAIN, "--agents", *agents, "--seeds", 1, "--workers", 2, *SMALL]
    with started(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        if not full:
            wait_for(Path("holding").exists)
            os.killpg(process.pid, signal.SIGINT)
        lines = process.communicate(timeout=120)[1].splitlines()
    assert process.returncode == (2 if full else 130)
    assert ("File too large. Finished jobs" if full else "Stopped. Run the same") in lines[-1]


WARNING_AGENTS = [f"own_agents:Warns,then={then},label={then}" for then in ("raise", "go", "die")]


def check_warnings_and_failures(cli, *words):
    out = cli("compare", "--agents", *WARNING_AGENTS, "--seeds", 1, "--json", *words, status=1)
    result = json.loads(out)
    assert [row["agent"] for row in result["results"]] == ["go"]
    assert sorted(line.split(": ", 1)[1] for line in result["failures"]) == [
        "TwoPartError: on purpose",
        "its worker process died",
    ]
    for then in ("die", "raise", "go"):
        assert cli.err.count(f"warning: about to {then}\n") == 1


def test_warnings_come_back_however_a_job_ends(cli, no_charts):
    check_warnings_and_failures(cli, *SMALL)


def test_workers_limit_accelerate_and_are_waited_for_with_a_timeout(monkeypatch):
    timeouts = []
    real_wait = processes.wait

    def wait(pipes, timeout=None):
        timeouts.append(timeout)
        return real_wait(pipes, timeout)

    monkeypatch.setattr(processes, "wait", wait)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    before = dict(os.environ)
    assert list(
        ordered_map(functools.partial(functools.partial, os.getenv), ["VECLIB_MAXIMUM_THREADS"], 1)
    ) == ["1"]
    assert dict(os.environ) == before
    assert 0 < max(timeouts) <= 1


def test_a_worker_that_dies_while_it_sends_a_result_fails_only_that_item(monkeypatch, tmp_path):
    (tmp_path / "sender.py").write_text(
        "import os, threading\n"
        "def make():\n"
        "    return send\n"
        "def send(size):\n"
        "    if size > 1000:\n"
        "        threading.Timer(0.2, os._exit, [9]).start()\n"
        "    return bytes(size)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    # Nobody reads the pipe until the process has ended, so most of the large result is still unsent.
    results = Worker.results
    monkeypatch.setattr(Worker, "results", lambda self: wait_for(lambda: not self.alive) and results(self))
    with closing(processes.WorkerPool(importlib.import_module("sender").make, 1)) as pool:
        ((_, error),) = pool.run([10**7])
        assert isinstance(error, WorkerDiedError)
        monkeypatch.setattr(Worker, "results", results)
        assert list(pool.run([3])) == [(0, bytes(3))]


@pytest.mark.parametrize("killed", [False, True], ids=["exits", "killed"])
def test_workers_end_with_a_script_that_has_no_main_guard(tmp_path, killed):
    (tmp_path / "holder.py").write_text(
        "import multiprocessing, time\n"
        "def make():\n"
        "    assert not multiprocessing.current_process().daemon\n"
        "    return time.sleep\n"
    )
    (tmp_path / "script.py").write_text(
        "import holder\n"
        "from fairbeam.experiments.running.processes import WorkerPool\n"
        "pool = WorkerPool(holder.make, 1)\n"
        f"for result in pool.run([0, {600 * killed}]):\n"
        "    print(result, flush=True)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started([sys.executable, tmp_path / "script.py"], **pipes) as process:
        assert process.stdout.readline() == "(0, None)\n"
        if killed:
            process.kill()
        assert (
            process.communicate(timeout=120)[1] == ""
        )  # The pipes close only when the worker has ended too.


def test_the_command_limits_accelerate_before_numpy_loads():
    program = """
import os, sys
from fairbeam.cli import program as cli
cli._run = lambda *_: print(os.environ["VECLIB_MAXIMUM_THREADS"], "numpy" in sys.modules)
cli.main(["list"])
"""
    environment = os.environ | {"VECLIB_MAXIMUM_THREADS": "8"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "1 False\n"


@pytest.mark.parametrize(
    ("label", "name"),
    [
        *[(device, device + "_") for device in ("con", "AUX", "Nul", "prn", "com1", "lpt9", "COM²")],
        ("con.x", "con_.x"),
        (" nul.tar.gz", "nul_.tar.gz"),
        ("a" * 59 + ".b", "a" * 59),
        *[(harmless, harmless) for harmless in ("console", "com10", "x.con", "GWO")],
    ],
)
def test_labels_become_names_that_windows_takes(label, name):
    assert safe_name(label) == name


def test_labels_that_differ_only_in_case_get_folders_of_their_own(cli, no_charts):
    agents = [f"uniform,label={label}" for label in ("mine", "Mine", "con")]
    cli("compare", "--agents", *agents, "--seeds", 1, *SMALL)
    assert [row["agent"] for row in rows()] == ["mine", "Mine", "con"]
    assert len({Path(row["run"]).parent.name.lower() for row in rows()} - {"con"}) == 3
    cli("compare", "--agents", agents[1], "--seeds", 1, *SMALL)
    assert "1 finished, 0 to run" in cli.err


def test_episodes_with_the_stray_array_of_old_numpy_open(tmp_path):
    run = shutil.copytree(ROOT / "tests" / "data" / "format1", tmp_path / "run")
    summary = folders.read_summary(run)
    episodes = folders.read_episodes(run)
    with zipfile.ZipFile(run / "episodes.npz", "a") as archive, archive.open("allow_pickle.npy", "w") as file:
        np.save(file, False)
    assert folders.read_summary(run) == summary
    np.testing.assert_equal(folders.read_episodes(run), episodes)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """A scheduler and two workers that can't see the test's working folder."""
    port = free_port()
    apart = tmp_path_factory.mktemp("apart")
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        quiet = {"cwd": apart, "stderr": subprocess.DEVNULL}
        stack.enter_context(started([*dask, "scheduler", "--port", port, *local], **quiet))
        wait_for(lambda: listening(port))
        for nanny in ("--nanny", "--no-nanny"):
            stack.enter_context(started([*dask, "worker", address, "--nthreads", 2, nanny, *local], **quiet))
        yield address


def test_results_are_the_same_on_every_engine_and_after_a_kill(cli, rng, scheduler, tmp_path, no_charts):
    np.save("h.npy", literal.rayleigh(rng, 40, 3, 4))
    marker = tmp_path / "go"
    learner = "ppo,n_timesteps=128,n_envs=32,batch_size=32,validation_episodes=8"
    agents = (
        "gwo",
        learner,
        f"own_agents:Waiting,marker={marker}",
        f"own_agents:Dying,marker={tmp_path / 'died'}",
    )
    words = [
        "--agents",
        *agents,
        "--seeds",
        2,
        "--channels",
        "h.npy",
        "--env-kwargs",
        "noise_dbm:0",
        "--log-folder",
    ]
    with started([*TRAIN, *words, "killed"], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(list(Path("killed").glob("*/*/*/config.json"))) == 3)
        assert "another command" in cli.error("compare", *words, "killed")
        process.kill()
    marker.touch()
    cli("compare", *words, "dask", "--scheduler", scheduler)  # One job's process dies once.
    assert (tmp_path / "died").exists()
    cli("compare", *words, "killed")
    assert "2 finished, 6 to run" in cli.err
    cli("compare", *words, "one")
    cli("compare", *words, "two", "--workers", 2)
    assert rows("one") == rows("two") == rows("dask") == rows("killed")
    assert {row["episodes"] for row in rows("one")} == {"8"}


def test_on_dask_only_the_guilty_job_fails_and_warnings_come_back(cli, scheduler, no_charts):
    check_warnings_and_failures(cli, *SMALL, "--scheduler", scheduler)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_the_jobs_on_dask_and_starts_no_others(cli, scheduler, tmp_path, no_charts):
    def is_free(path):
        with suppress(TimeoutError), FileLock(path, timeout=0):
            return True

    agent = f"locking_agent:Locking,folder={tmp_path}"
    command = [*TRAIN, "--agent", agent, "--seeds", 4, *SMALL, "--scheduler", scheduler]
    with started(command, stderr=subprocess.PIPE) as process:
        wait_for(lambda: len(list(tmp_path.glob("*.held"))) == 2)  # Each worker has begun one of its two.
        process.send_signal(signal.SIGINT)
        err = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in err) == (130, False), err
    wait_for(lambda: all(is_free(path.with_suffix(".lock")) for path in tmp_path.glob("*.held")))
    cli("compare", "--agents", "uniform", "--seeds", 4, *SMALL, "--scheduler", scheduler)
    assert len(list(tmp_path.glob("*.held"))) == 2


def test_a_job_that_dask_blames_runs_again_alone(monkeypatch, scheduler):
    from distributed import KilledWorker

    def together(client, work):
        return [(each, KilledWorker("job", None, 3) if "guilty" in work else None) for each in work]

    monkeypatch.setattr(cluster, "_together", together)
    errors = dict(cluster.completed_on(scheduler, ["first", "guilty", "last"]))
    assert {index: error and str(error) for index, error in errors.items()} == {
        "first": None,
        "guilty": "its Dask worker died each time",
        "last": None,
    }


def test_a_client_sends_files_in_pieces_and_paths_as_text(cli, rng, monkeypatch, scheduler, no_charts):
    from distributed import Client

    np.save("aux.npy", literal.rayleigh(rng, 6, 2, 4))
    saved = cli.train("--agent", "uniform", "--channels", "aux.npy", "--env-kwargs", "noise_dbm:0")
    calls = []
    real_submit = Client.submit

    def submit(client, function, *arguments, **settings):
        calls.append((function, arguments))
        return real_submit(client, function, *arguments, **settings)

    monkeypatch.setattr(Client, "submit", submit)
    monkeypatch.setattr(cluster, "_PIECE_BYTES", 300)
    monkeypatch.setattr(Path, "__reduce__", lambda _: pytest.fail("a path object suits only one system"))
    results = compare(
        load=Path(saved["run"]), agents="uniform", channels=Path("aux.npy"), seeds=1, scheduler=scheduler
    )
    assert results[0]["fair_rate"] == saved["fair_rate"]
    assert max(len(arguments[0]) for function, arguments in calls if function is bytes) == 300
    (arguments,) = [arguments for function, arguments in calls if function is remote.run]
    assert b"pathlib" not in pickle.dumps(arguments)
    assert list(arguments[3]) == ["aux_.npy"]


def test_tensorboard_shows_two_agents_on_the_score_chart(cli, chromium, one_process):
    from playwright.sync_api import expect, sync_playwright

    cli("compare", "--agents", "gwo", "uniform", "--seeds", 1, *SMALL)
    port = free_port()
    board = [sys.executable, "-m", "tensorboard.main", "--logdir", "runs/compare", "--host", "127.0.0.1"]
    with (
        started([*board, "--port", port, "--load_fast", "false"], stderr=subprocess.DEVNULL),
        sync_playwright() as driver,
    ):
        wait_for(lambda: listening(port))
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.route(lambda url: not url.startswith(f"http://127.0.0.1:{port}/"), lambda route: route.abort())
        page.goto(f"http://127.0.0.1:{port}/?tagFilter=eval/score#timeseries")
        chart = page.locator("scalar-card").filter(has_text="eval/score").first
        for name in ("Proportional/gwo/seed0", "Proportional/uniform/seed0"):
            expect(chart).to_contain_text(name, timeout=60_000)


def test_training_costs_have_no_pay_off_without_a_search(cli, no_charts, one_process):
    words = ("--envs", "Pilots", "--env-kwargs", "pilot_slots:3", "--seeds", 1, "--eval-episodes", 2)
    lines = [
        line.split() for line in cli("compare", "--agents", "backprop", "--pretrained", *words).splitlines()
    ]
    assert ["learner", "task", "steps", "evaluations", "time"] in lines


def test_less_than_one_evaluation_is_not_shown_as_zero(cli):
    class Thrifty(Agent):
        def act(self, rows, seeds):
            self.evaluations += 1
            return np.ones((len(rows), self.problem.action_size))

    assert train(Thrifty, "Fair", eval_episodes=5).tables["Fair"].rows[1][-2] == "0.2"


@pytest.mark.parametrize("task", ["Fair", "CellsMaxMin", "Pilots"])
@pytest.mark.parametrize("setting", [{"budget": 200}, {"iterations": 20_000}], ids=str)
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_searchs_setting_trips_no_other_agent_of_a_default_comparison(tmp_path, task, setting):
    request = read_request({"envs": [task], "hyperparams": setting, "seeds": 1})
    jobs = plan_comparison(request, tmp_path, usual=True)
    ((key, value),) = setting.items()
    assert {job.hyperparams[key] for job in jobs if key in job.hyperparams} <= {value}
    assert len(jobs) > 3


def test_it_says_when_an_agent_that_is_shipped_for_one_task_trains_anew(tmp_path):
    request = read_request({"agents": ["ppo", "ppo-stock"], "envs": ["Pilots", "Fair"], "pretrained": True})
    with pytest.warns(UserWarning, match="ppo-stock trains anew on every task here.*compare Pilots alone"):
        entries(request)
