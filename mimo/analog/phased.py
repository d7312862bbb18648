"""The beams of Liang, Xu and Dong, "Low-Complexity Hybrid Precoding in Massive Multiuser MIMO Systems".

The paper has as many chains as users. Here the chains go round the users, so those beyond K add nothing unless the
array has subarrays.
"""

import numpy as np

from ...common.dtypes import ComplexArray
from ..hardware import Hardware


def phased(channel: ComplexArray, hardware: Hardware) -> ComplexArray:
    """Each chain takes the conjugate phases of one user's channel."""
    users = np.arange(hardware.chains) % channel.shape[1]
    return hardware.project(channel[:, users].conj().mT)
