"""Annealed ascent of the α-utility over the phases of F and the uplink powers β.

By duality, β and F fix the best B and the rates. Each iteration moves β towards its optimum, finds the weights
under which that β also maximises a weighted sum-rate, and sets each phase shifter in turn to raise that sum. It
has the same gradient in F as the utility, at any α. Fading noise lets the phases leave a local optimum.
"""

import numpy as np

from ....common.dtypes import ComplexArray, FloatArray
from ....mimo.beams import whitener
from ....mimo.duality import dual_powers
from ....mimo.fairness import padded_fair_rate
from ....mimo.hardware import Hardware
from ....mimo.kernels.phases import sweep_full, sweep_subarrays
from ....mimo.link import Link
from ....mimo.precoder import shares
from ..ascent import climb
from ..duality import best_beta

_BETA_STEPS = 6
_BETA_TOLERANCE = 1e-7
_FIRST_INERTIA, _LAST_INERTIA = 0.5, 0.95
"""The share of the old weights that stays, from α = 1 on. Without it, users who share chains are served in turns."""
_LOWEST_SNR, _HIGHEST_SNR = 1e-6, 1e8
"""The sweeps lose their digits outside this range, and the best beams hardly change there."""


def anneal(
    channel: ComplexArray,
    hardware: Hardware,
    alpha: float,
    start: ComplexArray,
    iterations: int,
    noise: float,
) -> tuple[ComplexArray, int]:
    """(B, M, N) beams for (B, K, M) channels that are no worse than `start`, and the evaluations spent.

    `noise` is the size of the first random pushes on a phase shifter, relative to the mean pull of the utility.
    """
    beta, first, evaluations = _solved(channel, hardware, start, alpha)
    moderate = _moderate(channel)
    by_antenna = np.ascontiguousarray(moderate.mT)
    beams, best = np.array(start, np.complex128, order="C"), start.copy()
    link = _effective(moderate, hardware, beams)
    weights = rate_weights(link, beta)
    record, fields = np.full(len(channel), -np.inf), np.zeros(len(channel))
    # Every episode gets the same draws, so its result doesn't depend on its batch.
    random = np.random.default_rng(0)
    for left in reversed(range(iterations)):
        draws = random.standard_normal(2 * hardware.shifters).view(complex)
        spreads = fields * noise * (left / iterations) ** 2
        fields = _sweep(by_antenna, hardware, beta, weights, beams, draws, spreads)
        link = _effective(moderate, hardware, beams)
        found, values, spent = climb(
            link, slice(None), beta[:, None], np.zeros_like(beta), alpha, _BETA_STEPS, _BETA_TOLERANCE
        )
        beta, better = found[:, 0], values[:, 0] > record
        best[better], record[better] = beams[better], values[better, 0]
        inertia = min(alpha, 1) * (_LAST_INERTIA + (_FIRST_INERTIA - _LAST_INERTIA) * left / iterations)
        weights = inertia * weights + (1 - inertia) * rate_weights(link, beta)
        evaluations += spent
    _, last, spent = _solved(channel, hardware, best, alpha)
    return np.where((last > first)[:, None, None], best, start), evaluations + spent


def rate_weights(link: Link, beta: FloatArray) -> FloatArray:
    """The (B, K) weights, with a sum of 1, under which β is a stationary point of the weighted sum-rate.

    At the best β they are proportional to U′(R_k), and at α = ∞ to the multipliers of the equal rates.
    """
    identity, root = np.eye(beta.shape[1]), np.sqrt(beta)
    errors = np.linalg.inv(identity + root[..., None] * link.gram * root[:, None])
    slopes = identity - abs(errors) ** 2 / errors.diagonal(0, 1, 2).real[:, None]  # Of R_k in log β_j
    weights = np.linalg.solve(slopes + 1e-13 * identity, (beta * (link.snr > 0))[..., None])
    return shares(np.maximum(weights[..., 0], 0.0))


def _sweep(
    by_antenna: ComplexArray,
    hardware: Hardware,
    beta: FloatArray,
    weights: FloatArray,
    beams: ComplexArray,
    draws: ComplexArray,
    spreads: FloatArray,
) -> FloatArray:
    """Set each phase of the beams once, in place. Returns each episode's mean size of a field."""
    levels = 0 if hardware.phase_bits is None else 2**hardware.phase_bits
    if hardware.connection == "full":
        return sweep_full(by_antenna, beta, weights, beams, levels, draws, spreads)
    edges = np.searchsorted(hardware.chain_of, np.arange(hardware.chains + 1))
    return sweep_subarrays(by_antenna, beta, weights, beams, edges, levels, draws, spreads)


def _effective(channel: ComplexArray, hardware: Hardware, beams: ComplexArray) -> Link:
    """The channel on an orthonormal basis of the beams, which subarrays are by themselves."""
    effective = channel @ beams
    return Link(effective @ whitener(beams) if hardware.connection == "full" else effective)


def _solved(
    channel: ComplexArray, hardware: Hardware, beams: ComplexArray, alpha: float
) -> tuple[FloatArray, FloatArray, int]:
    """The β that `duality` finds for these beams, the fair rate of the users with a channel, and the evaluations."""
    link = _effective(channel, hardware, beams)
    beta, spent = best_beta(link, alpha)
    heard = channel.any(axis=-1)
    beta = shares(beta * heard)  # At α = ∞ a silent user may have been given all the power.
    rates = link.rates(np.hstack([dual_powers(link, beta), beta])[:, None])[:, 0]
    present = heard | ~heard.any(axis=-1, keepdims=True)
    return beta, padded_fair_rate(rates, alpha, present), spent + len(channel)


def _moderate(channel: ComplexArray) -> ComplexArray:
    """The channel with each user's SNR capped, and raised as a whole if even the strongest is faint."""
    snr = np.maximum(np.vecdot(channel, channel).real, 1e-300)
    lift = np.maximum(_LOWEST_SNR / snr.max(axis=-1, keepdims=True), 1.0)
    gain = np.minimum(lift, _HIGHEST_SNR / np.maximum(snr, 1e-290))
    result: ComplexArray = channel * np.sqrt(gain)[..., None]
    return result
