"""`fairbeam tune` and `tune()`."""

import dataclasses
import itertools
import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import literal
import numpy as np
import pandas as pd
import pytest
from processes import ROOT, started, wait_for
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG, parse_session_start_info_plugin_data

from fairbeam.agents import AGENTS, Agent
from fairbeam.agents.spaces import search_space
from fairbeam.agents.spec import agents_for
from fairbeam.envs import TASKS, FairBeamEnv
from fairbeam.experiments import InputError, load_results, load_trials, train, tune
from fairbeam.experiments.tuning.hyperparams import Hyperparams
from fairbeam.experiments.tuning.plan import plan_tuning
from fairbeam.experiments.tuning.trial import should_prune

TINY = {"env_kwargs": {"users": 3}, "trial_episodes": 4, "eval_episodes": 5}
FLAGS = ["--env", "Fair", "--env-kwargs", "users:3", "--trial-episodes", 4, "--eval-episodes", 5]
LEVEL = {"level": {"low": 0.001, "high": 1, "log": True}}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcome(result):
    return result["trials"], result["hyperparams"], result["default"]["score"], result["tuned"]["score"]


def records(folder="runs"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("trial[0-9]*/trial.json")}


class Inversion(Agent):
    """Power as a power of the SNR. The default favours the strong, which is the wrong way."""

    @dataclasses.dataclass(frozen=True)
    class Settings:
        exponent: int = 2
        floor: float = 0

    def act(self, rows, seeds):
        weights = 10 ** (self.settings.exponent * self.problem.snr_db(rows) / 40)
        return np.tile(weights / weights.max(1, keepdims=True) + self.settings.floor, 2).clip(0, 1)


def test_a_search_is_held_to_its_budget_and_the_best_trial_can_be_run_again(cli):
    # With all 12 users the defaults are poor enough that any sampler finds better.
    run = ["--agent", "pso", "--env", "Fair", "--eval-episodes", 48, "--budget", 130]
    tuning = ["tune", *run, "--trials", 11, "--trial-episodes", 24]
    result = json.loads(cli(*tuning, "--json"))
    trials = result["trials"]
    assert trials[0]["hyperparams"] == {"population": 100, "velocity_limit": 0.2, "scale": "linear"}
    assert {trial["evaluations"] for trial in trials} == {130}
    best = max(trials, key=lambda trial: trial["score"])
    assert result["hyperparams"] == {"budget": 130, **best["hyperparams"]}
    assert result["tuned"]["score"] > result["default"]["score"]

    assert cli.train("--config", result["config"])["score"] == result["tuned"]["score"]
    plain = cli.train(*run)
    assert plain["score"] == result["default"]["score"]
    assert list(load_results(result["log_folder"]).frame["agent"]) == ["pso default", "pso tuned"]
    table = pd.read_csv(Path(result["log_folder"], "trials.csv"))
    assert list(table["population"]) == [trial["hyperparams"]["population"] for trial in trials]

    (folder,) = Path(result["log_folder"]).glob(f"trials-*/trial{best['trial']:03}")
    events = EventAccumulator(str(folder)).Reload()
    content = events.PluginTagToContent("hparams")[SESSION_START_INFO_TAG]
    shown = parse_session_start_info_plugin_data(content).hparams
    assert shown["population"].number_value == best["hyperparams"]["population"]
    assert shown["scale"].string_value == best["hyperparams"]["scale"]
    assert events.Scalars("trial/score")[0].value == pytest.approx(best["score"])

    text = cli(*tuning)
    assert "11 finished, 0 to run" in cli.err
    assert f"{result['tuned']['score']:.4f}" in text


def test_without_a_budget_trials_spend_what_the_default_does_and_given_values_stay(capfd):
    result = tune("cs,scale=squared", "Fair", trials=3, **TINY)
    assert capfd.readouterr() == ("", "")
    assert set(result.frame["evaluations"]) == {2100}
    assert "scale" not in result.frame
    assert result["hyperparams"]["scale"] == "squared"


def test_more_trials_go_on_and_other_settings_start_anew():
    settings = {"agent": "gwo", "env": "Fair", "log_folder": "runs", "budget": 60, **TINY}
    first = tune(trials=6, **settings)
    before = records()
    more = tune(trials=11, **settings)
    assert before.items() <= records().items()
    assert more["trials"][:6] == first["trials"]
    assert outcome(more) == outcome(tune(trials=11, **settings | {"log_folder": "apart"}))

    damaged = more.trials_folder / "trial009" / "trial.json"
    damaged.write_text(damaged.read_text()[:40])
    assert outcome(tune(trials=11, **settings)) == outcome(more)

    changes = [{"budget": 70}, {"seed": 1}, {"trial_episodes": 3}, {"space": {"population": [5, 6]}}]
    changes += [{"env_kwargs": {"users": 4}}, {"round_size": 2}]
    folders = {plan_tuning(settings | change).folder for change in changes}
    assert len(folders - {more.trials_folder}) == len(changes)
    assert set(tune(trials=2, **settings | {"budget": 70}).frame["evaluations"]) == {70}
    assert sorted(load_trials("runs").groupby("trials_folder").size()) == [2, 11]
    assert list(load_trials(more.trials_folder)["score"]) == list(more.frame["score"])

    damaged.write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="format_version is 99"):
        tune(trials=11, **settings)


def test_every_engine_gives_the_same_result_and_a_kill_repeats_no_trial(tmp_path):
    from distributed import LocalCluster

    # The file `fatal` names a level at which the agent waits to be killed.
    Path("mine.py").write_text(
        "import pathlib, time, own_agents\n"
        "class Slow(own_agents.Constant):\n"
        "    def predict(self, observation, deterministic=True):\n"
        "        fatal = pathlib.Path('fatal')\n"
        "        if fatal.exists() and fatal.read_text() == str(self._action[0]):\n"
        "            fatal.unlink()\n"
        "            time.sleep(120)\n"
        "        return super().predict(observation)\n"
    )
    Path("space.json").write_text(json.dumps(LEVEL))
    settings = {"agent": "mine:Slow", "env": "Fair", "space": "space.json", "trials": 12, **TINY}
    whole = tune(log_folder="whole", **settings)

    Path("fatal").write_text(str(whole["trials"][6]["hyperparams"]["level"]))
    words = ["tune", "--agent", "mine:Slow", "--space", "space.json", "--trials", 12, "--log-folder", "runs"]
    code = "from fairbeam.cli import main; main()"
    with started([sys.executable, "-c", code, *words, *FLAGS], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: not Path("fatal").exists() or process.poll() is not None)
        process.kill()
    before = records()
    assert len(before) == 6
    assert outcome(tune(log_folder="runs", workers=2, **settings)) == outcome(whole)
    assert before.items() <= records().items()

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **local) as cluster:
        assert outcome(tune(log_folder="dask", scheduler=cluster.scheduler_address, **settings)) == outcome(
            whole
        )


@pytest.mark.parametrize("source", ["model", "file"])
def test_training_trials_and_the_final_score_meet_different_channels(source, rng):
    met = {"training": [], "acting": []}

    class Spy:
        def __init__(self, env, level=1.0):
            self._env = env

        def learn(self, steps):
            met["training"].append({self._env.reset(seed=seed)[0].tobytes() for seed in range(steps)})

        def predict(self, observations, deterministic=True):
            met["acting"].append({row.tobytes() for row in observations})
            return np.ones((len(observations), 6)), None

    options = {"users": 3}
    if source == "file":
        options |= {"channels": literal.rayleigh(rng, 40, 3, 4), "noise_dbm": 10}
    episodes = {} if source == "file" else {"trial_episodes": 4, "eval_episodes": 8}
    result = tune(Spy, "Fair", space=LEVEL, trials=2, n_timesteps=100, env_kwargs=options, **episodes)
    first, second, fresh = met["acting"]
    assert first == second
    assert (len(first), len(fresh)) == (4, 8)
    for_trials, _, for_the_final_run = met["training"]
    assert len(for_trials) > 20
    assert not first & fresh
    assert not first & for_trials
    assert not fresh & (for_trials | for_the_final_run)
    assert train(Spy, config=result["config"])["score"] == result["tuned"]["score"]
    assert met["acting"][-1] == fresh


def test_nothing_that_is_tuned_on_a_file_depends_on_its_scored_part(rng):
    channels = literal.rayleigh(rng, 40, 3, 4)
    options = {"noise_dbm": 10, "rf": "eigen", "chains_per_group": 1}
    results = []
    for name, scored in (("a.npy", channels[32:]), ("b.npy", literal.rayleigh(rng, 8, 3, 4))):
        np.save(name, np.concatenate([channels[:32], scored]))
        results.append(tune("gwo", "Fair", channels=name, env_kwargs=options, budget=60, trials=3))
    assert results[0]["trials"] == results[1]["trials"]
    assert results[0]["tuned"]["score"] != results[1]["tuned"]["score"]
    assert "channel_part:0.8,1." in str(results[1])
    for again in ({}, {"channels": "b.npy"}, {"env": "MaxMin", "seed": 1}):
        assert train(config=results[1]["config"], **again).episodes["index"].tolist() == list(range(32, 40))
    assert train(config=results[1]["tuned"]["run"], env="MaxMin").episodes["index"].min() == 32


def test_a_factory_that_fits_when_called_never_meets_the_channels_that_score_it(rng):
    overlaps = []

    class Fitted:
        def __init__(self, env, level=1.0):
            self._met = {env.reset(seed=seed)[0].tobytes() for seed in range(20)}

        def predict(self, observations, deterministic=True):
            overlaps.append(len(self._met & {row.tobytes() for row in observations}))
            return np.ones((len(observations), 6)), None

    tune(
        Fitted,
        "Fair",
        space=LEVEL,
        trials=2,
        channels=literal.rayleigh(rng, 20, 3, 4),
        env_kwargs={"noise_dbm": 10},
    )
    assert overlaps == [0, 0, 0]


@pytest.mark.parametrize("task", ["Urban", "Cells"])
def test_trials_on_the_shipped_set_have_users_of_their_own(task):
    plan = plan_tuning({"agent": "gwo", "env": task})
    assert plan.first_trial.config.channel_part == pytest.approx((0.7, 0.8))
    assert plan.job.config.channel_part == (0.8, 1)


def test_a_class_of_ones_own_is_tuned_by_its_settings_types():
    space = {"exponent": {"low": -3, "high": 3}, "floor": {"low": 0, "high": 0.001}}
    result = tune(Inversion, "Fair", space=space, trials=8, **TINY)
    assert result["trials"][0]["hyperparams"] == {"exponent": 2, "floor": 0}
    assert isinstance(result["hyperparams"]["exponent"], int)
    assert result["hyperparams"]["exponent"] < 0
    assert train(Inversion, config=result["config"])["score"] == result["tuned"]["score"]


@pytest.mark.filterwarnings("error")
def test_scoring_does_not_warn_of_rewards_that_nobody_learns_from():
    class Selfish(Agent):
        def act(self, rows, seeds):
            return np.tile(np.eye(1, self.problem.users), (len(rows), 2))

    assert train(Selfish, "Fair", eval_episodes=64)["score"] < 1e-3


def test_a_trial_that_fails_is_left_out_but_the_first_must_work():
    def fragile(env, exponent=2):
        if exponent == 0:
            raise ZeroDivisionError("on purpose")
        return Inversion(env, exponent=exponent)

    with pytest.warns(UserWarning, match="of 8 trials failed, such as: ZeroDivisionError: on purpose"):
        result = tune(fragile, "Fair", space={"exponent": [0, -1]}, trials=8, **TINY)
    assert result["hyperparams"] == {"exponent": -1}
    assert set(result.frame.query("state == 'failed'")["exponent"]) == {0}
    with pytest.raises(InputError, match="the first trial, with the default hyperparameters, failed: Zero"):
        tune("own_agents:Raising", "Fair", space=LEVEL, trials=2, **TINY)


@pytest.mark.parametrize(
    "error",
    [TimeoutError("too slow"), FileNotFoundError(2, "No such file"), ChildProcessError("no solver")],
    ids=lambda error: type(error).__name__,
)
def test_an_agents_own_os_error_fails_only_its_trial(error):
    def solver(env, exponent=2):
        if exponent == 0:
            raise error
        return Inversion(env, exponent=exponent)

    with pytest.warns(UserWarning, match="1 of 3 trials failed") as caught:
        result = tune(solver, "Fair", space={"exponent": [0, -1]}, trials=3, **TINY)
    assert caught[-1].filename == __file__
    assert list(result.frame.query("state == 'failed'")["exponent"]) == [0]
    assert result["hyperparams"] == {"exponent": -1}


@pytest.mark.parametrize(
    ("space", "points"),
    [
        ({"a": [3, 2, 1]}, [(1, 0.3), (2, 0.3), (3, 0.3)]),
        ({"a": [2, 3, 4, 5]}, [(1, 0.3), (2, 0.3), (3, 0.3), (4, 0.3), (5, 0.3)]),
        (
            {"a": {"low": 1, "high": 4, "log": True}, "b": {"low": 0.1, "high": 0.35, "step": 0.1}},
            list(itertools.product([1, 2, 3, 4], [0.1, 0.2, 0.3])),
        ),
    ],
    ids=["with the defaults", "without the defaults", "ranges"],
)
def test_every_point_of_a_finite_space_is_tried_before_any_repeats(space, points):
    def agent(env, a=1, b=0.3):
        return Inversion(env, exponent=a, floor=b)

    result = tune(agent, "Fair", space=space, trials=len(points) + 1, **TINY)
    tried = [(each["hyperparams"]["a"], each["hyperparams"].get("b", 0.3)) for each in result["trials"]]
    assert sorted(tried[:-1]) == points
    assert tried[-1] in points


def test_a_learner_is_pruned_if_its_best_is_below_the_median_so_far():
    completed = tuple([(0, 0), (0.5, rate), (1, 9)] for rate in (1, 2, 3))
    assert should_prune([(0, 0), (0.5, 1.9)], completed)
    assert not should_prune([(0, 0), (0.3, 2), (0.6, 1)], completed)
    assert not should_prune([(0, 0), (1, 0)], completed)
    assert not should_prune([(0, 0), (0.5, 0)], completed[:2])


def test_a_learner_that_learns_nothing_is_pruned():
    small = {"n_envs": 64, "batch_size": 64, "validation_episodes": 32, "width": 8, "layers": 1}
    space = {"learning_rate": [0, 0.02]}
    hyperparams = small | {"learning_rate": 0.02}
    result = tune("ppo", "Fair", space=space, hyperparams=hyperparams, n_timesteps=512, trials=8, **TINY)
    later = result.frame[4:]
    assert set(result.frame["state"][:4]) == {"complete"}
    assert "pruned" in set(later["state"])
    assert list(later["state"] == "pruned") == list(later["learning_rate"] == 0)
    number = later.query("state == 'pruned'")["trial"].iloc[0]
    record = json.loads((result.trials_folder / f"trial{number:03}" / "trial.json").read_text())
    assert record["curve"][-1][0] < 1
    assert load_trials(result.folder)["curve"][number] == [tuple(point) for point in record["curve"]]
    charts = EventAccumulator(str(result.trials_folder / "trial000")).Reload().Tags()["scalars"]
    assert sorted(charts) == ["trial/score", "validation/checkpoint_fair_rate"]
    assert train(config=result["config"])["score"] == result["tuned"]["score"]


@pytest.fixture(scope="module")
def problems():
    return {task: FairBeamEnv(task).problem for task in TASKS}


@pytest.mark.parametrize("name", [name for name, kind in AGENTS.items() if dataclasses.fields(kind.Settings)])
def test_every_agent_with_hyperparameters_has_a_space_that_holds_its_defaults(name, problems):
    job = plan_tuning({"agent": "gwo"}).job.baseline(name)
    for task in (task for task in TASKS if name in agents_for(problems[task])):
        defaults = AGENTS[name].default_hyperparams(task)
        known = Hyperparams(dataclasses.replace(job, hyperparams=defaults))
        space = known.check_space(search_space(name))
        assert space
        assert all(defaults[key] in each for key, each in space.items())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("populaton: [5, 9]", "Did you mean 'population'"),
        ("population: 5", "population: expected a list of choices"),
        ("population: []", "is empty"),
        ("population: [5, many]", "must be a whole number, not 'many'"),
        ("population: {low: 5}", "needs low and high"),
        ("population: {low: 9, high: 5}", "low must be below high"),
        ("population: {low: 5.5, high: 9}", "must be whole too"),
        ("population: {min: 5, high: 9}", "unknown key 'min'"),
        ("velocity_limit: {low: 0, high: 1, log: true}", "needs low above 0"),
        ("velocity_limit: {low: 0, high: inf}", "must be finite"),
        ("velocity_limit: {low: 0, high: 2}", "velocity_limit must be a number from 0 to 1"),
        ("velocity_limit: {low: 0, high: 1, step: 0}", "step must be above 0"),
        ("scale: {low: 0, high: 1}", "unknown scale"),
        ("", "the file is empty"),
    ],
)
def test_a_bad_space_is_refused_before_any_work(cli, text, message):
    Path("space.yaml").write_text(text)
    error = cli.error("tune", "--agent", "pso", "--space", "space.yaml")
    assert error.startswith("error: space.yaml: ")
    assert message in error
    assert os.listdir() == ["space.yaml"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"agent": "rzf"}, "no hyperparameters, so there is nothing to tune"),
        ({"agent": "gwo,population=9,scale=linear"}, "nothing is left to tune"),
        ({"agent": "ppo-general"}, "Give its steps with -n"),
        ({"agent": "own_agents:Constant"}, "say which hyperparameters"),
        ({"agent": "own_agents:Constant", "space": {"levle": [1]}}, "Did you mean 'level'"),
        ({"agent": "gwo", "space": "absent.yaml"}, "absent.yaml: No such file"),
        ({"agent": "gwo", "budget": 50, "space": {"iterations": [1, 2]}}, "the budget sets"),
        ({"agent": "gwo pso"}, "one agent, task and seed"),
        ({"agent": "gwo", "trials": 0}, "trials must be at least 1"),
        ({"agent": "gwo", "env": "Urban", "env_kwargs": {"channel_part": (0, 0.5)}}, "can't start at 0"),
    ],
)
def test_other_mistakes(settings, message):
    with pytest.raises(InputError, match=message):
        tune(**settings)
    assert not Path("runs").exists()


def test_the_trials_that_a_release_stored_open():
    folder = shutil.copytree(ROOT / "tests" / "data" / "release-0.2" / "tuning", Path("released"))
    table = pd.read_csv(folder / "trials.csv").drop(columns="error")
    trials = load_trials(folder)
    pd.testing.assert_frame_equal(trials[table.columns][1:], table[1:], check_dtype=False, rtol=1e-12)
    assert trials["score"][0] == pytest.approx(table["score"][0], rel=1e-12)
    assert trials["fair_rate"][1] == 8.276222593816968
    assert trials["error"].isna().all()

    (stored,) = folder.glob("trials-*")
    (stored / "trial002" / "trial.json").unlink()  # As if it was killed.
    assert list(load_trials(stored)["trial"]) == [0, 1, 3]
    for text, message in (('{"format_version": 99}', "format_version is 99"), ("[", "can't read")):
        (stored / "tuning.json").write_text(text)
        with pytest.raises(InputError, match=message):
            load_trials(folder)
    with pytest.raises(InputError, match="holds no tuning"):
        load_trials("absent")


@pytest.fixture
def toy():
    yield runpy.run_path(str(ROOT / "tests" / "support" / "toy_task.py"), run_name="__main__")
    del TASKS["Toy"], gym.registry["fairbeam/Toy-v0"]


def test_a_kind_of_task_of_ones_own_is_tuned_and_a_crash_fails_only_its_trial(toy):
    class Level(toy["FullPower"]):
        @dataclasses.dataclass(frozen=True)
        class Settings:
            level: float = 1e-6

        def act(self, rows, seeds):
            if self.settings.level == 0:
                os._exit(9)
            return np.full(rows.shape, self.settings.level)

    with pytest.warns(UserWarning, match="1 of 4 trials failed, such as: its worker process died"):
        result = tune(Level, "Toy", space={"level": [0, 1e-3, 1]}, trials=4, trial_episodes=4, workers=2)
    # More power for all raises every SINR, and full power is the task's reference.
    assert result["hyperparams"] == {"level": 1}
    assert result["default"]["score"] < result["tuned"]["score"] == 1
    assert train(Level, config=result["config"])["score"] == 1


def test_a_choice_may_be_a_list():
    def agent(env, pair=(2, 0)):
        return Inversion(env, exponent=pair[0], floor=pair[1])

    pairs = [[exponent, 0] for exponent in range(-3, 3)]
    result = tune(agent, "Fair", space={"pair": pairs}, trials=13, **TINY)
    assert sorted(result.frame["pair"][:6]) == pairs
    assert all(pair in pairs for pair in result.frame["pair"])


def test_without_optuna_the_error_names_the_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    assert "`tune` extra" in cli.error("tune")
