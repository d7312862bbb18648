"""The step of long episodes, on one core: `python benchmarks/streaming.py [SECTION...]`.

Times are CPU times, and each is the best of several rounds in which all the environments take turns.
"""

import tracemalloc

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits
from timing import Work, best_cpu_seconds, chosen, micro

from fairbeam.common.dtypes import ComplexArray, Float32Array, FloatArray
from fairbeam.envs import FairBeamVectorEnv

ENVS = 256
STEPS = 100
"""Of each round. That is a whole episode of the long tasks, so each round has their reset."""


class PlainStreaming:
    """`Streaming` in batched NumPy, with the same random numbers, observation, reward and measures.

    It uses the kernel's K×K form with one batched inverse, and forms HHᴴ once for each slot. Only the paths' angles
    and responses, which are drawn once for each episode, come from FairBeam.
    """

    def __init__(self, env: FairBeamVectorEnv, seed: int) -> None:
        self.config, self.stage, self.count = env.config, env.episodes.stage, env.num_envs
        self.rng = np.random.default_rng(seed)
        self.mean_frame = self.config.load * self.config.frame_slots
        self.credit = 0.5 * self.mean_frame / self.config.horizon
        self.reset()

    def reset(self) -> None:
        """New users, with no frames."""
        config, shape = self.config, (self.count, self.config.users)
        self.traffic = self.rng.spawn(1)[0]
        self.first = np.floor(self.traffic.random(shape) * config.frame_slots)
        x, y, amplitude = config.geometry(self.rng, self.count)
        self.amplitude = amplitude[..., None] * np.sqrt(config.power_w / config.noise_w)
        self.responses = self.stage.respond(x, y)
        self.paths = self._fresh_paths(1.0)
        self.size, self.left, self.slots_left, self.total, self.came, self.got = np.zeros((6, *shape))
        self.slot, self.paid = 0, 0.0
        self._begin_slot()

    def step(self, actions: Float32Array) -> tuple[Float32Array, FloatArray, dict[str, FloatArray]]:
        """The observation, the rewards and `info`. After the last slot, the observation is of new episodes."""
        config = self.config
        power, beta = np.split(actions.astype(float).clip(0, 1), 2, axis=1)
        power = power * (self.slots_left > 0)
        power /= np.maximum(power.sum(1, keepdims=True), 1e-300)
        received = self._gains(beta / beta.sum(1, keepdims=True) + 1e-40) * power[:, None]
        signal = received.diagonal(0, 1, 2)
        rates = np.log2(1 + signal / (1 + received.sum(2) - signal))

        delivered = self.size * (rates >= self.left)
        staying = (delivered == 0) & (self.slots_left > 1)
        self.size, self.left = self.size * staying, (self.left - rates) * staying
        self.slots_left = (self.slots_left - 1) * staying
        self.total += delivered
        self.got += delivered > 0
        info = {"rates": rates, "delivered": delivered, **self._measures()}
        rewards, self.paid = info["utility"] - self.paid, info["utility"]

        self.slot += 1
        if self.slot == config.horizon:
            self.reset()
        else:
            self.paths *= config.correlation
            self.paths += self._fresh_paths(1 - config.correlation**2)
            self._begin_slot()
        return self._observe(), rewards, info

    def _fresh_paths(self, power: float) -> ComplexArray:
        config = self.config
        parts = self.rng.standard_normal(
            (self.count, config.groups, config.users // config.groups, 2 * config.paths)
        )
        parts *= np.sqrt(power / 2 / config.paths)
        return parts.view(complex)

    def _begin_slot(self) -> None:
        config = self.config
        if self.slot % config.frame_slots == 0:
            self.sizes = (0.5 + self.traffic.random(self.first.shape)) * self.mean_frame
        in_time = self.slot + config.deadline_slots <= config.horizon
        new = (self.first == self.slot % config.frame_slots) & in_time
        self.size += self.sizes * new
        self.left += self.sizes * new
        self.slots_left += config.deadline_slots * new
        self.came += new
        self.channel = (self.paths @ self.responses).reshape(self.count, config.users, -1)
        self.channel *= self.amplitude
        self.gram = self.channel @ self.channel.conj().mT

    def _gains(self, beta: FloatArray) -> FloatArray:
        inverse = np.linalg.inv(self.gram + np.eye(beta.shape[1]) / beta[:, None])
        received = self.gram @ inverse
        norms = np.vecdot(inverse, received, axis=1).real
        return (received.real**2 + received.imag**2) / norms[:, None]

    def _measures(self) -> dict[str, FloatArray]:
        config, rates = self.config, self.total / self.config.horizon
        utility, total = np.log(rates + self.credit).sum(1), rates.sum(1)
        return {
            "utility": utility,
            "fair_rate": np.exp(utility / config.users) - self.credit,
            "sum_rate": total,
            "min_rate": rates.min(1),
            "rate_gap": np.ptp(rates, axis=1),
            "jain": total**2 / np.maximum(config.users * (rates**2).sum(1), 1e-300),
            "energy_efficiency": total / (config.power_w + self.stage.chains * config.chain_power_w),
            "frames_delivered": self.got.sum(1) / np.maximum(self.came.sum(1), 1),
            "users_satisfied": (self.got >= 0.95 * self.came).mean(1),
        }

    def _observe(self) -> Float32Array:
        config = self.config
        gains = self._gains(np.full(self.size.shape, 1 / config.users))
        snr, own = self.gram.diagonal(0, 1, 2).real, gains.diagonal(0, 1, 2)
        up, down = (own / (config.users + gains.sum(axis) - own) for axis in (1, 2))
        wait = (self.first - self.slot - 1) % config.frame_slots + 1
        comes = self.slot + wait + config.deadline_slots <= config.horizon
        columns = [
            *np.log10([snr, up, down]) / 5,
            self.total / max(self.slot, 1) / 10,
            1 - self.slot / config.horizon,
            self.left / self.mean_frame,
            self.size / self.mean_frame,
            self.slots_left / config.deadline_slots,
            np.where(comes, wait / config.frame_slots, 2),
        ]
        rows = np.empty((*snr.shape, len(columns) + 2 * self.stage.chains), np.float32)
        for index, column in enumerate(columns):
            rows[..., index] = column
        np.divide(self.channel.view(float), np.sqrt(snr)[..., None], out=rows[..., len(columns) :])
        return rows.reshape(self.count, -1)


def started(task: str, count: int = ENVS, **options: int) -> tuple[gym.vector.VectorEnv, Float32Array]:
    """A vector environment after its reset, and random actions for it."""
    env = gym.make_vec(f"fairbeam/{task}-v0", count, autoreset_mode="SameStep", **options)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env, env.action_space.sample()


def stepping(env: gym.vector.VectorEnv | PlainStreaming, actions: Float32Array, steps: int = STEPS) -> Work:
    """The work of so many steps."""

    def work() -> None:
        for _ in range(steps):
            env.step(actions)

    return work


def registered(*tasks: str) -> list[str]:
    """The tasks, and those of their guided forms that exist."""
    names = [*tasks, *(f"{task}Guided" for task in tasks)]
    return [name for name in names if f"fairbeam/{name}-v0" in gym.registry]


def steps() -> None:
    """Each task's vector step beside that of Fair, which includes a reset."""
    names = registered("Fair", "Tracking", "Streaming")
    times = dict(zip(names, best_cpu_seconds(*(stepping(*started(name)) for name in names)), strict=True))
    print(f"| A vector step of {ENVS} environments | Time | Times `Fair`'s | Times `FairGuided`'s |")
    print("| --- | ---: | ---: | ---: |")
    for name, time in times.items():
        guided = f"{time / times['FairGuided']:.2f}" if name.endswith("Guided") else ""
        print(f"| `{name}` | {micro([time / STEPS])} | {time / times['Fair']:.2f} | {guided} |")


def numpy() -> None:
    """Streaming beside the same equations in batched NumPy, once both have played an episode alike."""
    env, actions = started("Streaming", 16)
    plain = PlainStreaming(env, 0)
    for _ in range(STEPS):
        observation, rewards, _, _, info = env.step(actions)
        seen, earned, measures = plain.step(actions)
        np.testing.assert_allclose(seen, observation, atol=1e-4)
        np.testing.assert_allclose(earned, rewards, atol=1e-9)
        np.testing.assert_allclose(measures["rates"], info.get("final_info", info)["rates"], atol=1e-4)
    env, actions = started("Streaming")
    ours, theirs = best_cpu_seconds(stepping(env, actions), stepping(PlainStreaming(env, 0), actions))
    print(
        f"- A step of `Streaming` takes {micro([ours / STEPS])}, and {micro([theirs / STEPS])} in batched NumPy, "
        f"so it is {theirs / ours:.2f} times as fast."
    )


def memory() -> None:
    """The peak of what a reset and a whole episode allocate, at the usual horizon and at ten times that."""

    def peak_mb(name: str, horizon: int) -> float:
        env, actions = started(name, 64, horizon=horizon)
        env.step(actions)  # Compiling doesn't count.
        tracemalloc.start()
        env.reset(seed=0)
        stepping(env, actions, horizon)()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    for name in registered("Tracking", "Streaming"):
        horizon = started(name, 1)[0].unwrapped.config.horizon
        short, long = peak_mb(name, horizon), peak_mb(name, 10 * horizon)
        print(
            f"- From {horizon} to {10 * horizon} slots of `{name}`, the peak memory of 64 environments grows "
            f"{long / short:.2f} times ({short:.1f} to {long:.1f} MB)."
        )


if __name__ == "__main__":
    threadpool_limits(1)
    for section in chosen(steps, numpy, memory):
        section()
        print()
