"""The measures that a kind of task declares go wherever the usual ones do."""

import csv
import json
import shutil

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from fairbeam.envs import TASKS, Task, register_task
from fairbeam.experiments import InputError, compare, load_results, train

pytestmark = pytest.mark.usefixtures("cli", "one_process")
SMALL = {"users": 3, "antennas": (4, 4), "chains": 4}
OUTAGE = {"outage": "users <2 bps/Hz"}


def register(measures=OUTAGE):
    """The task Mine, whose `info` has the share of users below 2 bps/Hz."""

    class Mine(TASKS["Fair"].kind):
        def step(self, rng, actions):
            rewards, info = super().step(rng, actions)
            low = info["rates"] < 2
            undefined = {"unknown": np.full(len(low), np.nan), "endless": np.full(len(low), np.inf)}
            return rewards, info | {"outage": low.mean(1), "all_served": ~low.any(1), "each": low} | undefined

    Mine.measures = measures
    register_task("Mine", Task("With outages", SMALL, reference="rzf", episodes=12, kind=Mine))


def outages(result):
    return (result.episodes["rates"] < 2).mean(1)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def column(table, heading):
    place = table.rows[0].index(heading)
    return {row[0]: row[place] for row in table.rows[1:]}


def charted(folder, tag):
    return [event.value for event in EventAccumulator(str(folder)).Reload().Scalars(tag)]


def test_a_run_stores_and_shows_them(cli):
    register(OUTAGE | {"all_served": "all served"})
    printed = cli.train("--env", "Mine", "--agent", "gwo", "--hyperparams", "iterations:2")
    (result,) = load_results(printed["run"])
    expected = outages(result)
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(result.episodes["outage"], expected)
    assert printed["outage"] == result["outage"] == pytest.approx(expected.mean())
    assert printed["all_served"] == pytest.approx(np.mean(expected == 0))

    summary = json.loads((result.folder / "summary.json").read_text())
    assert (summary["format_version"], summary["measures"]["outage"]) == (1, OUTAGE["outage"])
    assert summary["result"] | {"run": printed["run"]} == printed
    curve = [point["outage"] for point in summary["curve"]]
    assert (len(curve), curve[-1]) == (3, printed["outage"])
    assert charted(result.folder, "eval/outage") == pytest.approx(curve)

    reference = outages(train("rzf", "Mine")).mean()
    assert summary["baselines"]["rzf"]["outage"] == pytest.approx(reference)
    header, *lines = str(result).splitlines()
    end = header.index(OUTAGE["outage"]) + len(OUTAGE["outage"])
    shown = {line.split()[0]: line[end - 5 : end] for line in lines if line.startswith(("gwo", "rzf"))}
    assert shown == {"gwo": f"{expected.mean():.3f}", "rzf": f"{reference:.3f}"}


def test_a_learners_checkpoints_have_them():
    register()
    quick = {"n_envs": 16, "batch_size": 16, "validation_episodes": 8}
    result = train("ppo", "Mine", n_timesteps=32, hyperparams=quick)
    values = charted(result.folder, "eval/outage")
    assert len(values) == len(charted(result.folder, "eval/score")) > 1
    assert values[-1] == pytest.approx(outages(result).mean())


def test_a_sweep_over_tasks_with_and_without_them(monkeypatch):
    monkeypatch.setattr("fairbeam.experiments.reports.sweeps.MEASURES", {"score": "Score"})  # Fewer pictures
    monkeypatch.setattr("fairbeam.experiments.reports.pictures.charts.MAX_PANELS", 2)
    register()
    study = {"agents": ["uniform"], "env_kwargs": SMALL, "seeds": 2, "eval_episodes": 12, "log_folder": "log"}
    results = compare(envs=["Fair", "Mine"], sweep={"power_dbm": [10, 20]}, **study)
    folder, frame = results.folder, results.frame
    mine = frame["env"] == "fairbeam/Mine-v0"
    assert frame["outage"].isna().tolist() == (~mine).tolist()
    assert [row["outage"] == "" for row in rows_of(folder / "results.csv")] == (~mine).tolist()
    assert list(frame)[-3:] == ["outage", "run", "power_dbm"]

    loaded = load_results(folder)
    assert loaded.frame.equals(frame)
    assert loaded.tables == results.tables
    assert OUTAGE["outage"] not in results.tables["Fair power_dbm=10"].rows[0]
    points = [row for row in rows_of(folder / "sweep.csv") if row["measure"] == "outage"]
    assert [(row["task"], float(row["power_dbm"])) for row in points] == [("Mine", 10), ("Mine", 20)]
    (axes,) = results.figures["sweep_outage"].axes
    assert axes.get_ylabel() == "Users <2 bps/Hz"
    band = axes.collections[0].get_paths()[0].vertices
    for row, (power, drawn) in zip(points, axes.lines[0].get_xydata(), strict=True):
        runs = [each for each in results if "outage" in each and each["power_dbm"] == power]
        mean = np.mean([outages(each) for each in runs])
        assert float(row["low"]) < float(row["value"]) == drawn == pytest.approx(mean)
        assert set(band[band[:, 0] == power, 1]) == {float(row["low"]), float(row["high"])}
        table = results.tables[f"Mine power_dbm={power:g}"]
        assert column(table, OUTAGE["outage"]) == {"uniform": f"{mean:.3f}"}
    page = (folder / "report.html").read_text()
    assert "Users &lt;2 bps/Hz against transmit power" in page
    assert "users &lt;2 bps/Hz" in page

    shutil.rmtree(folder / "Mine_power_dbm=10")
    shutil.rmtree(folder / "Mine_power_dbm=20")
    with pytest.warns(UserWarning, match="4 runs"):
        assert list(load_results(folder).frame)[-3:] == ["energy_efficiency", "run", "power_dbm"]
    monkeypatch.setattr("fairbeam.experiments.reports.pictures.charts.draw_charts", lambda *_: {})
    assert len(list(folder.glob("sweep_outage.*"))) == 2
    compare(envs=["Fair"], **study)
    assert list(folder.glob("sweep*")) == []


@pytest.mark.usefixtures("no_charts")
def test_a_folder_keeps_its_measures_when_the_kind_changes():
    register()
    results = compare(agents=["uniform", "rzf"], envs="Mine", seeds=1)
    assert OUTAGE["outage"] in str(results).splitlines()[0]
    register({"all_served": "all served"})
    loaded = load_results(results.folder)
    assert (str(loaded), list(loaded.frame)) == (str(results), list(results.frame))


@pytest.mark.usefixtures("no_charts")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_measure_may_be_undefined_or_infinite():
    register({"unknown": "unknown", "endless": "endless"})
    results = load_results(compare("uniform", "Mine", seeds=1, sweep={"power_dbm": [0]}).folder)
    np.testing.assert_equal([results[0]["unknown"], results[0]["endless"]], [np.nan, np.inf])
    assert column(results.tables["Mine power_dbm=0"], "endless") == {"uniform": "inf"}


@pytest.mark.usefixtures("no_charts")
def test_streaming_reports_its_frames_against_the_load():
    options = SMALL | {"horizon": 7, "frame_slots": 4, "deadline_slots": 4}
    sweep = {"load": [0.001, 100]}
    results = compare("uniform", "Streaming", env_kwargs=options, sweep=sweep, seeds=1, eval_episodes=2)
    assert results.frame[["frames_delivered", "users_satisfied"]].to_numpy().tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        *(
            ({key: "mine"}, f"can't have a measure called '{key}'")
            for key in ("score", "jain", "rates", "run")
        ),
        ({"../up": "mine"}, "only lower-case letters"),
        ({"outage": ""}, "a dict from a key of info to its heading"),
        (["outage"], "a dict from a key of info to its heading"),
    ],
)
@pytest.mark.parametrize("study", [train, compare])
def test_a_bad_declaration_is_refused(study, measures, message):
    register(measures)
    with pytest.raises(InputError, match=message):
        study("uniform", "Mine")


def test_no_measure_can_take_the_place_of_anything_that_a_run_stores():
    register({})
    result = train("uniform", "Mine", channels="fairbeam:umi", env_kwargs={"antennas": (16, 16)})
    curve = json.loads((result.folder / "summary.json").read_text())["curve"]
    for key in {*result, *result.episodes, *curve[0]}:
        register({key: "mine"})
        with pytest.raises(InputError, match="Give it another key"):
            compare("uniform", "Mine")


@pytest.mark.parametrize("key", ["absent", "each"])
def test_a_measure_must_be_a_number_for_each_episode(key):
    register({key: "mine"})
    with pytest.raises(InputError, match=f"Mine declares the measure '{key}'.* one real number"):
        train("uniform", "Mine")


def test_a_key_that_names_a_measure_cannot_be_swept():
    register({"paths": "paths in use"})
    with pytest.raises(InputError, match="paths can't be swept"):
        compare("uniform", "Mine", sweep={"paths": [1, 2]})
