import importlib.metadata
import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import literal
import numpy as np
import pytest
from processes import started, wait_for
from scipy.io import loadmat, savemat
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from fairbeam.agents import AGENTS
from fairbeam.envs import TASKS, Config
from fairbeam.experiments.planning.job import Job
from fairbeam.experiments.running.folders import new_folder

FEW = ("--eval-episodes", 20)
SMALL_LEARNER = (
    "--env",
    "Fair",
    "--env-kwargs",
    "users:3",
    "--hyperparams",
    "n_envs:32",
    "batch_size:32",
    "validation_episodes:8",
)
TAGS = {f"eval/{name}" for name in ("score", "mean_reward", "fair_rate", "sum_rate", "jain", "rate_gap")} | {
    "Score"
}


def numbers(result):
    return {key: value for key, value in result.items() if key not in ("seconds", "run")}


def episodes(result):
    with np.load(Path(result["run"], "episodes.npz")) as arrays:
        return dict(arrays)


def events(result):
    return EventAccumulator(result["run"]).Reload()


def test_the_table_shows_the_agent_beside_uniform_and_duality(cli):
    lines = cli("train", *FEW).splitlines()
    assert [line.split()[0] for line in lines[2:6]] == ["agent", "gwo", "uniform", "duality"]
    assert lines[-2:] == [
        "Run folder: runs/Proportional/gwo/seed0-run1",
        "TensorBoard: tensorboard --logdir runs",
    ]


def test_json_and_the_run_folder_agree(cli):
    result, best = (
        cli.train("--algo", name, "--env", "fairbeam/Fair-v0", *FEW) for name in ("gwo", "duality")
    )
    stored = episodes(result)
    assert (stored["rates"].shape, stored["actions"].shape) == ((20, 12), (20, 24))
    assert result["fair_rate"] == pytest.approx(((stored["rates"] ** -4).mean(1) ** -0.25).mean())
    assert result["score"] == pytest.approx(result["fair_rate"] / best["fair_rate"])
    assert (result["evaluations"], result["episodes"], best["score"]) == (1100, 20, 1)
    assert "--algo gwo" in Path(result["run"], "command.txt").read_text()
    assert json.loads(Path(result["run"], "versions.json").read_text())["numpy"] == np.__version__


@pytest.mark.parametrize(
    "words",
    [
        (
            "--agent",
            "cs",
            "--env",
            "MaxMin",
            "--budget",
            350,
            "--env-kwargs",
            "users=5",
            "antennas:8x4",
            "--seed",
            7,
        ),
        ("--agent", "ppo", "-n", 128, *SMALL_LEARNER),
        ("--agent", "sac", "--pretrained"),
        ("--agent", "gwo", "--env", "Tracking", "--env-kwargs", "horizon:3", "users:3"),
    ],
)
def test_a_saved_configuration_gives_the_same_numbers(cli, words):
    first = cli.train(*words, *FEW)
    second = cli.train("--config", Path(first["run"], "config.json"))
    assert numbers(second) == numbers(first)
    assert second["run"] != first["run"]


def test_a_runs_defaults_dont_follow_it_to_another_task_or_agent(cli):
    run = cli.train("--agent", "cs", "--env", "Fair", "--env-kwargs", "users:3", *FEW)["run"]
    changes = ("--agent", "gwo", "--env", "SumRate", *FEW)
    assert numbers(cli.train("--config", run, *changes)) == numbers(
        cli.train(*changes, "--env-kwargs", "users:3")
    )


def test_what_a_file_implied_doesnt_follow_a_run_to_another_file(cli, rng):
    np.save("a.npy", literal.rayleigh(rng, 20, 13, 8))
    np.save("b.npy", literal.rayleigh(rng, 9, 5, 4))
    run = cli.train("--agent", "uniform", "--channels", "a.npy", "--env-kwargs", "noise_dbm:0")["run"]
    assert episodes(cli.train("--config", run, "--channels", "b.npy"))["rates"].shape == (9, 5)
    chosen = cli.train("--config", run, "--env-kwargs", "users:12")["run"]
    assert episodes(cli.train("--config", chosen, "--env", "Fair"))["rates"].shape == (1000, 12)
    assert "has changed" not in cli.err
    np.save("a.npy", literal.rayleigh(rng, 20, 13, 8))
    cli.train("--config", run)
    assert "a.npy has changed" in cli.err


def test_flags_win_over_a_file_under_either_name(cli):
    run = cli.train("--agent", "gwo,population=20,iterations=3", *FEW)["run"]
    longer = cli.train("--config", run, "--agent", "GWO", "--hyperparams", "iterations:9")
    assert (longer["agent"], longer["evaluations"]) == ("gwo", 200)
    Path("c.yaml").write_text("budget: 200")
    assert cli.train("--config", "c.yaml", "--hyperparams", "budget:500", *FEW)["evaluations"] == 500
    Path("c.yaml").write_text("hyperparams: {budget: 200}")
    assert cli.train("--config", "c.yaml", "--budget", 500, *FEW)["evaluations"] == 500


@pytest.mark.parametrize(
    "words",
    [
        ["--agent", "uniform", "--budget", 5],
        ["--agent", "uniform", "-n", 5],
        ["--env-kwargs", "noise_dbm:-100", "bandwidth_hz:1e6"],
    ],
)
def test_a_setting_without_effect_gets_a_warning(cli, words):
    cli.train(*words, *FEW)
    assert "has no effect" in cli.err


def test_workers_change_nothing(cli):
    one, two = (cli.train("--eval-episodes", 600, "--env-kwargs", "users:3", "--workers", n) for n in (1, 2))
    assert numbers(one) == numbers(two)
    np.testing.assert_equal(episodes(one), episodes(two))
    assert len(np.unique(episodes(one)["sum_rate"])) == 600


def test_runs_that_start_together_get_their_own_folders(tmp_path):
    job = Job(agent="gwo", label="../../up", task="Fair", config=Config(), seed=0, eval_episodes=1)
    with ThreadPoolExecutor(8) as pool:
        folders = set(pool.map(lambda _: new_folder(tmp_path, job), range(40)))
    assert len(folders) == 40
    assert {folder.resolve().parent for folder in folders} == {tmp_path / "Fair" / "up"}


def test_tensorboard_has_a_searchs_curve_and_a_baselines_line(cli):
    search, flat = (cli.train("--agent", name, "--env", "Fair", *FEW) for name in ("gwo", "uniform"))
    assert set(events(search).Tags()["scalars"]) == set(events(flat).Tags()["scalars"]) == TAGS
    curve = events(search).Scalars("eval/score")
    assert [point.step for point in curve] == [20 * 100 * q for q in range(1, 12)]
    assert (np.diff([point.value for point in curve]) > 0).all()
    start = cli.train("--env", "Fair", "--hyperparams", "iterations:0", *FEW)
    assert (curve[0].value, curve[-1].value) == pytest.approx((start["score"], search["score"]))
    assert {point.value for point in events(flat).Scalars("eval/score")} == {np.float32(flat["score"])}
    assert events(flat).Histograms("eval/rates")[0].histogram_value.num == 240


@pytest.mark.parametrize(("name", "own_tag"), [("ppo", "train/approx_kl"), ("sac", "train/critic_loss")])
def test_a_learner_logs_and_goes_on_from_its_run(cli, name, own_tag):
    first = cli.train("--agent", name, "-n", 640, "--device", "cpu", *SMALL_LEARNER, *FEW)
    assert TAGS | {own_tag, "rollout/ep_rew_mean"} <= set(events(first).Tags()["scalars"])
    assert numbers(cli.train("--load", first["run"], "-n", 0)) == numbers(first)
    more = cli.train("--load", first["run"], "-n", 320)
    assert json.loads(Path(more["run"], "summary.json").read_text())["training"]["steps"] == 960
    assert "holds a" in cli.error(
        "train", "--agent", "ppo" if name == "sac" else "sac", "--load", first["run"]
    )


PAUSED_AT_THE_THIRD_SAVE = """
import itertools, pathlib, sys, time
from fairbeam.agents import storage
from fairbeam.cli import main

def write(*saved, write=storage.write, count=itertools.count(1)):
    write(*saved)
    if next(count) == 3:
        pathlib.Path("paused").touch()
        while True:
            time.sleep(0.05)

storage.write = write
sys.exit(main())
"""


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_learner_keeps_its_checkpoint(cli, stop, status):
    saved = Path("runs/Fair/ppo/seed0-run1/agent/agent.json")
    words = ["--agent", "ppo", "-n", 10**9, *SMALL_LEARNER, "checkpoint_steps:320", *FEW]
    command = [sys.executable, "-c", PAUSED_AT_THE_THIRD_SAVE, "train", *words]
    with started(command, stderr=subprocess.PIPE) as process:
        wait_for(lambda: Path("paused").exists() or process.poll() is not None)
        process.send_signal(stop)
        err = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in err) == (status, False), err
    assert ("Go on with: fairbeam train --load" in err) == (stop == signal.SIGINT)
    resumed = cli.train("--load", saved.parents[1], "-n", 32)
    steps = json.loads(Path(resumed["run"], "summary.json").read_text())["training"]["steps"]
    assert steps == 2 * 320 + 32


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--agent", "gow"], "'gwo'"),
        (["--env", "Fiar"], "'Fair'"),
        (["--agnet", "gwo"], "--agent"),
        (["--hyperparams", "populaton:5"], "'population'"),
        (["--env-kwargs", "users"], "key:value"),
        (["--env-kwargs", "alpha:-1"], "alpha"),
        (["--env-kwargs", "users:2", "Users=3"], "twice"),
        (["--eval-episodes", "0"], "eval_episodes"),
        (["--seed", "x"], "seed"),
        (["--budget", "300", "--hyperparams", "iterations:50"], "one of the two"),
        (["--channels", "~nobody-at-all/x.npy"], "No such file"),
        (["--env-kwargs", "power_dbm:" + "9" * 400], "power_dbm"),
        (["--agent", "gwo", "--pretrained"], "--pretrained"),
        (["--load", "nowhere"], "nowhere"),
        (["--config", "none.yaml"], "none.yaml"),
        (["--channels", "none.npy"], "none.npy"),
        (["--export", "out.csv"], ".npz or .mat"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(cli, words, message):
    assert message in cli.error("train", *words)
    assert not Path("runs").exists()


def test_list_names_every_agent_and_task(cli):
    assert {*AGENTS, *TASKS} <= {line.split()[0] for line in cli("list").splitlines() if line}


@pytest.mark.parametrize(
    ("axes", "options", "out"),
    [
        ("user,antenna,realization", ["rf:digital"], "out.npz"),
        ("user,antenna,realization", ["rf:eigen", "chains_per_group:2"], "out.mat"),
        ("user,antenna,realization", ["rf:matched"], "out.mat"),
        ("deepmimo", ["rf:strongest", "chains_per_group:2", "antennas:4,2"], "out.npz"),
    ],
)
def test_exported_precoders_give_the_reported_rates(cli, rng, axes, options, out):
    stored = literal.rayleigh(rng, 3, 8, 260)
    savemat("in.mat", {"H": stored[:, None] if axes == "deepmimo" else stored})
    words = ("--agent", "duality", "--channels", "in.mat", "--channel-axes", axes, "--export", out)
    result = cli.train(*words, "--env-kwargs", "noise_dbm:0", *options)
    assert "260 realizations, 3 users, 8 antennas" in cli.err
    got = loadmat(out) if out.endswith(".mat") else dict(np.load(out))
    received = stored.transpose(2, 0, 1)[got["index"].ravel()] @ got["F"] @ got["B"]
    np.testing.assert_allclose([literal.rates_of(each, 1e-3) for each in received], got["rates"], atol=1e-8)
    np.testing.assert_allclose(np.linalg.norm(got["F"] @ got["B"], axis=1) ** 2, got["p"], atol=1e-12)
    assert result["sum_rate"] == pytest.approx(got["rates"].sum(1).mean())


def test_an_export_never_replaces_the_channels(cli):
    np.savez("in.npz", np.ones((2, 4)))
    assert "overwrite" in cli.error("train", "--channels", "in.npz", "--export", "./in.npz")
    assert "noise_dbm" in cli.err


def test_a_learner_never_meets_the_channels_it_is_scored_on(cli, rng):
    channels, results = literal.rayleigh(rng, 50, 3, 4), []
    for scored in (channels[40:].copy(), 2 * channels[40:]):
        np.save("in.npy", np.concatenate([channels[:40], scored]))
        results.append(
            cli.train(
                "--agent",
                "ppo",
                "-n",
                320,
                "--channels",
                "in.npy",
                *SMALL_LEARNER,
                "--env-kwargs",
                "noise_dbm:0",
            )
        )
    weights = [
        json.loads(Path(each["run"], "agent/agent.json").read_text())["arrays_sha256"] for each in results
    ]
    assert weights[0] == weights[1]
    assert episodes(results[0])["index"].tolist() == list(range(40, 50))
    saved = (
        "--agent",
        f"ppo,load={results[1]['run']}/agent",
        "-n",
        0,
        "--channels",
        "in.npy",
        "--env",
        "Fair",
    )
    assert numbers(cli.train(*saved, "--env-kwargs", "noise_dbm:0"))["sum_rate"] == results[1]["sum_rate"]
    cli.train(*saved, "--env-kwargs", "noise_dbm:0", "channel_part:0.5,1")
    assert "has learned from channel_part 0 to 0.8," in cli.err
    assert results[1]["sum_rate"] > results[0]["sum_rate"]


def test_list_has_a_line_for_each_and_the_details_on_request(cli):
    lines = cli("list").splitlines()
    assert len(lines) == len(AGENTS) + len(TASKS) + 5
    assert not [line for line in lines if line.endswith("...")]
    assert "iterations:10" in cli("list", "gwo")
    assert cli("list", "leakage").split("Tasks")[1].split()[:3] == ["Cells", "CellsMaxMin", "Hyperparameters"]
    assert "alpha:5" in cli("list", "fair")
    assert "chains_per_group:8" in cli("list", "options")
    assert ["paths:20" in cli("list", task) for task in ("Fair", "Urban")] == [True, False]


def test_version(cli):
    assert cli("--version") == f"fairbeam {importlib.metadata.version('fairbeam')}\n"


@pytest.mark.parametrize(
    ("typed", "near"), [("user", "users"), ("power_db", "power_dbm"), ("snr", "snr_db"), ("gain", None)]
)
def test_only_a_near_option_is_suggested(cli, typed, near):
    line = cli.error("train", "--env-kwargs", f"{typed}:1")
    assert f"Did you mean {near!r}" in line if near else "Did you mean" not in line
