"""The sections of `speed.py` that time whole commands."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import NOTES, Work, report, seconds

TRAIN = [sys.executable, str(Path(__file__).parents[1] / "train.py")]

# A child of this large process would inherit its peak memory, so a small one stands between.
_PROBE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, time.perf_counter() - start)
"""


def _train(words: str, cached: bool = True) -> Work:
    def work() -> None:
        with tempfile.TemporaryDirectory() as scratch:
            variables = os.environ | ({} if cached else {"NUMBA_CACHE_DIR": scratch})
            command = [*TRAIN, "--log-folder", scratch, *words.split()]
            subprocess.run(command, check=True, capture_output=True, env=variables)

    return work


def start() -> None:
    """Default runs: with a shipped policy, and with nothing compiled yet."""
    works = _train("--agent gwo"), _train("--agent ppo --pretrained")
    for work in works:
        work()
    search, policy, first = seconds(*works, _train("--agent gwo", cached=False), rounds=3, warm=False)
    report("`train.py --agent ppo --pretrained`", "`--agent gwo`", policy, search)
    report("`train.py --agent gwo`", "its first run, which compiles", search, first)


def workers() -> None:
    """A long run, start-up included."""
    long = "--agent gwo --env Large --eval-episodes 10000"
    ours, theirs = seconds(_train(f"{long} --workers 2"), _train(long), rounds=2, warm=False)
    report("Two workers, 10,000 `Large` episodes of gwo", "one worker", ours, theirs)


def memory() -> None:
    """How the peak grows with the episodes, and with a file."""
    with tempfile.TemporaryDirectory() as scratch:

        def peak_mb_and_seconds(*words: str) -> list[float]:
            quick = ["--agent", "gwo", "--hyperparams", "iterations:1", "--log-folder", scratch]
            line = subprocess.check_output([sys.executable, "-c", _PROBE, *TRAIN, *quick, *words])
            return [float(each) for each in line.split()]

        drawn, stored = [], []
        for count in (10_000, 100_000):
            path = str(Path(scratch, f"{count}.npy"))
            parts = np.random.default_rng(0).standard_normal((count, 4, 64), np.float32)
            np.save(path, parts.view(np.complex64))
            drawn.append(peak_mb_and_seconds("--eval-episodes", str(count)))
            stored.append(peak_mb_and_seconds("--channels", path, "--env-kwargs", "noise_dbm:10"))
    for kind, (small, large) in (("episodes", drawn), ("channels in a .npy file", stored)):
        NOTES.append(
            f"From 10,000 to 100,000 {kind}, peak memory grows {large[0] / small[0]:.2f} times "
            f"({small[0]:.0f} to {large[0]:.0f} MB) and time {large[1] / small[1]:.1f} times."
        )
