"""The Gymnasium environment."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.dtypes import ComplexArray, Float32Array, FloatArray
from .cells.state import make_cell
from .render import RENDER_MODES, View
from .tasks import DEFAULT_TASK, task_arguments


class FairBeamEnv(gym.Env[Any, Any]):
    """A base station with many antennas and few RF chains serves K users.

    **Action.** `Box(0, 1, (2K,))`: p̂, then β̂. Each half is clipped and scaled to sum to P_T, and a half
    that is all zero means equal shares. NaN or a wrong shape raises `ValueError`.

    **Observation.** A flat float32 `Box` with a row for each user: its SNR, and its uplink and downlink
    SINR at equal shares, each in dB/50; with `horizon` above 1, its average rate so far in tens of bps/Hz
    and the share of the episode left; then the unit direction of its effective channel, as (real,
    imaginary) pairs.

    **Reward.** The α-utility of the rates, or their fair rate with `reward="fair_rate"`. Over several
    steps the rewards sum to that measure of the users' average rates.

    **Start and end.** Each episode draws a channel, and terminates after `horizon` steps (1 by default).

    **Several cells.** The task `Cells` has other actions and observations: see `CellsProblem`.

    **Arguments.** `task` names a preset, and the fields of `Config` override it. One mapping may hold
    them all, as in `FairBeamEnv({"task": "Fair", "users": 4})`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, task: str | Mapping[str, Any] = DEFAULT_TASK, render_mode: str | None = None, **options: Any
    ) -> None:
        task, render_mode, options = task_arguments(task, render_mode, options)
        self.cell = make_cell(task, options)
        self.config = self.cell.config
        self.problem = self.cell.problem
        self.observation_space = self.problem.observation_space()
        self.action_space = self.problem.action_space()
        self._view = View(self.cell, render_mode)
        self.render_mode = self._view.mode

    @property
    def rf_chains(self) -> int:
        """The RF chains that the system needs, as counted in its energy efficiency."""
        return self.cell.rf_chains

    @property
    def estimation_overhead(self) -> float:
        """Channel coefficients to estimate in each slot, as a share of those of a fully digital system."""
        return self.cell.stage.measured / math.prod(self.config.antennas)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Draw a channel. With `channels`, `options={"index": i}` picks one."""
        super().reset(seed=seed)
        self.cell.reset(self.np_random, 1, options)
        self._observation = self.cell.observe()[0]
        self._view.clear()
        return self._observation.copy(), {
            key: value[0] for key, value in (self.cell.draw.origin or {}).items()
        }

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Send one slot."""
        cell = self.cell
        actions = cell.checked_actions(action)[None]
        rewards, columns = cell.step(self.np_random, actions)
        if self.config.horizon > 1:
            self._observation = cell.observe()[0]
        info = {key: column[0] if column.ndim > 1 else column.item() for key, column in columns.items()}
        self._view.record(actions, columns["rates"])
        return self._observation.copy(), rewards.item(), cell.done, False, info

    def evaluate(self, actions: ArrayLike) -> FloatArray:
        """The (S,) rewards of (S, 2K) actions on the measured channel, without stepping."""
        rewards: FloatArray = self.cell.evaluate(self.cell.checked_actions(actions, None)[None])[0]
        return rewards

    def precoder(self, action: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
        """F, (M, N), and B, (N, K), such that the users receive H·F·B and ‖FB‖² = P_T in watts.

        With several cells, F is (C, M, N) and B is (C, N, K).
        """
        beams, baseband = self.cell.precoder(self.cell.checked_actions(action)[None])
        return beams if beams.ndim < baseband.ndim else beams[0], baseband[0]

    def render(self) -> NDArray[np.uint8] | None:
        """The beams over the groups' supports, with each user's power and rate."""
        return self._view.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._view.close()
