"""What a search maximises in one slot with video frames. Its constants were chosen on training seeds."""

import numpy as np

from ...common.dtypes import Float32Array, FloatArray
from .control import frame_worth
from .problem import StreamingProblem

_SHARPNESS = 3
_MOST_CREDIT = 0.6
"""For a frame that the slot leaves incomplete."""
_MARGIN = 1 + 1e-4
"""On what is left, as the observation and the action are rounded, and a frame that falls short by a hair is lost."""


class FrameObjective:
    """Σ_k worth_k · credit_k / √(slots left), over the users who wait for a frame.

    The worth is what the frame adds to the utility. The credit is 1 if the slot completes the frame. Otherwise it is
    0.6·x³/(1 + x³), where x is the slot's rate over the frame's even pace. So a rate far below the pace earns next to
    nothing, and a search does better to give such a frame up.
    """

    depends_on_past_actions = True

    def __init__(self, problem: StreamingProblem, rows: Float32Array) -> None:
        frames = problem.frames(rows)
        self.link = problem.link(rows)
        self._waiting = np.tile(frames.waiting, 2)[:, None]
        self._needed = _MARGIN * frames.left[:, None]
        self._pace = frames.pace.clip(1e-30)[:, None]
        worth = frame_worth(problem, frames.delivered, frames.size)
        self._weights = (worth / np.sqrt(frames.slots_left.clip(1)))[:, None]

    def useful(self, actions: FloatArray) -> FloatArray:
        """(B, S, 2K) actions with nothing for the users with no frame, whose β would make the beams avoid them."""
        return actions * self._waiting

    def __call__(self, actions: FloatArray) -> FloatArray:
        """The (B, S) values of (B, S, 2K) actions."""
        rates = self.link.rates(actions)
        odds = (rates / self._pace) ** _SHARPNESS
        credit = np.where(rates >= self._needed, 1, _MOST_CREDIT * odds / (1 + odds))
        result: FloatArray = np.vecdot(credit, self._weights)
        return result
