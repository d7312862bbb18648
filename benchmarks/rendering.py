"""Times a frame of video on `Streaming`, beside one on `Tracking`: `python benchmarks/rendering.py`."""

from collections.abc import Callable

from timing import report, run, seconds

from fairbeam.agents import make_agent
from fairbeam.envs import FairBeamEnv

_ROUNDS = 9


def next_frames(task: str, slots: int, **options: int) -> Callable[[], object]:
    """After so many slots of `rzf`, a function that takes one more step and renders it."""
    env = FairBeamEnv(task, "rgb_array", **options)
    agent = make_agent("rzf", env)
    observation, _ = env.reset(seed=0)
    for _ in range(slots):
        action = agent.predict(observation)[0]
        observation = env.step(action)[0]

    def next_frame() -> object:
        env.step(action)
        return env.render()

    return next_frame


def frames() -> None:
    """Each frame is of a new slot, as in a video."""
    for work, slots, options in (
        ("early", 1, {}),
        ("late", 85, {}),
        ("late, with 100 users", 85, {"users": 100}),
        ("after 5,000 slots", 5000, {"horizon": 6000}),
    ):
        works = next_frames("Streaming", slots, **options), next_frames("Tracking", 1)
        for each in works:
            each()
        report(f"A frame of `Streaming`, {work}", "`Tracking`", *seconds(*works, rounds=_ROUNDS, warm=False))


if __name__ == "__main__":
    run(frames)
