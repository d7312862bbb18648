"""Sionna's real output passes through its presets, and through `fairbeam channels`."""

import math

import numpy as np
import pytest
from playing import read
from processes import ROOT

from fairbeam.channels.formats.files import read_array
from fairbeam.channels.models.extras import import_sionna, sionna_version
from fairbeam.channels.models.llvm import find_llvm
from fairbeam.channels.models.sampler import chunks
from fairbeam.channels.models.settings import Drawing
from fairbeam.channels.models.tr38901 import Tr38901
from fairbeam.channels.models.tracing import Tracer
from fairbeam.mimo import InputError, phase_response

SHAPE = (8, 4)
"""Columns, rows."""
USERS = np.array([[80.0, 30.0, 1.5], [40.0, -25.0, 1.5], [60.0, 5.0, 1.5]])
BASE_STATION = np.array([0.0, 0.0, 10.0])
SHIPPED = ROOT / "channels" / "sets" / "umi.npz"


@pytest.fixture(scope="module")
def phy():
    if not sionna_version("phy"):
        pytest.skip("needs the extra `sionna`")
    return import_sionna("phy")


@pytest.fixture(scope="module")
def llvm():
    if not sionna_version("rt"):
        pytest.skip("needs the extra `raytracing`")
    try:
        variables = find_llvm()
    except InputError as error:
        pytest.skip(str(error))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        yield variables


def seen_from(station, bearing_deg, tilt_deg, positions, shape):
    """The phase responses of the straight lines from a panel that is turned, then tilted down."""
    bearing, tilt = np.radians([bearing_deg, tilt_deg])
    towards = (positions - station) / np.linalg.norm(positions - station, axis=1, keepdims=True)
    left = [-np.sin(bearing), np.cos(bearing), 0]
    up = [np.cos(bearing) * np.sin(tilt), np.sin(bearing) * np.sin(tilt), np.cos(tilt)]
    return phase_response(shape, towards @ left, towards @ up)


def best_beam(channels, shape):
    """The strongest grid beam of each channel, by a Fourier transform with the grid's half-step offset."""
    offset = phase_response(shape, np.array(1 / shape[0] - 1), np.array(1 / shape[1] - 1))
    spectrum = np.fft.ifft2((channels * offset.conj()).reshape(-1, *shape))
    return np.abs(spectrum).reshape(len(channels), -1).argmax(axis=1)


def share_on_their_beam(chunk, shape):
    site = chunk.site
    hits = [
        best_beam(channels, shape)
        == best_beam(seen_from(station, bearing, site.tilt_deg, chunk.positions, shape), shape)
        for channels, station, bearing in zip(
            chunk.channels, site.base_stations, site.bearings_deg, strict=True
        )
    ]
    return np.mean(hits)


def alignment(channels):
    """For each user, the share of its energy in the direction that its position says."""
    towards = (USERS - BASE_STATION) / np.linalg.norm(USERS - BASE_STATION, axis=1, keepdims=True)
    expected = phase_response(SHAPE, towards[:, 1], towards[:, 2])
    return np.abs(np.vecdot(expected, channels)) ** 2 / (32 * np.linalg.norm(channels, axis=-1) ** 2)


def test_tr38901s_impulse_and_frequency_responses(phy):
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel, tr38901

    phy.config.seed = 0
    element = {
        "polarization": "single",
        "polarization_type": "V",
        "antenna_pattern": "omni",
        "carrier_frequency": 28e9,
    }
    station = tr38901.PanelArray(num_rows_per_panel=SHAPE[1], num_cols_per_panel=SHAPE[0], **element)
    model = tr38901.UMi(28e9, "low", tr38901.PanelArray(1, 1, **element), station, "downlink")
    users, stations = (
        torch.tensor(np.tile(each, (20, 1, 1)), dtype=torch.float32) for each in (USERS, BASE_STATION)
    )
    indoors = torch.zeros(20, 3, dtype=torch.bool)
    model.set_topology(users, stations, 0 * users, 0 * stations, 0 * users, indoors, los=True)
    gains, delays = model(1, 1.0)
    summed = read(gains.numpy(), "sionna-cir", shape=SHAPE)
    centre = read(cir_to_ofdm_channel(torch.zeros(1), gains, delays).numpy(), "sionna", shape=SHAPE)
    np.testing.assert_allclose(centre, summed, atol=1e-4 * np.abs(summed).max())
    assert np.median(alignment(summed), axis=0).min() > 0.85


def test_the_ray_tracers_impulse_and_frequency_responses(llvm):
    rt = import_sionna("rt")
    scene = rt.load_scene()
    scene.tx_array = rt.PlanarArray(num_rows=SHAPE[1], num_cols=SHAPE[0], pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", BASE_STATION.tolist()))
    for number, position in enumerate(USERS):
        scene.add(rt.Receiver(f"user{number}", position.tolist()))
    paths = rt.PathSolver()(scene, max_depth=0, samples_per_src=100)
    outputs = {
        "sionna": paths.cfr([0.0, 1e6], out_type="numpy"),
        "sionna-cir": paths.cir(out_type="numpy")[0],
    }
    for preset, output in outputs.items():
        np.testing.assert_allclose(alignment(read(output, preset, shape=SHAPE)), 1, atol=1e-4)


def test_the_shipped_sets_line_of_sight_users_are_on_the_beams_that_their_positions_say():
    loaded = read_array(SHIPPED)
    record = loaded.record
    assert loaded.array.shape == (3, 3000, 256)
    assert SHIPPED.stat().st_size < 10_000_000
    bearings = record.description["bearings_deg"]
    for channels, station, bearing in zip(loaded.array, record.base_stations, bearings, strict=True):
        distances = np.linalg.norm(record.positions[:, :2] - station[:2], axis=1)
        expected = seen_from(station, bearing, 10, record.positions, (16, 16))
        hits = best_beam(channels, (16, 16)) == best_beam(expected, (16, 16))
        in_sight = distances < 18  # In UMi, these always are.
        assert in_sight.sum() > 10
        assert hits[in_sight].all()


def test_the_shipped_sets_users_are_in_no_order():
    snr_db = 115 + 20 * np.log10(np.linalg.norm(read_array(SHIPPED).array, axis=-1).max(axis=0))
    for part in (snr_db[:1500], snr_db[1500:]):
        np.testing.assert_allclose(np.percentile(part, [5, 50, 95]), [18, 38, 54], atol=2)
    for lag in (1, 64):
        assert abs(np.corrcoef(snr_db[lag:], snr_db[:-lag])[0, 1]) < 0.06


def test_the_shipped_set_is_what_its_command_draws(phy):
    loaded = read_array(SHIPPED)
    if sionna_version("phy") != loaded.record.description["sionna"]:
        pytest.skip("another version of Sionna may draw other numbers")
    drawing = Drawing("umi", users=3000, masts=3, seed=0)
    last = chunks(drawing)[-1]
    sampler = Tr38901(drawing)
    links = sampler.links
    # Every base station is drawn alike, so one shows it in a third of the time.
    sampler.links = lambda cell, users, seed: links(cell, users, seed) if cell == 2 else np.zeros((56, 256))
    chunk = sampler(last)
    np.testing.assert_allclose(chunk.positions, loaded.record.positions[last:], atol=1e-9)
    errors = np.linalg.norm(chunk.channels[2] - loaded.array[2, last:], axis=-1)
    assert np.median(errors / np.linalg.norm(chunk.channels[2], axis=-1)) < 0.01


@pytest.mark.parametrize(("model", "radius_m"), [("umi", 18), ("rma", 60)])
def test_drawn_users_in_sight_land_on_their_beams(phy, model, radius_m):
    station = ((30, -20, 12, 140),)
    drawing = Drawing(model, users=60, mast_positions=station, radius_m=radius_m, antennas=SHAPE)
    assert share_on_their_beam(Tr38901(drawing)(0), SHAPE) > 0.7


def test_the_gain_is_the_standards_path_loss_and_element_gain(phy):
    drawing = Drawing("umi", users=256, radius_m=18, antennas=(2, 2), mast_positions=((0, 0, 4),))
    chunk = Tr38901(drawing)(0)
    x, y, z = (chunk.positions - [0, 0, 4]).T
    loss_db = 32.4 + 21 * np.log10(np.sqrt(x**2 + y**2 + z**2)) + 20 * np.log10(28)
    element_db = 8 - 12 * (np.degrees(np.arctan2(y, x)) / 65) ** 2
    gain_db = 10 * np.log10(np.mean(np.abs(chunk.channels[0]) ** 2, axis=-1))
    assert abs(np.mean(gain_db + loss_db - element_db)) < 1.5


def test_two_workers_write_what_one_sampler_draws_and_the_file_needs_no_flag(phy, cli, tmp_path):
    words = ["uma", "--users", 300, "--masts", 2, "--antennas", "4x2", "--seed", 5, "--workers", 2]
    assert "300 users of uma at 3.5 GHz, 2 base stations" in cli("channels", *words, "--out", "sets/uma.h5")
    loaded = read_array(tmp_path / "sets" / "uma.h5")
    drawing = Drawing("uma", users=300, masts=2, antennas=(4, 2), seed=5)
    sampler = Tr38901(drawing)
    second, first = (sampler(start) for start in reversed(chunks(drawing)))
    np.testing.assert_array_equal(loaded.array, np.concatenate([first.channels, second.channels], axis=1))
    assert len(np.unique(loaded.record.positions, axis=0)) == 300
    assert loaded.record.options == {"users": 12, "rf": "digital", "noise_dbm": -85}
    described = {name: loaded.record.description[name] for name in ("model", "seed", "carrier_ghz", "sionna")}
    assert described == {"model": "uma", "seed": 5, "carrier_ghz": 3.5, "sionna": sionna_version("phy")}
    result = cli.train("--agent", "rzf", "--channels", "sets/uma.h5", "--eval-episodes", 5)
    assert 0 < result["score"] <= 1.01
    assert "warning" not in cli.err


def write_scene(folder):
    """Ground at a height of 5 m, with a flat roof 20 m above the quarter x > 0, y > 0."""
    levels = {"ground": (-200, 200, 5), "roof": (0, 200, 25)}
    shapes = ""
    for name, (low, high, z) in levels.items():
        corners = [(low, low), (high, low), (high, high), (low, high)]
        (folder / f"{name}.obj").write_text(
            "".join(f"v {x} {y} {z}\n" for x, y in corners) + "f 1 2 3\nf 1 3 4\n"
        )
        shapes += f"""<shape type="obj" id="{name}"><string name="filename" value="{name}.obj"/>
            <boolean name="face_normals" value="true"/><ref id="slab" name="bsdf"/></shape>"""
    material = '<bsdf type="itu-radio-material" id="slab"><string name="type" value="concrete"/></bsdf>'
    (folder / "yard.xml").write_text(f'<scene version="2.1.0">{material}{shapes}</scene>')
    return str(folder / "yard.xml")


def test_traced_users_stand_on_open_ground_and_land_on_their_beams(llvm, tmp_path):
    drawing = Drawing(write_scene(tmp_path), users=18, mast_positions=((-10, 0, 15, -20),), antennas=SHAPE)
    tracer = Tracer(drawing, llvm)
    chunk = tracer(0)
    x, y, z = chunk.positions.T
    assert not ((x > 0) & (y > 0)).any()
    np.testing.assert_allclose(z, 6.5, atol=1e-3)
    assert share_on_their_beam(chunk, SHAPE) > 0.7
    distances = np.linalg.norm(chunk.positions - chunk.site.base_stations, axis=1)
    free_space_db = 20 * np.log10(3e8 / 28e9 / (4 * math.pi * distances))
    gain_db = 10 * np.log10(np.mean(np.abs(chunk.channels[0]) ** 2, axis=-1))
    assert 2 < np.median(gain_db - free_space_db) < 10  # An element gains up to 8 dB.
    np.testing.assert_array_equal(tracer(0).channels, chunk.channels)


def test_laid_out_base_stations_stand_on_the_ground_or_on_a_roof(llvm, tmp_path):
    site = Tracer(Drawing(write_scene(tmp_path), masts=5, spacing_m=100), llvm).site
    np.testing.assert_allclose(site.base_stations[1:, 2], [29, 15, 15, 15], atol=1e-3)


def test_a_scene_that_cannot_be_traced_says_why(llvm, tmp_path):
    scene = write_scene(tmp_path)
    with pytest.raises(InputError, match=r"can't be traced at 0\.7 GHz.*concrete"):
        Tracer(Drawing(scene, carrier_ghz=0.7), llvm)
    with pytest.raises(InputError, match="too little open ground"):
        Tracer(Drawing(scene, mast_positions=((50, 100, 30),), radius_m=40), llvm)(0)
    (tmp_path / "roof.obj").unlink()
    with pytest.raises(InputError, match=r"can't load .*yard\.xml"):
        Tracer(Drawing(scene), llvm)
