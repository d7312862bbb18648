"""Scores `backprop`: `python benchmarks/backprop.py [training] [shipped] [beams]`.

Scores are shares of each task's reference, on held-out users. Times are processor seconds on one thread.
"""

import sys
import time
import warnings
from typing import Any

import torch

from fairbeam.agents import AGENTS, Agent, load_agent, make_agent
from fairbeam.agents.pretrained import read_shipped, shipped_folder
from fairbeam.agents.registry import revive
from fairbeam.channels.shipped import HELD_OUT_PART, is_shipped
from fairbeam.envs import TASKS, FairBeamVectorEnv

EPISODES = 1000
HYBRID_EPISODES = 100
PPO_PROBE_STEPS = 20_000
ROUNDS = 3


class Scored:
    """A task's held-out episodes."""

    def __init__(self, task: str, episodes: int, **options: Any) -> None:
        if is_shipped(options.get("channels", TASKS[task].options.get("channels"))):
            options["channel_part"] = HELD_OUT_PART
        self.env = FairBeamVectorEnv(episodes, task, **options)
        self._best = self._fair_rate(self.new(str(TASKS[task].reference)))

    def new(self, name: str) -> Agent:
        """A solver, or an untrained learner."""
        return make_agent(name, self._env_of(name))

    def score(self, agent: Agent) -> float:
        """Its mean fair rate, as a share of the reference's."""
        return self._fair_rate(agent) / self._best

    def shipped(self, name: str, task: str) -> Agent:
        """The policy of any task, on this one."""
        with warnings.catch_warnings(action="ignore"):  # That it was trained for something else
            return revive(read_shipped(name, task), self.env, None, {})

    def milliseconds(self, agent: Agent) -> float:
        """Of a decision, in a batch of 16."""
        observation = self._env_of(agent.name).reset(seed=0)[0][:16]
        times = []
        for _ in range(ROUNDS):
            start = time.thread_time()
            agent.predict(observation)
            times.append(time.thread_time() - start)
        return 1000 * min(times) / len(observation)

    def _env_of(self, name: str) -> FairBeamVectorEnv:
        """The same channels, with the form of action that this agent gives."""
        config = self.env.config
        options = config.options() | AGENTS[name].task_options(config)
        return FairBeamVectorEnv(self.env.num_envs, self.env.problem.task, **options)

    def _fair_rate(self, agent: Agent) -> float:
        env = self._env_of(agent.name)
        observation, _ = env.reset(seed=0)
        return float(env.step(agent.predict(observation)[0])[4]["fair_rate"].mean())


def trained(name: str, steps: int) -> tuple[Agent, float]:
    """A new learner after these steps on `Fair`, and the seconds that they took."""
    agent = make_agent(name, FairBeamVectorEnv(1, "Fair"))
    start = time.thread_time()
    agent.learn(steps)
    return agent, time.thread_time() - start


def training() -> None:
    """`backprop` and `ppo` on `Fair`, at a tenth of the former's default run and at all of it."""
    fair = Scored("Fair", EPISODES)
    for name in ("backprop", "ppo"):
        trained(name, 1)  # Imports and compiles.
    ppo_speed = PPO_PROBE_STEPS / trained("ppo", PPO_PROBE_STEPS)[1]
    default = make_agent("backprop", fair.env).hyperparams["n_timesteps"]
    print("| Agent on Fair | Steps | Seconds | Score | ms a decision |\n| --- | ---: | ---: | ---: | ---: |")
    for steps in (0, default // 10, default):
        own, seconds = trained("backprop", steps)
        ppo_steps = round(seconds * ppo_speed) if steps else 0
        ppo, ppo_seconds = trained("ppo", ppo_steps)
        ppo_speed = ppo_steps / ppo_seconds if steps else ppo_speed
        for agent, count, spent in ((own, steps, seconds), (ppo, ppo_steps, ppo_seconds)):
            cells = f"{count:,} | {spent:.0f} | {fair.score(agent):.4f} | {fair.milliseconds(agent):.3f}"
            print(f"| {agent.name} | {cells} |", flush=True)


def shipped() -> None:
    """The shipped policies behind given beams, on their own tasks and on others."""
    print("| Policy of | Scored on | Untrained | backprop | ppo |\n| --- | --- | ---: | ---: | ---: |")
    own = [task for task in TASKS if shipped_folder("backprop", task).is_dir()]
    cases = [(task, task, {}) for task in own if TASKS[task].options.get("rf") != "free"]
    cases += [("Fair", "Urban", {}), ("Urban", "Fair", {})]
    cases += [("Fair", "Fair", {"users": users}) for users in (4, 16)]
    for source, task, options in cases:
        scored = Scored(task, EPISODES, **options)
        names = [name for name in ("backprop", "ppo") if shipped_folder(name, source).is_dir()]
        agents = [scored.new("backprop"), *(scored.shipped(name, source) for name in names)]
        cells = " | ".join([f"{scored.score(agent):.4f}" for agent in agents] + [""] * (3 - len(agents)))
        print(f"| {source} | {task} {options or ''} | {cells} |", flush=True)


def beams() -> None:
    """Where the agent chooses F: the shipped policies, the same steps untrained, and the solvers."""
    print("| Task | Agent | Score | ms a decision |\n| --- | --- | ---: | ---: |")
    for task in ("Subarrays", "Hybrid"):
        for options in ({}, {"channels": "fairbeam:sparse", "snr_db": 10}):
            scored = Scored(task, HYBRID_EPISODES, **options)
            agents = {"backprop": load_agent("backprop", scored.env)}
            agents |= {"untrained": scored.new("backprop")}
            agents |= {name: scored.new(name) for name in ("altmin", "joint")}
            for label, agent in agents.items():
                cells = f"{scored.score(agent):.4f} | {scored.milliseconds(agent):.2f}"
                print(f"| {task} {options or ''} | {label} | {cells} |", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    tables = {table.__name__: table for table in (training, shipped, beams)}
    for word in sys.argv[1:] or tables:
        tables[word]()
        print()
