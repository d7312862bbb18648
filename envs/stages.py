"""RF stages: how antennas connect to RF chains.

Where the beams F are not orthonormal, the effective channel is H·F·(FᴴF)^−½. Then the baseband power is
the radiated power, and Proposition 1 holds for every stage.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from ..common.dtypes import ComplexArray, FloatArray, IntArray
from ..mimo import beams
from ..mimo.analog import DESIGNS
from ..mimo.array import GridResponse, Shape, grid_beams, phase_response
from ..mimo.hardware import Hardware
from .config import Config
from .hybrid.problem import HybridProblem
from .matrix import power_scale
from .rf import own_beamformer

_LARGEST_IDENTITY = 2048
"""Beyond it, the identity is a read-only view of one line of numbers."""

Sample = Callable[[], Iterable[ComplexArray]]
"""Gives the channels that a stage may be chosen from."""


class Stage(ABC):
    """A stage works in two steps, so that fixed beams can act on each path before the paths are summed."""

    adapts = False
    """Whether F differs between channels."""
    orthonormal = False
    """Whether its columns always are. Otherwise two may coincide, and a part of a precoder is then not radiated."""

    def __init__(self, shape: Shape, chains: int) -> None:
        self.shape = shape
        self.chains = chains
        self.measured = math.prod(shape)
        """Coefficients that each user's channel estimate needs."""

    @property
    def beams_held(self) -> int:
        """The columns of F that it may make for each channel."""
        return self.chains if self.adapts else 0

    def reduce(self, channel: ComplexArray) -> ComplexArray:
        """The part that is the same for every channel, applied to (..., M) rows."""
        return channel

    def respond(self, x: FloatArray, y: FloatArray) -> ComplexArray:
        """`reduce` of the paths with these direction cosines."""
        return self.reduce(phase_response(self.shape, x, y))

    def adapt(self, measured: ComplexArray) -> Callable[[ComplexArray], ComplexArray]:
        """The part that depends on the measured channel: it takes reduced channels to effective ones."""
        return np.asarray

    def at_full_power(self, measured: ComplexArray, precoder: ComplexArray) -> ComplexArray:
        """A precoder of unit norm, scaled so that the whole power is radiated even where beams coincide."""
        if self.orthonormal:
            return precoder
        return precoder * power_scale(np.matmul(*self.hardware(measured, precoder)))

    @abstractmethod
    def hardware(self, measured: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """F, (M, N) or (B, M, N), and the B to use with it, for a precoder of the effective channel."""


class Digital(Stage):
    """F = I: a chain for each antenna."""

    orthonormal = True

    def hardware(self, measured: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        if self.chains <= _LARGEST_IDENTITY:
            return np.eye(self.chains, dtype=complex), precoder
        line = np.zeros(2 * self.chains - 1, complex)
        line[self.chains - 1] = 1
        return np.lib.stride_tricks.sliding_window_view(line, self.chains)[::-1], precoder


class Fixed(Stage):
    """The same beams for every channel."""

    def __init__(self, shape: Shape, columns: ComplexArray) -> None:
        super().__init__(shape, columns.shape[1])
        self.columns = columns
        self._whitener = beams.whitener(columns)
        self._basis = columns @ self._whitener
        self.measured = self.chains

    def reduce(self, channel: ComplexArray) -> ComplexArray:
        return channel @ self._basis

    def hardware(self, measured: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        return self.columns.copy(), self._whitener @ precoder


class Grid(Fixed):
    """Fixed beams of the orthogonal grid, whose responses have a closed form."""

    orthonormal = True

    def __init__(self, shape: Shape, cells: IntArray) -> None:
        super().__init__(shape, grid_beams(shape, cells))
        self._response = GridResponse(shape, cells)

    def respond(self, x: FloatArray, y: FloatArray) -> ComplexArray:
        return self._response(x, y)


class Designed(Stage):
    """Beams that a function chooses from each measured channel, scaled by √P/σ."""

    adapts = True

    def __init__(self, config: Config, design: Callable[[ComplexArray], ComplexArray]) -> None:
        super().__init__(config.antennas, config.rf_chains)
        self._design = design
        self._scale = math.sqrt(config.power_w / config.noise_w)
        self._last: tuple[ComplexArray, ComplexArray] | None = None

    def adapt(self, measured: ComplexArray) -> Callable[[ComplexArray], ComplexArray]:
        columns = self._beams(measured)
        return functools.partial(_project, columns @ beams.whitener(columns))

    def hardware(self, measured: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        columns = self._beams(measured)
        return columns.copy(), beams.whitener(columns) @ precoder

    def _beams(self, measured: ComplexArray) -> ComplexArray:
        """A design may be slow, and a study resets a copy of the same episodes for each milestone of a search."""
        last = self._last
        if last is None or not np.array_equal(last[0], measured):
            last = self._last = measured, self._design(measured * self._scale)
        return last[1]


class Matched(Stage):
    """One beam for each user, chosen from its measured channel."""

    adapts = True

    def adapt(self, measured: ComplexArray) -> Callable[[ComplexArray], ComplexArray]:
        columns = beams.matched_beams(measured, self.shape)
        return functools.partial(_project, columns @ beams.whitener(columns))

    def hardware(self, measured: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        columns = beams.matched_beams(measured, self.shape)
        return columns, beams.whitener(columns) @ precoder


class Selected(Stage):
    """Grid beams chosen from the measured channels, so all M of them have to be measured."""

    adapts = True
    orthonormal = True

    def reduce(self, channel: ComplexArray) -> ComplexArray:
        return beams.beamspace(channel, self.shape)

    def adapt(self, measured: ComplexArray) -> Callable[[ComplexArray], ComplexArray]:
        return functools.partial(_pick, self.cells(measured))

    def hardware(self, measured: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        return grid_beams(self.shape, self.cells(measured)), precoder

    def cells(self, measured: ComplexArray) -> IntArray:
        """(B, N): the grid cells for (B, K, M) channels in beamspace."""
        return np.sort(beams.selected_cells(np.ascontiguousarray(measured), self.chains))


def _pick(cells: IntArray, beamspace: ComplexArray) -> ComplexArray:
    return np.take_along_axis(beamspace, cells[:, None], -1)


def _project(basis: ComplexArray, channel: ComplexArray) -> ComplexArray:
    return channel @ basis


def _eigen(config: Config, sample: Sample) -> Stage:
    shape, chains = config.antennas, config.rf_chains
    if config.channels is None:
        return Fixed(shape, beams.group_eigen_beams(config, shape, chains // config.groups))
    return Fixed(shape, beams.eigen_beams(sample(), math.prod(shape), chains))


FITTED = ("eigen", "strongest")
"""The stages whose beams are fitted to given channels."""

STAGES: dict[str, Callable[[Config, Sample], Stage]] = {
    "angular": lambda c, _: Grid(c.antennas, beams.angular_cells(c, c.antennas, c.rf_chains // c.groups)),
    "digital": lambda c, _: Digital(c.antennas, c.rf_chains),
    "eigen": _eigen,
    "matched": lambda c, _: Matched(c.antennas, c.rf_chains),
    "selected": lambda c, _: Selected(c.antennas, c.rf_chains),
    "strongest": lambda c, sample: Grid(c.antennas, beams.strongest_cells(sample(), c.antennas, c.rf_chains)),
}
"""Those that know nothing of `phase_bits` and `connection`."""


def make_stage(task: str, config: Config, sample: Sample) -> Stage:
    """The stage that the options name. Where the agent chooses the beams, it passes on every antenna."""
    hardware = config.hardware
    if config.rf == "free":
        return Digital(config.antennas, hardware.antennas)
    if config.rf in DESIGNS:
        return Designed(config, functools.partial(_designed, config.rf, hardware))
    if own := own_beamformer(config.rf):
        return Designed(config, own.rf_stage(HybridProblem.of(task, config)))
    stage = STAGES[config.rf](config, sample)
    if hardware.ideal:
        return stage
    if isinstance(stage, Fixed):
        return Fixed(config.antennas, hardware.project(stage.columns))
    return Designed(config, functools.partial(_nearest_beams, stage, hardware))


def _designed(name: str, hardware: Hardware, channel: ComplexArray) -> ComplexArray:
    return DESIGNS[name](channel, hardware)


def _nearest_beams(stage: Stage, hardware: Hardware, channel: ComplexArray) -> ComplexArray:
    no_streams = np.zeros((len(channel), stage.chains, 0), complex)
    return hardware.project(stage.hardware(stage.reduce(channel), no_streams)[0])
