"""A study plays large episodes in small batches, on the same channels."""

import tracemalloc

import numpy as np
import pytest

from fairbeam.agents import make_agent, precoder
from fairbeam.agents.spec import resolve
from fairbeam.envs import FairBeamVectorEnv, Task, register_task
from fairbeam.envs.one_cell.episodes import OneCell
from fairbeam.experiments.planning.job import Job
from fairbeam.experiments.planning.packing import PackedAgent
from fairbeam.experiments.running import columns, evaluation
from fairbeam.experiments.running.evaluation import Player, evaluate
from fairbeam.mimo.analog import altmin
from fairbeam.mimo.hardware import Hardware

SMALL = {"users": 3, "antennas": (4, 2), "chains": 4}
SPARSE = SMALL | {"channels": "fairbeam:sparse"}


def job_of(agent, task, episodes, hyperparams=None, **options):
    config = FairBeamVectorEnv(1, task, **options).config
    spec = resolve(agent)
    return Job(
        agent=spec.name,
        label=spec.label,
        packed=PackedAgent(spec),
        task=task,
        config=config,
        hyperparams=hyperparams or {},
        seed=5,
        eval_episodes=episodes,
    )


def peak_bytes(job):
    agent = job.make_agent()
    Player(job, agent, False).play(0)  # Compiling takes memory of its own.
    tracemalloc.start()
    try:
        evaluate(job, agent)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("agent", "task", "options"),
    [
        ("uniform", "Fair", SMALL),
        ("uniform", "Tracking", SMALL | {"horizon": 3, "csi_error_db": -10}),
        ("uniform", "Streaming", SMALL | {"horizon": 6, "frame_slots": 3, "deadline_slots": 2, "load": 0.5}),
        ("zf", "Stale", SMALL | {"rf": "selected"}),
        ("aco", "Fair", SMALL | {"hyperparams": {"iterations": 2}}),
        ("uniform", "Rayleigh", {"csi_error_db": -10}),
        ("uniform", "Urban", {}),
        ("uniform", "Cells", {"users": 2}),
        ("phased", "Hybrid", SPARSE),
        ("sweep", "Pilots", SPARSE | {"hyperparams": {"iterations": 1}}),
    ],
)
def test_batches_of_any_size_give_the_same_episodes(monkeypatch, agent, task, options):
    monkeypatch.setattr(evaluation, "_CHUNK", 5)
    job = job_of(agent, task, 8, **options)
    made = job.make_agent()
    export = job.config.correlation == 1
    whole = evaluate(job, made, export=export)
    monkeypatch.setattr(columns, "_MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(Player, "_batch_size", lambda player: 2)
    counts = []
    pieces = evaluate(job, made, counts.append, export=export)
    assert counts == [2, 2, 1, 2, 1]
    assert pieces.decisions == whole.decisions
    for name in ("episodes", "curve", "exports", "shared_exports"):
        got, expected = getattr(pieces, name), getattr(whole, name)
        assert got.keys() == expected.keys()
        for key in expected:
            np.testing.assert_allclose(got[key], expected[key], 1e-5, 1e-7, err_msg=key)


WIDE = {"channels": "fairbeam:rayleigh", "users": 2, "antennas": (64, 1)}


@pytest.mark.parametrize(
    ("agent", "task", "options"),
    [
        ("random", "Hybrid", WIDE | {"chains": 64}),
        ("random", "Hybrid", WIDE | {"chains": 64, "connection": "subarrays"}),
        ("uniform", "Fair", WIDE | {"chains": 64, "rf": "phased"}),
        ("random", "Pilots", WIDE | {"chains": 8, "pilot_slots": 8}),
        ("random", "Hybrid", WIDE | {"chains": 8, "horizon": 20}),
        ("aco", "Fair", WIDE | {"hyperparams": {"iterations": 12}}),
    ],
)
def test_memory_follows_the_budget_whichever_array_is_largest(monkeypatch, agent, task, options):
    """One array of beams for all 100 episodes would take 6.6 MB."""
    monkeypatch.setattr(evaluation, "_BATCH_ENTRIES", 2**14)
    monkeypatch.setattr(columns, "_MOST_BYTES_IN_MEMORY", 2**16)
    assert peak_bytes(job_of(agent, task, 100, **options)) < 3e6


def test_actions_that_no_file_should_hold_are_left_out_with_a_warning(monkeypatch):
    job = job_of("uniform", "Tracking", 4, **SMALL, horizon=3)
    kept = evaluate(job, job.make_agent())
    monkeypatch.setattr(evaluation, "MAX_ARRAY_BYTES", kept.episodes["actions"].nbytes - 1)
    with pytest.warns(UserWarning, match="leaves them out"):
        outcome = evaluate(job, job.make_agent())
    assert kept.episodes.keys() - outcome.episodes.keys() == {"actions"}
    np.testing.assert_array_equal(outcome.episodes["rates"], kept.episodes["rates"])


def test_a_kind_that_draws_its_own_numbers_never_repeats_them(monkeypatch):
    class Lottery(OneCell):
        def step(self, rng, actions):
            rewards, info = super().step(rng, actions)
            return rewards, info | {"jain": rng.random(len(actions))}

    register_task("Lottery", Task("A measure is drawn at random", SMALL, kind=Lottery))
    monkeypatch.setattr(evaluation, "_BATCH_ENTRIES", 1)
    job = job_of("uniform", "Lottery", 6)
    assert len(set(evaluate(job, job.make_agent()).episodes["jain"])) == 6


def test_a_function_that_runs_out_of_answers_fails_the_run(monkeypatch):
    monkeypatch.setattr(evaluation, "_CHUNK", 2)
    job = job_of("zf", "Rayleigh", 4)
    answers = iter([np.eye(8)] * 2)
    agent = make_agent(precoder(lambda channel: next(answers)), job.make_env())
    with pytest.raises(RuntimeError, match="StopIteration"):
        evaluate(job, agent)


def test_missing_episodes_are_never_reported():
    job = job_of("uniform", "Rayleigh", 4)
    with pytest.raises(RuntimeError, match="only 4 of the 5"):
        evaluation._join([evaluate(job, job.make_agent())], 5, lambda count: None)


def test_a_large_digital_array_needs_no_square_matrix():
    env = FairBeamVectorEnv(1, "Rayleigh", users=2, antennas=(64, 64))
    env.reset(seed=0)
    env.precoder(np.ones((1, 4)))
    tracemalloc.start()
    beams, _ = env.precoder(np.ones((1, 4)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2
    assert beams.shape == (4096, 4096)
    assert (beams.diagonal() == 1).all()
    assert [np.flatnonzero(beams[row]).tolist() for row in (0, 7, 4095)] == [[0], [7], [4095]]


def test_altmin_on_many_chains_still_spans_the_channel(rng):
    channel = rng.normal(size=(1, 2, 400)) + 1j * rng.normal(size=(1, 2, 400))
    basis = np.linalg.qr(altmin(channel, Hardware((20, 20), 300))[0]).Q
    assert np.linalg.norm(channel @ basis) == pytest.approx(np.linalg.norm(channel))
