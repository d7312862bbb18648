"""Which statistics of Stable-Baselines3's `VecNormalize` a model is scored with, and saving them."""

import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..envs import BaseProblem, Problem
from ..envs.cells.guide import OWN
from ..envs.cells.problem import CellsProblem
from ..envs.one_cell.columns import NATS_PER_UNIT
from ..envs.one_cell.guide import COLUMNS

_LOAD = "Load the statistics that it trained with: env = VecNormalize.load(path, venv)"
_KEEP = "load it with force_reset=False, or without env and then call as_agent(model, env)"


def choose_normalizers(
    model: Any, own: list[Any], given: list[Any], problem: BaseProblem, guided: bool
) -> list[Any]:
    """The `VecNormalize` wrappers of the model's own environment if it has usable ones, or else the given ones."""
    chosen = own if own and not any(map(_is_empty, own)) else given or own
    normalises = any(each.norm_obs for each in chosen)
    # A saved model has no statistics. Its only trace of them is in the last observations that it saw.
    last = getattr(model, "_last_obs", None)
    suspect = getattr(model, "_last_original_obs", None) is not None
    if last is not None:
        needed = suspect and not _are_raw(last, problem, guided)
        if needed and not normalises:
            raise InputError(f"it trained through VecNormalize, whose statistics are missing. {_LOAD}")
        if normalises and not needed and chosen is not own:
            raise InputError("it trained on observations that were not normalised. Leave VecNormalize out")
    elif suspect and not chosen:
        if not hasattr(model, "replay_buffer"):  # An off-policy model is always suspect.
            raise InputError(
                f"it trained through VecNormalize, whose statistics are missing. {_LOAD}. If only rewards "
                f"were normalised, {_KEEP}"
            )
        warnings.warn(
            f"if the model trained on normalised observations, its score is wrong. To have that checked, {_KEEP}",
            stacklevel=1,
        )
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


def _are_raw(observations: NDArray[Any], problem: BaseProblem, guided: bool) -> bool:
    """Whether a batch keeps an identity that holds in all of the environment's observations."""
    if not isinstance(
        problem, Problem
    ):  # Nothing is known of another kind's, but that they keep their bounds.
        return all(map(problem.observation_space().contains, observations))
    if not guided:  # Each row ends in a unit vector, or in zeros for a blocked user.
        norms = np.linalg.norm(observations.reshape(-1, problem.width)[:, -2 * problem.chains :], axis=1)
        ones = norms[norms > 0]
    elif isinstance(problem, CellsProblem):  # A cell's first row is for a user of its own.
        ones = observations[:, OWN]
    else:  # The last probe's β, relative to an equal share, has a mean of 1.
        levels = observations.reshape(len(observations), problem.users, -1)[..., COLUMNS - 4]
        ones = np.exp(NATS_PER_UNIT * levels).mean(1)
    # Normalising a channel that never changes leaves only zeros, whose β would pass.
    return bool(np.allclose(ones, 1, atol=1e-4) and np.abs(observations).max() > 0.1)
