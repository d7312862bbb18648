"""Runs one job into its folder: training, scoring, TensorBoard and the summary."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...agents import Agent, make_agent
from ...agents.training import Training, Validate, Watcher
from ...common.dtypes import FloatArray
from ...common.pace import Gauge, Work
from ...common.progress import progress
from ...envs.tasks import TASKS, task_id
from ..planning.job import Job
from . import folders
from .board import Board
from .evaluation import Outcome, chunk_size, evaluate, milestones
from .export import write_export
from .processes import one_thread
from .sampling import Sample, sample_reference
from .summary import METRICS, Scores, Summary, share

_FLAT_SPAN = 1100
"""Evaluations per decision that a flat line covers: those of the paper's searches."""

_AMONG_CELLS = {"duality": ("selfish", "leakage")}
"""The baselines that take the place of one that is made for a single cell."""

_baselines: dict[str, tuple[Scores, FloatArray]] = {}
"""Jobs of one task and seed share the result that their scores are measured against."""


@dataclass(frozen=True)
class Extras:
    """What `train` adds to a job. None of it changes the job's numbers."""

    bars: bool = False
    workers: int = 1
    beside: tuple[str, ...] = ()
    """Agents to score as well."""
    export: Path | None = None


@functools.singledispatch
def perform(job: Job, folder: Path) -> None:
    """What a worker does with a job. Another kind of job, such as a trial of a tuning, registers its own way."""
    execute(job, folder)


def execute(job: Job, folder: Path, extras: Extras = Extras()) -> Summary:
    """Run the job. The folder exists and has its configuration."""
    folders.write_versions(folder)
    agent = job.make_agent()
    board = Board(folder)
    board.job(job)
    reference = TASKS[job.task].reference
    yardsticks = {name: _plain(job, name) for name in [*_beside(job, extras), reference]}
    stages = _Stages(job, yardsticks, extras)
    stages.train(agent, folder, board)
    agent.save(folder / folders.AGENT)
    outcome = stages.play(job, agent, precoders=extras.export is not None)
    result = _scores(job, outcome)
    others = {name: _baseline(job, plain, stages, outcome) for name, plain in yardsticks.items()}
    best, outcome.episodes[folders.REFERENCE] = others[reference]
    summary = Summary(
        result=result.against(best),
        reference=reference,
        baselines={name: each.against(best) for name, (each, _) in others.items()},
        curve=_curve(job, agent, outcome, best),
        training=agent.training,
        seeded=job.seeded,
        local=agent.traits.local,
    )
    _draw(job, agent, board, summary.curve, outcome)
    folders.write_results(folder, outcome.episodes, summary)
    if extras.export:
        write_export(extras.export, outcome.precoders, outcome.episodes)
    return summary


def _beside(job: Job, extras: Extras) -> list[str]:
    replaced = _AMONG_CELLS if TASKS[job.task].several_cells else {}
    return [each for name in extras.beside for each in replaced.get(name, (name,))]


class _Stages:
    """Runs a job's training and the scoring of each agent, so that an estimate knows what is still to come."""

    def __init__(self, job: Job, yardsticks: dict[str, Job], extras: Extras) -> None:
        self._job = job
        self._extras = extras
        self._reference = TASKS[job.task].reference
        others = [each for name, each in yardsticks.items() if name != job.agent]
        played = [job, *(each for each in others if each.fingerprint() not in _baselines)]
        amounts = {f"training {job.label}": 1} if job.n_timesteps else {}
        self._work = Work(amounts | {f"scoring {each.label}": 1 for each in played})
        self._sample: Sample | None = None
        for each in played:
            if each.traits.instant:
                self._work.expected[f"scoring {each.label}"] = 0
            elif each.agent == self._reference:
                self._foresee(each)

    def _foresee(self, job: Job) -> None:
        with self._work.step("a sample of the reference"):
            self._sample = sample_reference(job, chunk_size(job.config))
        if self._sample:
            seconds = self._sample.seconds_alone + self._sample.seconds * job.decisions
            lanes = min(self._extras.workers, math.ceil(job.eval_episodes / chunk_size(job.config)))
            self._work.expected[f"scoring {job.label}"] = seconds / lanes

    def train(self, agent: Agent, folder: Path, board: Board) -> None:
        if self._job.n_timesteps:
            with self._work.step(f"training {self._job.label}"):
                _train(self._job, agent, folder, board, self._extras, self._sample)

    def play(self, job: Job, agent: Agent, precoders: bool = False) -> Outcome:
        sample = self._sample if job.agent == self._reference else None
        with (
            self._work.step(f"scoring {job.label}"),
            progress(job.eval_episodes, job.label, "episode", self._extras.bars) as bar,
        ):
            return evaluate(job, agent, bar.update, self._extras.workers, precoders, sample)


def _train(job: Job, agent: Agent, folder: Path, board: Board, extras: Extras, sample: Sample | None) -> None:
    if agent.training is None:
        agent.learn(job.n_timesteps)
        return
    agent.training.commands.append(job.command())
    with progress(job.n_timesteps, f"training {agent.name}", "step", extras.bars) as bar, one_thread():
        watcher = _Checkpoints(
            job, agent.training, board, lambda: agent.save(folder / folders.AGENT), bar.update, sample
        )
        agent.learn_watched(job.n_timesteps, watcher)


@dataclass
class _Checkpoints(Watcher):
    """Saves each checkpoint, and draws it."""

    job: Job
    training: Training
    board: Board
    save: Callable[[], None]
    advance: Callable[[int], object]
    sample: Sample | None
    """Of the reference."""

    def started(self, validate: Validate) -> None:
        job = self.job
        decisions = job.hyperparams["validation_episodes"] * job.config.horizon
        work = Work({"the reference": decisions, f"training {job.label}": 1})
        if self.sample:
            work.expected["the reference"] = self.sample.seconds
        with work.step("the reference", decisions):
            self._best = validate(lambda env: make_agent(TASKS[job.task].reference, env))["fair_rate"]
        first = self._seen = self.training.steps
        Gauge(lambda: self._seen - first, job.n_timesteps)

    def advanced(self, steps: int) -> None:
        self.advance(steps - self._seen)
        self._seen = steps

    def logged(self, steps: int, scalars: dict[str, float]) -> None:
        self.board.scalars(steps, scalars)

    def checkpoint(self, info: dict[str, float]) -> None:
        self.save()
        self.board.point(self.training.evaluations, info | {"score": share(info["fair_rate"], self._best)})


def _scores(job: Job, outcome: Outcome) -> Scores:
    return Scores(
        agent=job.label,
        env=task_id(job.task),
        alpha=job.config.alpha,
        seed=job.seed,
        episodes=job.eval_episodes,
        score=math.nan,
        evaluations=outcome.evaluations / job.decisions,
        seconds=outcome.seconds / job.decisions,
        **{key: float(outcome.curve[key][-1]) / job.eval_episodes for key in METRICS},
    )


def _plain(job: Job, name: str) -> Job:
    """An agent with default settings on the job's episodes."""
    return Job(
        agent=name,
        label=name,
        task=job.task,
        config=job.config,
        seed=job.seed,
        eval_episodes=job.eval_episodes,
        channels_sha256=job.channels_sha256,
    )


def _baseline(job: Job, plain: Job, stages: _Stages, own: Outcome) -> tuple[Scores, FloatArray]:
    """The result of a plain job, and its fair rates. `own` is the outcome of the job itself."""
    key = plain.fingerprint()
    if key not in _baselines:
        agent = plain.make_agent()
        same = (job.agent, job.hyperparams) == (plain.agent, agent.hyperparams)
        outcome = own if same else stages.play(plain, agent)
        _baselines[key] = _scores(plain, outcome), outcome.episodes["fair_rate"]
    return _baselines[key]


def _curve(job: Job, agent: Agent, outcome: Outcome, best: Scores) -> list[dict[str, float]]:
    """The means at each milestone, with the evaluations per decision spent by then."""
    curve = []
    for place, spent in enumerate(milestones(agent) or [outcome.evaluations / job.decisions]):
        means = {key: float(sums[place]) / job.eval_episodes for key, sums in outcome.curve.items()}
        curve.append({"evaluations": spent, "score": share(means["fair_rate"], best.fair_rate), **means})
    return curve


def _draw(job: Job, agent: Agent, board: Board, curve: list[dict[str, float]], outcome: Outcome) -> None:
    if agent.milestones:
        points = [(int(point["evaluations"]) * job.decisions, point) for point in curve]
    elif agent.training and job.n_timesteps:
        points = [(agent.training.evaluations + outcome.evaluations, curve[0])]
    else:
        points = [(spent * job.decisions, curve[0]) for spent in range(0, _FLAT_SPAN + 1, 100)]
    for step, point in points:
        board.point(step, point)
    board.rates(points[-1][0], outcome.episodes["rates"])
