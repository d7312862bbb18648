"""A tuning from start to end: trials on validation channels, then the default and the best on fresh ones."""

import contextlib
import dataclasses
import json
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from ...common.errors import InputError
from ...common.files import write_file
from ...common.interrupts import interruptible
from ...common.progress import notes
from ..planning.job import Job
from ..planning.plan import plan_run
from ..planning.request import read_request
from ..reports.formats import write_csv
from ..reports.results import Result
from ..running.runner import Engine, claimed, run_jobs
from ..study import as_call
from .crew import Crew
from .plan import Plan, plan_tuning
from .result import BEST, Tuning
from .rounds import Rounds
from .sampler import require_optuna
from .trial import Record


def tune(agent: Any = None, env: str | None = None, **settings: Any) -> Tuning:
    """Search for an agent's best hyperparameters on validation channels, and score them on fresh ones.

    It takes what `train` takes, and `scheduler`. `trials` says how many settings are tried, `trial_episodes`
    on how many episodes, and `round_size` how many are drawn at once. `space` is a file, or a mapping such as
    `{"population": {"low": 10, "high": 200, "log": True}, "scale": ["linear", "squared"]}`. Every built-in agent
    with hyperparameters has its own. Finished trials in `log_folder` are skipped.
    """
    given = {"agent": agent, "env": env, **settings}
    given = {key: value for key, value in given.items() if value is not None}
    require_optuna()
    with interruptible():
        return run_tuning(plan_tuning(given), as_call("tune", given))


def run_tuning(plan: Plan, command: str) -> Tuning:
    """`tune`, from checked settings."""
    request = plan.request
    size = plan.effort.round_size
    if request.workers > size and not request.scheduler:
        notes.info(f"A round has {size} trials, so only {size} workers are busy. --round-size changes that.")
    with claimed(plan.root), contextlib.closing(Crew(request.workers, request.scheduler)) as engine:
        rounds = Rounds(plan, engine, command)
        rounds.run()
        records = rounds.records
        _warn_of_failures(records)
        best = _best(records)
        write_file(plan.root / BEST, _as_yaml(plan.configuration(records[best].drawn), plan.job))
        default, tuned = _score(plan, records[best], engine, command)
        result = Tuning(plan, records, rounds.reference, best, default, tuned)
        write_csv(plan.root / "trials.csv", result.rows)
    return result


def _best(records: Sequence[Record]) -> int:
    """The earliest of the best, so that the defaults win a tie."""
    rates = {number: each.fair_rate for number, each in enumerate(records) if each.fair_rate is not None}
    return max(rates, key=rates.__getitem__)


def _warn_of_failures(records: Sequence[Record]) -> None:
    errors = Counter(each.error for each in records if each.state == "failed")
    if errors:
        commonest = errors.most_common(1)[0][0]
        warnings.warn(f"{errors.total()} of {len(records)} trials failed, such as: {commonest}", stacklevel=4)


def _as_yaml(configuration: Mapping[str, Any], job: Job) -> str:
    """A user's agent has no types to read YAML's text by. Where that would change a value, JSON keeps it."""

    def needs_type(value: Any) -> bool:
        return isinstance(value, list | dict) or (isinstance(value, int) and value < 0)

    if not job.traits.built_in and any(map(needs_type, configuration["hyperparams"].values())):
        return json.dumps(configuration, indent=2) + "\n"
    return yaml.safe_dump(dict(configuration), sort_keys=False, allow_unicode=True)


def _score(plan: Plan, best: Record, engine: Engine, command: str) -> tuple[Result, Result]:
    """Ordinary runs of the default and the tuned agent. If the defaults won, they are one run."""
    jobs = [_fresh_job(plan, {}, "default")]
    if best.drawn:
        jobs.append(_fresh_job(plan, best.drawn, "tuned"))
    finished, failures = run_jobs(jobs, plan.root, command, engine)
    if failures:
        raise InputError(
            f"{plan.root / BEST} is written, but scoring on fresh channels failed: {failures[0]}"
        )
    return Result(finished[0]), Result(finished[-1])


def _fresh_job(plan: Plan, drawn: Mapping[str, Any], kind: str) -> Job:
    """The job that `train` would make of the configuration."""
    settings = plan.configuration(drawn)
    if plan.job.factory:
        settings["agent"] = plan.job.factory.function
    job = plan_run(read_request(settings), plan.root)
    # By now the factory may have changed what it refers to, and a later command must find the same run.
    return dataclasses.replace(job, label=f"{plan.job.label} {kind}", factory=plan.job.factory)
