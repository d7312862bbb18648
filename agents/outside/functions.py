"""`@precoder`, `@beamformer` and `@prober`: an agent from a plain function of the channel, or of its measurements."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, overload

import numpy as np

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ...envs import BEAMS_AND_MATRIX, MATRIX, PILOTS, BaseProblem, matrix
from ...envs.hybrid.problem import HybridProblem
from ...envs.one_cell.problem import MatrixProblem
from ..base import Agent, Seeds, Traits
from ..solvers.hybrid.base import Beamformer, hidden_channel
from ..solvers.pilots.base import Prober
from ..solvers.pilots.sending import EVALUATIONS, trusting_precoder
from ..waiting import precoders_for_waiting
from .answers import Caller, function_name, parameters, takes_inputs, takes_problem

Function = TypeVar("Function", bound=Callable[..., Any])


class _OfFunction(Agent):
    """Its hyperparameters are the function's keywords, and those of its base class."""

    caller: ClassVar[Callable[[BaseProblem, dict[str, Any]], Caller]]
    keywords: ClassVar[list[str]]
    inputs: ClassVar[tuple[str, ...]] = ("the channel",)
    """The arrays that the function is given."""

    @functools.cached_property
    def _caller(self) -> Caller:
        return type(self).caller(self.problem, {key: self.hyperparams[key] for key in self.keywords})


class _Precoder(_OfFunction):
    problem: MatrixProblem | HybridProblem
    traits = Traits(forms=(MATRIX, BEAMS_AND_MATRIX), seeded=False)

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        reason = 'it is made for one cell with baseband="matrix". For other tasks, write a subclass of Agent'
        return hidden_channel(problem) or (super().skip_reason(problem) and reason)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        if isinstance(self.problem, HybridProblem):
            return self.problem.action(*self._caller.hybrid(self.problem.channel(rows)))
        return matrix.to_action(precoders_for_waiting(self.problem, rows, self._precoders))

    def _precoders(self, channel: ComplexArray) -> ComplexArray:
        users = channel.shape[1]
        if users == self.problem.users:
            return self._caller.precoders(channel)
        try:
            return self._caller.for_users(users).precoders(channel)
        except Exception as error:
            error.add_note(
                f"On {self.problem.task} it is given only the users who wait: {users} in this slot"
            )
            raise


class _Beamformer(_OfFunction, Beamformer):
    traits = Traits(forms=(BEAMS_AND_MATRIX,), seeded=False)

    def beams(self, channel: ComplexArray) -> ComplexArray:
        return self._caller.beams(channel)


class _Prober(_OfFunction, Prober):
    traits = Traits(forms=(PILOTS,), seeded=False)
    inputs = ("the beams", "the measurements")

    def measure(self, beams: ComplexArray, measured: ComplexArray) -> ComplexArray:
        return self._caller.probes(beams, measured)

    def send(self, beams: ComplexArray, measured: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        answer = self._caller.after_probes(beams, measured)
        if isinstance(answer, tuple):
            return answer
        self.evaluations += len(beams) * EVALUATIONS
        chosen = [trusting_precoder(self.problem, *each) for each in zip(answer, beams, strict=True)]
        return np.array([each[0] for each in chosen]), np.array([each[1] for each in chosen])


@overload
def precoder(function: Function, /, *, batched: bool = False) -> Function: ...
@overload
def precoder(*, batched: bool = False) -> Callable[[Function], Function]: ...
def precoder(function: Any = None, /, *, batched: bool = False) -> Any:
    """Make an agent of a function from the (K, N) channel to the (N, K) precoder. It stays callable as it was.

    The channel is a NumPy array, scaled so that the power and the noise are both 1. User k receives
    `channel[k] @ result`, and the result is scaled as a whole to the transmit power. Where the agent chooses the
    beams, the function gets the (K, M) channel and returns `(F, B)`. With video frames it gets only the users who
    wait for one, so K and `problem.users` change from slot to slot.

    Args:
        function: It returns arrays or torch tensors. A second argument is given the `problem`, and keywords that
            default to a number, a text or None are hyperparameters.
        batched: Whether the channel and the result have a first axis of episodes.
    """
    if function is None:
        return functools.partial(precoder, batched=batched)
    return _decorated(function, batched, _Precoder)


@overload
def beamformer(function: Function, /, *, batched: bool = False) -> Function: ...
@overload
def beamformer(*, batched: bool = False) -> Callable[[Function], Function]: ...
def beamformer(function: Any = None, /, *, batched: bool = False) -> Any:
    """Make an agent of a function from the (K, M) channel to the (M, N) beams F. It stays callable as it was.

    The hyperparameter `baseband` names the agent that chooses B, `duality` by default. The result also serves as
    the option `rf`. Beams that the hardware can't make are replaced by the nearest that it can, with a warning.

    Args:
        function: As for `precoder`. `problem.chains` is N, and `problem.hardware` describes the phase shifters.
        batched: Whether the channel and the result have a first axis of episodes.
    """
    if function is None:
        return functools.partial(beamformer, batched=batched)
    result = _decorated(function, batched, _Beamformer)
    result.rf_stage = lambda problem: Caller(function, batched, 1, problem, {}).beams
    return result


@overload
def prober(function: Function, /, *, batched: bool = False) -> Function: ...
@overload
def prober(*, batched: bool = False) -> Callable[[Function], Function]: ...
def prober(function: Any = None, /, *, batched: bool = False) -> Any:
    """Make an agent for `Pilots` of a function `(beams, measured, problem)`. It stays callable as it was.

    `beams` is (M, slots·N), the F of each slot so far side by side, and `measured` is (K, slots·N), which is
    `channel @ beams` plus noise. Both have no columns at first. While `problem.slots_left(measured)` is above 0,
    the function returns the next (M, N) beams F to measure with. Then it returns `(F, B)` to send, or its (K, M)
    estimate of the channel. From that, F and B are made as the rules make them, with the estimate taken to be exact.

    Args:
        function: As for `precoder`. `problem.pilot_noise` is the variance of a measurement's noise.
        batched: Whether the arguments and the result have a first axis of episodes.
    """
    if function is None:
        return functools.partial(prober, batched=batched)
    return _decorated(function, batched, _Prober)


def _decorated(function: Callable[..., Any], batched: bool, base: type[_OfFunction]) -> Any:
    inputs = len(base.inputs)
    given = " and ".join(base.inputs)
    if not callable(function):
        raise InputError(f"expected a function of {given}, not {function!r}. Write batched=True by name")
    name = function_name(function)
    if not takes_inputs(function, inputs):
        raise InputError(f"{name} must take {given} as arguments")
    others = parameters(function, inputs)[takes_problem(function, inputs) :]
    if missing := [each.name for each in others if each.default is each.empty]:
        raise InputError(
            f"{name} is given only {', '.join(base.inputs)} and the problem, so {missing[0]} needs a default"
        )
    keywords = {
        each.name: each.default for each in others if isinstance(each.default, int | float | str | None)
    }
    if taken := sorted(
        keywords.keys() & {"seed", "env", *(each.name for each in dataclasses.fields(base.Settings))}
    ):
        raise InputError(f"{name} can't have a keyword {taken[0]}, as its agent has one. Rename it")
    fields = [(key, Any, default) for key, default in keywords.items()]

    @functools.wraps(function, updated=())
    def decorated(*arguments: Any, **more: Any) -> Any:
        return function(*arguments, **more)

    decorated.__name__ = name
    members = {
        "__module__": decorated.__module__,
        "__doc__": function.__doc__,
        "Settings": dataclasses.make_dataclass("Settings", fields, bases=(base.Settings,), frozen=True),
        "caller": staticmethod(functools.partial(Caller, function, batched, inputs)),
        "keywords": list(keywords),
    }
    vars(decorated)["agent_class"] = type(name, (base,), members)
    return decorated
