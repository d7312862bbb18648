"""The native vector environment."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ..common.dtypes import ComplexArray, Float32Array, FloatArray
from ..common.errors import InputError
from ..common.options import choose
from .config import OPTION_NAMES, Channels
from .render import RENDER_MODES, View
from .tasks import DEFAULT_TASK, PRESET, make_episodes, task_arguments

Flags = NDArray[np.bool_]
_MODES = {"next_step": AutoresetMode.NEXT_STEP, "same_step": AutoresetMode.SAME_STEP}
_MODES |= {mode.value: mode for mode in _MODES.values()}


class FairBeamVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `FairBeamEnv` as one batch, with one random generator.

    All episodes end together. Under NEXT_STEP, Gymnasium's default, the step after an end only resets, which
    is every second step of a one-step task. Train with `autoreset_mode="SameStep"`.

    Args:
        num_envs: The size of the batch.
        task: The preset that the other arguments override. The keywords are those of `FairBeamEnv`.
        autoreset_mode: "NextStep" or "SameStep".
        render_mode: "rgb_array" or "human".
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        task: str | Mapping[str, Any] = DEFAULT_TASK,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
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
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs must be a whole number from 1, not {num_envs!r}")
        mode = _MODES[choose(getattr(autoreset_mode, "value", autoreset_mode), _MODES, "autoreset_mode")]
        self.metadata = {**self.metadata, "autoreset_mode": mode}
        task, render_mode, options = task_arguments(task, render_mode, options)
        self.episodes = make_episodes(task, options)
        self.config = self.episodes.config
        self.problem = self.episodes.problem
        self.single_observation_space = self.problem.observation_space()
        self.single_action_space = self.problem.action_space()
        self.num_envs = int(num_envs)
        self._view = View(self.episodes, render_mode)
        self.render_mode = self._view.mode
        self._streams: dict[int, np.random.Generator] = {}
        """The generators of environments that were seeded apart from the others."""

    @functools.cached_property
    def observation_space(self) -> Any:  # type: ignore[override]
        """Made on first use, as its bounds take as much memory as several batches."""
        return batch_space(self.single_observation_space, self.num_envs)

    @functools.cached_property
    def action_space(self) -> Any:  # type: ignore[override]
        """A row of p̂ and β̂ for each environment."""
        return batch_space(self.single_action_space, self.num_envs)

    def resized(self, num_envs: int) -> "FairBeamVectorEnv":
        """A separate environment of this size, to be reset with a seed. It shares the RF stage and channels."""
        other = copy.copy(self)
        for name in ("observation_space", "action_space", "_np_random"):
            vars(other).pop(name, None)
        other.num_envs = num_envs
        other.episodes = copy.copy(self.episodes)
        other._streams = {}
        other._view = View(other.episodes, self.render_mode)
        return other

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Draw new channels. With `channels`, `options={"index": indices}` picks them.

        A number or a full list seeds the batch as a whole, so its channels are not those of single environments
        with these seeds. In a list with None, each number seeds its own environment as it would a single one, and
        the others carry on, which is slower.
        """
        if isinstance(seed, Sequence | np.ndarray):
            seed = self._take_seeds(list(seed))
        if seed is not None:
            super().reset(seed=seed)
            self._streams = {}
        if self._streams:
            streams = [self._streams.get(index, self.np_random) for index in range(self.num_envs)]
            self.episodes.reset(streams, self.num_envs, options)
        else:
            self.episodes.reset(self.np_random, self.num_envs, options)
        self._observation = self.episodes.observe()
        self._view.clear()
        return self._observation.copy(), self._masked(self.episodes.reset_info())

    def step(self, actions: ArrayLike) -> tuple[Float32Array, FloatArray, Flags, Flags, dict[str, Any]]:
        """Send one slot in every environment."""
        episodes = self.episodes
        never = np.zeros(self.num_envs, bool)
        if episodes.done:
            observation, info = self.reset()
            return observation, np.zeros(self.num_envs), never.copy(), never, info
        checked = episodes.checked_actions(actions, self.num_envs)
        rewards, columns = episodes.step(self.np_random, checked)
        if self.problem.horizon > 1:
            self._observation = episodes.observe()
        self._view.record(checked, columns)
        observation = self._observation
        ended = np.full(self.num_envs, episodes.done)
        info = self._masked(columns)
        if episodes.done and self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observation, object, self.num_envs), "final_info": info}
            observation, info = self.reset()
            info |= self._masked(final)
        return observation, rewards, ended, never, info

    def evaluate(self, actions: ArrayLike) -> FloatArray:
        """The (num_envs, S) rewards of (num_envs, S, 2K) actions on the measured channels."""
        return self.episodes.evaluate(self.episodes.checked_actions(actions, self.num_envs, None))

    def precoder(self, actions: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
        """F and B, (num_envs, N, K). F is (M, N), or (num_envs, M, N) if it differs between channels."""
        return self.episodes.precoder(self.episodes.checked_actions(actions, self.num_envs))

    def render(self) -> Any:
        """A tuple of each environment's picture."""
        return tuple(self._view.render(index) for index in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close the windows, if there are any."""
        self._view.close()

    def _take_seeds(self, seeds: list[Any]) -> int | None:
        """The batch's seed if the list is full. Otherwise its numbers start generators of their own."""
        if len(seeds) != self.num_envs:
            raise InputError(f"a list of seeds must have length num_envs={self.num_envs}, not {len(seeds)}")
        given = {index: seed for index, seed in enumerate(seeds) if seed is not None}
        for seed in given.values():
            if not isinstance(seed, int | np.integer) or seed < 0:
                raise InputError(f"a seed must be None or a whole number from 0, not {seed!r}")
        if len(given) == self.num_envs:
            return int(np.random.default_rng(seeds).integers(2**62))
        self._streams |= {index: seeding.np_random(int(seed))[0] for index, seed in given.items()}
        return None

    def _masked(self, columns: dict[str, Any]) -> dict[str, Any]:
        return columns | {f"_{key}": np.ones(self.num_envs, bool) for key in columns}
