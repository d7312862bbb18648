"""Turns the settings of a tuning into a plan. Every mistake that can be found without a trial is found here."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from ...agents.pretrained import pretrained_by_default
from ...agents.spaces import search_space
from ...channels.shipped import is_users_own, split_part
from ...common.errors import InputError
from ...common.files import safe_name, user_path
from ...common.options import Between, build, plain
from ...envs import FairBeamVectorEnv
from ...envs.tasks import with_module, with_stated_options
from ..planning.entries import entries
from ..planning.job import FORMAT_VERSION, Job
from ..planning.plan import plan_run
from ..planning.request import Episodes, Request, read_request
from ..planning.stored_channels import TRAINING_SHARE
from .hyperparams import Hyperparams
from .sampler import require_optuna
from .space import Space, stored_space, written_space
from .trial import Trial


@dataclass(frozen=True)
class TuningSettings:
    """The keywords that `tune` has beyond those of `train`, less the space."""

    trials: Annotated[int, Between(1, 100_000)] = 40
    trial_episodes: Episodes | None = None
    round_size: Annotated[int, Between(1, 1024)] = 4


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A checked tuning."""

    request: Request
    settings: TuningSettings
    root: Path
    job: Job
    """The default agent on fresh channels."""
    first_trial: Trial
    """The default agent on validation channels. It has only the hyperparameters that were given."""
    space: Space
    defaults: dict[str, Any]
    """Of the space's hyperparameters, where they are known."""

    def stored(self) -> dict[str, Any]:
        """Everything that decides the trials' numbers."""
        return {
            "first_trial": self.first_trial.stored(),
            "space": plain(stored_space(self.space)),
            "round_size": self.settings.round_size,
        }

    @property
    def folder(self) -> Path:
        """Of its trials. Other settings get another, and more trials go on in the same."""
        spelt_out = dataclasses.replace(self.first_trial, hyperparams=self.job.hyperparams, label="")
        content = self.stored() | {"first_trial": spelt_out.fingerprint()}
        return self.root / f"trials-{hashlib.sha256(json.dumps(content).encode()).hexdigest()[:8]}"

    def reference(self) -> Trial:
        """The task's reference on the validation channels."""
        return Trial.like(self.first_trial.baseline(self.job.reference))

    def configuration(self, drawn: Mapping[str, Any]) -> dict[str, Any]:
        """The settings of `train` for the agent with these hyperparameters, on fresh channels."""
        job = self.job
        anew = pretrained_by_default(job.agent) and not job.pretrained and not job.load
        hyperparams = self.first_trial.hyperparams | dict(drawn)
        options = job.config.options()
        settings = {
            "format_version": FORMAT_VERSION,
            "agent": f"{job.agent},pretrained=no" if anew else job.agent,
            "env": with_module(job.task, job.task),
            "env_kwargs": {key: options[key] for key in self.request.env_kwargs},
            "hyperparams": hyperparams,
            "seed": job.seed,
            "eval_episodes": job.eval_episodes,
        }
        if job.n_timesteps and "n_timesteps" not in hyperparams:
            settings["n_timesteps"] = job.n_timesteps
        if job.pretrained:
            settings |= {"pretrained": True, "zoo_version": job.zoo_version}
        if job.load:
            settings["load"] = job.load
        if job.channels_sha256:
            settings["channels_sha256"] = job.channels_sha256
        result: dict[str, Any] = plain(settings)
        return result


def plan_tuning(keywords: Mapping[str, Any]) -> Plan:
    """From the keywords of `tune`."""
    require_optuna()
    own = [each.name for each in dataclasses.fields(TuningSettings)]
    settings = build(TuningSettings, {key: keywords[key] for key in own if key in keywords}, "key")
    request = read_request({key: value for key, value in keywords.items() if key not in (*own, "space")})
    if dataclasses.replace(request, scheduler=None).several or request.export:
        raise InputError("tune takes one agent, task and seed, and exports nothing")
    request = _with_scored_part(request)
    with request.blamed():
        (entry,) = entries(request)
    root = user_path(request.log_folder or Path("runs", "tune", request.envs[0], safe_name(entry.label)))
    job = plan_run(request, root)
    if job.fault and (request.workers > 1 or request.scheduler):
        raise InputError(f"the agent can't be sent to other processes: {job.fault}. Use workers=1")
    known = Hyperparams(job)
    space = _space(job, known, keywords.get("space"), entry.hyperparams)
    first = _on_validation_channels(job, settings.trial_episodes)
    return Plan(
        request=request,
        settings=settings,
        root=root,
        job=job,
        first_trial=dataclasses.replace(first, hyperparams=_held_to_budget(job, entry.hyperparams, space)),
        space=space,
        defaults={name: known.defaults[name] for name in space if name in known.defaults},
    )


def _with_scored_part(request: Request) -> Request:
    """Like a learner, a tuning is scored on the end of a user's file."""
    options = with_stated_options(request.envs[0], request.env_kwargs)
    if not is_users_own(options.get("channels")) or options.get("channel_part", (0, 1)) != (0, 1):
        return request
    return dataclasses.replace(
        request, env_kwargs=request.env_kwargs | {"channel_part": (TRAINING_SHARE, 1.0)}
    )


def _space(job: Job, known: Hyperparams, given: Any, fixed: Mapping[str, Any]) -> Space:
    if given is not None:
        try:
            return known.check_space(written_space(given))
        except InputError as error:
            source = os.fspath(given) if isinstance(given, str | os.PathLike) else "space"
            raise InputError(f"{source}: {error}") from None
    if not (job.spec.keywords or job.spec.takes_any_keyword):
        raise InputError(f"{job.label} has no hyperparameters, so there is nothing to tune")
    if job.traits.learns and not job.n_timesteps:
        raise InputError(
            f"{job.agent} doesn't train here, so there is nothing to tune. Give its steps with -n, or start "
            f"from no weights with --agent {job.agent},pretrained=no"
        )
    usual = search_space(job.agent, saved=job.saved is not None)
    if not usual:
        raise InputError(
            f"{job.label} has no search space of its own, so say which hyperparameters to tune, with --space FILE "
            "or space={...}"
        )
    free = {name: each for name, each in usual.items() if name not in fixed}
    if not free:
        raise InputError(f"nothing is left to tune, as all of these are given: {', '.join(usual)}")
    return known.check_space(free)


def _held_to_budget(job: Job, given: dict[str, Any], space: Space) -> dict[str, Any]:
    """Without a budget a search's largest population would win, so it gets what the default agent spends."""
    if job.traits.seeded or "budget" not in job.hyperparams:
        return given
    sets_cost = "budget" in space or "iterations" in space or "iterations" in given
    has_budget = given.get("budget") is not None
    if sets_cost and has_budget:
        raise InputError(
            "the budget sets each trial's iterations. Leave out the budget, or leave iterations and budget "
            "out of the space and iterations out of the hyperparameters"
        )
    if sets_cost or has_budget:
        return given
    milestones = job.make_agent().milestones
    return given | {"budget": milestones[-1]} if milestones else given


def _on_validation_channels(job: Job, episodes: int | None) -> Trial:
    """Of a set of channels, trials get the last eighth before the scored part, and train on what comes before."""
    usual = job.make_env().episodes.trial_episodes
    if job.channels_sha256 is None:
        return Trial.like(job, eval_episodes=episodes or usual, defaults={})
    if job.config.channel_part[0] == 0:
        raise InputError("trials use the channels before channel_part, so it can't start at 0")
    _, part = split_part((0.0, job.config.channel_part[0]))
    options = job.config.options()
    options["channel_part"] = part
    try:
        env = FairBeamVectorEnv(1, job.task, **options)
        stored = env.episodes.stored
        if stored and not stored.pooled:
            usual = min(usual, len(stored.rows))
        trial = Trial.like(job, config=env.config, eval_episodes=episodes or usual, defaults={})
        if job.traits.learns and job.n_timesteps:
            trial.make_agent().check_training()
    except InputError as error:
        cause = str(error).partition(". ")[0].replace(str(part), f"({part[0]:g}, {part[1]:g})")
        raise InputError(f"there are too few channels to keep a part for the trials: {cause}") from None
    return trial
