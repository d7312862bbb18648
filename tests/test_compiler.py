import os
import subprocess
import sys

import numba
import numpy as np
from processes import ROOT

from fairbeam.common.compiler import inner
from fairbeam.mimo.kernels.lanes import LANES, gather, lane_matrix, log2_1p, pick


def test_an_inner_helper_gives_what_python_gives():
    @inner
    def shift(values, by):
        for i in range(len(values)):
            values[i] += by
        return values[0], len(values)

    @numba.njit
    def twice(values, by):
        shift(values[1:], 2)
        return shift(values, by)

    ours, plain = np.arange(3.0), np.arange(3.0)
    assert twice(ours, 5) == twice.py_func(plain, 5) == (5, 3)
    np.testing.assert_array_equal(ours, [5, 8, 9])


def test_a_lane_matrix_is_aligned_zeros():
    matrix = numba.njit(lambda: lane_matrix(3, 5))()
    np.testing.assert_array_equal(matrix, np.zeros((3, 5, LANES)), strict=True)
    assert matrix.ctypes.data % 64 == 0


def test_the_logarithm_of_lanes_is_exact_to_rounding(rng):
    @numba.njit
    def logs(column):
        for start in range(0, len(column), LANES):
            values = log2_1p(gather(column, start, 0))
            for lane in range(LANES):
                column[start + lane, 0] = pick(values, lane)

    edges = [0, 1, 3, np.sqrt(2) - 1, np.nextafter(1, 0), 2.0**53, 1e-17, np.nan]
    numbers = np.concatenate([edges, rng.uniform(0, 8, 4000), 10 ** rng.uniform(-300, 300, 4000)])
    expected = np.log1p(numbers.astype(np.longdouble)) / np.log(np.longdouble(2))
    logs(numbers[:, None])
    np.testing.assert_allclose(numbers, expected.astype(float), rtol=1e-15)


KERNEL = """
from fairbeam.common.compiler import compiled
from . import limits
from .ranges import RANGE
from .steps import step

@compiled
def total():
    return RANGE + limits.LIMIT + step()
"""
STEPS = """
from fairbeam.common.compiler import inner
from .sizes import SIZES

@inner
def step():
    return SIZES[1]
"""
EDITS = """
import importlib, pathlib, sys

def total():
    for name in [name for name in sys.modules if name.startswith(("mine", "fairbeam.common.compiler"))]:
        del sys.modules[name]
    kernel = importlib.import_module("mine.kernel").total
    print(kernel(), sum(kernel.stats.cache_hits.values()))

total()
total()
for name, text in [("ranges", "RANGE = 2"), ("limits", "LIMIT = 20"), ("sizes", "SIZES = (0, 200)")]:
    pathlib.Path("mine", name + ".py").write_text(text)
    total()
"""


def test_the_cache_is_used_until_an_imported_constant_changes(tmp_path):
    (tmp_path / "mine").mkdir()
    files = {"__init__": "", "kernel": KERNEL, "steps": STEPS}
    files |= {"ranges": "RANGE = 1", "limits": "LIMIT = 10", "sizes": "SIZES = (0, 100)"}
    for name, text in files.items():
        (tmp_path / "mine" / f"{name}.py").write_text(text)
    printed = subprocess.check_output([sys.executable, "-B", "-c", EDITS], cwd=tmp_path, text=True)
    assert printed.splitlines() == ["111 0", "111 1", "112 0", "122 0", "222 0"]


def test_running_without_the_compiler_is_refused_in_a_line(tmp_path):
    command = [sys.executable, ROOT / "train.py", "--agent", "gwo"]
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, line.endswith("Unset NUMBA_DISABLE_JIT")) == (2, True)
