import numba
import numpy as np
import pytest

from fairbeam.common import compiler
from fairbeam.common.compiler import inner
from fairbeam.mimo.lanes import LANES, gather, lane_matrix, log2_1p, pick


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


def test_an_inner_helper_may_not_return_an_array():
    same = inner(lambda values: values)
    with pytest.raises(TypeError, match="returns an array"):
        numba.njit(lambda values: same(values))(np.ones(2))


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


def test_a_change_in_an_imported_module_renames_the_cache(monkeypatch):
    def name(checksum):
        monkeypatch.setattr(compiler, "_checksums", {"numpy": checksum})
        return compiler.compiled(lambda: 0).__qualname__

    assert name(1) == name(1) != name(2)
