"""The physics of α-fair hybrid precoding, as pure, batched functions.

`user_rates`, `baseband_precoder` and the measures of rates take NumPy arrays, or torch tensors with gradients.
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
