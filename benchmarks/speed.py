"""Speed beside the peers, on one core: `make bench`, or `python benchmarks/speed.py [SECTION...]`."""

import functools
import platform
import re
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import commands
import numba
import numpy as np
import peers
import torch
from threadpoolctl import threadpool_limits
from timing import NOTES, micro, per, report, run, seconds

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.solvers.duality import best_beta
from fairbeam.envs import FairBeamEnv, FairBeamVectorEnv
from fairbeam.metaheuristics import SEARCHES
from fairbeam.mimo import Link, fair_rate
from fairbeam.mimo.duality import dual_powers
from fairbeam.mimo.kernels import one_cell


def batch(task: str, count: int, **options: Any) -> tuple[FairBeamVectorEnv, Any, Link]:
    """An environment, its observations, and their channels."""
    env = FairBeamVectorEnv(count, task, **options)
    observation = env.reset(seed=0)[0]
    return env, observation, Link(env.problem.channel(env.problem.rows(observation)))


def evaluate() -> None:
    """100 candidates on one channel."""
    for users in (10, 20):
        env = FairBeamEnv("SumRate", users=users)
        gram = Link(env.problem.channel(env.problem.rows(env.reset(seed=0)[0]))).gram[0]
        actions = np.random.default_rng(0).random((100, 2 * users))
        works = [
            functools.partial(env.evaluate, actions),
            lambda g=gram, a=actions: peers.batched_rates(np, g, a).sum(-1),
            lambda g=gram, a=actions: peers.batched_rates(
                torch, torch.from_numpy(g), torch.from_numpy(a)
            ).sum(-1),
        ]
        for work in works[1:]:
            np.testing.assert_allclose(work(), works[0](), rtol=1e-4)
        ours, *theirs = seconds(*works)
        for name, times in zip(("NumPy", "PyTorch"), theirs, strict=True):
            report(f"`evaluate`, 100 candidates, K = {users}", f"batched {name}", ours, times)


def crowds() -> None:
    """Far more users than the 16 chains: the N×N form beside NumPy's and beside the K×K form, and its growth."""

    def decide(channel: Any, alpha: float, crowded: bool = True) -> Any:
        link = Link(channel)
        link.crowded = crowded
        beta = best_beta(link, alpha)[0]
        return np.hstack([dual_powers(link, beta), beta])

    rng = np.random.default_rng(0)
    env = FairBeamEnv("SumRate", users=120)
    channel = env.problem.channel(env.problem.rows(env.reset(seed=0)[0]))[0]
    actions = rng.random((100, 240))
    works = functools.partial(env.evaluate, actions), lambda: peers.crowd_rates(channel, actions).sum(-1)
    np.testing.assert_allclose(works[1](), works[0](), rtol=1e-4)
    report("`evaluate`, 100 candidates, K = 120", "batched NumPy with an N×N inverse", *seconds(*works))
    for task in ("Proportional", "Fair"):
        vector, _, link = batch(task, 1, users=120)
        forms = [
            functools.partial(decide, link.channel, vector.problem.alpha, each) for each in (True, False)
        ]
        ours, theirs = seconds(*forms, rounds=5)
        report(f"A duality decision alone, {task}, K = 120", "the same in the K×K form", ours, theirs)
        new, old = (fair_rate(link.rates(form()[:, None]), vector.problem.alpha).item() for form in forms)
        NOTES.append(
            f"On {task} at K = 120, the N×N form reaches {new / old:.9f} of the K×K form's fair rate."
        )
    small, large = (batch("Fair", 1, users=users)[2] for users in (120, 960))
    for name, work in (
        ("100 evaluations", lambda link: link.rates(rng.random((1, 100, 2 * link.channel.shape[1])))),
        ("a duality decision on Fair", lambda link: decide(link.channel, 5.0)),
    ):
        times = seconds(functools.partial(work, small), functools.partial(work, large), rounds=5)
        growth = np.log(statistics.median(times[1]) / statistics.median(times[0])) / np.log(960 / 120)
        NOTES.append(f"From K = 120 to 960 on 16 chains, the time of {name} grows as K^{growth:.2f}.")


def decisions() -> None:
    """A search of 1,100 evaluations at K = 10, alone and in a batch of channels."""
    env, observation, link = batch("SumRate", 64)
    best = env.evaluate(make_agent("duality", env).predict(observation)[0][:, None])[:20].mean() / 10
    for name in ("gwo", "pso"):
        agent, search = make_agent(name, env), SEARCHES[name]()
        alone, together, mealpy, numpy = seconds(
            functools.partial(agent.predict, observation[0]),
            functools.partial(agent.predict, observation),
            functools.partial(peers.mealpy_decision, name, link.channel[0], 0),
            functools.partial(
                search.maximize,
                lambda a: peers.batched_rates(np, link.gram[0], a + 1e-40).mean(-1),
                np.zeros(20),
                1,
            ),
        )
        for how, ours in (("alone", alone), ("in a batch", per(together, 64))):
            report(f"A {name} decision {how}, K = 10", "mealpy", ours, mealpy)
            report(f"A {name} decision {how}, K = 10", "the same search on batched NumPy", ours, numpy)
        report(f"A {name} decision in a batch, K = 10", "one alone", per(together, 64), alone)
        score = env.evaluate(agent.predict(observation)[0][:, None])[:20].mean() / 10 / best
        theirs = statistics.mean(peers.mealpy_decision(name, link.channel[i], i) for i in range(20)) / best
        NOTES.append(f"On 20 SumRate channels, our {name} scores {score:.4f} and mealpy's {theirs:.4f}.")


def moves() -> None:
    """A search with its values replayed, beside the kernel with its points replayed."""
    link, seeds, low = batch("Proportional", 16)[2], np.arange(16), np.zeros(24)
    for name, kind in SEARCHES.items():
        search, rounds = kind().start(low, 1, seeds), []
        while not search.done:
            rounds.append((search.ask().copy(), np.log(link.rates(search.ask()) + 1e-300).sum(-1)))
            search.tell(rounds[-1][1])

        def replay(search: Any = kind(), told: Any = rounds) -> None:  # noqa: B008
            values = iter(told)
            search.maximize(lambda _: next(values)[1], low, 1, seeds)

        ours, theirs = seconds(
            replay, lambda told=rounds: [one_cell.rates(link.gram, points) for points, _ in told]
        )
        report(f"The moves of {name}, K = 12", "its time in the kernel", per(ours, 16), per(theirs, 16))


def environments() -> None:
    """A fresh channel in each step of Proportional."""
    plain, single = peers.PlainEnv(), FairBeamEnv()
    vector, actions = FairBeamVectorEnv(256, autoreset_mode="SameStep"), np.ones((256, 24), np.float32)
    vector.reset(seed=0)
    theirs, alone, together = seconds(
        lambda: (plain.reset(), plain.step(actions[0])),
        lambda: (single.reset(), single.step(actions[0])),
        lambda: vector.step(actions),
    )
    report("Vector environment, a step of one of 256", "the plain environment", per(together, 256), theirs)
    report("Single environment, reset and step", "the plain environment", alone, theirs)


def steps() -> None:
    """A vector step on the paper's model beside one on stored channels. `streaming.py` has the other tasks."""

    def stepping(task: str) -> Callable[[], object]:
        env = FairBeamVectorEnv(256, task, autoreset_mode="SameStep")
        env.reset(seed=0)
        return functools.partial(env.step, np.full(env.action_space.shape, 0.5, np.float32))

    report("A vector step of `Fair`", "one of `Urban`", *seconds(stepping("Fair"), stepping("Urban")))


def agents() -> None:
    """The pretrained policy beside the solver, and the solver beside GWO."""
    for task in ("Proportional", "Fair", "MaxMin"):
        env, observation, _ = batch(task, 1000)
        policy, solver, wolves = load_agent("ppo", env), make_agent("duality", env), make_agent("gwo", env)
        for how, few, many in (("alone", 1, 1), ("in a batch", 64, 1000)):
            learned, solved, searched = seconds(
                functools.partial(policy.predict, observation[:many]),
                functools.partial(solver.predict, observation[:many]),
                functools.partial(wolves.predict, observation[:few]),
            )
            report(f"A ppo decision {how}, {task}", "duality", per(learned, many), per(solved, many))
            report(f"A duality decision {how}, {task}", "gwo", per(solved, many), per(searched, few))


def limit() -> None:
    """The kernel's arithmetic beside a matrix product, its growth with K, and its instructions."""
    matrix, rng, last = np.random.default_rng(0).random((512, 512)), np.random.default_rng(0), None
    for users in (10, 20, 50, 100, 200):
        gram = Link(rng.standard_normal((1, users, 4 * users)).view(complex)).gram
        actions = rng.random((1, max(64, 16_000 // users), 2 * users))
        ours, product = seconds(
            functools.partial(one_cell.rates, gram, actions), lambda: matrix @ matrix, rounds=5
        )
        each = statistics.median(ours) / actions.shape[1]
        speed, peak = (4 * users**3 + 12 * users**2) / each, 2 * 512**3 / statistics.median(product)
        growth = f", growing as K^{np.log(each / last[1]) / np.log(users / last[0]):.2f}" if last else ""
        NOTES.append(
            f"K = {users}: {micro([each])} an evaluation{growth}; {speed / 1e9:.1f} GFLOP/s, "
            f"{speed / peak:.0%} of a float64 matrix product's {peak / 1e9:.0f}."
        )
        last = users, each
    fresh = numba.njit(fastmath={"contract"}, error_model="numpy")(one_cell.invert)
    fresh.compile((numba.float64[:, :, ::1],) * 3)
    code = fresh.inspect_asm(fresh.signatures[0])
    packed, scalar = (
        len(re.findall(rf"\bv?(?:f?n?m(?:add|sub|ul)\d*|add|sub){kind}d\b", code)) for kind in "ps"
    )
    NOTES.append(f"The inverse has {packed} packed and {scalar} scalar x86 multiply or add instructions.")


def threads() -> None:
    """The kernel releases the GIL, so this is all that two cores can give."""
    gram, actions = batch("Large", 1)[2].gram, np.ones((1, 100_000, 40))
    twice = functools.partial(one_cell.rates, gram), [actions] * 2
    with ThreadPoolExecutor(2) as pool:
        ours, theirs = seconds(lambda: list(pool.map(*twice)), lambda: list(map(*twice)))
    report("The bare kernel on two cores", "one core", ours, theirs)


if __name__ == "__main__":
    torch.set_num_threads(1)
    threadpool_limits(1)
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = (re.findall(r"model name\s*: (.*)", info) or [platform.processor()])[0]
    print(
        f"{processor}{', AVX-512' * ('avx512f' in info)}, {platform.system()}, Python {platform.python_version()},"
    )
    print(f"NumPy {np.__version__}, Numba {numba.__version__}, PyTorch {torch.__version__}\n")
    one_core = (evaluate, crowds, decisions, moves, environments, steps, agents, limit)
    run(*one_core, threads, commands.start, commands.workers, commands.memory)
