"""Does `admission` gain from looking ahead? `python benchmarks/streaming_rollouts.py [EPISODES]`.

In each slot it tries giving up each of the dearest frames, and none. It plays `admission` on from each choice, on the
present channel and with later frames of the mean size, and takes the choice that delivers the most worth.
"""

import sys
import time
from collections.abc import Callable
from typing import cast

import numpy as np

from fairbeam.agents import make_agent
from fairbeam.common.dtypes import Float32Array, FloatArray
from fairbeam.envs import FairBeamVectorEnv, StreamingProblem
from fairbeam.envs.streaming.control import PowerControl, Ranking, frame_worth
from fairbeam.envs.streaming.queues import Queues

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 64
CHOICES = 6
SLOTS_AHEAD = 16
LEAST_GAIN = 0.2
"""In utility. A smaller gain is taken for chance, as the channel will not stay as it is."""

ENV = FairBeamVectorEnv(EPISODES, "Streaming")
PROBLEM = cast(StreamingProblem, ENV.problem)
RULE = make_agent("admission", ENV)


def by_the_rule(observations: Float32Array) -> FloatArray:
    """The actions of `admission`."""
    return np.asarray(RULE.predict(observations)[0], np.float64)


def rolled_out(observations: Float32Array, kept: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The first actions, and the worth that is delivered, if only the frames with a 1 in `kept` are sent."""
    imagined = observations.copy()
    frames = PROBLEM.frames(PROBLEM.rows(observations))
    queues = Queues(*kept.shape)
    queues.size, queues.left, queues.slots_left = (
        frames.size * kept,
        frames.left * kept,
        frames.slots_left * kept,
    )
    actions, delivered = [], np.zeros_like(kept)
    for ahead in range(SLOTS_AHEAD):
        queues.add(PROBLEM.mean_frame * (frames.slots_to_next == ahead), PROBLEM.deadline_slots)
        PROBLEM.write_frames(imagined, queues, frames.slots_to_next)
        actions.append(by_the_rule(imagined))
        rates = PROBLEM.link(PROBLEM.rows(imagined)).rates(actions[-1][:, None])[:, 0]
        delivered += queues.send(rates)
    progress = queues.size - queues.left
    return actions[0], frame_worth(PROBLEM, frames.delivered, delivered + progress).sum(1)


def by_rollouts(observations: Float32Array) -> FloatArray:
    """The first actions of the best choices."""
    control = PowerControl(PROBLEM, PROBLEM.rows(observations))
    needs = control.needs(control.frames.pace, Ranking(np.zeros_like(control.snr)), couplings=False)
    dearest = np.argsort(-needs.beta * needs.price)
    actions, best = rolled_out(observations, np.ones_like(control.snr))
    best += LEAST_GAIN
    for users in dearest.T[:CHOICES]:
        other, worth = rolled_out(observations, 1 - np.eye(PROBLEM.users)[users])
        actions[worth > best] = other[worth > best]
        best = np.maximum(best, worth)
    return actions


def fair_rates(policy: Callable[[Float32Array], FloatArray]) -> tuple[FloatArray, float]:
    """Of each episode, and the seconds that all took."""
    start = time.process_time()
    observations, _ = ENV.reset(seed=1000)
    for _ in range(PROBLEM.horizon):
        observations, *_, info = ENV.step(policy(observations))
    return info["fair_rate"], time.process_time() - start


def main() -> None:
    """Print the score of the rollouts, and their time as a multiple of the rule's."""
    fair_rates(by_the_rule)  # Compiles
    (rule, short), (rollouts, long) = fair_rates(by_the_rule), fair_rates(by_rollouts)
    margin = 1.96 * np.std(rollouts - rule, ddof=1) / np.sqrt(EPISODES) / rule.mean()
    print(f"score {rollouts.mean() / rule.mean():.3f} ± {margin:.3f}, in {long / short:.0f} times the time")


if __name__ == "__main__":
    main()
