"""Annealed ascent of the α-utility over the phases of F and the uplink powers β.

By duality, β and F fix the best B and the rates. Each iteration moves β towards its optimum, finds the weights
under which that β also maximises a weighted sum-rate, and sets each phase shifter in turn to raise that sum. It
has the same gradient in F as the utility, at any α. Fading noise lets the phases leave a local optimum.
"""

import numpy as np
from numpy.typing import NDArray

from ....common.dtypes import ComplexArray, FloatArray
from ....mimo.beams import whitener
from ....mimo.duality import dual_powers
from ....mimo.fairness import padded_fair_rate
from ....mimo.hardware import Hardware
from ....mimo.kernels.phases import subarray_channels, sweep_full, sweep_subarrays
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
    network = _Full(hardware) if hardware.connection == "full" else _Subarrays(hardware)
    channel, entries = np.array(channel, np.complex128, order="C", copy=None), network.entries(start)
    snr = np.vecdot(channel, channel).real
    gain = _moderating_gain(snr)
    effective = network.effective(channel, entries)
    beta, first, evaluations = _solved(effective, alpha, snr > 0)
    weights = rate_weights(Link(effective * np.sqrt(gain)[..., None]), beta)
    best, record, fields = entries.copy(), np.full(len(channel), -np.inf), np.zeros(len(channel))
    # Every episode gets the same draws, so its result doesn't depend on its batch.
    random = np.random.default_rng(0)
    for left in reversed(range(iterations)):
        draws = random.standard_normal(2 * hardware.shifters).view(complex)
        spreads = fields * noise * (left / iterations) ** 2
        fields = network.sweep(channel, beta * gain, weights, entries, draws, spreads)
        link = Link(network.effective(channel, entries) * np.sqrt(gain)[..., None])
        found, values, spent = climb(
            link, slice(None), beta[:, None], np.zeros_like(beta), alpha, _BETA_STEPS, _BETA_TOLERANCE
        )
        beta, better = found[:, 0], values[:, 0] > record
        best[better], record[better] = entries[better], values[better, 0]
        evaluations += spent
        if left:
            inertia = min(alpha, 1) * (_LAST_INERTIA + (_FIRST_INERTIA - _LAST_INERTIA) * left / iterations)
            weights = inertia * weights + (1 - inertia) * rate_weights(link, beta)
    _, last, spent = _solved(network.effective(channel, best), alpha, snr > 0)
    beams, lost = network.beams(best), ~(last > first)
    beams[lost] = start[lost]
    return beams, evaluations + spent


def rate_weights(link: Link, beta: FloatArray) -> FloatArray:
    """The (B, K) weights, with a sum of 1, under which β is a stationary point of the weighted sum-rate.

    At the best β they are proportional to U′(R_k), and at α = ∞ to the multipliers of the equal rates.
    """
    identity, root = np.eye(beta.shape[1]), np.sqrt(beta)
    errors = np.linalg.inv(identity + root[..., None] * link.gram * root[:, None])
    slopes = identity - abs(errors) ** 2 / errors.diagonal(0, 1, 2).real[:, None]  # Of R_k in log β_j
    weights = np.linalg.solve(slopes + 1e-13 * identity, (beta * (link.snr > 0))[..., None])
    return shares(np.maximum(weights[..., 0], 0.0))


class _Full:
    """A fully connected network, whose wired entries are the whole (B, M, N) F."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._levels = 0 if hardware.phase_bits is None else 2**hardware.phase_bits

    def entries(self, beams: ComplexArray) -> ComplexArray:
        """A copy of the wired entries."""
        return np.array(beams, np.complex128, order="C")

    def beams(self, entries: ComplexArray) -> ComplexArray:
        return entries

    def effective(self, channel: ComplexArray, entries: ComplexArray) -> ComplexArray:
        """(B, K, N): the channel on an orthonormal basis of the beams."""
        return channel @ entries @ whitener(entries)

    def sweep(
        self,
        channel: ComplexArray,
        beta: FloatArray,
        weights: FloatArray,
        entries: ComplexArray,
        draws: ComplexArray,
        spreads: FloatArray,
    ) -> FloatArray:
        """Set each entry once, in place. Returns each episode's mean size of a field."""
        return sweep_full(channel, beta, weights, entries, self._levels, draws, spreads)


class _Subarrays(_Full):
    """Subarrays, whose wired entries are (B, M)."""

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        self._wired = np.s_[:, np.arange(hardware.antennas), hardware.chain_of]
        self._edges = np.searchsorted(hardware.chain_of, np.arange(hardware.chains + 1))

    def entries(self, beams: ComplexArray) -> ComplexArray:
        return super().entries(beams[self._wired])

    def beams(self, entries: ComplexArray) -> ComplexArray:
        beams = np.zeros((*entries.shape, self._hardware.chains), np.complex128)
        beams[self._wired] = entries
        return beams

    def effective(self, channel: ComplexArray, entries: ComplexArray) -> ComplexArray:
        return subarray_channels(channel, entries, self._edges)

    def sweep(
        self,
        channel: ComplexArray,
        beta: FloatArray,
        weights: FloatArray,
        entries: ComplexArray,
        draws: ComplexArray,
        spreads: FloatArray,
    ) -> FloatArray:
        return sweep_subarrays(channel, beta, weights, entries, self._edges, self._levels, draws, spreads)


def _solved(
    effective: ComplexArray, alpha: float, heard: NDArray[np.bool_]
) -> tuple[FloatArray, FloatArray, int]:
    """The β that `duality` finds, the fair rate of the users who have a channel, and the evaluations."""
    link = Link(effective)
    beta, spent = best_beta(link, alpha)
    beta = shares(beta * heard)  # At α = ∞ a silent user may have been given all the power.
    rates = link.rates(np.hstack([dual_powers(link, beta), beta])[:, None])[:, 0]
    present = heard | ~heard.any(axis=-1, keepdims=True)
    return beta, padded_fair_rate(rates, alpha, present), spent + len(effective)


def _moderating_gain(snr: FloatArray) -> FloatArray:
    """(B, K) factors that cap each user's SNR, and raise them all if even the strongest is faint."""
    snr = np.maximum(snr, 1e-280)
    lift = np.maximum(_LOWEST_SNR / snr.max(axis=-1, keepdims=True), 1.0)
    result: FloatArray = np.minimum(lift, _HIGHEST_SNR / snr)
    return result
