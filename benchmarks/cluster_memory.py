"""The peak memory of `fairbeam compare --scheduler` over the size of its channel file. Linux and macOS only.

python benchmarks/cluster_memory.py [AGENT ...]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from distributed import LocalCluster

SHAPE = (15_260, 8, 256)
"""500 MB of complex128."""


def write_channels(path: Path) -> None:
    """Write a realization at a time, as a child's peak memory starts from its parent's."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": SHAPE})
        for _ in range(SHAPE[0]):
            file.write(rng.standard_normal((*SHAPE[1:], 2)).tobytes())


def peak_bytes(words: list[str]) -> int:
    """The most resident memory of one command, which includes the pages of a memory-mapped file."""
    program = "import sys; from fairbeam.cli import main; sys.exit(main())"
    process = os.posix_spawn(sys.executable, [sys.executable, "-c", program, *words], os.environ)
    _, status, usage = os.wait4(process, 0)
    if status:
        sys.exit("the command failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    """Run one job for each agent on a local cluster, and print the ratio."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
    ):
        path = Path(scratch, "channels.npy")
        write_channels(path)
        words = ["compare", "--agents", *(sys.argv[1:] or ["uniform"]), "--seeds", "1"]
        words += ["--channels", str(path), "--env-kwargs", "noise_dbm:0", "--eval-episodes", "10"]
        words += ["--scheduler", cluster.scheduler_address, "--log-folder", str(Path(scratch, "runs"))]
        peak = peak_bytes(words)
        size = path.stat().st_size
    print(f"Client's peak: {peak / 1e6:,.0f} MB, {peak / size:.2f} times the file's {size / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
