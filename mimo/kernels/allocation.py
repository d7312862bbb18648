"""One slot's β for users who are each promised a rate, and who share what is left by their weights. Compiled."""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from .power_control import (
    BETA,
    CAP,
    FLOOR,
    INVERSE_GAIN,
    PRICE,
    PRIORITY,
    SHARE,
    harm,
    hold,
    inverse_gain,
    meet_floors,
    own,
    set_beta,
    share_the_rest,
    squared,
    weigh,
    workspace,
)

_FIRST_SWEEPS = 4
_LATER_SWEEPS = 2
"""After each user who is put aside."""
_PRICE_SWEEPS = 3
LAST_SWEEPS = 3
USUAL_SWEEPS = 10
"""About what fitting the floors takes on `Streaming`, where one or two users are put aside in a slot."""
_HALVINGS = 10
_LARGEST = 1e100
"""Where Q has lost its digits, products of the results must still be finite."""


@inner
def _price_floors(q: FloatArray, table: FloatArray, count: int) -> None:
    """Fill the row PRICE with what a unit of each β adds to their sum, once the others have made up for its harm."""
    for k in range(count):
        weigh(q, table, k, 0.0)
    for _ in range(_PRICE_SWEEPS):
        for k in range(count):
            table[PRICE, k] = 1 + harm(q, count, k)
            weigh(q, table, k, table[PRICE, k] * (table[BETA, k] + inverse_gain(q, table, k)))


@inner
def _fit(
    q: FloatArray, table: FloatArray, count: int, per_beta: float, per_price: float, most: float
) -> None:
    """Withdraw the floor with the least PRIORITY for its cost, until the others take at most this share."""
    total = meet_floors(q, table, count, _FIRST_SWEEPS)
    for _ in range(count):
        if total <= most:
            break
        _price_floors(q, table, count)
        last, lowest = 0, math.inf
        for k in range(count):
            if table[FLOOR, k] > 0:
                cost = per_beta * math.log(table[BETA, k]) + per_price * math.log(table[PRICE, k])
                if table[PRIORITY, k] - cost < lowest:
                    last, lowest = k, table[PRIORITY, k] - cost
        table[FLOOR, last] = table[SHARE, last] = 0.0
        set_beta(q, table, count, last, 0.0)
        total = meet_floors(q, table, count, _LATER_SWEEPS)


@inner
def _start_by_weight(q: FloatArray, table: FloatArray, count: int) -> None:
    """With no floors, begin with β in proportion to SHARE. From zero, the first users would keep the later ones out."""
    total = 0.0
    for k in range(count):
        if table[FLOOR, k] > 0:
            return
        total += table[SHARE, k]
    for k in range(count if total > 0 else 0):
        set_beta(q, table, count, k, table[SHARE, k] / total)


@inner
def _best_beta(table: FloatArray, k: int, price: float, inverse: float) -> float:
    """Water-filling at this price for a unit of β, within the user's floor and cap."""
    wanted = table[SHARE, k] / price - inverse
    return float(min(max(wanted, table[FLOOR, k] * inverse), table[CAP, k] * inverse, 1.0))


@inner
def _share_by_price(q: FloatArray, table: FloatArray, count: int, sweeps: int) -> None:
    """Raise the sum of the rates with the weights in the row SHARE. Each β pays for power, and for its harm."""
    power_price = 1e-30
    for k in range(count):
        weigh(q, table, k, table[SHARE, k])
        power_price += table[SHARE, k] / 2
    for _ in range(sweeps):
        for k in range(count):
            table[PRICE, k], table[INVERSE_GAIN, k] = harm(q, count, k), inverse_gain(q, table, k)
        step = 16.0
        for _ in range(_HALVINGS):
            total = 0.0
            for k in range(count):
                total += _best_beta(table, k, power_price + table[PRICE, k], table[INVERSE_GAIN, k])
            power_price, step = power_price * step if total > 1 else power_price / step, math.sqrt(step)
        for k in range(count):
            price, inverse = power_price + harm(q, count, k), inverse_gain(q, table, k)
            set_beta(q, table, count, k, _best_beta(table, k, price, inverse))
            weigh(q, table, k, price * (table[BETA, k] + inverse))
    for k in range(count):
        table[SHARE, k] = table[BETA, k]


@compiled
def allocate(
    gram: ComplexArray,
    floor: FloatArray,
    cap: FloatArray,
    priority: FloatArray,
    per_beta: float,
    per_price: float,
    most: float,
    weight: FloatArray,
    sweeps: int,
) -> FloatArray:
    """(B, K) β. The other arrays are (B, K) too, and `floor` and `cap` are SINRs."""
    beta = np.zeros(cap.shape)
    q, table, places = workspace(cap.shape[1])
    for b in range(len(cap)):
        count = hold(gram[b], cap[b], q, table, places)
        for k in range(count):
            table[FLOOR, k], table[SHARE, k] = floor[b, places[k]], weight[b, places[k]]
            table[PRIORITY, k] = priority[b, places[k]]
        _fit(q, table, count, per_beta, per_price, most)
        _start_by_weight(q, table, count)
        _share_by_price(q, table, count, sweeps)
        share_the_rest(q, table, count, LAST_SWEEPS)
        for k in range(count):
            beta[b, places[k]] = table[BETA, k] if 0 < table[BETA, k] <= 1 else 0.0
    return beta


@compiled
def probe(
    gram: ComplexArray,
    floor: FloatArray,
    cap: FloatArray,
    priority: FloatArray,
    per_beta: float,
    per_price: float,
    most: float,
    pairs: bool,
) -> tuple[FloatArray, Float32Array]:
    """What the floors that fit would take: (3, B, K) β, β for each unit of SINR, and prices.

    With `pairs`, also the (B, K, K) squared partial correlations of the users there.
    """
    levels = np.zeros((3, *cap.shape))
    couplings = np.zeros((len(cap) * pairs, cap.shape[1], cap.shape[1]), np.float32)
    q, table, places = workspace(cap.shape[1])
    for b in range(len(cap)):
        count = hold(gram[b], cap[b], q, table, places)
        for k in range(count):
            table[FLOOR, k], table[PRIORITY, k] = floor[b, places[k]], priority[b, places[k]]
        _fit(q, table, count, per_beta, per_price, most)
        _price_floors(q, table, count)
        for k in range(count):
            user = places[k]
            levels[0, b, user], levels[1, b, user] = table[BETA, k], inverse_gain(q, table, k)
            levels[2, b, user] = table[PRICE, k]
            for u in range(k if pairs else 0):
                coupling = min(squared(q, k, u) / (own(q, k) * own(q, u)), 1.0)
                couplings[b, user, places[u]] = couplings[b, places[u], user] = coupling
    return np.minimum(np.nan_to_num(levels), _LARGEST), couplings
