"""The physics of α-fair hybrid precoding, as pure, batched functions.

The functions take NumPy arrays, or torch tensors with gradients, and a result has the highest precision among the
arguments. Precoders, rates and array responses are worked out in double precision even so. On a device that has none,
such as Apple's MPS, they are worked out on the CPU and come back in single precision. `Link` is for NumPy alone, and
always gives double precision.
"""

from ..common.errors import InputError
from .array import phase_response, steering_vectors
from .channel import jakes_correlation
from .fairness import energy_efficiency, fair_rate, jain_index, rate_gap, utility
from .link import Link
from .precoder import baseband_precoder, transfer_block, user_rates

__all__ = [
    "InputError",
    "Link",
    "baseband_precoder",
    "energy_efficiency",
    "fair_rate",
    "jain_index",
    "jakes_correlation",
    "phase_response",
    "rate_gap",
    "steering_vectors",
    "transfer_block",
    "user_rates",
    "utility",
]
