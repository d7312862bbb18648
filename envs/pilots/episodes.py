"""One base station, whose agent measures the channel through its beams before it sends."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ..episodes import Columns, Episodes
from ..hybrid.episodes import FreeBeams
from ..hybrid.problem import HybridLink
from ..one_cell.episodes import OneCell
from ..sources.base import Piece, Streams
from .config import KNOWING, PilotsConfig
from .guide import PilotsGuide
from .problem import PilotsProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class KnownChannel(OneCell):
    """The same users with a chain for each antenna and no pilots, which is what the reference is scored on."""

    Config = PilotsConfig


class Pilots(FreeBeams):
    """`channel` is the true one at the antennas. Until the last step, all that is shown comes from measurements."""

    Config = PilotsConfig
    Guide = PilotsGuide
    baselines = ("sweep", "lmmse")
    fitted = "the rules' prior"
    divisible = True
    config: PilotsConfig
    problem: PilotsProblem

    def __init__(self, task: str, preset: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        super().__init__(task, preset, options)
        self.stage.measured = self.problem.pilot_slots * self.problem.chains

    @classmethod
    def variant(cls, options: Mapping[str, Any]) -> type[Episodes]:
        return KnownChannel if (options.get("rf"), options.get("baseband")) == KNOWING else cls

    def make_problem(self, **constants: Any) -> PilotsProblem:
        config = self.config
        if config.rf != "free":
            raise InputError("a task with pilots must state rf 'free' and baseband 'matrix'")
        return PilotsProblem.of(
            constants["task"],
            config,
            horizon=config.pilot_slots + 1,
            pilot_slots=config.pilot_slots,
            pilot_noise=config.pilot_noise,
        )

    @property
    def held_entries(self) -> int:
        problem = self.problem
        return max(super().held_entries, problem.antennas * problem.chains * problem.pilot_slots)

    @property
    def measuring(self) -> bool:
        """Whether the next step measures."""
        return self.slot < self.problem.pilot_slots

    def reset(
        self, rng: np.random.Generator | Streams, count: int, options: Mapping[str, Any] | None
    ) -> None:
        super().reset(rng, count, options)
        streams = [rng] if isinstance(rng, np.random.Generator) else rng
        # Spawning takes no numbers from a generator, so a seed keeps its channels.
        self._noise = [each.spawn(1)[0] for each in streams]
        self._rows = np.zeros((count, self.problem.observation_size), np.float32)

    def reset_info(self) -> Columns:
        """A user's place in a set of channels would give its channel away, so the last step tells it."""
        return {}

    def observe(self) -> Float32Array:
        return self._rows.copy()

    def history(self) -> tuple[ComplexArray, ComplexArray]:
        """The beams and the measurements so far, as the agent has them."""
        return self.problem.history(self._rows, min(self.slot, self.problem.pilot_slots))

    def step(self, rng: np.random.Generator, actions: FloatArray) -> tuple[FloatArray, Columns]:
        if not self.measuring:
            rewards, info = super().step(rng, actions)
            return rewards, info | super().reset_info()
        problem = self.problem
        turns = problem.turns(actions)
        measured = self._with_noise() @ problem.hardware.beams_of_turns(turns)
        problem.record(self._rows, self.slot, turns, measured)
        self.slot += 1
        return np.zeros(len(actions)), {"rates": np.zeros((len(actions), problem.users))}

    def evaluate(self, actions: FloatArray) -> FloatArray:
        """(B, S): zeros while measuring, and then the rewards on the least-squares estimate of the channel."""
        self._check_under_way()
        beams, measured = self.history()
        if self.measuring:
            return np.zeros(actions.shape[:2])
        estimate = measured @ np.linalg.pinv(beams, rcond=1e-4)
        return self._earned(HybridLink(self.problem, estimate).rates(actions), 1)

    def picture(self, figure: "Figure", index: int, action: FloatArray | None, rates: FloatArray) -> None:
        from .picture import draw

        beams = self.history()[0][index]
        shown = [
            beams[:, start : start + self.problem.chains]
            for start in range(0, beams.shape[1], self.problem.chains)
        ]
        if self.done and action is not None:
            draw(
                figure,
                self.problem,
                [*shown, self.problem.split(action)[0]],
                (self.channel[index], rates[-1]),
            )
        else:
            draw(figure, self.problem, shown, None)

    def _with_noise(self) -> ComplexArray:
        """H + Z. Each slot has a generator of its own, so an episode's Z doesn't depend on the size of the batch."""
        piece = self.piece or Piece(len(self.channel), slice(None))
        noisy = np.empty((piece.total, *self.channel.shape[1:]), np.complex128)
        parts = noisy.view(np.float64)
        for rng, part in zip(self._noise, np.split(parts, len(self._noise)), strict=True):
            rng.spawn(1)[0].standard_normal(out=part)
        parts *= math.sqrt(self.problem.pilot_noise / 2)
        noisy = noisy[piece.rows]
        noisy += self.channel
        return noisy
