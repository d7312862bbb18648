"""How often the tables' intervals hold, by simulation: `python benchmarks/intervals.py [STUDIES]`.

Each study draws its own channels, file or pool of users, and plays real episodes. The truth is the mean over all
studies. To stand for training, a rule gives each user power in proportion to SNR^−γ, with γ drawn from the seed.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fairbeam.agents import load_agent, make_agent
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.experiments.reports.inference import LEVEL, Mean, Sampling, Source, differences

SEEDS = 5
POOL = 600
UMI = FairBeamVectorEnv(1, "Urban").episodes.stored.channels
ALL_USERS = UMI.take(np.arange(UMI.realizations), np.arange(UMI.users))
Study = dict[str, np.ndarray]
"""Each agent's fair rates as (seed, episode), with the `index` and `users` in a set of channels."""


@dataclass(frozen=True)
class Case:
    """A way for channels to come about."""

    make_env: Callable[[np.random.Generator], FairBeamVectorEnv]
    reference: str = "duality"
    strong: str = "ppo"
    """A shipped policy so near the reference that its differences are skewed, or else a rule."""
    pooled: bool = False


class FiniteSampling(Sampling):
    """Pools come from one set of 3,000, so they vary less than new users would. Their variance is cut to match."""

    def mean(self, values: np.ndarray) -> Mean:
        mean = super().mean(values)
        share = 1 - POOL / UMI.users
        users = [
            Source(share * each.variance, each.freedom, share**1.5 * each.cumulant)
            for each in mean.sources[1:]
        ]
        return Mean(mean.value, mean.sources[:1] + users)


def pool(task: str, episodes: int) -> Callable[[np.random.Generator], FairBeamVectorEnv]:
    def make_env(rng: np.random.Generator) -> FairBeamVectorEnv:
        channels = ALL_USERS[:, rng.choice(UMI.users, POOL, replace=False)]
        options = {"channel_axes": "cell,user,antenna", "rf": "selected", "users": 12, "reward": "fair_rate"}
        return FairBeamVectorEnv(episodes, task, channels=channels, **options)

    return make_env


def file(count: int) -> Callable[[np.random.Generator], FairBeamVectorEnv]:
    model = FairBeamVectorEnv(count, "Fair")

    def make_env(rng: np.random.Generator) -> FairBeamVectorEnv:
        channels = model.problem.channel(model.problem.rows(model.reset(seed=int(rng.integers(2**62)))[0]))
        return FairBeamVectorEnv(count, "Fair", channels=channels, noise_dbm=20, reward="fair_rate")

    return make_env


FRESH = FairBeamVectorEnv(200, "Fair", reward="fair_rate")
CASES = {
    "`Fair`, 200 episodes a seed": Case(lambda rng: FRESH),
    "A file of 200 channels": Case(file(200)),
    "A file of 20 channels": Case(file(20)),
    "`Urban`, 200 episodes a seed": Case(pool("Urban", 200), pooled=True),
    "`Cells`, 50 episodes a seed": Case(pool("Cells", 50), "uniform", "guess", pooled=True),
    "`CellsMaxMin`, 100 episodes a seed": Case(pool("CellsMaxMin", 100), "quota", "guess", pooled=True),
}


def rule(env: FairBeamVectorEnv, observation: np.ndarray, exponent: np.ndarray | float) -> np.ndarray:
    problem = env.problem
    snr_db = problem.snr_db(problem.rows(observation)).reshape(env.num_envs, -1, problem.receivers)
    weights = 10 ** (-np.reshape(exponent, (-1, 1, 1)) * snr_db[..., : problem.users] / 10)
    weights /= weights.max(-1, keepdims=True)
    beta = weights if problem.receivers == problem.users else np.ones_like(snr_db)
    return np.concatenate([weights, beta], -1).reshape(env.num_envs, -1)


def play(case: Case, rng: np.random.Generator) -> Study:
    env = case.make_env(rng)
    stored = env.episodes.stored
    options = {"index": np.arange(env.num_envs) % len(stored.rows)} if stored else None
    strong = load_agent("ppo", env) if case.strong == "ppo" else make_agent(case.strong, env)
    seeds = []
    for _ in range(SEEDS):
        observation, origin = env.reset(seed=int(rng.integers(2**62)), options=options)
        actions = {
            "reference": make_agent(case.reference, env).predict(observation)[0],
            "strong": strong.predict(observation)[0],
            "fixed": rule(env, observation, 0.5),
        }
        for copy in ("", " copy"):
            actions[f"lucky{copy}"] = rule(env, observation, rng.normal(0.5, 0.1, env.num_envs))
            actions[f"trained{copy}"] = rule(env, observation, rng.normal(0.4, 0.02))
        rates = env.evaluate(np.stack(list(actions.values()), axis=1))
        where = {key: origin[key] for key in ("index", "users") if key in origin}
        seeds.append(dict(zip(actions, rates.T, strict=True)) | where)
    return {key: np.array([each[key] for each in seeds]) for key in seeds[0]}


def sampling(study: Study, seeds: int, seeded: bool, finite: bool = False) -> Sampling:
    where = {key: np.concatenate(study[key][:seeds]) for key in ("index", "users") if key in study}
    kind = FiniteSampling if finite else Sampling
    return kind(np.arange(seeds).repeat(study["fixed"].shape[1]) if seeded else None, **where)


def coverage(studies: list[Study], case: Case, agent: str, seeds: int) -> float:
    """Of the score's interval. It is also that of the test, as the score's true value makes a true null."""
    truth = np.mean([each[agent] for each in studies]) / np.mean([each["reference"] for each in studies])
    hits = 0
    for study in studies:
        values, reference = study[agent][:seeds].ravel(), study["reference"][:seeds].ravel()
        score = sampling(study, seeds, agent == "trained", case.pooled).ratio(values, reference)
        hits += score.low <= truth <= score.high
    return hits / len(studies)


def false_leads(studies: list[Study], agent: str, seeds: int) -> float:
    """The share of studies in which two copies of an agent, each with its own luck, differ."""
    found = 0
    for study in studies:
        leads = differences(study[agent][:seeds].ravel(), study[f"{agent} copy"][:seeds].ravel())
        found += sampling(study, seeds, agent == "trained").mean(leads).p < LEVEL
    return found / len(studies)


def row(studies: list[Study], case: Case) -> list[str]:
    columns = [
        [coverage(studies, case, "fixed", seeds) for seeds in (1, 5)],
        [coverage(studies, case, "strong", seeds) for seeds in (1, 5)],
        [coverage(studies, case, "trained", seeds) for seeds in (2, 3, 5)],
        [false_leads(studies, "lucky", seeds) for seeds in (1, 5)],
        [false_leads(studies, "trained", seeds) for seeds in (2, 3, 5)],
    ]
    return [", ".join(f"{100 * share:.1f}" for share in shares) for shares in columns]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(
        "| Channels | Covers: a rule, 1 and 5 seeds | a strong agent, 1 and 5 | a learner, 2, 3 and 5 "
        "| False leads: luck in each episode, 1 and 5 | a learner, 2, 3 and 5 |"
    )
    print("| --- |" + " ---: |" * 5)
    for name, case in CASES.items():
        rng = np.random.default_rng(0)
        print(f"| {name} | {' | '.join(row([play(case, rng) for _ in range(count)], case))} |", flush=True)
