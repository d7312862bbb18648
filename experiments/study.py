"""A study from start to end: settings are checked, planned into jobs, run into folders, and reported."""

import os
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..agents.storage import DESCRIPTION
from ..common.errors import InputError
from ..common.files import user_path
from ..common.interrupts import interruptible
from ..common.progress import announced
from .planning.plan import plan_comparison, plan_run
from .planning.request import Request, read_request
from .reports.loading import load_runs
from .reports.results import Result, Results
from .running import folders
from .running.execute import Extras, execute
from .running.export import check_export
from .running.runner import Engine, claimed, run_jobs


def train(agent: Any = None, env: str | None = None, **settings: Any) -> Result:
    """Train an agent if it learns, and score it on a task. The run gets a folder of its own.

    `agent` is a name such as "gwo" or "gwo,iterations=50", an `Agent` subclass, or a function
    `factory(env, seed=..., **hyperparams)` that returns something with `predict`. The other keywords are the
    keys of a configuration file, such as `eval_episodes`, `env_kwargs`, `hyperparams` and `log_folder`.
    """
    settings = _given(agent=agent, env=env, **settings)
    request = read_request(settings)
    if request.several:
        raise InputError(
            "train takes one agent, task and seed, and no sweep or scheduler. For more, call compare"
        )
    with interruptible(), announced():
        return run_one(request, as_call("train", settings))


def compare(agents: Any = None, envs: Any = None, **settings: Any) -> Results:
    """Run agents × tasks × seeds, skipping the jobs that the log folder holds, and write the report there.

    `agents` is a list of what `train` takes, or a dict from labels to those. A job that fails doesn't stop the
    others: it gets a warning, and a line in the result's `failures`. An agent's traceback goes to the logger
    "fairbeam", which by default writes it to standard error.
    """
    settings = _given(agents=agents, envs=envs, **settings)
    with interruptible(), announced():
        results = run_many(read_request(settings), as_call("compare", settings))
    for failure in results.failures:
        warnings.warn(f"failed: {failure}", stacklevel=2)
    return results


def load_results(folder: str | os.PathLike[str], everything: bool = False) -> Results:
    """The finished runs of a log folder or a run folder, from any release.

    Of a comparison's folder it gives the runs of the last command, as `results.csv` does. `everything` adds
    those of earlier ones.
    """
    root = user_path(folder)
    return Results(load_runs(root, superseded=everything), root)


def run_one(request: Request, command: str) -> Result:
    """`train`, from checked settings."""
    root = log_folder(request, several=False)
    job = plan_run(request, root)
    with request.blamed():
        export = check_export(request.export, job) if request.export else None
        folder = folders.new_folder(root, job)
    folders.write_config(folder, job, command)
    extras = Extras(bars=True, workers=request.workers, beside=("uniform", "duality"), export=export)
    try:
        with interruptible():
            summary = execute(job, folder, extras)
    except KeyboardInterrupt:
        if job.n_timesteps and (folder / folders.AGENT / DESCRIPTION).exists():
            raise KeyboardInterrupt(f"Go on with: fairbeam train --load {shlex.quote(str(folder))}") from None
        raise
    return Result(folders.Finished(job, folder, summary))


def run_many(request: Request, command: str, whole_zoo: bool = True) -> Results:
    """`compare`, from checked settings."""
    root = log_folder(request, several=True)
    jobs = plan_comparison(request, root, whole_zoo)
    with claimed(root):
        finished, failures = run_jobs(jobs, root, command, Engine(request.workers, request.scheduler))
        results = Results(finished, root, failures)
        if finished:
            results.write()
    return results


def log_folder(request: Request, several: bool) -> Path:
    """Where a request's runs go."""
    return user_path(request.log_folder or ("runs/compare" if several else "runs"))


def as_call(function: str, settings: Mapping[str, Any]) -> str:
    """What a run folder records in place of a command."""
    arguments = ", ".join(f"{key}={value!r}" for key, value in settings.items())
    return f"fairbeam.experiments.{function}({arguments})"


def _given(**settings: Any) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}
