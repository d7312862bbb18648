"""Runs one job into its folder: training, scoring, TensorBoard and the summary."""

import functools
import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...agents import Agent
from ...agents.spec import trained_steps
from ...agents.training import Training, Validate, Watcher, training_channels
from ...common.dtypes import FloatArray
from ...common.errors import AgentError, EscapesAsErrors, agent_traceback, describe, is_disk_error
from ...common.progress import noted_warnings, progress
from ...envs.sources.stored import NoChannelsError
from ...envs.tasks import task_id
from ..planning.job import Job
from ..planning.measures import METRICS, own_measures
from ..planning.references import is_same_agent, make_reference
from ..planning.stored_channels import warn_of_leak
from . import folders
from .board import Board
from .evaluation import Outcome, evaluate, milestones
from .export import write_export
from .processes import one_thread
from .summary import Scores, Summary, share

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
        if not isinstance(error, NoChannelsError) and (trace := agent_traceback(error)):
            raise AgentError(describe(error), trace) from None
        raise


def execute(job: Job, folder: Path, extras: Extras = Extras()) -> Summary:
    """Run the job. The folder exists and has its configuration."""
    measures = own_measures(job.kind)
    folders.write_versions(folder)
    with noted_warnings() as warned, EscapesAsErrors():
        agent = job.make_agent()
        _warn_of_what_it_knows(job, agent)
        board = Board(folder, measures)
        board.job(job)
        training = _train(job, agent, folder, board, extras) if job.n_timesteps else _cost(agent)
        _save(job, agent, folder)
        outcome = _play(job, agent, extras, export=extras.export is not None)

    reference = job.baseline(job.reference)
    beside = [job.baseline(name) for name in job.kind.baselines if extras.baselines]
    beside = [each for each in beside if each.spec.skip_reason(each.make_env().problem) is None]
    with EscapesAsErrors():
        others = {each.label: _baseline(each, job, outcome, extras) for each in [*beside, reference]}
    best, outcome.episodes[folders.REFERENCE] = others[reference.label]
    summary = Summary(
        result=_scores(job, outcome).against(best),
        reference=reference.label,
        baselines={name: each.against(best) for name, (each, _) in others.items()},
        curve=_curve(job, agent, outcome, best),
        training=training,
        seeded=job.seeded,
        local=agent.local is True,
        warnings=list(dict.fromkeys([*extras.warnings, *warned])),
        measures=measures,
    )
    _draw(job, agent, board, summary, outcome)
    folders.write_results(folder, outcome.episodes, summary)
    if extras.export:
        write_export(extras.export, outcome.exports | outcome.shared_exports, outcome.episodes)
    return summary


def _warn_of_what_it_knows(job: Job, agent: Agent) -> None:
    """What shows only once an agent is made: that it has learned nothing, or has learned from the scored channels."""
    unasked = not job.n_timesteps and "n_timesteps" in job.defaults and not job.saved
    if unasked and job.spec.seems_untrained(agent):
        cure = "Train it first" if job.spec.ready else "Give n_timesteps (-n)"
        warnings.warn(
            f"{job.label} seems to be untrained. {cure}, or confirm with n_timesteps=0", stacklevel=1
        )
    if job.traits.seeded and (stored := job.make_env().episodes.stored):
        warn_of_leak(job.label, training_channels(agent.description()), stored)


def _cost(agent: Agent) -> Training | None:
    """The agent's own record of its training. A torch module has a flag of that name."""
    return agent.training if isinstance(agent.training, Training) else None


def _train(job: Job, agent: Agent, folder: Path, board: Board, extras: Extras) -> Training | None:
    """Train the agent, and give what that has cost."""
    if training := _cost(agent):
        training.commands.append(job.command())
        with progress(job.n_timesteps, f"training {agent.name}", "step", extras.bars) as bar, one_thread():
            watcher = _Checkpoints(job, training, board, lambda: _save(job, agent, folder), bar.update)
            agent.learn_watched(job.n_timesteps, watcher)
        return training
    if agent._learning_model() is None:
        return None
    start, before = time.perf_counter(), agent.evaluations
    agent.learn(job.n_timesteps)
    return Training(
        steps=trained_steps(agent) or job.n_timesteps,
        evaluations=agent.evaluations - before,
        seconds=time.perf_counter() - start,
    )


def _save(job: Job, agent: Agent, folder: Path) -> None:
    try:
        agent.save(folder / folders.AGENT)
    except Exception as error:  # Whatever its own code raises, the trained agent can still be scored.
        if is_disk_error(error):
            raise
        warnings.warn(f"{job.label} was not saved: {describe(error)}", stacklevel=1)


@dataclass
class _Checkpoints(Watcher):
    """Saves each checkpoint, and draws it."""

    job: Job
    training: Training
    board: Board
    save: Callable[[], None]
    advance: Callable[[int], object]

    def started(self, validate: Validate) -> None:
        reference = self.job.baseline(self.job.reference)
        self._best = validate(reference.agent_on, reference.spec.task_options)["fair_rate"]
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
        agent = make_reference(baseline)
        outcome = own if is_same_agent(job, baseline, agent) else _play(baseline, agent, extras)
        _baselines[key] = _scores(baseline, outcome), outcome.episodes["fair_rate"]
    return _baselines[key]


def _scores(job: Job, outcome: Outcome) -> Scores:
    means = {key: float(sums[-1]) / job.eval_episodes for key, sums in outcome.curve.items()}
    return Scores(
        agent=job.label,
        env=task_id(job.task),
        alpha=job.config.alpha,
        seed=job.seed,
        episodes=job.eval_episodes,
        score=math.nan,
        evaluations=outcome.evaluations / outcome.decisions,
        seconds=outcome.seconds / outcome.decisions,
        **{key: means[key] for key in METRICS},
        measures={key: means[key] for key in job.kind.measures},
    )


def _curve(job: Job, agent: Agent, outcome: Outcome, best: Scores) -> list[dict[str, float]]:
    """The means at each milestone, with the evaluations per decision spent by then."""
    curve = []
    for place, spent in enumerate(milestones(agent) or [outcome.evaluations / outcome.decisions]):
        means = {key: float(sums[place]) / job.eval_episodes for key, sums in outcome.curve.items()}
        curve.append({"evaluations": spent, "score": share(means["fair_rate"], best.fair_rate), **means})
    return curve


def _draw(job: Job, agent: Agent, board: Board, summary: Summary, outcome: Outcome) -> None:
    curve, training = summary.curve, _cost(agent)
    if agent.milestones:
        points = [(int(point["evaluations"]) * outcome.decisions, point) for point in curve]
    elif training and job.n_timesteps:
        points = [(training.evaluations + outcome.evaluations, curve[0])]
    else:
        points = [(spent * outcome.decisions, curve[0]) for spent in range(0, _FLAT_SPAN + 1, 100)]
    for step, point in points:
        board.point(step, point)
    board.rates(points[-1][0], outcome.episodes["rates"])
