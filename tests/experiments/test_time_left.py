import functools
import logging
import time

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from fairbeam.common import pace, progress
from fairbeam.common.pace import Estimate, Gauge, Reading, Step, Work, counted
from fairbeam.experiments import train
from fairbeam.experiments.planning.plan import plan_run
from fairbeam.experiments.planning.request import Request
from fairbeam.experiments.running import execute, sampling
from fairbeam.experiments.running.processes import ordered_map
from fairbeam.mimo.link import Link


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(pace, "clock", Clock())
    return pace.clock


@pytest.fixture
def root(clock):
    with Step() as step:
        yield step


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """No result is remembered from another test."""
    monkeypatch.setattr(execute, "_baselines", {})
    monkeypatch.chdir(tmp_path)


def test_nested_loops_foresee_their_end_from_the_first_inner_turn(clock, root):
    totals = []
    for _ in counted(range(3)):
        for _ in counted(range(4)):
            totals.append(root.reading())
            clock.now += 5
    assert not totals[0].measured
    assert [each.total for each in totals[1:]] == [60] * 11
    assert root.reading().left is None


def test_a_step_without_progress_gives_a_lower_bound_that_grows(clock, root):
    with Work({"": 4}).step():
        clock.now = 10
        assert root.reading().left == Estimate(30, lower_bound=True)
        clock.now = 20
        assert root.reading().left == Estimate(60, lower_bound=True)


def test_an_expectation_holds_until_it_is_overdue(clock, root):
    work = Work({"reference": 1})
    work.expected["reference"] = 100
    with work.step("reference"):
        clock.now = 30
        assert root.reading().left == Estimate(70)
        clock.now = 300
        assert root.reading().left.lower_bound


def test_each_kind_has_its_pace_and_workers_share_the_rest(clock, root):
    work = Work({"gwo": 5, "rzf": 5, "ppo": 4}, lanes=2, alike=True)
    slow, quick = work.begin("gwo"), work.begin("rzf")
    slow.remote = Reading(spent=2, left=Estimate(16))
    clock.now = 2
    work.end(quick)
    seconds = (16 + 4 * 18 + 4 * 2) / 2
    assert root.reading().left == Estimate(seconds, untimed=("ppo",), if_alike=seconds + 4 * 10 / 2)


def test_a_gauge_leaves_the_setting_up_out_of_its_pace(clock, root):
    count = 0
    Gauge(lambda: count, 100)
    assert root.reading().left is None
    for clock.now, count in ((20, 1), (21, 2), (29, 10)):  # noqa: B007
        left = root.reading().left
    assert left == Estimate(90)


def test_a_gauge_waits_a_moment_for_its_second_count(clock, root):
    count = 0
    Gauge(lambda: count, 100)
    clock.now, count = 20, 1
    assert root.reading().left is None
    clock.now = 22
    assert root.reading().left == Estimate(99 * 20 - 2)


def test_a_job_that_has_just_begun_sets_no_pace_for_the_others(clock, root):
    work = Work({"gwo": 35}, alike=True)
    work.begin("gwo").remote = Reading(spent=0.2, left=Estimate(200))
    assert root.reading().left == Estimate(200, untimed=("gwo",))


def test_the_clock_stands_still_while_code_is_compiled_or_loaded():
    start, wall_start = pace.clock(), time.perf_counter()
    with global_compiler_lock:
        stopped = pace.clock()
        time.sleep(0.01)
        assert pace.clock() == stopped
    assert pace.clock() - start < time.perf_counter() - wall_start - 0.009


def notes_of(caplog, left_at, seconds):
    announcer = progress.Announcer()
    with caplog.at_level(logging.INFO, "fairbeam"):
        for spent in range(1, seconds):
            announcer(Reading(spent, left_at(spent)))
    return caplog.messages


@pytest.mark.parametrize(
    ("left", "first"),
    [
        (Estimate(20), None),
        (Estimate(240), "After 5 s: about 4 min left."),
        (
            Estimate(9, untimed=("scoring central",)),
            "After 5 s: about 9 s left, not counting scoring central.",
        ),
        (Estimate(15, lower_bound=True), "After 5 s: at least 15 s left."),
        (Estimate(0, lower_bound=True), "After 5 s: no estimate yet, as one long step is under way."),
        (
            Estimate(60, untimed=("pso", "cs", "fa"), if_alike=9000),
            "After 5 s: about 60 s left, not counting pso and 2 more. With those at the same pace, 2 h.",
        ),
    ],
)
def test_what_may_be_long_is_said_after_five_seconds(left, first, caplog):
    assert notes_of(caplog, lambda spent: left, 7) == ([first] if first else [])


@pytest.mark.parametrize("erratic", [False, True])
def test_a_days_log_has_few_notes(erratic, caplog):
    day = 86_400

    def left_at(spent):
        return Estimate((day - spent) * (1 + erratic * (spent % 7)), lower_bound=erratic and spent % 3 == 0)

    assert 5 < len(notes_of(caplog, left_at, day)) < (35 if erratic else 10)


def test_a_search_foresees_the_whole_run_inside_its_first_decision(clock, root, fresh, monkeypatch):
    """Here an evaluation of the search takes a second, and nothing else takes any time."""
    rates = Link.rates
    readings = []

    def slow_rates(link, actions):
        if actions.shape[1] == 100:
            readings.append(root.reading())
            clock.now += 100 * len(actions)
        return rates(link, actions)

    monkeypatch.setattr(Link, "rates", slow_rates)
    train("gwo", "Fair", eval_episodes=40, hyperparams={"iterations": 9})
    assert clock.now == 41 * 1000
    assert not readings[1].measured  # Taken at the very moment of the first count
    assert [each.total for each in readings[2:10]] == pytest.approx([clock.now] * 8)
    assert [each.total for each in readings[10:]] == pytest.approx([clock.now] * len(readings[10:]), rel=0.2)
    assert readings[2].left.untimed == ("scoring duality",)


def test_the_reference_is_foreseen_from_a_smaller_case(clock, root, tmp_path, monkeypatch):
    """Here a decision takes a microsecond for each of its K²N products."""
    options = {"users": 64, "rf": "digital"}
    job = plan_run(Request(agents=("duality",), env_kwargs=options, eval_episodes=4), tmp_path)
    sizes = []

    def act(agent, rows, seeds):
        count, users, chains = agent.problem.channel(rows).shape
        sizes.append((users, chains))
        clock.now += 1e-6 * count * users**2 * chains

    monkeypatch.setattr(type(job.make_agent()), "act", act)
    sample = sampling.sample_reference(job, chunk_size=4)
    assert set(sizes) == {(16, 64)}
    assert [sample.seconds, sample.seconds_alone] == pytest.approx([1e-6 * 64**2 * 256] * 2)


def test_a_workers_progress_reaches_its_parent(root):
    """The parent's clock stands still, so any time that it knows of is the worker's."""
    results = ordered_map(functools.partial(functools.partial, time.sleep), [0.01] * 3, workers=1)
    next(results)
    assert root.reading().left.seconds >= 0.02
    results.close()


@pytest.mark.parametrize(("agent", "steps"), [("gwo", None), ("ppo", 1024)])
def test_notes_go_to_standard_error_and_change_no_number(agent, steps, cli, fresh, monkeypatch):
    quiet = train(agent, "Fair", eval_episodes=100, env_kwargs={"users": 4}, n_timesteps=steps)
    execute._baselines.clear()
    for name in ("_LOOK_SECONDS", "_FIRST_SECONDS", "_LONG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.001)
    told = cli.train("--config", quiet.folder)
    assert "After 1 s: " in cli.err
    assert (told["score"], told["evaluations"]) == (quiet["score"], quiet["evaluations"])
    np.testing.assert_array_equal(np.load(f"{told['run']}/episodes.npz")["rates"], quiet.episodes["rates"])


def test_a_quick_run_says_nothing(cli, monkeypatch, clock):
    monkeypatch.setattr(progress, "_LOOK_SECONDS", 0.001)
    cli.train("--agent", "gwo", "--eval-episodes", 20)
    assert "After" not in cli.err


def test_a_library_that_imports_ipykernel_puts_no_bar_in_a_log(capsys):
    pytest.importorskip("ipykernel")
    with progress.progress(3, "jobs", "job") as bar:
        bar.update()
    assert capsys.readouterr() == ("", "")
