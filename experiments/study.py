"""A study from start to end: settings are checked, planned into jobs, run into folders, and reported."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..agents.spec import AgentLike
from ..agents.storage import DESCRIPTION
from ..common.errors import InputError
from ..common.files import user_path
from ..common.interrupts import interruptible
from ..common.progress import noted_warnings
from ..common.shell import quoted
from ..envs.sources.drawn import unrecorded
from ..envs.sources.stored import NoChannelsError
from .planning.calls import as_call, given_keywords
from .planning.plan import plan_comparison, plan_run
from .planning.request import Request, read_request
from .reports.loading import load_runs
from .reports.results import Result, Results
from .running import folders
from .running.execute import Extras, execute
from .running.export import check_export
from .running.runner import Engine, PlanAgainError, claimed, drew_channels, run_jobs

PathLike = str | os.PathLike[str]


def train(
    agent: AgentLike | None = None,
    env: str | None = None,
    *,
    export: PathLike | None = None,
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
) -> Result:
    """Train an agent if it learns, and score it on a task. The run gets a folder of its own.

    A keyword that is None takes its value from `config`, or else its default.

    Args:
        agent: A name such as "gwo" or "gwo,iterations=50", an `Agent` or a subclass, a `@precoder`, a function
            `factory(env, seed=..., **hyperparams)` that returns something with `predict`, or a `partial` of one.
        env: The task, by name or id.
        export: A .npz or .mat file for each episode's precoder and rates.
        env_kwargs: Options of the task, such as `{"users": 8}`.
        hyperparams: Those of the agent, such as `{"iterations": 50}`.
        seed: Of the channels and the agent. The default is 0.
        eval_episodes: How many are scored. The default is the task's, or each channel of a file once.
        n_timesteps: A learner's training steps. 0 only scores it, and the default is its tuned number.
        budget: A search's evaluations for each decision.
        pretrained: Whether to use the shipped policy.
        load: A run folder whose agent to go on from.
        device: torch's, for a learner: "cpu", "cuda" or "auto".
        channels: A file or an array, in place of the task's own channels.
        channel_key: The variable to read from that file.
        channel_axes: Its axes, such as "user,antenna,realization".
        config: A YAML, JSON or TOML file of these settings, or a run folder.
        log_folder: Where the run's folder goes. The default is "runs".
        workers: Local processes. The numbers don't depend on it.
        **settings: Any other key of a configuration file, such as `label`.

    Raises:
        InputError: For a mistake in the settings, before any work.
    """
    given = given_keywords(locals())
    request = read_request(given)
    if request.several:
        raise InputError(
            "train takes one agent, task and seed, and no sweep or scheduler. For more, call compare"
        )
    with interruptible():
        return run_one(request, as_call("train", given))


def compare(
    agents: AgentLike | Sequence[AgentLike] | Mapping[str, AgentLike] | None = None,
    envs: str | Sequence[str] | None = None,
    *,
    seeds: int | None = None,
    sweep: Mapping[str, Iterable[Any] | str] | None = None,
    alphas: Sequence[float] | None = None,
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
) -> Results:
    """Run agents × tasks × seeds, skipping the jobs that the log folder holds, and write the report there.

    A job that fails doesn't stop the others: it gets a warning, and a line in the result's `failures`. An agent's
    traceback goes to the logger "fairbeam", which by default writes it to standard error.

    Args:
        agents: A list of what `train` takes, or a dict from labels to those. The default is the usual baselines,
            of which pictures and printed tables show a few. With "all", they show every one.
        envs: Tasks, by name or id.
        seeds: How many to run, from `seed` on. The default is 5.
        sweep: Options or hyperparameters, each with the values to run at, such as `{"power_dbm": [0, 20]}`.
        alphas: The values of a sweep of alpha.
        scheduler: The address of a Dask scheduler to run the jobs on.
        hyperparams: Each goes to every agent that has it.
        log_folder: Where the runs and the report go. The default is "runs/compare".
        **settings: Any other key of a configuration file. The remaining keywords are those of `train`.

    Raises:
        InputError: For a mistake in the settings, before any work.
    """
    given = given_keywords(locals())
    request = read_request(given)
    with interruptible():
        results = run_many(request, as_call("compare", given), usual=not request.agents)
    for failure in results.failures:
        warnings.warn(f"failed: {failure}", stacklevel=2)
    return results


def load_results(folder: PathLike, everything: bool = False) -> Results:
    """The finished runs of a log folder or a run folder, from any release.

    Of a comparison's folder it gives the runs of the last command, as `results.csv` does. `everything` adds
    those of earlier ones.
    """
    root = user_path(folder)
    runs = load_runs(root, superseded=everything)
    study = folders.read_study(root)
    if everything:  # The last command didn't make them all, so the page gives that of each run.
        study.pop("commands", None)
    return Results(runs, root, **study)


@unrecorded()
def run_one(request: Request, command: str) -> Result:
    """`train`, from checked settings."""
    root = log_folder(request, several=False)
    with noted_warnings() as warned:
        job = plan_run(request, root)
    with request.blamed():
        export = check_export(request.export, job) if request.export else None
        folder = folders.new_folder(root, job)
    folders.write_config(folder, job, command)
    extras = Extras(bars=True, workers=request.workers, baselines=True, export=export, warnings=warned)
    try:
        with interruptible():
            summary = execute(job, folder, extras)
    except NoChannelsError:
        if not job.lacks_training_channels:
            raise
        drew_channels(job, folder, root)
        return run_one(request, command)
    except KeyboardInterrupt:
        if job.n_timesteps and (folder / folders.AGENT / DESCRIPTION).exists():
            raise KeyboardInterrupt(f"Go on with: fairbeam train --load {quoted(folder)}") from None
        raise
    return Result(folders.Finished(job, folder, summary))


@unrecorded()
def run_many(request: Request, command: str, usual: bool) -> Results:
    """`compare`, from checked settings. With `usual`, it runs the usual agents and shows a few."""
    root = log_folder(request, several=True)
    with request.blamed():
        if request.export:
            raise InputError("--export writes one agent's precoders: give one agent, task and seed")
    everyone = [each.agent for each in request.agents] == ["all"]
    with noted_warnings() as warned:
        jobs = plan_comparison(request, root, usual or everyone)
    with contextlib.suppress(PlanAgainError), claimed(root):
        finished, failures = run_jobs(jobs, root, command, Engine(request.workers, request.scheduler))
        results = Results(finished, root, failures, commands=[command], warnings=warned, few=usual)
        if finished:
            results.write()
        return results
    return run_many(request, command, usual)


def log_folder(request: Request, several: bool) -> Path:
    """Where a request's runs go."""
    return user_path(request.log_folder or ("runs/compare" if several else "runs"))
