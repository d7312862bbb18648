"""The Gymnasium environment."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.dtypes import ComplexArray, Float32Array, FloatArray
from .config import OPTION_NAMES, Channels
from .render import RENDER_MODES, View
from .tasks import DEFAULT_TASK, PRESET, make_episodes, task_arguments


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

    **Other kinds of task** have other actions and observations, which their `problem` describes.

    Args:
        task: The preset that the other arguments override. One mapping may hold them all, as in
            `FairBeamEnv({"task": "Fair", "users": 4})`.
        render_mode: "rgb_array" or "human".
        users: K.
        alpha: The fairness level, from 0 for the sum-rate to `math.inf` for max-min.
        power_dbm: The transmit power P_T.
        noise_dbm: The noise power. None takes it from the bandwidth.
        antennas: The array, as (horizontal, vertical).
        rf: The RF stage: "angular", "digital", "eigen", "matched", "selected", "strongest", a design such as
            "altmin", or a `@beamformer`. With "free", the agent sees the whole channel and chooses the beams.
        correlation: Of the channel that is measured with the one that is sent over.
        horizon: Slots in an episode.
        reward: What the rewards sum to.
        channels: A file, an array, a function `(rng, count)`, "fairbeam:rayleigh" or "fairbeam:sparse". None is
            the paper's model.
        channel_axes: The axes of those channels, such as "user,antenna,realization".
        channel_part: The shares of a set of channels between which episodes are drawn.
        baseband: With "matrix", the action holds the precoder B in place of p̂ and β̂.
        chains: N, the number of RF chains.
        phase_bits: Of the phase shifters. None is ideal.
        connection: With "subarrays", each antenna is wired to one chain.
        csi_error_db: The power of the error in the observed channel, relative to each user's own.
        snr_db: P/σ², in place of `noise_dbm`.
        **options: The other fields of `Config`, such as `paths`, and those of the task's kind, such as `pilot_slots`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        task: str | Mapping[str, Any] = DEFAULT_TASK,
        render_mode: str | None = None,
        *,
        users: int = PRESET,
        alpha: float = PRESET,
        power_dbm: float = PRESET,
        noise_dbm: float | None = PRESET,
        antennas: tuple[int, int] = PRESET,
        rf: str | Callable[..., Any] = PRESET,
        correlation: float = PRESET,
        horizon: int = PRESET,
        reward: Literal["utility", "fair_rate"] = PRESET,
        channels: Channels = PRESET,
        channel_axes: str | None = PRESET,
        channel_part: tuple[float, float] = PRESET,
        baseband: Literal["shares", "matrix"] = PRESET,
        chains: int | None = PRESET,
        phase_bits: int | None = PRESET,
        connection: Literal["full", "subarrays"] = PRESET,
        csi_error_db: float | None = PRESET,
        snr_db: float | None = PRESET,
        **options: Any,
    ) -> None:
        options |= {name: value for name, value in locals().items() if name in OPTION_NAMES}
        task, render_mode, options = task_arguments(task, render_mode, options)
        self.episodes = make_episodes(task, options)
        self.config = self.episodes.config
        self.problem = self.episodes.problem
        self.observation_space = self.problem.observation_space()
        self.action_space = self.problem.action_space()
        self._view = View(self.episodes, render_mode)
        self.render_mode = self._view.mode

    @property
    def rf_chains(self) -> int:
        """The RF chains that the system needs, as counted in its energy efficiency."""
        return self.episodes.rf_chains

    @property
    def estimation_overhead(self) -> float:
        """Channel coefficients to estimate in each slot, as a share of those of a fully digital system."""
        return self.episodes.stage.measured / math.prod(self.config.antennas)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Draw a channel. With `channels`, `options={"index": i}` picks one."""
        super().reset(seed=seed)
        self.episodes.reset(self.np_random, 1, options)
        self._observation = self.episodes.observe()[0]
        self._view.clear()
        return self._observation.copy(), {key: value[0] for key, value in self.episodes.reset_info().items()}

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Send one slot."""
        episodes = self.episodes
        actions = episodes.checked_actions(action)[None]
        rewards, columns = episodes.step(self.np_random, actions)
        if self.problem.horizon > 1:
            self._observation = episodes.observe()[0]
        info = {key: column[0] if column.ndim > 1 else column.item() for key, column in columns.items()}
        self._view.record(actions, columns)
        return self._observation.copy(), rewards.item(), episodes.done, False, info

    def evaluate(self, actions: ArrayLike) -> FloatArray:
        """The (S,) rewards of (S, 2K) actions on the measured channel, without stepping."""
        rewards: FloatArray = self.episodes.evaluate(self.episodes.checked_actions(actions, None)[None])[0]
        return rewards

    def precoder(self, action: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
        """F, (M, N), and B, (N, K), such that the users receive H·F·B and ‖FB‖² = P_T in watts.

        With several cells, F is (C, M, N) and B is (C, N, K).
        """
        beams, baseband = self.episodes.precoder(self.episodes.checked_actions(action)[None])
        return beams if beams.ndim < baseband.ndim else beams[0], baseband[0]

    def render(self) -> NDArray[np.uint8] | None:
        """The beams over the groups' supports, with each user's power and rate. On `Streaming`, their frames."""
        return self._view.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._view.close()
