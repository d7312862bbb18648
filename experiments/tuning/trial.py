"""One trial: an agent with some hyperparameters, trained if it learns, and scored on validation channels."""

import dataclasses
import math
import shutil
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from ...agents import Agent
from ...agents.training import Training, Watcher
from ...common.errors import EscapesAsErrors, InputError, describe
from ...common.interrupts import interruptible
from ..planning.job import Job
from ..running.evaluation import evaluate
from ..running.execute import perform
from ..running.folders import Assignment
from ..running.processes import one_thread
from .storage import Curve, Record

_WARMUP = 0.25
"""The share of its training that every learner gets."""
_FEWEST_COMPLETED = 3
"""No learner is pruned until this many have trained to the end."""


@dataclass(frozen=True, kw_only=True)
class Trial(Job):
    """A job on validation channels, which ends with a `Record`."""

    stream: ClassVar[int] = 4
    drawn: dict[str, Any] = field(default_factory=dict)
    """The hyperparameters that the sampler chose. They override `hyperparams`."""
    completed_curves: tuple[Curve, ...] = ()
    """Of the earlier rounds' trials that trained to the end."""

    @classmethod
    def like(cls, job: Job, **changes: Any) -> "Trial":
        """A trial with a job's settings."""
        return cls(**{each.name: getattr(job, each.name) for each in dataclasses.fields(job)} | changes)


class TrialAssignment(Assignment):
    """A trial's folder has no `config.json`, so that nothing takes it for a run on scored channels."""

    def prepare(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)


def should_prune(curve: Curve, completed: tuple[Curve, ...]) -> bool:
    """Whether a learner's best checkpoint is below the median of the completed trials' at that share of training.

    Optuna's pruners need its storage, which a worker can't reach, and the same checkpoints in every trial.
    """
    done = curve[-1][0]
    if not _WARMUP <= done < 1 or len(completed) < _FEWEST_COMPLETED:
        return False
    return _best_by(curve, done) < statistics.median(_best_by(other, done) for other in completed)


def _best_by(curve: Curve, done: float) -> float:
    return max((rate for share, rate in curve if share <= done), default=0.0)


class _PrunedError(Exception):
    """Ends a learner's training from inside."""


class _Pruner(Watcher):
    def __init__(self, trial: Trial, training: Training, curve: Curve) -> None:
        self._trial = trial
        self._training = training
        self._start = training.steps
        self._curve = curve

    def checkpoint(self, info: dict[str, float]) -> None:
        done = (self._training.steps - self._start) / self._trial.n_timesteps
        self._curve.append((done, info["fair_rate"]))
        if should_prune(self._curve, self._trial.completed_curves):
            raise _PrunedError


@perform.register
def _perform(trial: Trial, folder: Path) -> None:
    curve: Curve = []
    try:
        # Ctrl-C in the guise of another error must not mark the trial as failed.
        with interruptible(), EscapesAsErrors():
            record = _train_and_score(_with_drawn(trial), curve)
    except _PrunedError:
        record = Record(state="pruned", drawn=trial.drawn, curve=curve)
    except Exception as error:  # Whatever the agent raises, other hyperparameters may work.
        record = Record(state="failed", drawn=trial.drawn, error=describe(error))
    record.write(folder)


def _with_drawn(trial: Trial) -> Trial:
    hyperparams = trial.hyperparams | trial.drawn
    steps = int(hyperparams.get("n_timesteps", trial.n_timesteps))
    return dataclasses.replace(trial, hyperparams=hyperparams, n_timesteps=steps)


def _train_and_score(trial: Trial, curve: Curve) -> Record:
    agent = trial.make_agent()
    if trial.n_timesteps:
        _train(trial, agent, curve)
    agent.milestones = agent.milestones[-1:]  # Only a search's end counts, and each milestone costs a step.
    outcome = evaluate(trial, agent)
    fair_rate = float(outcome.curve["fair_rate"][-1]) / trial.eval_episodes
    if not math.isfinite(fair_rate):
        raise InputError(f"its fair rate is {fair_rate}")
    return Record(
        state="complete",
        drawn=trial.drawn,
        fair_rate=fair_rate,
        evaluations=outcome.evaluations / outcome.decisions,
        curve=curve,
    )


def _train(trial: Trial, agent: Agent, curve: Curve) -> None:
    watcher = _Pruner(trial, agent.training, curve) if isinstance(agent.training, Training) else Watcher()
    with one_thread():
        agent.learn_watched(trial.n_timesteps, watcher)
