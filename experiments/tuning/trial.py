"""One trial: an agent with some hyperparameters, trained if it learns, and scored on validation channels."""

import bisect
import dataclasses
import json
import math
import shutil
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from ...agents import Agent
from ...agents.training import Training, Watcher
from ...common.errors import InputError, describe
from ...common.files import check_version, write_json
from ...common.interrupts import interruptible
from ...common.options import checked
from ..planning.job import Job
from ..running.evaluation import evaluate
from ..running.execute import perform
from ..running.folders import Assignment
from ..running.processes import one_thread

FORMAT_VERSION = 1
RECORD = "trial.json"

Curve = list[tuple[float, float]]
"""At each checkpoint: the share of training that is done, and the fair rate on validation channels."""

_GRACE = 0.25
"""The share of its training that every learner gets."""
_FEWEST_RIVALS = 3


@dataclass(frozen=True, kw_only=True)
class Trial(Job):
    """A job on validation channels, which ends with a `Record`."""

    stream: ClassVar[int] = 4
    drawn: dict[str, Any] = field(default_factory=dict)
    """The hyperparameters that the sampler chose. They override `hyperparams`."""
    rivals: tuple[Curve, ...] = ()
    """Of the earlier rounds' trials that trained to the end."""

    @classmethod
    def like(cls, job: Job, **changes: Any) -> "Trial":
        """A trial with a job's settings."""
        return cls(**{each.name: getattr(job, each.name) for each in dataclasses.fields(job)} | changes)


@dataclass(frozen=True, kw_only=True)
class Record:
    """How a trial ended: the content of `trial.json`."""

    state: Literal["complete", "pruned", "failed"]
    drawn: dict[str, Any]
    fair_rate: float | None = None
    evaluations: float | None = None
    """For each decision."""
    curve: Curve = field(default_factory=list)
    error: str | None = None

    def write(self, folder: Path) -> None:
        """Store it. A folder that has a record is finished."""
        write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)})

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        """A finished trial's record, and None if it is unfinished or damaged."""
        try:
            content = json.loads((folder / RECORD).read_bytes())
            version = content.pop("format_version")
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None
        try:
            check_version(version, FORMAT_VERSION)
        except InputError as error:
            raise InputError(f"{folder}: {error}") from None
        try:
            content["curve"] = [(float(done), float(rate)) for done, rate in content["curve"]]
            record = cls(**checked(cls, content, "key"))
        except (ValueError, KeyError, TypeError):
            return None
        return None if record.state == "complete" and record.fair_rate is None else record


class TrialAssignment(Assignment):
    """A trial's folder has no `config.json`, so that nothing takes it for a run on scored channels."""

    def prepare(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)


def is_behind(curve: Curve, rivals: tuple[Curve, ...]) -> bool:
    """Whether a learner's best checkpoint is below the median of its rivals' at the same share of training."""
    done = curve[-1][0]
    if not _GRACE <= done < 1 or len(rivals) < _FEWEST_RIVALS:
        return False
    return _best_by(curve, done) < statistics.median(_best_by(rival, done) for rival in rivals)


def _best_by(curve: Curve, done: float) -> float:
    reached = bisect.bisect_right(curve, done, key=lambda point: point[0])
    return max((rate for _, rate in curve[:reached]), default=0.0)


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
        if is_behind(self._curve, self._trial.rivals):
            raise _PrunedError


@perform.register
def _perform(trial: Trial, folder: Path) -> None:
    curve: Curve = []
    try:
        with interruptible():  # Ctrl-C in the guise of another error must not mark the trial as failed.
            record = _play(_with_drawn(trial), curve)
    except _PrunedError:
        record = Record(state="pruned", drawn=trial.drawn, curve=curve)
    except Exception as error:  # Whatever the agent raises, other hyperparameters may work.
        record = Record(state="failed", drawn=trial.drawn, error=describe(error))
    record.write(folder)


def _with_drawn(trial: Trial) -> Trial:
    hyperparams = trial.hyperparams | trial.drawn
    steps = int(hyperparams.get("n_timesteps", trial.n_timesteps))
    return dataclasses.replace(trial, hyperparams=hyperparams, n_timesteps=steps)


def _play(trial: Trial, curve: Curve) -> Record:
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
    watcher = _Pruner(trial, agent.training, curve) if agent.training else Watcher()
    with one_thread():
        agent.learn_watched(trial.n_timesteps, watcher)
