"""Turns a request into jobs. Every mistake that can be found without running them is found here."""

import dataclasses
import importlib.util
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.base import MAX_SEED
from ...agents.registry import agents_for, check_applies, read_shipped
from ...channels.shipped import HELD_OUT_PART, is_shipped
from ...common.errors import TRAINING_MODULES, InputError
from ...common.files import user_path
from ...common.progress import notes
from ...envs import TASKS, FairBeamVectorEnv
from ...envs.sources import NoChannelsError
from ...metaheuristics import SEARCHES
from .entries import Entry, entries
from .grid import Variant, variants
from .job import Job
from .request import Request
from .stored_channels import kept_in, scored_part, understood, warn_of_training_users
from .sweep import check_size, setting_name

_EPISODES = 1000
_LONG_EPISODES = 100
_SEEDS = 5
_DEFAULT_AGENTS = (*SEARCHES, "ppo", "sac", "random", "uniform", "rzf", "pso-pa", "wmmse", "duality")
_LOCAL_YARDSTICKS = ("selfish", "leakage")


def plan_run(request: Request, root: Path) -> Job:
    """The job of a request for one agent, task and seed."""
    with request.blamed():
        agents = entries(request)
        _check_tasks(agents, request)
        (job,) = plan_setting(request, agents, request.envs[0], _options(request, root))
    return job


def plan_comparison(request: Request, root: Path, whole_zoo: bool = True) -> list[Job]:
    """A job for each setting, seed and agent. With `whole_zoo`, a request for no agents gets the usual ones."""
    with request.blamed():
        seeds = range(request.seed, request.seed + (request.seeds or _SEEDS))
        if seeds[-1] > MAX_SEED:
            raise InputError(f"seeds go up to {MAX_SEED}")
        if request.export:
            raise InputError("--export writes one agent's precoders: give one agent, task and seed")
        usual = whole_zoo and not request.agents
        if usual:
            request = dataclasses.replace(request, agents=_usual_agents(request), pretrained=not request.load)
        agents = entries(request)
        if not usual:
            _check_tasks(agents, request)
        _check_travel(agents, request)
        if request.sweep:
            check_size(request.swept, len(agents) * len(request.envs) * len(seeds))
        grid = list(variants(request, agents))
        jobs = []
        for task in request.envs:
            fitting = [entry for entry in agents if entry.kind.traits.applies_to(task)]
            for variant in grid:
                planned = _plan_variant(request, fitting, task, variant, root)
                jobs += [dataclasses.replace(job, seed=seed) for seed in seeds for job in planned]
    return jobs


def _plan_variant(
    request: Request, agents: list[Entry], task: str, variant: Variant, root: Path
) -> list[Job]:
    setting = setting_name(task, variant.point)
    options = _options(dataclasses.replace(request, env_kwargs=request.env_kwargs | variant.options), root)
    try:
        planned = plan_setting(request, [variant.applied(entry) for entry in agents], task, options)
    except InputError as error:
        raise InputError(f"{error} (at {setting})" if request.sweep else str(error)) from None
    return [
        dataclasses.replace(
            job, setting=setting, point=variant.point, shelf=setting_name(task, variant.felt_by(entry))
        )
        for job, entry in zip(planned, agents, strict=True)
    ]


def plan_setting(request: Request, agents: list[Entry], task: str, options: Mapping[str, Any]) -> list[Job]:
    """A job for each agent on one task with these options, and with the request's first seed."""
    steps = [_steps(entry, request) for entry in agents]
    try:
        env = _scored_env(request, agents, task, options, trains=any(count != 0 for count in steps))
        jobs = _jobs(request, agents, steps, env, options)
    except NoChannelsError:  # A user's factory trains when it is called.
        env = _scored_env(request, agents, task, options, trains=True)
        jobs = _jobs(request, agents, steps, env, options)
    if env.cell.stored:
        notes.info(understood(env, env.cell.stored))
        count = len(env.cell.stored.rows)
        if not env.cell.stored.pooled and (request.eval_episodes or 0) > count:
            notes.info(f"{request.eval_episodes:,} episodes go round those {count:,} channels more than once")
        for job in jobs:
            warn_of_training_users(job, env.cell.stored)
    return jobs


def _jobs(
    request: Request,
    agents: list[Entry],
    steps: list[int | None],
    env: FairBeamVectorEnv,
    options: Mapping[str, Any],
) -> list[Job]:
    task = env.problem.task
    episodes = _episodes(env)
    defaults: dict[str, Any] = {} if request.eval_episodes else {"eval_episodes": episodes}
    defaults["env_kwargs"] = {key: value for key, value in env.config.options().items() if key not in options}
    jobs = []
    for entry, count in zip(agents, steps, strict=True):
        job = Job(
            agent=entry.name,
            label=entry.label,
            task=task,
            config=env.config,
            hyperparams=entry.hyperparams,
            seed=request.seed,
            eval_episodes=request.eval_episodes or episodes,
            n_timesteps=1 if count is None else count,
            pretrained=entry.pretrained,
            load=entry.load,
            channels_sha256=env.cell.stored.channels.digest if env.cell.stored else None,
            defaults=defaults,
            setting=task,
            saved=read_shipped(entry.name, task, request.zoo_version) if entry.pretrained else entry.saved,
            factory=entry.factory,
            zoo_version=request.zoo_version if entry.pretrained else None,
        )
        jobs.append(_completed(job, entry, tuned_steps=count is None))
    return jobs


def _options(request: Request, root: Path) -> dict[str, Any]:
    """The request's options, with any channels as a full path."""
    options = dict(request.env_kwargs)
    channels = options.get("channels")
    if channels is not None and not is_shipped(channels):
        path = kept_in(root, channels) if isinstance(channels, np.ndarray) else user_path(channels)
        options["channels"] = str(path.absolute())
    return options


def _usual_agents(request: Request) -> tuple[str, ...]:
    """Those of a comparison that names none. Each runs on the tasks that it applies to."""
    references = [TASKS[task].reference for task in request.envs]
    applying = {name for task in request.envs for name in agents_for(task)}
    names = dict.fromkeys([*_DEFAULT_AGENTS, *_LOCAL_YARDSTICKS, *references])
    return tuple(name for name in names if name in applying)


def _check_tasks(agents: list[Entry], request: Request) -> None:
    for task in request.envs:
        for entry in agents:
            check_applies(entry.name, task)


def _check_travel(agents: list[Entry], request: Request) -> None:
    for entry in agents:
        if entry.factory and entry.factory.fault and (request.workers > 1 or request.scheduler):
            raise InputError(
                f"the agent {entry.label!r} can't be sent to other processes: {entry.factory.fault}. Make that "
                "object inside the agent, or use workers=1"
            )


def _steps(entry: Entry, request: Request) -> int | None:
    """How long an agent trains. None leaves it to the learner's tuned value."""
    traits = entry.kind.traits
    if traits.built_in and not traits.learns:
        return 0
    given = entry.hyperparams.get("n_timesteps", request.n_timesteps)
    if given is not None:
        return int(given)
    if entry.saved:
        left = entry.saved.training.planned_steps - entry.saved.training.steps
        return left if left > 0 else None
    return None if traits.learns and not entry.pretrained else 0


def _scored_env(
    request: Request, agents: list[Entry], task: str, options: Mapping[str, Any], trains: bool
) -> FairBeamVectorEnv:
    """The environment, on the part of any stored channels that no learner meets."""
    env = FairBeamVectorEnv(1, task, **options)
    if env.cell.stored is None:
        return env
    digest = env.cell.stored.channels.digest
    if request.channels_sha256 not in (None, digest):
        warnings.warn(
            f"{env.config.channels} has changed since that run, so the numbers will differ", stacklevel=1
        )
    met = [part for entry in agents if entry.saved for part in entry.saved.training.channels]
    seen = max((float(stop) for channels, _, stop in met if channels == digest), default=0)
    held_out = is_shipped(env.config.channels) and "channel_part" not in options
    part = scored_part(HELD_OUT_PART if held_out else env.config.channel_part, trains, seen, env.config.rf)
    if part == env.config.channel_part:
        return env
    return FairBeamVectorEnv(1, task, **{**options, "channel_part": part})


def _episodes(env: FairBeamVectorEnv) -> int:
    """How many episodes are scored by default."""
    usual = _EPISODES if env.config.horizon == 1 else _LONG_EPISODES
    episodes = TASKS[env.problem.task].episodes or usual
    stored = env.cell.stored
    if stored is None:
        return episodes
    return max(episodes, len(stored.rows)) if stored.pooled else len(stored.rows)


def _require_torch() -> None:
    """Fail before any work, and without the seconds that importing takes."""
    for name in TRAINING_MODULES:
        if importlib.util.find_spec(name) is None:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def _completed(job: Job, entry: Entry, tuned_steps: bool) -> Job:
    """The job with its agent's defaults spelt out. Making the agent checks them."""
    if job.traits.learns and (job.n_timesteps or not job.saved):
        _require_torch()
    agent = job.make_agent()
    if job.n_timesteps:
        agent.check_training()
    hyperparams = agent.hyperparams
    tuned = hyperparams.pop("n_timesteps") if agent.traits.learns else 0
    defaults = dict(job.defaults)
    defaults["hyperparams"] = {
        key: value for key, value in hyperparams.items() if key not in entry.hyperparams
    }
    if not entry.named:
        defaults["label"] = entry.label
    if tuned_steps:
        defaults["n_timesteps"] = tuned
    steps = tuned if tuned_steps else job.n_timesteps
    return dataclasses.replace(job, hyperparams=hyperparams, n_timesteps=steps, defaults=defaults)
