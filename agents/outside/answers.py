"""Calls a user's precoder, beamformer or prober, and checks what it answers."""

import contextlib
import copy
import dataclasses
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...common.dtypes import ComplexArray, as_numpy
from ...common.errors import EscapesAsErrors, InputError
from ...envs import BaseProblem
from ...envs.hybrid.problem import BeamsProblem
from ...mimo import user_rates
from .torch_modules import as_input, evaluation_mode, held_modules, own_module

_ROUNDING = 1e-4
"""A distance from the hardware that single precision explains."""
_TRIED_EPISODES = 8
_FAR_BETTER = 1.5
"""A factor on the sum-rate."""


class Caller:
    """A user's function on one problem. Its first `inputs` arguments are arrays."""

    def __init__(
        self,
        function: Callable[..., Any],
        batched: bool,
        inputs: int,
        problem: BaseProblem,
        keywords: Mapping[str, Any],
    ) -> None:
        self._function = function
        self._batched = batched
        self._problem = problem
        self._keywords = dict(keywords)
        self._arguments = (problem,) if takes_problem(function, inputs) else ()
        self._name = function_name(function)
        self._module = own_module(function)
        self._held_modules = held_modules(function)
        self._warned = False
        self._convention_checked = False
        self._by_users: dict[int, Caller] = {}

    def for_users(self, users: int) -> "Caller":
        """The same function, on the same problem with this many users."""
        if users not in self._by_users:
            other = self._by_users[users] = copy.copy(self)
            other._problem = dataclasses.replace(self._problem, users=users)
            other._arguments = (other._problem,) if self._arguments else ()
        return self._by_users[users]

    def precoders(self, channel: ComplexArray) -> ComplexArray:
        """(B, N, K) for (B, K, N) channels."""
        found = self._checked(self._ask(channel), len(channel), "the precoder", "chains", "users")
        if not self._convention_checked and len(found) >= _TRIED_EPISODES:
            self._convention_checked = True
            self._check_convention(channel[:_TRIED_EPISODES], found[:_TRIED_EPISODES])
        return found

    def beams(self, channel: ComplexArray) -> ComplexArray:
        """(B, M, N) beams that the hardware can make, for (B, K, M) channels."""
        return self._projected(self._ask(channel), len(channel))[0]

    def hybrid(self, channel: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Such beams, and the (B, N, K) precoders that go with them."""
        return self._pair(
            self._ask(channel),
            len(channel),
            f"as the agent chooses the beams on {self._problem.task}. "
            "To score a digital precoder there, give an RF stage, such as rf:altmin",
        )

    def probes(self, beams: ComplexArray, measured: ComplexArray) -> ComplexArray:
        """The (B, M, N) beams of the next slot that measures."""
        answers = self._ask(beams, measured)
        if any(isinstance(each, tuple) for each in answers):
            raise InputError(
                f"{self._name} must return F alone while problem.slots_left(measured) is above 0"
            )
        return self._projected(answers, len(beams))[0]

    def after_probes(
        self, beams: ComplexArray, measured: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray] | ComplexArray:
        """The beams and the precoders that are sent after those slots, or else (B, K, M) estimates."""
        answers = self._ask(beams, measured)
        if all(getattr(each, "shape", ())[-2:] == (measured.shape[1], beams.shape[1]) for each in answers):
            return self._checked(answers, len(beams), "the estimate", "users", "antennas")
        return self._pair(
            answers, len(beams), "or a (users, antennas) estimate, once problem.slots_left(measured) is 0"
        )

    def _check_convention(self, channel: ComplexArray, found: ComplexArray) -> None:
        """Papers differ in where they conjugate, and with as many users as chains a transpose has the right shape."""
        found = found / np.linalg.norm(found, axis=(1, 2), keepdims=True).clip(1e-100)
        readings = {"conjugate": found.conj()}
        if found.mT.shape == found.shape:
            readings |= {"transpose": found.mT, "conjugate transpose": found.conj().mT}
        own, *others = user_rates(channel, np.array([found, *readings.values()])).sum(-1)
        for name, sum_rates in zip(readings, others, strict=True):
            if (sum_rates > _FAR_BETTER * own).all():
                warnings.warn(
                    f"the {name} of what {self._name} returns does far better. User k receives H[k] @ result",
                    stacklevel=1,
                )

    def _pair(self, answers: list[Any], count: int, when: str) -> tuple[ComplexArray, ComplexArray]:
        if not all(isinstance(each, tuple | list) and len(each) == 2 for each in answers):
            raise InputError(f"{self._name} must return the pair (F, B), {when}")
        beams, norms = self._projected([each[0] for each in answers], count)
        baseband = self._checked([each[1] for each in answers], count, "B", "chains", "users")
        return beams, norms[..., None] * baseband

    def _ask(self, *arrays: ComplexArray) -> list[Any]:
        """The function's one answer for the batch, or its answer for each episode. It may overwrite its arguments."""
        module = self._module
        given = [each.copy() if module is None else as_input(module, each.copy()) for each in arrays]
        calls = [given] if self._batched else zip(*given, strict=True)
        try:
            with EscapesAsErrors(), evaluation_mode(self._held_modules), self._without_autograd():
                return [_copied(self._function(*each, *self._arguments, **self._keywords)) for each in calls]
        except TypeError as error:
            if not self._arguments or type(self._problem).__name__ not in str(error):
                raise
            name = parameters(self._function, len(arrays))[0].name
            raise InputError(
                f"{self._name}: {error}. Its argument {name} is given the task's constants, such as {name}.alpha. "
                "For a number of your own, give it a default"
            ) from None

    def _without_autograd(self) -> contextlib.AbstractContextManager[None]:
        """Only for a module. A plain function may well use autograd to find its answer."""
        if self._module is None:
            return contextlib.nullcontext()
        import torch

        return torch.no_grad()

    def _checked(self, answers: list[Any], count: int, what: str, *axes: str) -> ComplexArray:
        wanted = tuple(getattr(self._problem, axis) for axis in axes)
        if self._batched:
            wanted, axes = (count, *wanted), ("episodes", *axes)
        arrays = [np.asarray(None if isinstance(each, tuple) else each) for each in answers]
        for array, answer in zip(arrays, answers, strict=True):
            if array.dtype.kind not in "biufc":
                raise InputError(f"{self._name} must return {what} as an array, not {type(answer).__name__}")
            if array.shape != wanted:
                raise InputError(
                    f"{self._name} returned {what} with shape {array.shape}. "
                    f"Expected {wanted}, which is ({', '.join(axes)})"
                )
        result = arrays[0] if self._batched else np.stack(arrays)
        if not np.isfinite(result).all():
            raise InputError(
                f"{self._name} returned {what} with NaN or infinite entries. Expected finite numbers"
            )
        if what == "F" and result.dtype.kind != "c":
            raise InputError(
                f"{self._name} returned a real-valued F. Expected complex entries, such as exp(1j * phases)"
            )
        return result.astype(np.complex128, copy=False)

    def _projected(self, answers: list[Any], count: int) -> tuple[ComplexArray, Any]:
        """The nearest beams that the hardware can make, and the (B, N) norms of the given columns."""
        assert isinstance(self._problem, BeamsProblem)
        hardware = self._problem.hardware
        beams = self._checked(answers, count, "F", "antennas", "chains")
        if not self._warned and (distance := hardware.distance(beams)).max() > _ROUNDING:
            self._warned = True
            bits = "" if hardware.phase_bits is None else f", phase_bits {hardware.phase_bits}"
            warnings.warn(
                f"{self._name} returned an F that the hardware can't make (entries of one size, connection "
                f"{hardware.connection}{bits}). The nearest one is sent, which differs from it by "
                f"{distance.mean():.1%} of its norm on average",
                stacklevel=1,
            )
        return hardware.project(beams), np.linalg.norm(beams, axis=-2)


def _copied(answer: object) -> object:
    """With a copy of each array or tensor in it, as the function may fill the same one in its next call."""
    if isinstance(answer, tuple):
        return tuple(map(_copied, answer))
    if isinstance(answer, list):
        return list(map(_copied, answer))
    return as_numpy(answer).copy() if hasattr(answer, "shape") else answer


def function_name(function: Callable[..., Any]) -> str:
    """Also of a callable object."""
    return getattr(function, "__name__", type(function).__name__)


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    """A compiled function may have none."""
    try:
        return inspect.signature(getattr(function, "forward", function))
    except ValueError:
        return None


def takes_inputs(function: Callable[..., Any], inputs: int) -> bool:
    """Whether it can be given this many arrays."""
    try:
        if signature := _signature(function):
            signature.bind_partial(*[None] * inputs)
    except TypeError:
        return False
    return True


def parameters(function: Callable[..., Any], inputs: int) -> list[inspect.Parameter]:
    """The named ones after the arrays."""
    signature = _signature(function)
    others = list(signature.parameters.values())[inputs:] if signature else []
    return [each for each in others if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def takes_problem(function: Callable[..., Any], inputs: int) -> bool:
    """Whether the argument after the arrays is called `problem`, or has no default."""
    after = next((each for each in parameters(function, inputs) if each.kind != each.KEYWORD_ONLY), None)
    return after is not None and (after.name == "problem" or after.default is after.empty)
