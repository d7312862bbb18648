"""Which statistics of Stable-Baselines3's `VecNormalize` a model is scored with, and saving them."""

import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ...common.errors import InputError
from ...envs import CELLS, SHARES, BaseProblem, Problem
from ...envs.cells.guide import OWN, CellsGuide
from ...envs.guide import Guide
from ...envs.one_cell.columns import NATS_PER_UNIT
from ...envs.one_cell.guide import COLUMNS, OneCellGuide

_LOAD = "Load the statistics that it trained with: env = VecNormalize.load(path, venv)"
_MISSING = f"it trained through VecNormalize, whose statistics are missing. {_LOAD}"
_KEEP_OBSERVATIONS = "load it with force_reset=False, or without env and then call as_agent(model, env)"
_GIVE_WRAPPER = "call as_agent(model, VecNormalize(venv, norm_obs=False))"


def choose_normalizers(
    model: Any, own: list[Any], given: list[Any], problem: BaseProblem, guide: type[Guide] | None
) -> list[Any]:
    """The `VecNormalize` wrappers of the model's own environment if it has usable ones, or else the given ones."""
    chosen = own if own and not any(map(_is_empty, own)) else given or own
    # A saved model has no statistics. Its only trace of them is in the last observations that it saw.
    last = getattr(model, "_last_obs", None)
    if getattr(model, "_last_original_obs", None) is None:  # It has not trained through VecNormalize.
        needed = None if last is None else False
    else:
        needed = None if last is None else _are_normalized(last, model.observation_space, problem, guide)
        if needed is None and not chosen:
            _report_unknown(model, last)
    normalizes = any(each.norm_obs for each in chosen)
    if needed and not normalizes:
        raise InputError(_MISSING)
    if needed is False and normalizes and chosen is not own:
        raise InputError("it trained on observations that were not normalised. Leave VecNormalize out")
    return chosen


def check_statistics(model: Any, normalizers: list[Any]) -> None:
    """Refuse empty statistics, and warn of those that are too few to come from the model's training."""
    steps = getattr(model, "num_timesteps", 0)
    for each in normalizers:
        if _is_empty(each):
            raise InputError(
                f"its VecNormalize has seen no observation, so the statistics are empty. {_LOAD}"
            )
        if each.norm_obs and each.obs_rms.count < steps / 2:
            warnings.warn(
                f"the model trained for {steps:,} steps, and its VecNormalize has seen only "
                f"{each.obs_rms.count:,.0f} observations. With other statistics than its own, the score is wrong",
                stacklevel=1,
            )


def save_normalizers(normalizers: list[Any], folder: Path) -> None:
    """As `vecnormalize.pkl`, for `VecNormalize.load`. Any further ones are numbered from the inside out."""
    for place, each in enumerate(normalizers):
        if each.venv is None:  # It came from another process, and can't be saved without an environment.
            each.set_venv(
                SimpleNamespace(num_envs=1, render_mode=None, observation_space=each.observation_space)
            )
        each.save(str(folder / f"vecnormalize{place or ''}.pkl"))


def _is_empty(normalizer: Any) -> bool:
    return bool(normalizer.norm_obs and normalizer.obs_rms.count < 1)


def _report_unknown(model: Any, last: NDArray[Any] | None) -> None:
    """For a model that has no statistics, if its last observations don't show whether it needs any."""
    if not hasattr(model, "replay_buffer"):
        remedy = _KEEP_OBSERVATIONS if last is None else _GIVE_WRAPPER
        raise InputError(f"{_MISSING}. If only rewards were normalised, {remedy}")
    # An off-policy model keeps its original observations with or without VecNormalize.
    risk = "if the model trained on normalised observations, its score is wrong"
    has_trained_in_its_env = model.replay_buffer and model.replay_buffer.size() and model.get_env()
    if last is None:
        warnings.warn(f"{risk}. To have that checked, {_KEEP_OBSERVATIONS}", stacklevel=1)
    elif not has_trained_in_its_env:
        warnings.warn(f"{risk}. If it didn't, {_GIVE_WRAPPER}", stacklevel=1)


def _are_normalized(
    observations: NDArray[Any], space: Box, problem: BaseProblem, guide: type[Guide] | None
) -> bool | None:
    """Whether a batch breaks a rule that all of the environment's observations keep. None if it can't be told."""
    if guide is None and isinstance(problem, Problem) and problem.forms in ((SHARES,), (CELLS,)):
        # Each row ends in a unit vector, or in zeros for a blocked user.
        norms = np.linalg.norm(observations.reshape(-1, problem.width)[:, -2 * problem.chains :], axis=1)
        ones = norms[norms > 0]
    elif guide is CellsGuide:  # A cell's first row is for a user of its own.
        ones = observations[:, OWN]
    elif guide is OneCellGuide:  # The last probe's β, relative to an equal share, has a mean of 1.
        levels = observations.reshape(len(observations), problem.users, -1)[..., COLUMNS - 4]
        ones = np.exp(NATS_PER_UNIT * levels).mean(1)
    else:  # Of another kind's observations, only the bounds are known.
        return None if all(map(space.contains, observations)) else True
    # Normalising a channel that never changes leaves only zeros, whose β would pass.
    return not (np.allclose(ones, 1, atol=1e-4) and np.abs(observations).max() > 0.1)
