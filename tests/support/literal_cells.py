"""Several cells, one symbol at a time, sharing no code with the product."""

import literal
import numpy as np


def own_first(cell, cells, users):
    own = list(range(cell * users, (cell + 1) * users))
    return own + [user for user in range(cells * users) if user not in own]


def split(action, cells, users):
    """(C, K) shares of the power, and (C, J) weights in the users' common order."""
    power, beta = np.zeros((cells, users)), np.zeros((cells, cells * users))
    for cell, part in enumerate(np.asarray(action, float).clip(0, 1).reshape(cells, -1)):
        power[cell] = part[:users] / max(part[:users].sum(), 1)
        beta[cell, own_first(cell, cells, users)] = part[users:]
    return power, beta


def precoders(effective, action):
    """Each cell's (N, K) precoder, for (C, J, N) channels in the common order, with unit power and noise."""
    cells, everyone, chains = effective.shape
    users = everyone // cells
    power, beta = split(action, cells, users)
    result = []
    for cell, rows in enumerate(effective.astype(np.clongdouble)):
        matrix = np.eye(chains) + sum(
            beta[cell, j] * np.outer(rows[j].conj(), rows[j]) for j in range(everyone)
        )
        columns = literal.solve(matrix, rows[cell * users : (cell + 1) * users].conj().T)
        energy = (np.abs(columns) ** 2).sum(0)
        result.append(columns * np.sqrt(power[cell] / np.where(energy > 0, energy, 1)))
    return result


def sent_rates(channel, sent, noise=1.0):
    """The rates of (C, J, M) channels, where each cell sends through its own (M, K) matrix."""
    return literal.rates_of(np.hstack([rows @ own for rows, own in zip(channel, sent, strict=True)]), noise)


def rates(effective, action):
    return sent_rates(effective, precoders(effective, action))
