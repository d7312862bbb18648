"""The observation and the action where the agent chooses F as well as B."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from gymnasium import spaces

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...mimo.beams import whitener
from ...mimo.hardware import Connection, Hardware
from ...mimo.link import Link
from ...mimo.precoder import baseband_precoder, user_rates
from .. import matrix
from ..config import Config
from ..forms import BEAMS_AND_MATRIX, BEAMS_AND_SHARES, Form
from ..problem import BaseProblem
from ..rows import LEVEL_LIMIT, MEMORY_LIMITS, ChannelProblem, write_memory, write_vectors


@dataclass(frozen=True)
class BeamsProblem(BaseProblem):
    """K users, M antennas and N RF chains, with the hardware between them. An action starts with the phases of F."""

    shape: tuple[int, int]
    """Of the array: horizontal, vertical."""
    phase_bits: int | None
    connection: Connection
    baseband: Literal["shares", "matrix"]

    @classmethod
    def of(cls, task: str, config: Config, **others: Any) -> Self:
        """The problem of choosing beams under these options, with any other fields that it has."""
        fields: dict[str, Any] = {
            "task": task,
            "users": config.users,
            "chains": config.rf_chains,
            "alpha": config.alpha,
            "correlation": config.correlation,
            "horizon": config.horizon,
            "shape": config.antennas,
            "phase_bits": config.phase_bits,
            "connection": config.connection,
            "baseband": config.baseband,
        }
        return cls(**fields | others)

    @property
    def antennas(self) -> int:
        """M."""
        return math.prod(self.shape)

    @functools.cached_property
    def hardware(self) -> Hardware:
        """Turns phases into F, and any matrix into the nearest F that can be made."""
        return Hardware(self.shape, self.chains, self.phase_bits, self.connection)

    @property
    def action_size(self) -> int:
        return self.hardware.shifters + 2 * self.users * (self.chains if self.baseband == "matrix" else 1)

    def action_space(self) -> spaces.Box:
        low = np.zeros(self.action_size, np.float32)
        low[self.hardware.shifters :] = -1 if self.baseband == "matrix" else 0
        return spaces.Box(low, np.ones_like(low))

    def action(self, beams: ComplexArray, baseband: ComplexArray) -> FloatArray:
        """The action of `baseband="matrix"` for (..., M, N) beams of unit columns, and a (..., N, K) precoder."""
        turns = self.hardware.rounded(self.hardware.phases(beams)) / math.tau
        return np.concatenate([turns - np.floor(turns), matrix.to_action(baseband)], axis=-1)

    def turns(self, actions: FloatArray) -> FloatArray:
        """(..., P): the phases that the hardware takes for actions, in turns from 0 to 1."""
        hardware = self.hardware
        turns = actions[..., : hardware.shifters]
        if not np.isfinite(turns).all():
            raise ValueError("the phases in the action have infinite entries")
        turns = turns - np.floor(turns)
        return turns if self.phase_bits is None else hardware.rounded(math.tau * turns) / math.tau

    def split(self, actions: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The beams F that the hardware makes of actions, and the rest of those actions."""
        return self.hardware.beams_of_turns(self.turns(actions)), actions[..., self.hardware.shifters :]


@dataclass(frozen=True)
class HybridProblem(BeamsProblem, ChannelProblem):
    """The agent sees the channel at the antennas, and chooses F and B.

    **Observation.** A row for each user: its SNR in dB/50; with a horizon above 1, its average rate so far and the
    share of the episode left; then the unit direction of its channel at the antennas, as (real, imaginary) pairs.

    **Action.** The phases of F in turns, from 0 to 1: all of F row by row, or with subarrays one for each antenna.
    Then p̂ and β̂ for the effective channel of those beams, or with `baseband="matrix"` the entries of B.
    """

    described = 'rf="free"'
    guided = False
    advice = "Here the agent chooses the beams, unless you give an RF stage such as rf:altmin"

    @property
    def forms(self) -> tuple[Form, ...]:
        return (BEAMS_AND_MATRIX if self.baseband == "matrix" else BEAMS_AND_SHARES,)

    @property
    def _features(self) -> int:
        return 3 if self.horizon > 1 else 1

    @property
    def width(self) -> int:
        return self._features + 2 * self.antennas

    def observation_space(self) -> spaces.Box:
        high = np.ones((self.users, self.width), np.float32)
        high[:, 0] = LEVEL_LIMIT
        low = -high
        if self.horizon > 1:
            low[:, 1:3], high[:, 1:3] = 0, MEMORY_LIMITS
        return spaces.Box(low.ravel(), high.ravel())

    def encode(self, channel: ComplexArray, total_rates: FloatArray | float, slot: int) -> Float32Array:
        """The flat observations of (B, K, M) channels, before slot number `slot`."""
        rows = np.empty((*channel.shape[:2], self.width), np.float32)
        write_vectors(rows, channel)
        if self.horizon > 1:
            write_memory(rows[..., 1:], total_rates, slot, self.horizon)
        return rows.reshape(len(rows), -1)

    def memory_columns(self, rows: Float32Array) -> Float32Array:
        """(B, K, 2), or (B, K, 0) in episodes of one slot."""
        return rows[..., 1 : self._features]

    def link(self, rows: Float32Array) -> "HybridLink":
        """The observed channels, whose `rates(actions)` takes (B, S) actions to (B, S, K) rates."""
        return HybridLink(self, self.channel(rows))


class HybridLink:
    """B channels at the antennas, (B, K, M), scaled by √P/σ."""

    def __init__(self, problem: BeamsProblem, channel: ComplexArray) -> None:
        self.channel = channel
        self._problem = problem

    def precoder(self, actions: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """F and B of (B, size) actions, with ‖FB‖ = 1."""
        beams, rest = self._problem.split(actions)
        if self._problem.baseband == "matrix":
            baseband = matrix.from_action(rest, self._problem.users)
            return beams, baseband * matrix.power_scale(beams @ baseband)
        whitening = whitener(beams)
        return beams, whitening @ baseband_precoder(self.channel @ beams @ whitening, rest)

    def rates(self, actions: FloatArray) -> FloatArray:
        """(B, S, K) rates in bps/Hz of (B, S, size) actions."""
        problem = self._problem
        beams, rest = problem.split(actions)
        if problem.baseband == "matrix":
            sent = beams @ matrix.from_action(rest, problem.users)
            return user_rates(self.channel[:, None], sent * matrix.power_scale(sent))
        effective = self.channel[:, None] @ beams
        if problem.connection == "full":  # The beams of subarrays are orthonormal as they are.
            effective = effective @ whitener(beams)
        link = Link(effective.reshape(-1, *effective.shape[2:]))
        return link.rates(rest.reshape(-1, 1, rest.shape[-1])).reshape(*actions.shape[:2], -1)
