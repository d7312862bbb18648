import literal
import numpy as np
import pytest
from scipy import integrate, stats

from fairbeam.mimo import InputError, beams, jakes_correlation, phase_response
from fairbeam.mimo.array import GridResponse, grid, grid_beams
from fairbeam.mimo.channel import GroupedChannel, complex_normals, move


@pytest.mark.parametrize("shape", [(16, 16), (5, 3), (7, 1), (1, 1)])
def test_responses_follow_the_printed_vectors(rng, shape):
    x, y = rng.uniform(-1, 1, (2, 40))
    x[:8], y[4:12] = grid(shape[0])[0] + np.append(0, np.logspace(-9, -3, 7)), grid(shape[1])[-1]
    paths = np.array([literal.phase_response(shape, *pair) for pair in zip(x, y, strict=True)])
    cells = np.arange(np.prod(shape))
    np.testing.assert_allclose(phase_response(shape, x, y), paths, atol=1e-12)
    np.testing.assert_allclose(GridResponse(shape, cells)(x, y), paths @ grid_beams(shape, cells), atol=1e-9)


def test_the_first_groups_beams():
    cells = beams.angular_cells(GroupedChannel(), (16, 16), 8)[:8]
    expected = [(m, n) for m in (13, 14, 15) for n in (10, 11, 12)][:8]
    assert [(cell // 16 + 1, cell % 16 + 1) for cell in cells] == expected


@pytest.mark.parametrize(("groups", "per_group"), [(2, 8), (4, 8), (16, 16), (3, 40)])
def test_angular_beams_are_orthonormal_phase_shifters(groups, per_group):
    columns = grid_beams((16, 16), beams.angular_cells(GroupedChannel(groups=groups), (16, 16), per_group))
    np.testing.assert_allclose(np.abs(columns), 1 / 16)
    np.testing.assert_allclose(columns.conj().T @ columns, np.eye(groups * per_group), atol=1e-12)


def test_geometry_follows_the_table(rng):
    model = GroupedChannel(users=5, user_height_m=(2, 2))
    x, y, amplitude = model.geometry(rng, 400)
    samples = {
        (40, 20): np.rad2deg(np.arcsin(np.hypot(x, y))),
        (15, 20): np.rad2deg(np.arctan2(y, x))[:, 0],
        (195, 20): np.rad2deg(np.arctan2(y, x))[:, 1] % 360,
        (10, 90): np.sqrt(amplitude ** (-2 / 3.76) - 8**2),
    }
    for support, sample in samples.items():
        assert stats.kstest(sample.ravel(), "uniform", support).pvalue > 1e-3
    assert (np.abs(model.path_gains(rng, 400)) ** 2).sum(-1).mean() == pytest.approx(1, rel=0.02)
    assert model.members == [slice(0, 3), slice(3, 5)]


@pytest.mark.parametrize("shape", [(8, 4), (16, 1)])
def test_data_driven_beams_find_planted_directions(rng, shape):
    planted = grid_beams(shape, np.array([3, 9, 14]))
    channels = literal.rayleigh(rng, 50, 2, 3) @ planted.conj().T + 1e-3 * literal.rayleigh(
        rng, 50, 2, len(planted)
    )
    assert beams.strongest_cells([channels], shape, 3).tolist() == [3, 9, 14]
    eigen = beams.eigen_beams([channels], len(planted), 3)
    np.testing.assert_allclose(eigen @ eigen.conj().T, planted @ planted.conj().T, atol=1e-3)


def test_a_matched_beam_finds_a_single_path(rng):
    channel = phase_response((16, 8), *rng.uniform(-1, 1, (2, 4, 3)))
    gains = np.abs(channel @ beams.matched_beams(channel, (16, 8))).diagonal(0, 1, 2) ** 2
    np.testing.assert_allclose(gains, 128, rtol=1e-3)


def test_jakes_is_the_mean_over_directions_of_arrival():
    phase = 2 * np.pi * 1.5 * 28e9 / 299_792_458 * 5e-4
    expected = integrate.quad(lambda angle: np.cos(phase * np.cos(angle)) / np.pi, 0, np.pi)[0]
    assert jakes_correlation(1.5, 28e9, 5e-4) == pytest.approx(expected)
    with pytest.raises(InputError, match="negative"):
        jakes_correlation(-1, 28e9, 1e-3)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_compiled_normals_are_numpys_to_the_last_digit_so_a_seed_keeps_its_channels(bits):
    ours, numpys = np.random.Generator(bits(3)), np.random.Generator(bits(3))
    expected = (numpys.standard_normal((500, 1000)) * np.sqrt(0.15)).view(complex)
    np.testing.assert_array_equal(complex_normals(ours, (500, 500), 0.3), expected)
    assert ours.random() == numpys.random()


def test_gains_move_in_one_pass_to_the_last_digit(rng):
    model = GroupedChannel(users=5, paths=7)
    gains, fresh = model.path_gains(rng, 30), model.path_gains(np.random.default_rng(1), 30)
    moved = model.moved_gains(np.random.default_rng(1), gains, 0.98)
    np.testing.assert_array_equal(moved, move(gains, fresh, 0.98))
