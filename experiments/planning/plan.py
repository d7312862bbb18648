"""Turns a request into jobs. Every mistake that can be found without running them is found here.

No factory is called, as it may train. The functions stand in the order in which they run.
"""

import dataclasses
import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...agents.base import MAX_SEED
from ...agents.pretrained import has_policy, read_shipped
from ...agents.spec import agents_in_study, refusal, resolve
from ...common.errors import TRAINING_MODULES, InputError
from ...common.keywords import recordable
from ...envs import TASKS, FairBeamVectorEnv
from ...envs.tasks import with_stated_options
from .entries import Entry, default_agents, entries
from .grid import variants
from .job import Job
from .references import check_reference
from .request import Request
from .stored_channels import (
    report_channels,
    scored_env,
    warn_of_leak,
    warn_of_unknown_training,
    with_full_path,
)
from .sweep import check_size, setting_name
from .trainers import is_known_to_draw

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
            request = dataclasses.replace(
                request, agents=default_agents(request), pretrained=not request.load
            )
        agents = entries(request)
        if request.sweep:
            check_size(request.swept, len(agents) * len(request.envs) * len(seeds))
        jobs = []
        for task in request.envs:
            for variant in variants(request, agents, task):
                setting = setting_name(task, variant.point)
                options = with_full_path(
                    with_stated_options(task, request.env_kwargs | variant.options), root
                )
                try:
                    applied = list(map(variant.applied, agents))
                    planned = plan_setting(request, applied, task, options, root, usual)
                except InputError as error:
                    raise InputError(f"{error} (at {setting})" if request.sweep else str(error)) from None
                folders = {entry.label: setting_name(task, variant.point_of(entry)) for entry in agents}
                jobs += [
                    dataclasses.replace(
                        job, seed=seed, setting=setting, point=variant.point, folder_name=folders[job.label]
                    )
                    for seed in seeds
                    for job in planned
                ]
    return jobs


def plan_setting(
    request: Request,
    agents: Sequence[Entry],
    task: str,
    options: Mapping[str, Any],
    root: Path,
    usual: bool = False,
) -> list[Job]:
    """A job for each agent on one task with these options, and with the request's first seed."""
    whole = FairBeamVectorEnv(1, task, **options)
    agents = [entry for entry in agents if _takes_part(entry, whole, usual)]
    learned = [part for entry in agents for part in entry.training_channels]
    env = scored_env(whole, options, learned, trains=any(_steps(entry, request) != 0 for entry in agents))
    jobs = [_job(entry, request, env, options) for entry in agents]
    if any(is_known_to_draw(job, root) for job in jobs):
        env = scored_env(whole, options, learned, trains=True)
        jobs = [_job(entry, request, env, options) for entry in agents]
    if jobs:
        check_reference(jobs[0])
    if stored := env.episodes.stored:
        for entry in agents:
            warn_of_leak(entry.label, entry.training_channels, stored)
            warn_of_unknown_training(entry, stored)
        report_channels(stored, jobs, request.channels_sha256)
    return jobs


def _takes_part(entry: Entry, env: FairBeamVectorEnv, usual: bool) -> bool:
    """An agent that doesn't apply is left out of the default ones, and is a mistake if the user named it."""
    spec, task = entry.spec, env.problem.task
    if usual:
        wanted = spec.kind.usual_on(env.problem) or spec.name == resolve(TASKS[task].reference).name
        ready = not entry.pretrained or has_policy(spec.name, task)
        return wanted and ready and spec.skip_reason(spec.problem_on(env)) is None
    if reason := spec.skip_reason(spec.problem_on(env)):
        raise refusal(spec.label, reason, task, agents_in_study(env))
    return True


def _given_steps(entry: Entry, request: Request) -> int | None:
    return request.n_timesteps if entry.own_steps is None else entry.own_steps


def _steps(entry: Entry, request: Request) -> int | None:
    """How long an agent trains. None leaves it to the learner's tuned value."""
    if not entry.can_learn:
        return 0
    given = _given_steps(entry, request)
    if given is not None:
        return int(given)
    if entry.saved and (left := entry.saved.training.planned_steps - entry.saved.training.steps) > 0:
        return left
    return None if entry.traits.learns and not entry.pretrained else 0


def _job(entry: Entry, request: Request, env: FairBeamVectorEnv, options: Mapping[str, Any]) -> Job:
    """The job with every default spelt out."""
    task, stored = env.problem.task, env.episodes.stored
    steps = _steps(entry, request)
    episodes = TASKS[task].episodes or env.episodes.scored_episodes
    if stored:
        episodes = max(episodes, len(stored.rows)) if stored.pooled else len(stored.rows)
    job = Job(
        agent=entry.spec.name,
        label=entry.label,
        packed=entry.packed,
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
        saved=read_shipped(entry.spec.name, task, request.zoo_version) if entry.pretrained else entry.saved,
        zoo_version=request.zoo_version if entry.pretrained else None,
    )
    if entry.traits.learns and (job.n_timesteps or not job.saved):
        _require_torch()
    hyperparams = _checked_hyperparams(job)
    defaults: dict[str, Any] = {} if request.eval_episodes else {"eval_episodes": episodes}
    defaults["env_kwargs"] = {
        key: value for key, value in job.stored()["env_kwargs"].items() if key not in options
    }
    if entry.traits.learns:
        tuned_steps = hyperparams.pop("n_timesteps", entry.spec.keywords.get("n_timesteps") or 0)
        if steps is None:
            defaults["n_timesteps"] = steps = tuned_steps
    elif not steps and (entry.can_learn or entry.spec.ready) and _given_steps(entry, request) != 0:
        defaults["n_timesteps"] = steps  # So the run warns if the agent turns out to be untrained.
    defaults["hyperparams"] = {
        key: value for key, value in hyperparams.items() if key not in entry.hyperparams
    }
    if not entry.named:
        defaults["label"] = entry.label
    return dataclasses.replace(job, hyperparams=hyperparams, n_timesteps=steps or 0, defaults=defaults)


def _checked_hyperparams(job: Job) -> dict[str, Any]:
    """An agent that can be made without training is made now, which finds its mistakes and its defaults."""
    spec = job.spec
    if job.traits.seeded:
        spec.arguments(job.seed, job.hyperparams)
        return dict(job.hyperparams)
    agent = job.make_agent()
    if job.n_timesteps:
        agent.check_training()
    own = {} if spec.ready else recordable(agent.hyperparams)
    return own | {key: value for key, value in job.hyperparams.items() if key not in own}


def _require_torch() -> None:
    """Fail before any work, and without the seconds that importing takes."""
    for name in TRAINING_MODULES:
        if importlib.util.find_spec(name) is None:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
