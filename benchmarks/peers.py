"""What a researcher would write without FairBeam."""

from typing import Any

import gymnasium as gym
import numpy as np

from fairbeam.common.dtypes import ComplexArray, FloatArray
from fairbeam.envs import FairBeamEnv


def batched_rates(xp: Any, gram: Any, actions: Any) -> Any:
    """(S, K) rates by the K×K form of the equations, in NumPy or PyTorch."""
    users = gram.shape[-1]
    power, beta = actions[:, :users], actions[:, users:] + 1e-40
    power, beta = power / power.sum(-1)[:, None], beta / beta.sum(-1)[:, None]
    identity = xp.eye(users, dtype=actions.dtype)
    inverse = xp.linalg.inv(gram + identity / beta[:, None])
    received = gram @ inverse
    norms = (inverse.conj() * received).real.sum(-2)
    gains = (received.real**2 + received.imag**2) * (power / norms)[:, None]
    return xp.log2(1 + gains.diagonal(0, 1, 2) / (1 + (gains * (1 - identity)).sum(-1)))


def crowd_rates(channel: ComplexArray, actions: FloatArray) -> FloatArray:
    """(S, K) rates by the N×N form in NumPy, with one batched inverse. Like the kernel, it forms no K×K matrix."""
    users, chains = channel.shape
    power, beta = actions[:, :users], actions[:, users:]
    power, beta = power / power.sum(-1)[:, None], beta / beta.sum(-1)[:, None]
    # With a table of each user's h* hᵀ, a sum over users is one real matrix product for all candidates.
    terms = (channel.conj()[:, :, None] * channel[:, None]).reshape(users, -1).view(float)
    inverse = np.linalg.inv(np.eye(chains) + (beta @ terms).view(complex).reshape(-1, chains, chains))
    conjugates = channel @ inverse
    parts = conjugates.view(float)
    weight = power / np.vecdot(parts, parts)
    signal = weight * np.vecdot(parts, channel.view(float)) ** 2
    covariance = (conjugates.conj().mT * weight[:, None]) @ conjugates
    received = covariance.reshape(len(actions), -1).view(float) @ terms.T
    return np.log2(1 + signal / (1 + received - signal))


def one_candidate_rates(channel: ComplexArray, action: FloatArray) -> FloatArray:
    """(K,) rates by Proposition 1 as printed, for an effective channel scaled by √P/σ."""
    users, chains = channel.shape
    power, beta = action[:users] / action[:users].sum(), action[users:] / action[users:].sum()
    adjoint = channel.conj().T
    columns = np.linalg.solve(np.eye(chains) + (adjoint * beta) @ channel, adjoint)
    gains = np.abs(channel @ columns) ** 2 * (power / (np.abs(columns) ** 2).sum(0))
    signal = gains.diagonal()
    return np.log2(1 + signal / (1 + gains.sum(1) - signal))


def mealpy_decision(name: str, channel: ComplexArray, seed: int) -> float:
    """The mean rate that mealpy finds with 1,100 evaluations."""
    from mealpy import GWO, PSO, FloatVar

    size = 2 * len(channel)
    problem = {
        "obj_func": lambda action: one_candidate_rates(channel, action + 1e-40).mean(),
        "bounds": FloatVar(lb=[0.0] * size, ub=[1.0] * size),
        "minmax": "max",
        "log_to": None,
    }
    search = {"gwo": GWO.OriginalGWO, "pso": PSO.OriginalPSO}[name](epoch=10, pop_size=100)
    return float(search.solve(problem, seed=seed).target.fitness)


class PlainEnv(gym.Env[Any, Any]):
    """The Proportional task in plain NumPy. It forms the 256-antenna channel, and has the same outputs."""

    def __init__(self) -> None:
        ours = FairBeamEnv("Proportional")
        ours.reset(seed=0)
        self.observation_space, self.action_space = ours.observation_space, ours.action_space
        self._beams = ours.precoder(np.ones(24))[0] * np.sqrt(ours.config.power_w / ours.config.noise_w)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        rng, index = self.np_random, np.arange(16)
        elevation = np.deg2rad(rng.uniform(40, 60, (2, 20, 1)))
        azimuth = np.deg2rad(rng.uniform(15, 35, (2, 20, 1)) + np.array([0, 180])[:, None, None])
        along_x = np.exp(-1j * np.pi * np.sin(elevation) * np.cos(azimuth) * index)
        along_y = np.exp(-1j * np.pi * np.sin(elevation) * np.sin(azimuth) * index)
        paths = (along_x[..., None] * along_y[..., None, :]).reshape(2, 20, 256)
        gains = (rng.standard_normal((2, 6, 20)) + 1j * rng.standard_normal((2, 6, 20))) / np.sqrt(40)
        loss = np.hypot(rng.uniform(10, 100, (2, 6, 1)), 10 - rng.uniform(1.5, 2.5, (2, 6, 1))) ** -3.76
        self._channel = channel = ((loss * gains) @ paths).reshape(12, 256) @ self._beams
        columns = np.linalg.solve(np.eye(16) + channel.conj().T @ channel / 12, channel.conj().T)
        received = np.abs(channel @ columns) ** 2 / (np.abs(columns) ** 2).sum(0)
        signal, norm = received.diagonal(), np.linalg.norm(channel, axis=1)
        levels = [norm**2, *(signal / (12 + received.sum(axis) - signal) for axis in (0, 1))]
        rows = np.hstack([np.log10(levels).T / 5, (channel / norm[:, None]).view(float)])
        self._observation = rows.astype(np.float32).ravel()
        return self._observation, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        rates = one_candidate_rates(self._channel, np.clip(action, 0, 1).astype(float))
        total, utility = rates.sum(), float(np.log(rates).sum())
        info = {
            "rates": rates, "sum_rate": total, "min_rate": rates.min(), "fair_rate": np.exp(utility / 12),
            "utility": utility, "jain": total**2 / (12 * rates @ rates), "rate_gap": np.ptp(rates),
            "energy_efficiency": total / 4.1,
        }  # fmt: skip
        return self._observation.copy(), utility, True, False, info
