"""The agent `backprop`."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import NDArray

from ....common.dtypes import Float32Array
from ....common.errors import InputError
from ....envs import BEAMS_AND_SHARES, PILOTS, SHARES, TASKS, BaseProblem, Form, PilotsProblem
from ....envs.hybrid.problem import HybridProblem
from ....envs.overrides import has_own_rates
from ...base import for_form, stateless_traits
from ...pretrained import read_shipped
from ..learner import Learner
from ..settings import BackpropSettings

if TYPE_CHECKING:
    from ..trainers.base import Trainer
    from .network import RateNetwork


def own_rates_reason(problem: BaseProblem) -> str | None:
    """Why a network can't train through the gradient of a task's rates, if it can't."""
    if has_own_rates(TASKS[problem.task].kind):
        return "it trains through the gradient of FairBeam's equations, and this task has rates of its own"
    return None


class _OnShares:
    """What `backprop` is on one form of problem. Here it corrects p̂ and β̂."""

    def network(self, settings: BackpropSettings, problem: BaseProblem) -> "RateNetwork":
        from .shares import SharesNetwork

        return SharesNetwork(settings)

    def tuned_like(self, problem: BaseProblem) -> str:
        return "Urban" if problem.task in ("Hybrid", "Subarrays") else problem.task

    def evaluations(self, settings: BackpropSettings) -> int:
        return settings.passes

    def evaluating(self, problem: BaseProblem, rows: Float32Array) -> int:
        return len(rows)


class _OnBeams(_OnShares):
    """It finds the beams first, by an unrolled ascent."""

    def network(self, settings: BackpropSettings, problem: BaseProblem) -> "RateNetwork":
        from .beams import BeamsNetwork

        return BeamsNetwork(settings)

    def tuned_like(self, problem: BaseProblem) -> str:
        return "Hybrid" if cast(HybridProblem, problem).connection == "full" else "Subarrays"

    def evaluations(self, settings: BackpropSettings) -> int:
        return settings.ascent_steps + settings.passes


class _OnPilots(_OnShares):
    """It chooses what to measure, and evaluates rates only in the step that sends."""

    def network(self, settings: BackpropSettings, problem: BaseProblem) -> "RateNetwork":
        from .pilots import PilotsNetwork

        return PilotsNetwork(settings, cast(PilotsProblem, problem))

    def tuned_like(self, problem: BaseProblem) -> str:
        return "Pilots"

    def evaluating(self, problem: BaseProblem, rows: Float32Array) -> int:
        pilots = cast(PilotsProblem, problem)
        return int((pilots.slots(rows) == pilots.pilot_slots).sum())


_NETWORKS: dict[Form, _OnShares] = {SHARES: _OnShares(), BEAMS_AND_SHARES: _OnBeams(), PILOTS: _OnPilots()}


def _array_of(problem: Mapping[str, Any]) -> tuple[tuple[int, ...], int]:
    return tuple(problem["shape"]), problem["chains"]


class Backprop(Learner):
    """A permutation-equivariant network, trained through the gradient of the rates, with no RL."""

    Settings = BackpropSettings
    traits = stateless_traits(forms=tuple(_NETWORKS), learns=True, usual=True)
    table = "backprop"

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        if problem.horizon > problem.steps_per_decision:
            return "it is made for episodes of one slot"
        return super().skip_reason(problem) or own_rates_reason(problem)

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        """Where it leads, and the shipped network is for this array."""
        shipped = read_shipped("backprop", "Pilots").description["problem"]
        return PILOTS in problem.forms and _array_of(shipped) == _array_of(vars(problem))

    @classmethod
    def tuned_like(cls, problem: BaseProblem) -> str:
        """The form decides which network it has, whatever the task is called."""
        return for_form(_NETWORKS, problem).tuned_like(problem)

    @property
    def fits_any_users(self) -> bool:
        return True

    @property
    def evaluations_per_decision(self) -> int:
        return for_form(_NETWORKS, self.problem).evaluations(self.settings)

    def make_trainer(self) -> "Trainer":
        from .trainer import BackpropTrainer

        return BackpropTrainer(self.settings, self._network, self.seed, self.evaluations_per_decision)

    def _network(self) -> "RateNetwork":
        return for_form(_NETWORKS, self.problem).network(self.settings, self.problem)

    def restore(self, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        saved = description["problem"]
        if PILOTS in self.problem.forms and "pilot_slots" in saved:
            shape, chains = _array_of(saved)
            if (shape, chains) != _array_of(vars(self.problem)):
                raise InputError(
                    f"its beams are for {shape} antennas and {chains} chains. Train one for this array"
                )
        super().restore(description, arrays)

    def _evaluating(self, rows: Float32Array) -> int:
        return for_form(_NETWORKS, self.problem).evaluating(self.problem, rows)

    def _not_trained_for(self, saved: BaseProblem) -> str:
        if isinstance(saved, PilotsProblem):
            slots = cast(PilotsProblem, self.problem).pilot_slots
            if slots in self.settings.training_slots(saved.pilot_slots):
                saved = dataclasses.replace(saved, pilot_slots=slots)
        hardware = [
            f"{name} {getattr(self.problem, name)}"
            for name in ("connection", "phase_bits")
            if getattr(saved, name, None) != getattr(self.problem, name, None)
        ]
        return ", ".join(filter(None, [super()._not_trained_for(saved), *hardware]))
