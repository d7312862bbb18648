"""Other readings of the results that don't reproduce: `python benchmarks/readings.py [REALIZATIONS]`."""

import sys
from typing import Any

import numpy as np

from fairbeam.agents import make_agent
from fairbeam.common.dtypes import ComplexArray
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.mimo import beams, phase_response
from fairbeam.mimo.precoder import precoded_sinr, rate

REALIZATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 2000


def regularised(channel: ComplexArray, regulariser: float) -> ComplexArray:
    """Hᴴ(HHᴴ + regulariser·I)⁻¹."""
    gram = channel @ channel.conj().mT + regulariser * np.eye(channel.shape[1])
    return np.linalg.solve(gram, channel).conj().mT


def unit(precoder: ComplexArray, axes: Any = (-2, -1)) -> ComplexArray:
    """Scaled to unit power over these axes."""
    result: ComplexArray = precoder / np.linalg.norm(precoder, axis=axes, keepdims=True)
    return result


def benchmarks() -> None:
    """Mean sum-rates at 30 dBm and K = 10. The paper has 58.2 for EBF-HP and 60.2 for NOAS-HP."""
    config, rng = FairBeamVectorEnv(1, "SumRate").config, np.random.default_rng(0)
    shape, users = config.antennas, config.users
    geometry, gains = config.geometry(rng, REALIZATIONS), config.path_gains(rng, REALIZATIONS)
    paths = phase_response(shape, geometry.x, geometry.y)
    channel = config.combine(geometry.amplitude, gains, paths) * np.sqrt(config.power_w / config.noise_w)

    def joint(columns: ComplexArray) -> ComplexArray:
        return unit(columns @ regularised(channel @ columns, users))

    def per_group(columns: ComplexArray) -> list[ComplexArray]:
        blocks = zip(config.members, np.split(columns, 2, axis=-1), strict=True)
        return [block @ regularised(channel[:, members] @ block, users) for members, block in blocks]

    def eigen(count: int) -> ComplexArray:
        return beams.group_eigen_beams(config, shape, count)

    matched = beams.matched_beams(channel, shape)
    power = (np.abs(gains) ** 2).reshape(REALIZATIONS, 2, users // 2, -1)
    strongest = np.take_along_axis(paths, power.argmax(-1)[..., None], 2).reshape(REALIZATIONS, users, -1)
    eight = np.take_along_axis(paths, np.argsort(-power.sum(2))[..., :8, None], 2).reshape(
        REALIZATIONS, 16, -1
    )
    readings = {
        "EBF-HP: 8 eigenvectors a group, joint RZF (ours)": joint(eigen(8)),
        "EBF-HP: RZF in each group alone, one scalar": unit(np.concatenate(per_group(eigen(8)), -1)),
        "EBF-HP: RZF in each group alone, half the power each": unit(
            np.concatenate([*map(unit, per_group(eigen(8)))], -1)
        ),
        "EBF-HP: the eigenvectors' phases only": joint(np.exp(1j * np.angle(eigen(8))) / 16),
        "EBF-HP: 6 eigenvectors a group": joint(eigen(6)),
        "EBF-HP: 5 eigenvectors a group": joint(eigen(5)),
        "NOAS-HP: the best beam of each user, orthonormalised (ours)": joint(
            matched @ beams.whitener(matched)
        ),
        "NOAS-HP: the same beams as they are": joint(matched),
        "NOAS-HP: a beam on each user's strongest path": joint(strongest.conj().mT / 16),
        "NOAS-HP: beams on each group's 8 strongest paths": joint(eight.conj().mT / 16),
        "NOAS-HP: the phases of each user's channel": joint(np.exp(-1j * np.angle(channel)).mT / 16),
    }
    for name, precoder in readings.items():
        print(f"| {name} | {rate(precoded_sinr(channel, precoder)).sum(1).mean():.1f} |")


def rate_gaps() -> None:
    """Rate gap and Jain's index at K = 12 and 20 dBm. The paper has 15.9, 0.66 at α = 0, and 4.8, 0.86 at 20."""
    readings: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
        "GWO, 10 iterations (ours)": ("gwo", {}, {}),
        "GWO, 100 iterations": ("gwo", {"iterations": 100}, {}),
        "GWO, 1,000 iterations": ("gwo", {"iterations": 1000}, {}),
        "GWO over amplitudes": ("gwo", {"scale": "squared"}, {}),
        "GWO over amplitudes, 100 iterations": ("gwo", {"scale": "squared", "iterations": 100}, {}),
        "GWO on a decibel scale": ("gwo", {"scale": "decibel"}, {}),
        "GWO, p̂ on raw columns": ("gwo", {"columns": "raw"}, {}),
        "PSO over the RZF columns": ("pso-pa", {}, {}),
        "GWO, 4 groups": ("gwo", {}, {"groups": 4}),
        "GWO, 6 users": ("gwo", {}, {"users": 6}),
        "GWO, users 25 to 100 m away": ("gwo", {}, {"distance_m": (25, 100)}),
        "The optimum (duality)": ("duality", {}, {}),
    }
    for name, (agent, hyperparams, options) in readings.items():
        cells = []
        for alpha in (0, 20):
            env = FairBeamVectorEnv(REALIZATIONS // 4, "Fair", alpha=alpha, **options)
            info = env.step(make_agent(agent, env, **hyperparams).predict(env.reset(seed=0)[0])[0])[4]
            cells.append(f"{info['rate_gap'].mean():.1f}, {info['jain'].mean():.2f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    benchmarks()
    rate_gaps()
