"""The analog designs' speed on one core: `make bench`, or `python benchmarks/hybrid_designs.py [SECTION...]`."""

import functools
import statistics
import tracemalloc
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits
from timing import NOTES, micro, per, report, run, seconds

from fairbeam.common.dtypes import ComplexArray
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.mimo.analog import DESIGNS
from fairbeam.mimo.analog.start import first_beams
from fairbeam.mimo.analog.target import digital_target, least_squares
from fairbeam.mimo.hardware import Hardware

EPISODES = 4
CHAINS = 16
_PYMANOPT_STEPS = (2, 3, 4, 5, 7, 10, 20)
_MOST_ROUNDS = 1000


def channels(task: str, **options: object) -> ComplexArray:
    """(EPISODES, 12, M) channels, scaled by √P/σ."""
    env = FairBeamVectorEnv(task=task, num_envs=EPISODES, rf="digital", users=12, **options)
    env.reset(seed=0)
    return env.episodes.link.channel


def residual(beams: ComplexArray, target: ComplexArray) -> float:
    """‖target − F·B‖² with the best B."""
    return float(np.linalg.norm(target - beams @ least_squares(beams, target)) ** 2)


def pymanopt_rounds(target: ComplexArray, hardware: Hardware, steps: int) -> Iterator[ComplexArray]:
    """F after each round of MO-AltMin from our start, by Pymanopt's conjugate gradient with an analytic gradient."""
    import pymanopt

    beams, modulus = first_beams(target, hardware), hardware.antennas**-0.5
    manifold = pymanopt.manifolds.ComplexCircle(beams.size)
    # Pymanopt counts its last check for convergence as an iteration.
    optimizer = pymanopt.optimizers.ConjugateGradient(max_iterations=steps + 1, verbosity=0)

    @pymanopt.function.numpy(manifold)
    def cost(point: ComplexArray) -> float:
        error = point.reshape(beams.shape) @ baseband - target
        return float(np.vdot(error, error).real)

    @pymanopt.function.numpy(manifold)
    def gradient(point: ComplexArray) -> ComplexArray:
        return ((point.reshape(beams.shape) @ baseband - target) @ (2 * baseband.conj().T)).ravel()

    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    for _ in range(_MOST_ROUNDS):
        baseband = least_squares(beams, target) * modulus
        found = optimizer.run(problem, initial_point=beams.ravel() / modulus, reuse_line_searcher=True)
        beams = found.point.reshape(beams.shape) * modulus
        yield beams


def pymanopt_design(channel: ComplexArray, hardware: Hardware, steps: int, rounds: list[int]) -> None:
    """Each episode's rounds, with no time spent on checking the residual."""
    for target, count in zip(digital_target(channel), rounds, strict=True):
        for _ in zip(range(count), pymanopt_rounds(target, hardware, steps), strict=False):
            pass


def rounds_to_match(ours: ComplexArray, target: ComplexArray, hardware: Hardware, steps: int) -> int:
    """How many rounds Pymanopt needs to reach the residual of our beams. It is let off after `_MOST_ROUNDS`."""
    goal = residual(ours, target)
    rounds = enumerate(pymanopt_rounds(target, hardware, steps), 1)
    return next((count for count, beams in rounds if residual(beams, target) <= goal), _MOST_ROUNDS)


def manifold() -> None:
    """`mo-altmin` beside Pymanopt, which gets the number of steps in a round that is quickest for it."""
    channel, hardware = channels("Urban"), Hardware((16, 16), CHAINS)
    ours = functools.partial(DESIGNS["mo-altmin"], channel, hardware)
    pairs = list(zip(ours(), digital_target(channel), strict=True))
    needed = {
        steps: [rounds_to_match(beams, target, hardware, steps) for beams, target in pairs]
        for steps in _PYMANOPT_STEPS
    }
    theirs = {
        steps: functools.partial(pymanopt_design, channel, hardware, steps, needed[steps]) for steps in needed
    }
    trials = dict(zip(theirs, seconds(*theirs.values(), rounds=3, warm=False), strict=True))
    steps = min(trials, key=lambda each: min(trials[each]))
    times, rounds = seconds(ours, theirs[steps], rounds=9), needed[steps]
    beside = f"Pymanopt to the same residual, {statistics.mean(rounds):.0f} rounds of {steps} steps"
    report("`mo-altmin`, one episode", beside, *(per(each, EPISODES) for each in times))


def antennas() -> None:
    """Each design at 1,024 antennas and at 256. With ideal phases, both take the same number of iterations."""
    shapes = (16, 16), (32, 32)
    drawn = [channels("Fair", antennas=shape) for shape in shapes]
    for name, design in DESIGNS.items():
        for connection in ("full", "subarrays"):
            works = [
                functools.partial(design, channel, Hardware(shape, CHAINS, connection=connection))
                for channel, shape in zip(drawn, shapes, strict=True)
            ]
            small, large = (per(each, EPISODES) for each in seconds(*works, rounds=7))
            growth = statistics.median(b / a for a, b in zip(small, large, strict=True))
            peaks = []
            for work in works:
                tracemalloc.start()
                work()
                peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
                tracemalloc.stop()
            NOTES.append(
                f"`{name}`, {connection}, from 256 to 1,024 antennas: {micro(small)} to {micro(large)} an episode, "
                f"{growth:.1f} times. Peak memory of {EPISODES} episodes: {peaks[0]:.1f} to {peaks[1]:.1f} MB."
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        run(manifold, antennas)
