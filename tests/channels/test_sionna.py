"""Sionna's real output passes through its presets."""

import os

import numpy as np
import pytest
from playing import read

from fairbeam.mimo import phase_response

SHAPE = (8, 4)
"""Columns, rows."""
USERS = np.array([[80.0, 30.0, 1.5], [40.0, -25.0, 1.5], [60.0, 5.0, 1.5]])
MAST = np.array([0.0, 0.0, 10.0])


def alignment(channels):
    """For each user, the share of its energy in the direction that its position says."""
    towards = (USERS - MAST) / np.linalg.norm(USERS - MAST, axis=1, keepdims=True)
    expected = phase_response(SHAPE, towards[:, 1], towards[:, 2])
    return np.abs(np.vecdot(expected, channels)) ** 2 / (32 * np.linalg.norm(channels, axis=-1) ** 2)


def test_tr38901s_impulse_and_frequency_responses():
    phy = pytest.importorskip("sionna.phy")
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel, tr38901

    phy.config.seed = 0
    element = {
        "polarization": "single",
        "polarization_type": "V",
        "antenna_pattern": "omni",
        "carrier_frequency": 28e9,
    }
    mast = tr38901.PanelArray(num_rows_per_panel=SHAPE[1], num_cols_per_panel=SHAPE[0], **element)
    model = tr38901.UMi(28e9, "low", tr38901.PanelArray(1, 1, **element), mast, "downlink")
    users, masts = (torch.tensor(np.tile(each, (20, 1, 1)), dtype=torch.float32) for each in (USERS, MAST))
    indoors = torch.zeros(20, 3, dtype=torch.bool)
    model.set_topology(users, masts, 0 * users, 0 * masts, 0 * users, indoors, los=True)
    gains, delays = model(1, 1.0)
    summed = read(gains.numpy(), "sionna-cir", shape=SHAPE)
    centre = read(cir_to_ofdm_channel(torch.zeros(1), gains, delays).numpy(), "sionna", shape=SHAPE)
    np.testing.assert_allclose(centre, summed, atol=1e-4 * np.abs(summed).max())
    assert np.median(alignment(summed), axis=0).min() > 0.85


def test_the_ray_tracers_impulse_and_frequency_responses():
    if "DRJIT_LIBLLVM_PATH" not in os.environ:
        pytest.skip("DRJIT_LIBLLVM_PATH must name a recent LLVM, as an old one aborts the process")
    rt = pytest.importorskip("sionna.rt")
    scene = rt.load_scene()
    scene.tx_array = rt.PlanarArray(num_rows=SHAPE[1], num_cols=SHAPE[0], pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("mast", MAST.tolist()))
    for number, position in enumerate(USERS):
        scene.add(rt.Receiver(f"user{number}", position.tolist()))
    paths = rt.PathSolver()(scene, max_depth=0, samples_per_src=100)
    outputs = {
        "sionna": paths.cfr([0.0, 1e6], out_type="numpy"),
        "sionna-cir": paths.cir(out_type="numpy")[0],
    }
    for preset, output in outputs.items():
        np.testing.assert_allclose(alignment(read(output, preset, shape=SHAPE)), 1, atol=1e-4)
