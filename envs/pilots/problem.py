"""The observation where the agent has only its own measurements of the channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ...common.dtypes import ComplexArray, Float32Array, FloatArray, IntArray
from ..forms import PILOTS, Form
from ..hybrid.problem import BeamsProblem
from ..problem import checked_rows
from ..rows import DB_PER_UNIT, LEVEL_LIMIT, read_vectors, write_vectors


@dataclass(frozen=True)
class PilotsProblem(BeamsProblem):
    """An episode has `pilot_slots` steps that measure the channel H, and then one that sends over it.

    **Action.** The phases of F in turns, from 0 to 1: all of F row by row, or with subarrays one for each antenna.
    Then the entries of B, row by row as (real, imaginary) pairs. A step that measures ignores B.

    **Observation.** The share of the pilot slots that are used, and then a block for each slot, which is zero until
    it is used. A block has the phases of that slot's F as the hardware made them, and then a row for each user: the
    level of its row of (H + Z)·F in dB/50, and that row's unit direction as (real, imaginary) pairs.

    **Reward.** 0 for a step that measures, and the α-utility of the rates for the one that sends.
    """

    described = "a task with pilots"
    advice = "Here the agent has to measure the channel, as a @prober does. On Hybrid it is given the channel"
    conditions = ("alpha", "pilot_slots")

    pilot_slots: int
    pilot_noise: float
    """The variance of Z's entries, where H is scaled by √P/σ. Z is drawn anew in each slot."""

    @property
    def forms(self) -> tuple[Form, ...]:
        return (PILOTS,)

    @property
    def observation_size(self) -> int:
        """Numbers in an observation."""
        return 1 + self.pilot_slots * (self.hardware.shifters + self.users * (1 + 2 * self.chains))

    @property
    def steps_per_decision(self) -> int:
        return self.horizon

    def observation_space(self) -> spaces.Box:
        high = np.ones((1, self.observation_size), np.float32)
        self._blocks(high)[1][..., 0] = LEVEL_LIMIT
        low = np.zeros_like(high)
        self._blocks(low)[1][:] = -self._blocks(high)[1]
        return spaces.Box(low[0], high[0])

    def rows(self, observation: ArrayLike) -> Float32Array:
        """(B, size) from one observation or a batch of them, checked."""
        return checked_rows(observation, self.observation_size)

    def signature(self, rows: Float32Array) -> FloatArray:
        levels = self._blocks(rows)[1][..., 0].reshape(len(rows), self.pilot_slots * self.users)
        return np.column_stack([self.slots(rows), 4 * DB_PER_UNIT * levels.astype(np.float64)])

    def record(self, rows: Float32Array, slot: int, turns: FloatArray, measured: ComplexArray) -> None:
        """Add slot number `slot` to (B, size) observations: the phases of its beams, and its (B, K, N) measurements."""
        phases, users = self._blocks(rows)
        rows[:, 0] = (slot + 1) / self.pilot_slots
        phases[:, slot] = turns
        write_vectors(users[:, slot], measured)

    def slots(self, rows: Float32Array) -> IntArray:
        """(B,): the slots that are measured so far. At `pilot_slots`, the next step sends."""
        return np.rint(rows[:, 0] * self.pilot_slots).astype(np.int64)

    def history(self, rows: Float32Array, slots: int) -> tuple[ComplexArray, ComplexArray]:
        """The beams, (B, M, slots·N), and the measurements, (B, K, slots·N), of the first `slots` slots.

        The slots follow one another along the last axis. The measurements are H @ beams, plus noise.
        """
        phases, users = (each[:, :slots] for each in self._blocks(rows))
        count, columns = len(rows), slots * self.chains
        if not count * columns:
            return np.zeros((count, self.antennas, columns), complex), np.zeros(
                (count, self.users, columns), complex
            )
        beams = self.hardware.beams_of_turns(phases)
        measured = read_vectors(users, 1)
        return beams.swapaxes(1, 2).reshape(count, -1, columns), measured.swapaxes(1, 2).reshape(
            count, -1, columns
        )

    def by_slot(
        self, rows: Float32Array
    ) -> Iterator[tuple[NDArray[np.bool_], int, ComplexArray, ComplexArray]]:
        """For each number of measured slots in a batch: which rows have it, that number, and their `history`."""
        slots = self.slots(rows)
        for slot in np.unique(slots).tolist():
            chosen = slots == slot
            yield chosen, slot, *self.history(rows[chosen], slot)

    def action_to_measure(self, beams: ComplexArray) -> FloatArray:
        """The action for (..., M, N) beams, with a B of zero."""
        return self.action(beams, np.zeros((*beams.shape[:-2], self.chains, self.users), complex))

    def slots_left(self, measured: Any) -> int:
        """How many more slots measure, after these (..., K, slots·N) measurements. At 0 it is time to send."""
        return self.pilot_slots - int(measured.shape[-1]) // self.chains

    def _blocks(self, rows: Float32Array) -> tuple[Float32Array, Float32Array]:
        """Views of the phases, (B, slots, P), and of the users' rows, (B, slots, K, 1 + 2N)."""
        blocks = rows[:, 1:].reshape(len(rows), self.pilot_slots, (rows.shape[1] - 1) // self.pilot_slots)
        shifters = self.hardware.shifters
        return blocks[..., :shifters], blocks[..., shifters:].reshape(
            *blocks.shape[:2], self.users, 1 + 2 * self.chains
        )
