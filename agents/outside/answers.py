"""Calls a user's precoder or beamformer, and checks what it answers."""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...common.dtypes import ComplexArray
from ...common.errors import InputError
from ...envs import BaseProblem
from ...envs.hybrid.problem import HybridProblem

_ROUNDING = 1e-4
"""A distance from the hardware that single precision explains."""


class Caller:
    """A user's function on one problem."""

    def __init__(
        self, function: Callable[..., Any], batched: bool, problem: BaseProblem, keywords: Mapping[str, Any]
    ) -> None:
        self._function = function
        self._batched = batched
        self._problem = problem
        self._keywords = dict(keywords)
        self._arguments = (problem,) if takes_problem(function) else ()
        self._name = function_name(function)
        self._warned = False

    def precoders(self, channel: ComplexArray) -> ComplexArray:
        """(B, N, K) for (B, K, N) channels."""
        return self._checked(self._ask(channel), len(channel), "the precoder", "chains", "users")

    def beams(self, channel: ComplexArray) -> ComplexArray:
        """(B, M, N) beams that the hardware can make, for (B, K, M) channels."""
        return self._projected(self._ask(channel), len(channel))[0]

    def hybrid(self, channel: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Such beams, and the (B, N, K) precoders that go with them."""
        answers = self._ask(channel)
        if not all(isinstance(each, tuple | list) and len(each) == 2 for each in answers):
            raise InputError(
                f"{self._name} must return the pair (F, B), as the agent chooses the beams on {self._problem.task}. "
                "To score a digital precoder there, give an RF stage, such as rf:altmin"
            )
        beams, norms = self._projected([each[0] for each in answers], len(channel))
        baseband = self._checked([each[1] for each in answers], len(channel), "B", "chains", "users")
        return beams, norms[..., None] * baseband

    def _ask(self, channel: ComplexArray) -> list[Any]:
        """The function's one answer for the batch, or its answer for each channel. It may overwrite its argument."""
        given = _as_input(self._function, channel.copy())
        inputs = [given] if self._batched else given
        return [self._function(each, *self._arguments, **self._keywords) for each in inputs]

    def _checked(self, answers: list[Any], count: int, what: str, *axes: str) -> ComplexArray:
        wanted = tuple(getattr(self._problem, axis) for axis in axes)
        if self._batched:
            wanted, axes = (count, *wanted), ("episodes", *axes)
        arrays = [_array(each) for each in answers]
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
        assert isinstance(self._problem, HybridProblem)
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


def _as_input(function: Callable[..., Any], channel: ComplexArray) -> Any:
    """A torch module gets a tensor, on its device and in its precision."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(function, torch.nn.Module):
        return channel
    weights = next(function.parameters(), torch.zeros((), dtype=torch.float64))
    return torch.as_tensor(channel, dtype=weights.dtype.to_complex(), device=weights.device)


def _array(answer: Any) -> Any:
    if hasattr(answer, "detach"):  # A torch tensor
        return answer.detach().cpu().resolve_conj().resolve_neg().numpy()
    return np.asarray(None if isinstance(answer, tuple) else answer)


def function_name(function: Callable[..., Any]) -> str:
    """Also of a callable object."""
    return getattr(function, "__name__", type(function).__name__)


def parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The named ones after the channel. A compiled function may not say."""
    try:
        _, *others = inspect.signature(getattr(function, "forward", function)).parameters.values()
    except ValueError:
        return []
    return [each for each in others if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def takes_problem(function: Callable[..., Any]) -> bool:
    """Whether its second argument is called `problem`, or has no default."""
    second = next((each for each in parameters(function) if each.kind != each.KEYWORD_ONLY), None)
    return second is not None and (second.name == "problem" or second.default is second.empty)
