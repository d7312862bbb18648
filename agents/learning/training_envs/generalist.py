"""The generalist's training environment: a step is one pass over channels of many kinds, and the next continues it."""

from typing import Any, cast

import numpy as np

from ....common.dtypes import Float32Array, FloatArray
from ....envs import FairBeamVectorEnv, Problem
from ..acting.state import PolicyState
from ..settings import LearnerSettings
from .base import TrainingEnv
from .one_cell import policy_spaces
from .randomization import MAX_USERS, general_options

_PARTS = 8
"""Settings in each batch. They have the same number of users, so that no work goes to padding."""

_USERS = np.arange(2, MAX_USERS + 1)
_CHANCES = np.where(_USERS <= 20, 2, 1)


class _SubBatch:
    """Channels of one setting, part of the way through their passes."""

    def __init__(self, count: int, options: dict[str, Any], settings: LearnerSettings, seed: int) -> None:
        env = FairBeamVectorEnv(count, **options)
        self.state = PolicyState(
            cast(Problem, env.problem), env.problem.rows(env.reset(seed=seed)[0]), settings
        )
        self.passes_left = settings.passes

    def step(self, output: Float32Array, mirror: Float32Array) -> tuple[FloatArray, FloatArray]:
        """The log fair rates after a pass with this output, and half their lead over the mirror image's."""
        other = self.state.after(mirror)
        self.state = self.state.after(output)
        self.passes_left -= 1
        value = self.state.log_fair_rate(self.state.uplink_rates())
        return value, (value - other.log_fair_rate(other.uplink_rates())) / 2


class GeneralistTrainingEnv(TrainingEnv):
    """A pass is rewarded with its own result, so a step costs two evaluations however many passes follow."""

    def __init__(
        self, part: tuple[float, float], settings: LearnerSettings, rng: np.random.Generator
    ) -> None:
        self._each = max(1, settings.n_envs // _PARTS)
        super().__init__(self._each * _PARTS, *policy_spaces(MAX_USERS, settings))
        self._shape = policy_spaces(MAX_USERS, settings)[0].shape
        self._channel_part = part
        self._settings = settings
        self._rng = rng
        self._parts: dict[int, list[_SubBatch]] = {}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Float32Array, dict[str, Any]]:
        """Show the next batch. Batches follow this object's own generator, whatever the seed."""
        self._users = int(self._rng.choice(_USERS, p=_CHANCES / _CHANCES.sum()))
        parts = [part for part in self._parts.get(self._users, []) if part.passes_left > 0]
        while len(parts) < _PARTS:
            parts.append(self._new_part(out_of_step=self._users not in self._parts))
        self._parts[self._users] = parts
        features = np.concatenate([part.state.features() for part in parts])
        self._features = np.zeros((self.num_envs, *self._shape), np.float32)
        self._features[:, : self._users, : features.shape[2]] = features
        return self._features, {}

    def step(self, actions: Float32Array) -> tuple[Float32Array, FloatArray, Any, Any, dict[str, Any]]:
        """Make one pass on each channel."""
        mirrors = self.mirrored(actions)
        shape = (_PARTS, self._each, MAX_USERS, -1)
        outputs, others = (np.reshape(each, shape)[:, :, : self._users] for each in (actions, mirrors))  # type: ignore[arg-type]
        rewards, shaped = zip(*map(_SubBatch.step, self._parts[self._users], outputs, others), strict=True)
        self.shaped_rewards = np.concatenate(shaped)
        info = {"final_obs": self._features}
        done = np.ones(self.num_envs, bool)
        return self.reset()[0], np.concatenate(rewards), done, ~done, info

    def _new_part(self, out_of_step: bool) -> _SubBatch:
        options = general_options(self._rng, self._users, self._channel_part)
        part = _SubBatch(self._each, options, self._settings, int(self._rng.integers(2**62)))
        if out_of_step:  # So that every batch holds early and late passes
            part.passes_left = 1 + int(self._rng.integers(part.passes_left))
        return part
