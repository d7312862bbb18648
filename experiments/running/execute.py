"""Runs one job into its folder: training, scoring, TensorBoard and the summary."""

import dataclasses
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents import Agent, make_agent
from ...agents.learning.learner import Learner, Watcher
from ...cli import terminal
from ...envs.tasks import TASKS, task_id
from ..planning.job import Job, as_words, without_defaults
from . import folders
from .board import Board
from .evaluation import METRICS, Outcome, evaluate, milestones
from .export import write_export
from .processes import one_thread

_FLAT_SPAN = 1100
"""Evaluations per decision that a flat line covers: those of the paper's searches."""

_references: dict[str, dict[str, Any]] = {}
"""Jobs of one task and seed share the result that their scores are measured against."""


@dataclass(frozen=True)
class Extras:
    """What `train` adds to a job. None of it changes the job's numbers."""

    bars: bool = False
    workers: int = 1
    beside: tuple[str, ...] = ()
    export: Path | None = None


def _share(value: float, best: float) -> float:
    return value / best if best > 0 else math.nan


def _play(job: Job, agent: Agent, saved: Path, extras: Extras, precoders: bool = False) -> Outcome:
    # Starting processes takes longer than these agents' decisions, and an outside agent can't be copied.
    alone = agent.name in ("uniform", "random", "rzf") or ":" in agent.name
    with terminal.progress(job.eval_episodes, agent.name, "episode", extras.bars) as bar:
        return evaluate(job, agent, bar.update, None if alone else (extras.workers, saved), precoders)


def _result(job: Job, label: str, outcome: Outcome) -> dict[str, Any]:
    return {
        "agent": label,
        "env": task_id(job.env),
        "alpha": job.env_kwargs["alpha"],
        "seed": job.seed,
        "episodes": job.eval_episodes,
        "score": math.nan,
        "evaluations": outcome.evaluations / job.decisions,
        "seconds": outcome.seconds / job.decisions,
        **{key: float(outcome.curve[key][-1]) / job.eval_episodes for key in METRICS},
    }


def _baseline(job: Job, name: str, extras: Extras, own: dict[str, Any]) -> dict[str, Any]:
    """The result of an agent with default settings on the job's episodes. `own` is the job's result."""
    plain = dataclasses.replace(
        job, agent=name, label=name, hyperparams={}, n_timesteps=0, pretrained=False, load=None
    )
    if (key := plain.fingerprint()) not in _references:
        agent = make_agent(name, job.make_env(), job.seed)
        if (job.agent, job.hyperparams) == (name, agent.hyperparams):
            _references[key] = own | {"agent": name}
        else:
            with tempfile.TemporaryDirectory() as saved:
                agent.save(saved)
                _references[key] = _result(job, name, _play(job, agent, Path(saved), extras))
    return dict(_references[key])


class _Training(Watcher):
    """Saves each checkpoint, and draws it."""

    def __init__(
        self, job: Job, learner: Learner, folder: Path, board: Board, advance: Callable[[int], object]
    ):
        self._learner, self._folder, self._board, self._advance = learner, folder, board, advance
        self._seen = learner.training.steps
        self._best = learner.validate(lambda env: make_agent(TASKS[job.env].reference, env))["fair_rate"]

    def advanced(self, steps: int) -> None:
        self._advance(steps - self._seen)
        self._seen = steps

    def logged(self, steps: int, scalars: dict[str, float]) -> None:
        self._board.scalars(steps, scalars)

    def checkpoint(self, info: dict[str, float]) -> None:
        self._learner.save(self._folder / folders.AGENT)
        score = _share(info["fair_rate"], self._best)
        self._board.point(self._learner.training.evaluations, info | {"score": score})


def _train(job: Job, agent: Agent, folder: Path, board: Board, extras: Extras) -> None:
    if not isinstance(agent, Learner):
        agent.learn(job.n_timesteps)
    elif job.n_timesteps:
        agent.training.commands.append(job.command())
        with (
            terminal.progress(job.n_timesteps, f"training {agent.name}", "step", extras.bars) as bar,
            one_thread(),
        ):
            agent.learn(job.n_timesteps, _Training(job, agent, folder, board, bar.update))


def _curve(job: Job, agent: Agent, outcome: Outcome, best: float) -> list[dict[str, float]]:
    """The means at each milestone, with the evaluations per decision spent by then."""
    spent: list[Any] = milestones(agent) or [outcome.evaluations / job.decisions]
    points = [
        {key: sums[i] / job.eval_episodes for key, sums in outcome.curve.items()} for i in range(len(spent))
    ]
    return [
        {"evaluations": count, "score": _share(point["fair_rate"], best), **point}
        for count, point in zip(spent, points, strict=True)
    ]


def _draw(job: Job, agent: Agent, board: Board, curve: list[dict[str, float]], outcome: Outcome) -> None:
    if milestones(agent):
        points = [(int(point["evaluations"]) * job.decisions, point) for point in curve]
    elif isinstance(agent, Learner) and job.n_timesteps:
        points = [(agent.training.evaluations + outcome.evaluations, curve[0])]
    else:
        points = [(step, curve[0]) for step in range(0, _FLAT_SPAN * job.decisions + 1, 100 * job.decisions)]
    for step, point in points:
        board.point(step, point)
    board.rates(points[-1][0], outcome.episodes["rates"])


def _table_row(job: Job) -> dict[str, Any]:
    """For TensorBoard's HParams table. Every run has the same columns, which show what differs from defaults."""
    path = job.env_kwargs["channels"]
    options = without_defaults(job.env, job.env_kwargs | {"channels": path and Path(path).name})
    given = {
        key: value for key, value in job.hyperparams.items() if key not in job.defaults.get("hyperparams", ())
    }
    texts = {
        name: " ".join(as_words(each)) or "default"
        for name, each in (("options", options), ("hyperparams", given))
    }
    return {"agent": job.label, "task": job.env, "seed": job.seed, **texts}


def execute(job: Job, folder: Path, extras: Extras = Extras()) -> dict[str, Any]:
    """Run the job, and return its summary. The folder exists and has its configuration."""
    folders.write_versions(folder)
    agent, board = job.make_agent(), Board(folder)
    board.hyperparams(_table_row(job))
    _train(job, agent, folder, board, extras)
    agent.save(folder / folders.AGENT)
    outcome = _play(job, agent, folder / folders.AGENT, extras, extras.export is not None)
    result, reference = _result(job, job.label, outcome), TASKS[job.env].reference
    others = {
        name: _baseline(job, name, extras, result) for name in dict.fromkeys([*extras.beside, reference])
    }
    best = others[reference]["fair_rate"]
    for each in (result, *others.values()):
        each["score"] = _share(each["fair_rate"], best)
    curve = _curve(job, agent, outcome, best)
    _draw(job, agent, board, curve, outcome)
    summary: dict[str, Any] = {"result": result, "reference": reference, "baselines": others, "curve": curve}
    summary["training"] = vars(agent.training) if isinstance(agent, Learner) else None
    precoders: dict[str, Any] = {
        key: outcome.episodes.pop(key) for key in ("F", "B", "p", "beta") if key in outcome.episodes
    }
    folders.write_results(folder, outcome.episodes, summary)
    if extras.export:
        write_export(extras.export, precoders, outcome.episodes)
    return summary
