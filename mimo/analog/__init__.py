"""Designs of the analog beamformer F from the channel. Each is also an RF stage, and an agent."""

from collections.abc import Callable

from ...common.dtypes import ComplexArray
from ..hardware import Hardware
from .altmin import altmin
from .mo_altmin import mo_altmin
from .omp import omp
from .phased import phased

Design = Callable[[ComplexArray, Hardware], ComplexArray]
"""Takes (B, K, M) channels, scaled by √P/σ, to (B, M, N) beams that the hardware can make."""

DESIGNS: dict[str, Design] = {"phased": phased, "omp": omp, "altmin": altmin, "mo-altmin": mo_altmin}
