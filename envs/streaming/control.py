"""Power control for frames: from whom to serve and how fast, to p̂ and β̂. The rules and the guided form share it."""

from typing import NamedTuple

import numpy as np

from ...common.dtypes import Float32Array, FloatArray
from ...mimo.duality import dual_powers
from ...mimo.kernels import allocation
from ...mimo.link import Link
from ...mimo.precoder import shares
from .earnings import CREDITED_FRAMES
from .problem import StreamingProblem

_MARGIN = 1.03
"""On every SINR, as a frame that falls short by a hair is lost."""
_MOST_RATE = 20.0
"""In bps/Hz. Above it, the power control would lose its digits."""
_MOST_ALPHA = 4.0
"""A frame's worth stops sharpening here, where it would leave all but the poorest user out of sight."""


def frame_worth(problem: StreamingProblem, delivered: FloatArray, size: FloatArray) -> FloatArray:
    """What a frame of this size adds to the α-utility of a user who has got so much. The unit is a mean frame."""
    before = delivered / problem.mean_frame + CREDITED_FRAMES
    after = before + size / problem.mean_frame
    exponent = 1 - min(problem.alpha, _MOST_ALPHA)
    result: FloatArray = (
        np.log(after / before) if exponent == 0 else (after**exponent - before**exponent) / exponent
    )
    return result


class Ranking(NamedTuple):
    """Who is put aside first, if the promised rates don't fit: the user with the least priority for its cost."""

    priority: FloatArray
    """(B, K), as logs."""
    per_beta: float = 1.0
    """The cost has this factor on the log of the user's β."""
    per_price: float = 1.0
    """And this on the log of that β's price: what it adds to all the β, as the others make up for its interference."""
    most_power: float = 0.95
    """The share of the power that promised rates may take."""


class Needs(NamedTuple):
    """What the promised rates that fit would take, before any spare power is shared."""

    beta: FloatArray
    """(B, K), with 0 for those that are put aside."""
    inverse_gain: FloatArray
    """(B, K): the β for each unit of a user's SINR."""
    price: FloatArray
    couplings: Float32Array
    """(B, K, K): the users' squared partial correlations, if they were asked for."""


class PowerControl:
    """A batch of observations, for which it finds powers. Only power that nobody needs goes past a frame's end."""

    def __init__(self, problem: StreamingProblem, rows: Float32Array) -> None:
        self.frames = problem.frames(rows)
        self.link = Link(problem.channel(rows))
        self.snr = np.maximum(self.link.snr, 1e-30)
        self.pace_sinr = _sinr_for(self.frames.pace)
        self.alone = self.pace_sinr / self.snr
        """(B, K): the share of the power that each frame's pace would take, with nobody else served."""
        self._whole_sinr = _sinr_for(self.frames.left)

    @staticmethod
    def evaluations(sweeps: int, paces: bool) -> int:
        """Those of an action. A sweep over the users counts as one, and their usual number stands for the paces'."""
        return allocation.USUAL_SWEEPS * paces + sweeps + allocation.LAST_SWEEPS + 1

    def needs(self, rates: FloatArray, ranking: Ranking, couplings: bool) -> Needs:
        """Of these (B, K) promised rates."""
        levels, pairs = allocation.probe(
            self.link.gram, self._floors(rates), self._whole_sinr, *ranking, couplings
        )
        return Needs(levels[0], levels[1], levels[2], pairs)

    def paced(self, rates: FloatArray, ranking: Ranking, weights: FloatArray, sweeps: int) -> FloatArray:
        """(B, 2K) actions that give these rates as far as they fit. Their users share the spare power by weight."""
        return self._action(self._floors(rates), ranking, weights * (rates > 0), sweeps)

    def weighted_sum_rate(self, weights: FloatArray, sweeps: int) -> FloatArray:
        """(B, 2K) actions at a local optimum of the sum of the rates with these weights."""
        nothing = np.zeros_like(weights)
        return self._action(nothing, Ranking(nothing), weights, sweeps)

    def _floors(self, rates: FloatArray) -> FloatArray:
        return np.minimum(_sinr_for(rates), self._whole_sinr)

    def _action(self, floors: FloatArray, ranking: Ranking, weights: FloatArray, sweeps: int) -> FloatArray:
        beta = shares(
            allocation.allocate(self.link.gram, floors, self._whole_sinr, *ranking, weights, sweeps)
        )
        return np.hstack([dual_powers(self.link, beta), beta])


def _sinr_for(rates: FloatArray) -> FloatArray:
    result: FloatArray = _MARGIN * (np.exp2(np.minimum(rates, _MOST_RATE)) - 1)
    return result
