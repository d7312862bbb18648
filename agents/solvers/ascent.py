"""Compiled ascent of Σ_k U_α(credit_k + R_k) over the uplink powers β, which sum to 1.

With M = (I + B^½ G B^½)⁻¹ and B = diag(β), the uplink rates are R_k = −log₂ M_kk. Raising log β_j earns
w_j(1 − M_jj) and costs the others Σ_{k≠j} w_k|M_kj|²/M_kk, where w = U′. At an optimum the earning equals
that cost plus λβ_j. Each step multiplies β_j by a damped ratio of the two sides, which always points
uphill. Momentum speeds it up, and a step that loses is taken back and halved.

A crowd never forms the K×K matrix M. With y_k = L⁻¹h_k* from `mimo/kernels/cholesky.py`,
M_kj = δ_kj − √(β_k β_j)·y_kᴴy_j, and each cost is a quadratic form in y_j.

At α = ∞ the step is β ← β/SINR, which converges to the exact optimum.
"""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from ...mimo.kernels import crowd, one_cell
from ...mimo.kernels.lanes import LANES, get, lane_matrix, larger, put, smaller, spread
from ...mimo.kernels.one_cell import BETA, INVERSE_BETA, SIGNAL, dot, size
from ...mimo.link import Link

OFF = 1e-30
"""The least β."""

_TINY = 1e-150
_MAX_STEP = 4.0
_BELOW_ONE = 1 - 2.0**-53

# Rows of the lane matrix `state`, which has a column for each user.
_SINR, _WEIGHT, _COST, _BEST, _STEP, _SPEED, _LOG_RATE, _STATE_ROWS = range(8)

# Rows of `progress`, which has a column for each lane.
_AGE, _STREAK, _PACE, _TRIAL, _PROGRESS_ROWS = range(5)

_Goal = tuple[FloatArray, FloatArray, float, int, float]
"""The (B, K) credits and SNRs, α, the most steps, and the tolerance."""

_Jobs = tuple[FloatArray, FloatArray, IntArray, FloatArray]
"""The (B, S, K) best β and (B, S) values so far, each lane's number among them or −1, and `progress`."""


@inner
def _value(state: FloatArray, lane: int, credit: FloatArray, alive: FloatArray, alpha: float) -> float:
    """The log of the fair rate of the users that have a channel. Fills _WEIGHT with U′, up to a factor."""
    anchor, count = math.inf if alpha >= 1 else -math.inf, 0
    for k in range(len(credit)):
        if alive[k] > 0:
            level = math.log(max(credit[k] + math.log1p(state[_SINR, k, lane]) / math.log(2), _TINY))
            anchor, count = min(anchor, level) if alpha >= 1 else max(anchor, level), count + 1
            state[_LOG_RATE, k, lane] = level
    if alpha == math.inf or count == 0:
        return anchor if count else 0.0
    total = 0.0
    for k in range(len(credit)):
        state[_WEIGHT, k, lane] = 0.0
        if alive[k] > 0:
            state[_LOG_RATE, k, lane] = level = state[_LOG_RATE, k, lane] - anchor
            state[_WEIGHT, k, lane] = math.exp(-alpha * level)
            total += level if alpha == 1 else math.expm1((1 - alpha) * level)
    return anchor + (total / count if alpha == 1 else math.log1p(total / count) / (1 - alpha))


@inner
def _direction(state: FloatArray, rows: FloatArray, lane: int, credit: FloatArray, alpha: float) -> float:
    """Fill _STEP with the step in log β. Returns the gain in log fair rate that it promises."""
    users, price, mass = len(credit), 0.0, _TINY
    for k in range(users):
        price += state[_WEIGHT, k, lane] * rows[SIGNAL, k, lane] - state[_COST, k, lane]
    promise = 0.0
    for k in range(users):
        sinr, share = state[_SINR, k, lane], max(rows[SIGNAL, k, lane], _TINY)
        cost = max(state[_COST, k, lane] + max(price, 0.0) * rows[BETA, k, lane], _TINY**2)
        nats = max(math.log1p(sinr) + credit[k] * math.log(2), _TINY)
        # The weight may have underflowed, so the ratio is formed from its log.
        ratio = math.log(share / cost) - alpha * state[_LOG_RATE, k, lane]
        stiffness = max(share + alpha * share / nats, 0.5)
        step = min(max(ratio / stiffness, -_MAX_STEP), _MAX_STEP) if sinr > 0 else -_MAX_STEP
        state[_STEP, k, lane] = step
        promise += (state[_WEIGHT, k, lane] * share - cost) * step
        mass += state[_WEIGHT, k, lane] * nats
    return promise / mass


@inner
def _balance(state: FloatArray, lane: int, credit: FloatArray, alive: FloatArray, value: float) -> float:
    """Fill _STEP for α = ∞. Returns how far the highest rate is above the lowest, in logs."""
    gap = 0.0
    for k in range(len(credit)):
        state[_STEP, k, lane] = -math.log(max(state[_SINR, k, lane], _TINY)) if alive[k] > 0 else -200.0
        if alive[k] > 0:
            gap = max(gap, state[_LOG_RATE, k, lane] - value)
    return gap


@inner
def _advance(state: FloatArray, rows: FloatArray, lane: int, pace: float, momentum: float) -> None:
    """Set the row BETA one step on from the best point."""
    total = 0.0
    for k in range(rows.shape[1]):
        speed = momentum * state[_SPEED, k, lane] + pace * state[_STEP, k, lane]
        state[_SPEED, k, lane] = speed
        rows[BETA, k, lane] = state[_BEST, k, lane] * math.exp(min(speed, 300.0))
        total += rows[BETA, k, lane]
    for k in range(rows.shape[1]):
        rows[BETA, k, lane] = max(rows[BETA, k, lane] / max(total, _TINY), OFF)


@inner
def _begin(jobs: _Jobs, begun: int, state: FloatArray, rows: FloatArray) -> tuple[int, int]:
    """Give each idle lane the next start. Returns how many starts have begun, and how many lanes are busy."""
    best, values, job, progress = jobs
    busy = 0
    for lane in range(LANES):
        if job[lane] < 0 and begun < values.size:
            b, s = divmod(begun, values.shape[1])
            job[lane] = begun
            begun += 1
            progress[_AGE, lane] = progress[_STREAK, lane] = 0.0
            progress[_PACE, lane] = 1.0
            for k in range(best.shape[2]):
                state[_BEST, k, lane] = max(best[b, s, k], OFF)
                state[_STEP, k, lane] = state[_SPEED, k, lane] = state[_LOG_RATE, k, lane] = 0.0
            _advance(state, rows, lane, 0.0, 0.0)
        busy += job[lane] >= 0
    return begun, busy


@inner
def _channel(jobs: _Jobs, lane: int) -> int:
    """The channel of a lane's start. It is negative for an idle lane."""
    _, values, job, _ = jobs
    b: int = job[lane] // values.shape[1]
    return b


@inner
def _weigh(goal: _Goal, jobs: _Jobs, state: FloatArray) -> None:
    """From _SINR, fill _TRIAL and _WEIGHT."""
    credit, snr, alpha, _, _ = goal
    _, _, _, progress = jobs
    for lane in range(LANES):
        b = _channel(jobs, lane)
        if b >= 0:
            progress[_TRIAL, lane] = _value(state, lane, credit[b], snr[b], alpha)


@inner
def _step(goal: _Goal, jobs: _Jobs, state: FloatArray, rows: FloatArray) -> None:
    """In each busy lane, keep the trial or take it back. Then set the next one, or make the lane idle."""
    credit, snr, alpha, steps, tolerance = goal
    best, values, job, progress = jobs
    for lane in range(LANES):
        if job[lane] < 0:
            continue
        b, s = divmod(job[lane], values.shape[1])
        age, trial = progress[_AGE, lane] + 1, progress[_TRIAL, lane]
        streak, pace = progress[_STREAK, lane], progress[_PACE, lane]
        promise = math.inf
        if age == 1 or trial >= values[b, s] or alpha == math.inf:
            values[b, s] = trial
            for k in range(best.shape[2]):
                best[b, s, k] = state[_BEST, k, lane] = rows[BETA, k, lane]
            if alpha == math.inf:
                promise = _balance(state, lane, credit[b], snr[b], trial)
                pace = 1.0 if age % 4 else 0.5  # Two parallel users would swap for ever.
            else:
                promise = _direction(state, rows, lane, credit[b], alpha)
                pace = min(1.5 * pace, 1.0)
                streak += 1
        else:
            pace *= 0.5 if streak < 3 else 1.0
            streak = 0.0
        progress[_AGE, lane], progress[_STREAK, lane], progress[_PACE, lane] = age, streak, pace
        if promise < tolerance or age >= steps or pace < 1e-9:
            job[lane] = -1
        else:
            _advance(state, rows, lane, pace, max(streak - 2, 0.0) / (streak + 3))


@inner
def _costs(x: FloatArray, rows: FloatArray, state: FloatArray) -> None:
    """Fill _COST with Σ_{k≠j} w_k|M_kj|²/M_kk, where M_kj = X_kj/√(β_k β_j). Uses up _WEIGHT."""
    for i in range(len(x)):
        put(state, _WEIGHT, i, get(state, _WEIGHT, i) / get(x, i, 2 * i))
        cost = spread(0.0)
        for j in range(i):
            square = size(x, i, j)
            cost += square * get(state, _WEIGHT, j)
            put(state, _COST, j, get(state, _COST, j) + square * get(state, _WEIGHT, i))
        put(state, _COST, i, cost)
    for j in range(len(x)):
        put(state, _COST, j, get(state, _COST, j) * get(rows, INVERSE_BETA, j))
        put(state, _WEIGHT, j, get(state, _WEIGHT, j) * get(x, j, 2 * j))


@compiled
def _climb_few(gram: ComplexArray, goal: _Goal, jobs: _Jobs) -> int:
    """Do the jobs in the K×K form. Returns the evaluations."""
    users = gram.shape[1]
    g, x, rows, held = one_cell.workspace(users)
    state = lane_matrix(_STATE_ROWS, users)
    begun = evaluations = 0
    while True:
        begun, busy = _begin(jobs, begun, state, rows)
        if not busy:
            return evaluations
        evaluations += busy
        for lane in range(LANES):
            if _channel(jobs, lane) >= 0:
                one_cell.hold(gram, _channel(jobs, lane), lane, held, g)
        one_cell.invert(g, x, rows)
        for k in range(users):
            put(rows, SIGNAL, k, larger(get(rows, SIGNAL, k), 0.0))
            put(state, _SINR, k, get(rows, SIGNAL, k) / (get(x, k, 2 * k) * get(rows, INVERSE_BETA, k)))
        _weigh(goal, jobs, state)
        _costs(x, rows, state)
        _step(goal, jobs, state, rows)


@inner
def _crowd_costs(y: FloatArray, q: FloatArray, rows: FloatArray, state: FloatArray) -> None:
    """`_costs` from the rows y_kᴴ: a sum over all k, less user j's own term."""
    for k in range(rows.shape[1]):
        put(state, _COST, k, get(state, _WEIGHT, k) * get(rows, BETA, k) / (1.0 - get(rows, SIGNAL, k)))
    crowd.outer_sum(y, state, _COST, q)
    crowd.quadratic_forms(y, q, state, _COST)
    for j in range(rows.shape[1]):
        own = get(state, _WEIGHT, j) * get(rows, SIGNAL, j) * get(state, _SINR, j)
        put(state, _COST, j, larger(get(rows, BETA, j) * get(state, _COST, j) - own, 0.0))


@compiled
def _climb_crowd(channel: ComplexArray, goal: _Goal, jobs: _Jobs) -> int:
    """Do the jobs in the N×N form. Returns the evaluations."""
    users, chains = channel.shape[1:]
    h, x, q, rows, held = crowd.workspace(users, chains)
    y, state = x[chains:], lane_matrix(_STATE_ROWS, users)
    begun = evaluations = 0
    while True:
        begun, busy = _begin(jobs, begun, state, rows)
        if not busy:
            return evaluations
        evaluations += busy
        for lane in range(LANES):
            if _channel(jobs, lane) >= 0:
                crowd.hold(channel, _channel(jobs, lane), lane, held, h, rows)
        crowd.whiten(h, x, rows)
        for k in range(users):
            signal = smaller(get(rows, BETA, k) * dot(y, k, y, k, 0, chains)[0], _BELOW_ONE)
            put(rows, SIGNAL, k, signal)
            put(state, _SINR, k, signal / (1.0 - signal))
        _weigh(goal, jobs, state)
        _crowd_costs(y, q, rows, state)
        _step(goal, jobs, state, rows)


def climb(
    link: Link,
    channels: slice | IntArray,
    starts: FloatArray,
    credit: FloatArray,
    alpha: float,
    steps: int,
    tolerance: float,
) -> tuple[FloatArray, FloatArray, int]:
    """From (B, S, K) starts: the best β of each, the (B, S) logs of their fair rates, and the evaluations.

    `channels` picks B of the link's channels, and of the rows of `credit`. That is in bps/Hz, and must be zero at
    α = ∞. A lane takes the next start when it is done.
    """
    best, values = np.array(starts, np.float64, order="C"), np.empty(starts.shape[:2])
    jobs = best, values, np.full(LANES, -1), np.empty((_PROGRESS_ROWS, LANES))
    goal = np.ascontiguousarray(credit[channels]), link.snr[channels], float(alpha), steps, tolerance
    if link.crowded:
        return best, values, _climb_crowd(link.channel[channels], goal, jobs)
    return best, values, _climb_few(link.gram[channels], goal, jobs)
