"""Ratios of times, measured in turns within one run."""

import statistics
import sys
import time
from collections.abc import Callable

Work = Callable[[], object]
ROUNDS = 15
_SECONDS = 0.04
NOTES: list[str] = []
"""Findings that are no ratio. They are printed below the table."""


def seconds(*works: Work, rounds: int = ROUNDS, warm: bool = True) -> list[list[float]]:
    """For each work, its time in each round. A round runs them in turn, after warm-up unless they are long."""

    def timed(work: Work, repeats: int) -> float:
        start = time.perf_counter()
        for _ in range(repeats):
            work()
        return (time.perf_counter() - start) / repeats

    for work in works * warm:
        work()
    repeats = [max(1, round(_SECONDS / timed(work, 1))) if warm else 1 for work in works]
    table = [[timed(work, count) for work, count in zip(works, repeats, strict=True)] for _ in range(rounds)]
    return [list(column) for column in zip(*table, strict=True)]


def best_cpu_seconds(*works: Work, rounds: int = 5) -> list[float]:
    """For each work, its least CPU time over rounds that run them in turn. Other programs disturb that least."""

    def timed(work: Work) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    table = [[timed(work) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*table, strict=True)]


def per(times: list[float], count: float) -> list[float]:
    """Times for one of `count` items."""
    return [each / count for each in times]


def micro(times: list[float]) -> str:
    """The median, with its unit."""
    value = statistics.median(times) * 1e6
    if value >= 1e6:
        return f"{value / 1e6:.3g} s"
    return f"{value:,.0f} µs" if value >= 100 else f"{value:.3g} µs"


def report(work: str, beside: str, ours: list[float], theirs: list[float]) -> None:
    """A row of the table: how many times as fast we are, as the median and the quartiles over the rounds."""
    low, middle, high = statistics.quantiles(
        [b / a for a, b in zip(ours, theirs, strict=True)], method="inclusive"
    )
    digits = 0 if middle >= 100 else 1 if middle >= 10 else 2
    ratio = f"{middle:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"
    print(f"| {work} | {micro(ours)} | {beside} | {micro(theirs)} | {ratio} |", flush=True)


def chosen(*sections: Callable[[], None]) -> list[Callable[[], None]]:
    """The sections that the command line names, or all."""
    named = {each.__name__: each for each in sections}
    if unknown := set(sys.argv[1:]) - named.keys():
        sys.exit(f"no section {', '.join(sorted(unknown))}. There are: {', '.join(named)}")
    return [named[name] for name in sys.argv[1:] or named]


def run(*sections: Callable[[], None]) -> None:
    """Print the table of the chosen sections."""
    wanted = chosen(*sections)
    print("| Work | Time | Beside | Time | Times as fast (quartiles) |")
    print("| --- | ---: | --- | ---: | ---: |")
    for section in wanted:
        section()
    print("", *(f"- {line}" for line in NOTES), sep="\n")
