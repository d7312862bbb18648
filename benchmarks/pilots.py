"""The speed of `Pilots`, on one core: `make bench`, or `python benchmarks/pilots.py [SECTION...]`."""

import functools
import math
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from timing import per, report, run, seconds

from fairbeam.agents import load_agent, make_agent
from fairbeam.envs import FairBeamVectorEnv

BATCH = 256
DECISION_BATCH = 8


class BatchedNumpy:
    """The equations of a batch of steps as they stand. It checks no action, and makes no observation and no `info`."""

    def __init__(self, channel: Any, chains: int, pilot_noise: float) -> None:
        self.channel = channel
        self.count, self.users, self.antennas = channel.shape
        self.shifters = self.antennas * chains
        self.deviation = math.sqrt(pilot_noise / 2)
        self.rng = np.random.default_rng(0)

    def beams(self, actions: Any) -> Any:
        """F."""
        turns = actions[:, : self.shifters].reshape(self.count, self.antennas, -1)
        return np.exp(2j * np.pi * turns) / math.sqrt(self.antennas)

    def measure(self, actions: Any) -> Any:
        """(H + Z)·F."""
        noise = self.rng.normal(0, self.deviation, (self.count, self.users, 2 * self.antennas)).view(complex)
        return (self.channel + noise) @ self.beams(actions)

    def send(self, actions: Any) -> Any:
        """The rewards at α = 1."""
        baseband = actions[:, self.shifters :].view(complex).reshape(self.count, -1, self.users)
        sent = self.beams(actions) @ baseband
        received = self.channel @ sent / np.linalg.norm(sent, axis=(1, 2), keepdims=True)
        gains = received.real**2 + received.imag**2
        signal = gains.diagonal(0, 1, 2)
        return np.log(np.log2(1 + signal / (1 + gains.sum(-1) - signal))).sum(-1)


def _step_at(env: FairBeamVectorEnv, slot: int, actions: Any) -> Any:
    """The same step again and again, with no reset in between."""
    env.episodes.slot = slot
    return env.step(actions)


def _agreeing(count: int) -> tuple[FairBeamVectorEnv, BatchedNumpy, Any]:
    """Both, on the same channels, and actions. With strong pilots they must measure and earn the same."""
    env, quiet = FairBeamVectorEnv(count, "Pilots"), FairBeamVectorEnv(count, "Pilots", pilot_dbm=300)
    problem = env.problem
    actions = np.random.default_rng(0).random((count, problem.action_size))
    for each in (env, quiet):
        each.reset(seed=0)
    plain, exact = (
        BatchedNumpy(env.episodes.channel, problem.chains, noise) for noise in (problem.pilot_noise, 0)
    )
    measured = quiet.problem.history(quiet.step(actions)[0], 1)[1]
    np.testing.assert_allclose(measured, exact.measure(actions), rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(_step_at(env, problem.pilot_slots, actions)[1], plain.send(actions), rtol=1e-6)
    return env, plain, actions


def step() -> None:
    """A vector step of each sort, for each environment of the batch."""
    env, plain, actions = _agreeing(BATCH)
    for name, slot, theirs in (
        ("measures", 0, plain.measure),
        ("sends", env.problem.pilot_slots, plain.send),
    ):
        times = seconds(functools.partial(_step_at, env, slot, actions), functools.partial(theirs, actions))
        report(f"A vector step that {name}, `Pilots`", "batched NumPy", *(per(each, BATCH) for each in times))


def decision() -> None:
    """All the steps of an episode, for each environment of a batch. Each agent meets its own observations."""
    env = FairBeamVectorEnv(DECISION_BATCH, "Pilots")
    agents = {"backprop": load_agent("backprop", env)}
    agents |= {name: make_agent(name, env) for name in ("adaptive", "lmmse")}
    works = []
    for agent in agents.values():
        observations = [env.reset(seed=0)[0]]
        for _ in range(env.problem.pilot_slots):
            observations.append(env.step(agent.predict(observations[-1])[0])[0])
        works.append(lambda agent=agent, observations=observations: list(map(agent.predict, observations)))
    own, *others = (per(each, DECISION_BATCH) for each in seconds(*works, rounds=5))
    for name, theirs in zip(list(agents)[1:], others, strict=True):
        report("A decision of `backprop`, `Pilots`", f"`{name}`", own, theirs)


if __name__ == "__main__":
    threadpool_limits(1)
    run(step, decision)
