"""A tuning from start to end: trials on validation channels, then the default and the best on fresh ones."""

import contextlib
import dataclasses
import json
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import yaml
from numpy.typing import NDArray

from ...agents.spec import AgentLike
from ...common.errors import InputError
from ...common.files import write_file
from ...common.interrupts import interruptible
from ...common.progress import notes
from ...envs.sources.drawn import unrecorded
from ..planning.calls import as_call, given_keywords
from ..planning.job import Job
from ..planning.plan import plan_run
from ..planning.request import read_request
from ..reports.formats import write_csv
from ..reports.results import Result
from ..running.runner import Engine, claimed, run_jobs
from ..study import PathLike
from .plan import Plan, plan_tuning
from .result import BEST, Tuning
from .rounds import run_trials
from .storage import Record


def tune(
    agent: AgentLike | None = None,
    env: str | None = None,
    *,
    trials: int | None = None,
    space: Mapping[str, Any] | PathLike | None = None,
    trial_episodes: int | None = None,
    round_size: int | None = None,
    scheduler: str | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    hyperparams: Mapping[str, Any] | None = None,
    seed: int | None = None,
    eval_episodes: int | None = None,
    n_timesteps: int | None = None,
    budget: int | None = None,
    pretrained: bool | None = None,
    load: PathLike | None = None,
    device: str | None = None,
    channels: PathLike | NDArray[Any] | None = None,
    channel_key: str | None = None,
    channel_axes: str | None = None,
    config: PathLike | None = None,
    log_folder: PathLike | None = None,
    workers: int | None = None,
    **settings: Any,
) -> Tuning:
    """Search for an agent's best hyperparameters on validation channels, and score them on fresh ones.

    Finished trials in the log folder are skipped. A trial that fails doesn't stop the others.

    Args:
        agent: A name, a subclass of `Agent` or a factory, as for `train`. Each trial's values arrive as keywords.
        env: The task, by name or id.
        trials: How many choices of hyperparameters are tried. The default is 40.
        space: What to try: a file, or a mapping such as
            `{"population": {"low": 10, "high": 200, "log": True}, "scale": ["linear", "squared"]}`.
            Every built-in agent with hyperparameters has its own.
        trial_episodes: Validation episodes for each trial. The default is the task's.
        round_size: How many trials are drawn together, and so can run at once. The default is 4.
        scheduler: The address of a Dask scheduler to run the trials on.
        hyperparams: Values that stay fixed. One that `space` names too is only the first trial's.
        eval_episodes: Fresh episodes for the final scores of the default and the tuned agent.
        budget: A search's evaluations for each decision. The default is what the untuned search spends.
        log_folder: Where the results go. The default is "runs/tune/TASK/AGENT".
        **settings: Any other key of a configuration file. The remaining keywords are those of `train`.

    Raises:
        InputError: For a mistake in the settings, before any work, or if the first trial fails.
    """
    given = given_keywords(locals())
    with interruptible():
        return run_tuning(plan_tuning(given), as_call("tune", given))


@unrecorded()
def run_tuning(plan: Plan, command: str) -> Tuning:
    """`tune`, from checked settings."""
    request = plan.request
    size = plan.settings.round_size
    if request.workers > size and not request.scheduler:
        notes.info(f"A round has {size} trials, so only {size} workers are busy. --round-size changes that.")
    # A process takes longer to start than a search's trial takes, so a single worker is this process.
    engine = Engine(request.workers if request.workers > 1 else 0, request.scheduler)
    with claimed(plan.root), contextlib.closing(engine):
        records, reference = run_trials(plan, engine, command)
        _warn_of_failures(records)
        best = _best(records)
        write_file(plan.root / BEST, _as_yaml(plan.configuration(records[best].drawn), plan.job))
        default, tuned = _score(plan, records[best], engine, command)
        result = Tuning(plan, records, reference, best, default, tuned)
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
        warnings.warn(f"{errors.total()} of {len(records)} trials failed, such as: {commonest}", stacklevel=5)


def _as_yaml(configuration: Mapping[str, Any], job: Job) -> str:
    """YAML's values are read as text. Where the agent has no type to read one back by, JSON keeps it."""
    hyperparams = configuration["hyperparams"]
    if any(
        key not in job.spec.declared and isinstance(value, list | dict) for key, value in hyperparams.items()
    ):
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
    if not isinstance(plan.job.spec.given, str):
        settings["agent"] = plan.job.spec.given
    job = plan_run(read_request(settings), plan.root)
    # By now the factory may have changed what it refers to, and a later command must find the same run.
    return dataclasses.replace(job, label=f"{plan.job.label} {kind}", packed=plan.job.packed)
