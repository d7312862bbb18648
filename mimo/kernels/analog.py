"""The inner loops of the analog designs."""

import math

import numpy as np

from ...common.compiler import compiled
from ...common.dtypes import ComplexArray, FloatArray

_LEAST_GAIN = 1e-14
"""Of the squared residual. A smaller gain is rounding error, and moves no phase."""


@compiled
def sweep_columns(
    beams: ComplexArray, cross: ComplexArray, gram: ComplexArray, moduli: FloatArray, levels: int
) -> bool:
    """Give each column of F in turn the phases that minimise ‖T − F·B‖, in place. Says whether any moved.

    `cross` is T·Bᴴ and `gram` is B·Bᴴ. A phase takes one of `levels` values, or any if that is 0.
    """
    antennas, chains = beams.shape
    step = math.tau / max(levels, 1)
    moved = False
    for n in range(chains):
        column = np.ascontiguousarray(gram[:, n])
        column[n] = 0
        others = beams @ column
        for m in range(antennas):
            if moduli[m, n] == 0:
                continue
            pull = cross[m, n] - others[m]
            if levels:
                phase = np.rint(math.atan2(pull.imag, pull.real) / step) * step
                best = moduli[m, n] * complex(math.cos(phase), math.sin(phase))
            else:
                best = pull * (moduli[m, n] / math.sqrt(pull.real**2 + pull.imag**2))
            if ((best - beams[m, n]) * pull.conjugate()).real > _LEAST_GAIN:
                beams[m, n] = best
                moved = True
    return moved
