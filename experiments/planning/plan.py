"""Turns a request into jobs. Every mistake that can be found without running them is found here.

The functions stand in the order in which they run.
"""

import dataclasses
import importlib.util
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...agents.base import MAX_SEED
from ...agents.outside import OutsideAgent
from ...agents.registry import agents_in_study, read_shipped, refusal, shipped_folder
from ...common.errors import TRAINING_MODULES, InputError
from ...envs import TASKS, FairBeamVectorEnv
from ...envs.sources.stored import NoChannelsError
from .entries import Entry, entries, usual_agents
from .grid import variants
from .job import Job
from .request import Request
from .stored_channels import report_channels, scored_env, warn_if_met, with_full_path
from .sweep import check_size, setting_name

_SEEDS = 5


def plan_run(request: Request, root: Path) -> Job:
    """The job of a request for one agent, task and seed."""
    (job,) = plan_comparison(dataclasses.replace(request, seeds=1), root, usual=False)
    return job


def plan_comparison(request: Request, root: Path, usual: bool) -> list[Job]:
    """A job for each task, point of the sweep, seed and agent.

    With `usual`, the request names no agents, and each task gets those of the usual ones that apply to it.
    """
    with request.blamed():
        seeds = range(request.seed, request.seed + (request.seeds or _SEEDS))
        if seeds[-1] > MAX_SEED:
            raise InputError(f"seeds go up to {MAX_SEED}")
        if usual:
            request = dataclasses.replace(request, agents=usual_agents(request), pretrained=not request.load)
        agents = entries(request)
        if request.sweep:
            check_size(request.swept, len(agents) * len(request.envs) * len(seeds))
        jobs = []
        for task in request.envs:
            for variant in variants(request, agents):
                setting = setting_name(task, variant.point)
                options = with_full_path(request.env_kwargs | variant.options, root)
                try:
                    planned = plan_setting(request, list(map(variant.applied, agents)), task, options, usual)
                except InputError as error:
                    raise InputError(f"{error} (at {setting})" if request.sweep else str(error)) from None
                folders = {entry.label: setting_name(task, variant.felt_by(entry)) for entry in agents}
                jobs += [
                    dataclasses.replace(
                        job, seed=seed, setting=setting, point=variant.point, folder_name=folders[job.label]
                    )
                    for seed in seeds
                    for job in planned
                ]
    return jobs


def plan_setting(
    request: Request, agents: Sequence[Entry], task: str, options: Mapping[str, Any], usual: bool = False
) -> list[Job]:
    """A job for each agent on one task with these options, and with the request's first seed."""
    whole = FairBeamVectorEnv(1, task, **options)
    agents = [entry for entry in agents if _takes_part(entry, whole, usual)]
    met = [part for entry in agents for part in entry.met_channels]
    env = scored_env(whole, options, met, trains=any(_steps(entry, request) != 0 for entry in agents))
    try:
        jobs = [_job(entry, request, env, options) for entry in agents]
    except NoChannelsError:  # A user's factory trains when it is called.
        env = scored_env(whole, options, met, trains=True)
        jobs = [_job(entry, request, env, options) for entry in agents]
    if env.episodes.stored:
        report_channels(env.episodes.stored, jobs, request.channels_sha256)
    return jobs


def _takes_part(entry: Entry, env: FairBeamVectorEnv, usual: bool) -> bool:
    """An agent that doesn't apply is left out of the usual ones, and is a mistake if the user named it."""
    task = env.problem.task
    if usual:
        unasked = not entry.traits.built_in or entry.source.usual_on(env.problem)
        wanted = unasked or entry.name == TASKS[task].reference
        ready = not entry.pretrained or shipped_folder(entry.name, task).is_dir()
        return wanted and ready and entry.skip_reason(env) is None
    if reason := entry.skip_reason(env):
        raise refusal(
            entry.name if entry.traits.built_in else entry.label, reason, task, agents_in_study(env)
        )
    return True


def _given_steps(entry: Entry, request: Request) -> Any:
    return entry.hyperparams.get("n_timesteps", request.n_timesteps)


def _steps(entry: Entry, request: Request) -> int | None:
    """How long an agent trains. None leaves it to the learner's tuned value."""
    traits = entry.traits
    if traits.built_in and not traits.learns:
        return 0
    given = _given_steps(entry, request)
    if given is not None:
        return int(given)
    if entry.saved:
        left = entry.saved.training.planned_steps - entry.saved.training.steps
        return left if left > 0 else None
    return None if traits.learns and not entry.pretrained else 0


def _job(entry: Entry, request: Request, env: FairBeamVectorEnv, options: Mapping[str, Any]) -> Job:
    """The job with every default spelt out. Making its agent checks the hyperparameters."""
    task, stored = env.problem.task, env.episodes.stored
    steps = _steps(entry, request)
    episodes = TASKS[task].episodes or env.episodes.scored_episodes
    if stored:
        episodes = max(episodes, len(stored.rows)) if stored.pooled else len(stored.rows)
    job = Job(
        agent=entry.name,
        label=entry.label,
        task=task,
        config=env.config,
        hyperparams=entry.hyperparams,
        seed=request.seed,
        eval_episodes=request.eval_episodes or episodes,
        n_timesteps=1 if steps is None else steps,
        pretrained=entry.pretrained,
        load=entry.load,
        channels_sha256=stored.channels.digest if stored else None,
        setting=task,
        saved=read_shipped(entry.name, task, request.zoo_version) if entry.pretrained else entry.saved,
        factory=entry.factory,
        zoo_version=request.zoo_version if entry.pretrained else None,
    )
    if entry.traits.learns and (job.n_timesteps or not job.saved):
        _require_torch()
    agent = job.make_agent()
    if job.n_timesteps:
        agent.check_training()
    if isinstance(agent, OutsideAgent):
        _warn_if_untrained(agent, entry.label, _given_steps(entry, request))
    if stored:
        met = agent.met_channels if isinstance(agent, OutsideAgent) else entry.met_channels
        warn_if_met(entry.label, met, stored)

    hyperparams = agent.hyperparams
    tuned_steps = hyperparams.pop("n_timesteps") if agent.traits.learns else 0
    defaults: dict[str, Any] = {} if request.eval_episodes else {"eval_episodes": episodes}
    defaults["env_kwargs"] = {key: value for key, value in env.config.options().items() if key not in options}
    defaults["hyperparams"] = {
        key: value for key, value in hyperparams.items() if key not in entry.hyperparams
    }
    if not entry.named:
        defaults["label"] = entry.label
    if steps is None:
        defaults["n_timesteps"] = steps = tuned_steps
    return dataclasses.replace(job, hyperparams=hyperparams, n_timesteps=steps, defaults=defaults)


def _warn_if_untrained(agent: OutsideAgent, label: str, steps: Any) -> None:
    if agent.untrained and steps != 0 and not (steps and agent.can_learn):
        cure = "Give n_timesteps (-n)" if agent.can_learn else "Train it before as_agent"
        warnings.warn(f"{label} seems to be untrained. {cure}, or confirm with n_timesteps=0", stacklevel=1)


def _require_torch() -> None:
    """Fail before any work, and without the seconds that importing takes."""
    for name in TRAINING_MODULES:
        if importlib.util.find_spec(name) is None:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
