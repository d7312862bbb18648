"""How a policy's output becomes an action.

The policy multiplies the first guess of β by its output. With several passes it then sees the features of the
result, and corrects it again. Only the network moves β: untrained, it leaves the first guess as it is.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from ....common.dtypes import Float32Array, FloatArray
from ....envs import Problem
from ....envs.one_cell.features import Probes
from ....envs.wrappers.scales import from_symmetric
from ....mimo.duality import dual_powers
from ....mimo.fairness import fair_rate
from ....mimo.precoder import rate, shares
from ..settings import GeneralSettings, LearnerSettings

Policy = Callable[[Float32Array], Float32Array]

_LEAST_SHARE = 1e-9


def outputs_per_user(settings: LearnerSettings) -> int:
    """β alone, or β and a number for the power."""
    return 1 if settings.powers == "duality" else 2


class PolicyState:
    """A batch of observations, with the β that the passes so far have reached."""

    def __init__(self, problem: Problem, rows: Float32Array, settings: LearnerSettings) -> None:
        self._problem = problem
        self._settings = settings
        self._passes_left = settings.passes
        self._probes = Probes(problem, rows, settings.leakage, settings.prior_slots)
        self.whitened = self._probes.whitened

    def features(self) -> Float32Array:
        """What the policy sees."""
        rows = self._probes.features(self._settings.couplings)
        if isinstance(self._settings, GeneralSettings) and self._settings.hints:
            self._probes.add_hints(rows)
        return rows

    def uplink_rates(self) -> FloatArray:
        """(B, K) at the latest β. Duality gives the downlink the same."""
        return rate(self._probes.sinr(0))

    def refine(self, policy: Policy, passes: int) -> "PolicyState":
        """The state after this many more passes of the policy."""
        state = self
        for _ in range(passes):
            state = state.after(policy(state.features()))
        return state

    def after(self, output: Float32Array) -> "PolicyState":
        """The state after a pass with this output."""
        scaled = from_symmetric(output[..., 0], self._settings.scale)
        other = copy.copy(self)
        beta = shares(self._probes.beta[:, 0] * scaled)
        other._probes = self._probes.moved(shares(np.maximum(beta, _LEAST_SHARE)))
        other._passes_left -= 1
        return other

    def action(self, output: Float32Array, policy: Policy) -> FloatArray:
        """(B, 2K) from this pass's (B, K, outputs) numbers in [−1, 1]. The policy makes any passes left."""
        if self._passes_left > 1:
            following = self.after(output)
            return following.action(policy(following.features()), policy)
        scaled = from_symmetric(output, self._settings.scale)
        beta = shares(self._probes.beta[:, 0] * scaled[..., 0])
        if self._settings.powers == "free":
            return self.whitened.action(scaled[..., 1], beta)
        power = dual_powers(self.whitened.link, beta)
        if self._settings.powers == "corrected":
            power = shares(power * scaled[..., 1])
        return self.whitened.action(power, beta)

    def log_fair_rate(self, rates: FloatArray) -> FloatArray:
        """(B,): what learners maximise. The other slots' forecast is added to the rates."""
        value = fair_rate(self._probes.credit + rates, self._problem.alpha)
        result: FloatArray = np.log(np.maximum(value, math.exp(-12)))
        return result
