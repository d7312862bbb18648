"""What delivered frames are worth."""

import numpy as np

from ...common.dtypes import FloatArray
from ...mimo import fairness

CREDITED_FRAMES = 0.5
"""Each user is credited with this share of a mean frame, so that the utility of one who gets none is finite."""


class DeliveredRates:
    """The α-utility of each user's delivered frames over the episode's slots, plus a credit."""

    def __init__(self, alpha: float, horizon: int, mean_frame: float) -> None:
        self._alpha = alpha
        self._horizon = horizon
        self.credit = CREDITED_FRAMES * mean_frame / horizon
        """In bps/Hz."""

    def utility(self, delivered: FloatArray) -> FloatArray:
        """Of the (..., K) total sizes that users have been delivered."""
        return fairness.utility(delivered / self._horizon + self.credit, self._alpha)

    def fair_rate(self, delivered: FloatArray) -> FloatArray:
        """The rate that, delivered to every user, has the same utility. So the credit doesn't inflate it."""
        credited = fairness.fair_rate(delivered / self._horizon + self.credit, self._alpha)
        result: FloatArray = np.maximum(credited - self.credit, 0)
        return result
