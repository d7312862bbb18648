"""The best known rule for video frames. benchmarks/tune_admission.py fits its terms on training seeds."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ....common.dtypes import Float32Array, FloatArray
from ....common.options import Between
from ....envs import STREAMING, StreamingProblem
from ....envs.streaming.control import PowerControl, Ranking, frame_worth
from ...base import Agent, Seeds, stateless_traits

Term = Annotated[float, Between(-10, 10)]
Terms = tuple[Term, Term, Term, Term, Term]
"""Factors on the logs of a frame's worth, of what is left, of the slots left and of the SNR, and on its pace."""

_TINY = 1e-9
_MOST_LOG = 50.0


@dataclass(frozen=True)
class AdmissionSettings:
    """Hyperparameters of `admission`."""

    priority: Terms = (2.106, -0.992, -1.119, -0.308, 0.183)
    """Of the log of what speaks for a frame."""
    cost: tuple[Term, Term] = (0.968, 1.038)
    """What speaks against it: factors on the logs of the β that its pace takes, and of that β's price."""
    weight: Terms = (0.038, -0.901, 0.33, -0.09, 0.193)
    """Of the log of its weight in sharing the spare power."""
    slack: tuple[Term, Term] = (0.032, 0.016)
    """How far a frame may fall behind an even pace at first, and how that grows with the log of the SNR."""
    foresight: tuple[Term, Term] = (0.345, 0.039)
    """The share of its later frames that a user is expected to get, and how that grows with the log of the SNR."""
    hopeless: Term = -0.445
    """The log of the share of the power above which a pace isn't even tried, with nobody else served."""
    most_power: Annotated[float, Between(0.01, 1)] = 0.95
    """The share of the power that the paces may take."""
    sweeps: Annotated[int, Between(1, 1000)] = 12
    """Of the ascent that shares the rest."""


class Admission(Agent):
    """The reference on Streaming: paces each frame, and puts the dearest aside until the rest fit.

    A frame is dear if its pace takes much power, or makes the others need more, beside what it adds to the utility.
    The spare power goes where it buys the most rate, which frees the beams for later frames.
    """

    problem: StreamingProblem
    Settings = AdmissionSettings
    traits = stateless_traits(forms=(STREAMING,), usual=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        problem, settings = self.problem, self.settings
        control = PowerControl(problem, rows)
        frames = control.frames
        self.evaluations += len(rows) * control.evaluations(settings.sweeps, paces=True)
        slots = frames.slots_left.clip(1)
        strength = np.log(control.snr / 1e3)

        to_come = problem.load * (problem.horizon - problem.memory(rows)[1])
        expected = to_come * (settings.foresight[0] + settings.foresight[1] * strength).clip(0, 1)
        worth = frame_worth(problem, frames.delivered + expected, frames.size)
        logs = np.log(np.array([worth, frames.left / problem.mean_frame, slots]).clip(_TINY))
        terms = np.stack([*logs, strength, frames.pace.clip(max=10)], axis=-1)

        slack = (settings.slack[0] + settings.slack[1] * strength).clip(-1, 0.9) * (1 - 1 / slots)
        served = control.alone < np.exp(settings.hopeless)
        per_beta, per_price = settings.cost
        ranking = Ranking(terms @ settings.priority, per_beta, per_price, settings.most_power)
        weights = np.exp((terms @ settings.weight).clip(-_MOST_LOG, _MOST_LOG))
        return control.paced(frames.pace * (1 - slack) * served, ranking, weights, settings.sweeps)
