"""Turns a request into jobs. Every mistake that can be found without running them is found here."""

import dataclasses
import math
import warnings
from typing import Any

from ...agents import AGENTS, storage
from ...agents.learning.learner import Learner
from ...agents.registry import saved_folder
from ...cli import terminal
from ...common.options import InputError, user_path
from ...envs import FairBeamVectorEnv
from ...envs.sources import Stored
from .entries import Entry
from .job import Job
from .request import Request

TRAINING_SHARE = 0.8
"""Of a file: a learner trains and validates on this much, and is scored on the rest."""

_EPISODES, _LONG_EPISODES = 1000, 100


def _saved_training(entry: Entry, task: str) -> dict[str, Any]:
    """What a saved learner records of its training. Empty for any other agent."""
    return storage.read(saved_folder(entry.load, task))[0].get("training", {}) if entry.load else {}


def _steps(entry: Entry, request: Request, task: str) -> int | None:
    """How long an agent trains. None leaves it to the learner's tuned value."""
    if entry.name in AGENTS and not entry.learns:
        return 0
    if (given := entry.hyperparams.get("n_timesteps", request.n_timesteps)) is not None:
        return int(given)
    if entry.load and entry.learns:
        training = _saved_training(entry, task)
        return max(training.get("planned_steps", 0) - training.get("steps", 0), 0) or None
    return None if entry.learns and not entry.pretrained else 0


def _trained_until(entry: Entry, task: str, digest: str) -> float:
    """The share of these channels that a saved learner has trained or validated on."""
    training = _saved_training(entry, task)
    return max((float(stop) for seen, _, stop in training.get("channels", []) if seen == digest), default=0)


def _scored_part(part: tuple[float, float], trains: bool, seen: float) -> tuple[float, float]:
    """The part of a file to score: by default, what no learner trains or has trained on."""
    if part == (0, 1) and (trains or 0 < seen < 1):
        part = (seen if 0 < seen < 1 else TRAINING_SHARE, 1.0)
    if trains and part[0] == 0:
        raise InputError("a learner trains on the channels before channel_part, so it can't start at 0")
    if part[0] < seen:
        warnings.warn(
            f"a saved learner has met the first {seen:.0%} of these channels, and is scored on some",
            stacklevel=1,
        )
    return part


def plan(request: Request, agents: list[Entry], task: str, given: dict[str, Any]) -> list[Job]:
    """A job for each agent on one task, with the request's first seed."""
    steps = [_steps(entry, request, task) for entry in agents]
    options: dict[str, Any] = given | {
        "channels": (path := given.get("channels")) and str(user_path(path).absolute())
    }
    env = FairBeamVectorEnv(1, task, **options)
    episodes, digest = _EPISODES if env.config.horizon == 1 else _LONG_EPISODES, None
    if stored := env.cell.stored:
        digest = stored.channels.digest
        if request.channels_sha256 not in (None, digest):
            warnings.warn(f"{path} has changed since that run, so the numbers will differ", stacklevel=1)
        seen = max(_trained_until(entry, task, digest) for entry in agents)
        part = _scored_part(env.config.channel_part, any(count != 0 for count in steps), seen)
        if part != env.config.channel_part:
            options["channel_part"] = part
            env = FairBeamVectorEnv(1, task, **options)
    if stored := env.cell.stored:
        episodes = max(episodes, len(stored.rows)) if stored.pooled else len(stored.rows)
        terminal.note(_understood(env, stored))
        if not stored.pooled and (request.eval_episodes or 0) > episodes:
            terminal.note(
                f"{request.eval_episodes:,} episodes go round those {episodes:,} channels more than once"
            )
    defaults: dict[str, Any] = {} if request.eval_episodes else {"eval_episodes": episodes}
    defaults["env_kwargs"] = {key: value for key, value in env.config.options().items() if key not in given}
    return [
        _completed(entry, count, Job(
            entry.name, entry.label, task, env.config.options(), entry.hyperparams, request.seed,
            request.eval_episodes or episodes, 1 if count is None else count, entry.pretrained, entry.load,
            digest, defaults,
        ))
        for entry, count in zip(agents, steps, strict=True)
    ]  # fmt: skip


def _completed(entry: Entry, steps: int | None, job: Job) -> Job:
    """The job with its agent's defaults spelt out. Making the agent checks them."""
    agent = job.make_agent()
    if agent.name != entry.name:
        raise InputError(f"{entry.load} holds a {agent.name} agent, not {entry.name}")
    if isinstance(agent, Learner) and steps != 0:
        agent.validation_envs()
    full = agent.hyperparams
    tuned = full.pop("n_timesteps") if entry.learns else 0
    defaults = job.defaults | {"hyperparams": {k: v for k, v in full.items() if k not in entry.hyperparams}}
    defaults |= ({} if entry.named else {"label": entry.label}) | (
        {"n_timesteps": tuned} if steps is None else {}
    )
    return dataclasses.replace(
        job, hyperparams=full, n_timesteps=tuned if steps is None else steps, defaults=defaults
    )


def _understood(env: FairBeamVectorEnv, stored: Stored) -> str:
    channels, config = stored.channels, env.config
    low, median, high = env.cell.stored_snr_db()
    kind = "Real-valued channels" if channels.real else "Channels"
    name = f" in {channels.key}" if channels.key else ""
    text = (
        f"{kind}{name}: {channels.realizations:,} realizations, {channels.users:,} users, "
        f"{channels.antennas:,} antennas ({config.antennas[0]}×{config.antennas[1]}), "
        f"SNR from {low:.1f} to {high:.1f} dB (median {median:.1f}), rf {config.rf}."
    )
    if blocked := int((channels.gains == 0).sum()):
        kept = "" if stored.pooled or config.alpha < 1 else ", which makes those realizations' fair rate 0"
        text += f" {blocked:,} users' channels are all zero{kept}."
    if stored.pooled:
        text += f" Each episode draws {config.users} users."
    if math.dist(config.channel_part, (0, 1)):
        text += f" Scored on realizations {stored.rows[0]} to {stored.rows[-1]}"
        text += f", users {stored.pool[0]} to {stored.pool[-1]}."
    return text
