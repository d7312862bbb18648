"""Runs one job into its folder: training, scoring, TensorBoard and the summary."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...agents import Agent, make_agent
from ...agents.outside import OutsideAgent
from ...agents.registry import task_options
from ...agents.training import Training, Validate, Watcher
from ...common.dtypes import FloatArray
from ...common.errors import AgentError, agent_traceback, describe
from ...common.progress import noted_warnings, progress
from ...envs.tasks import task_id
from ..planning.job import Job
from . import folders
from .board import Board
from .evaluation import Outcome, evaluate, milestones
from .export import write_export
from .processes import one_thread
from .summary import METRICS, Scores, Summary, share

_FLAT_SPAN = 1100
"""Evaluations per decision that a flat line covers: those of the paper's searches."""

_baselines: dict[str, tuple[Scores, FloatArray]] = {}
"""Jobs of one task and seed share the result that their scores are measured against."""


@dataclass(frozen=True)
class Extras:
    """What `train` adds to a job. None of it changes the job's numbers."""

    bars: bool = False
    workers: int = 1
    baselines: bool = False
    """Whether the task's baselines are scored as well."""
    export: Path | None = None
    warnings: Sequence[str] = ()
    """Those of its planning, for the summary."""


@functools.singledispatch
def perform(job: Job, folder: Path) -> None:
    """What a worker does with a job. Another kind of job, such as a trial of a tuning, registers its own way."""
    execute(job, folder)


def perform_traced(job: Job, folder: Path) -> None:
    """Run a job. What its agent raises becomes an `AgentError`, as a traceback can't leave its process."""
    try:
        perform(job, folder)
    except Exception as error:
        if trace := agent_traceback(error):
            raise AgentError(describe(error), trace) from None
        raise


def execute(job: Job, folder: Path, extras: Extras = Extras()) -> Summary:
    """Run the job. The folder exists and has its configuration."""
    folders.write_versions(folder)
    with noted_warnings() as warned:
        agent = job.make_agent()
        board = Board(folder)
        board.job(job)
        if job.n_timesteps:
            _train(job, agent, folder, board, extras)
        agent.save(folder / folders.AGENT)
        outcome = _play(job, agent, extras, export=extras.export is not None)

    reference = job.baseline(job.reference)
    beside = [job.baseline(name) for name in job.kind.baselines if extras.baselines]
    others = {each.label: _baseline(each, job, outcome, extras) for each in [*beside, reference]}
    best, outcome.episodes[folders.REFERENCE] = others[reference.label]
    summary = Summary(
        result=_scores(job, outcome).against(best),
        reference=reference.label,
        baselines={name: each.against(best) for name, (each, _) in others.items()},
        curve=_curve(job, agent, outcome, best),
        training=agent.cost if isinstance(agent, OutsideAgent) else agent.training,
        seeded=job.seeded,
        local=agent.traits.local,
        warnings=list(dict.fromkeys([*extras.warnings, *warned])),
    )
    _draw(job, agent, board, summary.curve, outcome)
    folders.write_results(folder, outcome.episodes, summary)
    if extras.export:
        write_export(extras.export, outcome.exports | outcome.shared_exports, outcome.episodes)
    return summary


def _train(job: Job, agent: Agent, folder: Path, board: Board, extras: Extras) -> None:
    if agent.training is None:
        agent.learn(job.n_timesteps)
        return
    agent.training.commands.append(job.command())
    with progress(job.n_timesteps, f"training {agent.name}", "step", extras.bars) as bar, one_thread():
        watcher = _Checkpoints(
            job, agent.training, board, lambda: agent.save(folder / folders.AGENT), bar.update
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

    def started(self, validate: Validate) -> None:
        reference = self.job.reference
        options = functools.partial(task_options, self.job.baseline(reference).source)
        self._best = validate(functools.partial(make_agent, reference), options)["fair_rate"]
        self._seen = self.training.steps

    def advanced(self, steps: int) -> None:
        self.advance(steps - self._seen)
        self._seen = steps

    def logged(self, steps: int, scalars: dict[str, float]) -> None:
        self.board.scalars(steps, scalars)

    def checkpoint(self, info: dict[str, float]) -> None:
        self.save()
        self.board.point(self.training.evaluations, info | {"score": share(info["fair_rate"], self._best)})


def _play(job: Job, agent: Agent, extras: Extras, export: bool = False) -> Outcome:
    with progress(job.eval_episodes, job.label, "episode", extras.bars) as bar:
        return evaluate(job, agent, bar.update, extras.workers, export)


def _baseline(baseline: Job, job: Job, own: Outcome, extras: Extras) -> tuple[Scores, FloatArray]:
    """A baseline's result and its fair rates. If it is the job's own agent, `own` serves."""
    key = baseline.fingerprint()
    if key not in _baselines:
        agent = baseline.make_agent()
        same = (job.agent, job.hyperparams) == (baseline.agent, agent.hyperparams)
        outcome = own if same else _play(baseline, agent, extras)
        _baselines[key] = _scores(baseline, outcome), outcome.episodes["fair_rate"]
    return _baselines[key]


def _scores(job: Job, outcome: Outcome) -> Scores:
    return Scores(
        agent=job.label,
        env=task_id(job.task),
        alpha=job.config.alpha,
        seed=job.seed,
        episodes=job.eval_episodes,
        score=math.nan,
        evaluations=outcome.evaluations / outcome.decisions,
        seconds=outcome.seconds / outcome.decisions,
        **{key: float(outcome.curve[key][-1]) / job.eval_episodes for key in METRICS},
    )


def _curve(job: Job, agent: Agent, outcome: Outcome, best: Scores) -> list[dict[str, float]]:
    """The means at each milestone, with the evaluations per decision spent by then."""
    curve = []
    for place, spent in enumerate(milestones(agent) or [outcome.evaluations / outcome.decisions]):
        means = {key: float(sums[place]) / job.eval_episodes for key, sums in outcome.curve.items()}
        curve.append({"evaluations": spent, "score": share(means["fair_rate"], best.fair_rate), **means})
    return curve


def _draw(job: Job, agent: Agent, board: Board, curve: list[dict[str, float]], outcome: Outcome) -> None:
    if agent.milestones:
        points = [(int(point["evaluations"]) * outcome.decisions, point) for point in curve]
    elif agent.training and job.n_timesteps:
        points = [(agent.training.evaluations + outcome.evaluations, curve[0])]
    else:
        points = [(spent * outcome.decisions, curve[0]) for spent in range(0, _FLAT_SPAN + 1, 100)]
    for step, point in points:
        board.point(step, point)
    board.rates(points[-1][0], outcome.episodes["rates"])
