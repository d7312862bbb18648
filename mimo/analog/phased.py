"""The beams of Liang, Xu and Dong, "Low-Complexity Hybrid Precoding in Massive Multiuser MIMO Systems"."""

import numpy as np

from ...common.dtypes import ComplexArray
from ..hardware import Hardware


def phased(channel: ComplexArray, hardware: Hardware) -> ComplexArray:
    """Each chain takes the conjugate phases of one user's channel. The paper has as many chains as users."""
    users = np.arange(hardware.chains) % channel.shape[1]
    return hardware.project(channel[:, users].conj().mT)
