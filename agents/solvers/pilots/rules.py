"""The rules for tasks with pilots. They differ in what they measure and how they estimate, and all send alike."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ....common.dtypes import ComplexArray
from ....common.errors import InputError
from ....common.options import Between
from ....mimo.analog.altmin import spanning_beams
from ....mimo.array import grid_beams
from ....mimo.beams import beamspace
from ....mimo.estimation import whitened_history
from ... import storage
from ...base import base_env
from ...pretrained import ZOO
from ...training import training_channels
from .base import Prober
from .posterior import Posterior, gaussian, mixture
from .prior import Prior, check_size, fit_prior
from .sending import EVALUATIONS, ITERATIONS, hybrid_precoder

SHIPPED_PRIOR = ZOO / "adaptive-Pilots"
_PREFIX = "actor/"


@dataclass(frozen=True)
class RuleSettings:
    """What the three rules share."""

    iterations: Annotated[int, Between(0)] = ITERATIONS
    """Of the alternating minimisation that finds phases for what is to be measured or sent."""
    turn: Annotated[float, Between(0, 2)] = 0.08
    """The spread of the horizontal direction cosine that copies of the training users are turned by."""
    refit: bool = False
    """Whether to fit the prior even where the zoo has it."""


class Rule(Prober):
    """Its prior is of the channels before the environment's `channel_part`, or of that part if it is the first."""

    Settings = RuleSettings
    traits = Prober.traits

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        check_size(self.problem.shape, self.problem.users)
        episodes = base_env(env).episodes
        self._source, stored = episodes.source, episodes.stored
        self._fitted_to = [[stored.channels.digest, *stored.sampled_part]] if stored else []

    @functools.cached_property
    def prior(self) -> Prior:
        """The zoo's if that is of the same users, and otherwise fitted now."""
        if not self.settings.refit and self.settings.turn == RuleSettings.turn:
            shipped = storage.read(SHIPPED_PRIOR)
            prior = _prior_of(shipped.arrays)
            if training_channels(shipped.description) == self._fitted_to and prior.fits(self.problem.shape):
                return prior
        return fit_prior(self._source.sample(), self.problem.shape, self.settings.turn)

    @abstractmethod
    def estimate(self, beams: ComplexArray, measured: ComplexArray) -> Posterior:
        """From one episode's (D, T) beams in the prior's basis, and its measurements with white noise."""

    def send(self, beams: ComplexArray, measured: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        chosen = [self._send(*each) for each in zip(beams, measured, strict=True)]
        return np.array([each[0] for each in chosen]), np.array([each[1] for each in chosen])

    def _send(self, beams: ComplexArray, measured: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        self.evaluations += EVALUATIONS
        posterior = self._posterior(beams, measured)
        return hybrid_precoder(self.problem, posterior, self._basis, beams, self.settings.iterations)

    def _posterior(self, beams: ComplexArray, measured: ComplexArray) -> Posterior:
        beams, measured = whitened_history(beams, measured, self.problem.chains)
        return self.estimate(self._basis.conj().T @ beams, measured)

    @functools.cached_property
    def _basis(self) -> ComplexArray:
        check_size(self.problem.shape, self.problem.users, self.prior.modes.shape[1])
        return self.prior.basis

    def description(self) -> dict[str, Any]:
        return super().description() | {"training": {"channels": self._fitted_to}}

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {_PREFIX + name: array for name, array in vars(self.prior).items()}

    def restore(self, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        prior = _prior_of(arrays)
        if not prior.fits(self.problem.shape):
            raise InputError(f"its prior is not for an array of {self.problem.shape} antennas")
        saved = description["hyperparams"]
        if any(saved[key] != getattr(self.settings, key) for key in ("turn", "refit")):
            raise InputError(
                "its prior is fitted already, so turn and refit can't change. Run it without load"
            )
        self.prior = prior
        self._fitted_to = training_channels(description)


def _prior_of(arrays: Mapping[str, NDArray[Any]]) -> Prior:
    names = [field.name for field in dataclasses.fields(Prior)]
    if missing := [name for name in names if _PREFIX + name not in arrays]:
        raise InputError(f"its prior lacks {', '.join(missing)}")
    return Prior(*(arrays[_PREFIX + name] for name in names))


class Sweep(Rule):
    """Measures the grid beams that are usually strongest, and takes them to be independent."""

    def measure(self, beams: ComplexArray, measured: ComplexArray) -> ComplexArray:
        problem = self.problem
        order = np.argsort(-self.prior.beam_energies, kind="stable")
        cells = order.take(beams.shape[-1] + np.arange(problem.chains), mode="wrap")
        return np.tile(grid_beams(problem.shape, cells), (len(beams), 1, 1))

    def estimate(self, beams: ComplexArray, measured: ComplexArray) -> Posterior:
        return gaussian(self._covariance, beams, measured, self.problem.pilot_noise)

    @functools.cached_property
    def _covariance(self) -> ComplexArray:
        grid = beamspace(self._basis.conj().T, self.problem.shape)
        result: ComplexArray = (grid * self.prior.beam_energies) @ grid.conj().T
        return result


class Lmmse(Rule):
    """The LMMSE estimate under the training users' covariance, from its leading eigenvectors."""

    def measure(self, beams: ComplexArray, measured: ComplexArray) -> ComplexArray:
        if not beams.shape[-1]:
            return np.tile(self._first_beams, (len(beams), 1, 1))
        return np.array([self._next_beams(*each) for each in zip(beams, measured, strict=True)])

    def estimate(self, beams: ComplexArray, measured: ComplexArray) -> Posterior:
        return gaussian(self.prior.covariance, beams, measured, self.problem.pilot_noise)

    @functools.cached_property
    def _first_beams(self) -> ComplexArray:
        return self._leading(self.prior.covariance)

    def _next_beams(self, beams: ComplexArray, measured: ComplexArray) -> ComplexArray:
        """Where the users' errors are largest, each as a share of that user's power."""
        mean, errors = self._posterior(beams, measured)
        powers = np.vecdot(mean, mean).real + np.trace(errors, axis1=1, axis2=2).real
        return self._leading(np.tensordot(1 / powers, errors, 1))

    def _leading(self, covariance: ComplexArray) -> ComplexArray:
        values, vectors = np.linalg.eigh(covariance)
        target = self._basis @ (vectors * np.sqrt(abs(values / values[-1])))[:, -self.problem.chains :]
        beams: ComplexArray = spanning_beams(target[None], self.problem.hardware, self.settings.iterations)[0]
        return beams


class Adaptive(Lmmse):
    """Finds each user's class among the training users', and measures what is still uncertain."""

    def estimate(self, beams: ComplexArray, measured: ComplexArray) -> Posterior:
        return mixture(self.prior, beams, measured, self.problem.pilot_noise)
