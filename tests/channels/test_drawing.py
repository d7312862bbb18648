"""The parts of `fairbeam channels` that need no Sionna: layouts, defaults and mistakes."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from fairbeam.channels.models import extras, llvm
from fairbeam.channels.models.geometry import flat_ground, lay_out
from fairbeam.channels.models.settings import MODELS, Drawing
from fairbeam.experiments.drawing import default_options, served_users


@pytest.mark.parametrize("count", [2, 3, 6, 7, 12, 19])
def test_base_stations_are_a_spacing_apart_and_face_their_middle(rng, count):
    site = lay_out(Drawing("uma", masts=count))
    points = site.base_stations[:, :2]
    assert len(points) == count
    assert pdist(points).min() == pytest.approx(500)
    facing = np.column_stack([np.cos(np.radians(site.bearings_deg)), np.sin(np.radians(site.bearings_deg))])
    reached = points + facing * cdist(points, [points.mean(axis=0)])
    np.testing.assert_allclose(reached - points.mean(axis=0), 0, atol=1e-4)
    users = site.drop_users(2000, rng, flat_ground)
    assert cdist(users[:, :2], points).min() >= 35
    assert (users[:, 2] == 1.5).all()


def test_seven_base_stations_are_a_hexagon_with_a_centre():
    positions = lay_out(Drawing("umi", masts=7)).base_stations
    np.testing.assert_allclose(np.linalg.norm(positions[:, :2], axis=1), [0] + [200] * 6)


def test_a_single_base_stations_users_are_uniform_in_its_sector(rng):
    site = lay_out(Drawing("umi", mast_positions=((5, 5, 10, 90),), radius_m=100))
    x, y, _ = (site.drop_users(4000, rng, flat_ground) - [5, 5, 0]).T
    np.testing.assert_allclose(
        np.percentile(np.degrees(np.arctan2(y, x)), [0, 50, 100]), [30, 90, 150], atol=3
    )
    np.testing.assert_allclose(np.percentile(np.hypot(x, y), [0, 50, 100]), [10, 71, 100], atol=2)


def test_the_default_users_are_as_many_as_the_emptiest_cell_has():
    gains = np.array([[3, 1, 0, 1, 1e-30], [1, 2, 0, 0, 2e-30]], np.complex64)
    assert served_users(gains[..., None]).tolist() == [2, 2]
    assert default_options(np.array([40, 5]), (4, 4)) == {"users": 5, "rf": "digital", "noise_dbm": -85}
    assert default_options(np.array([40, 30]), (17, 1)) == {"users": 12, "rf": "selected", "noise_dbm": -85}
    assert default_options(np.array([40, 0]), (4, 4))["users"] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("umi --out set.mat", "must end in .npz or .h5"),
        ("umi", "required: --out"),
        ("munch --out set.npz", "Did you mean 'munich'?"),
        ("town.xml --out set.npz", "no such scene file"),
        ("rma --carrier-ghz 28 --out set.npz", "from 0.5 to 7 GHz"),
        ("umi --carrier-ghz 28e9 --out set.npz", "from 0.5 to 100 GHz"),
        ("umi --users 0 --out set.npz", "users must be at least 1"),
        ("umi --users 1e7 --out set.npz", "16 GiB can be read back"),
        ("umi --antennas 256 --out set.npz", "antennas takes 2 values"),
        ("umi --antennas 200,200 --out set.npz", "above the limit of 16,384"),
        ("umi --workers 0 --out set.npz", "workers must be at least 1"),
        ("umi --radius-m 8 --out set.npz", "leaves them no room"),
        ("umi --mast-positions -5,0,10 -9,3 --out set.npz", "not 2 numbers"),
        ("umi --mast-positions 0,0,1 --out set.npz", "above the users"),
        ("umi --masts 2 --mast-positions 0,0,10 --out set.npz", "--mast-positions gives 1"),
    ],
)
def test_a_mistake_is_refused_before_any_work(cli, tmp_path, words, message):
    assert message in cli.error("channels", *words.split())
    assert not list(tmp_path.iterdir())


def test_the_help_names_every_model(cli):
    text = cli("channels", "--help")
    assert all(name in text for name in MODELS)


@pytest.mark.parametrize("version", [None, "1.2.1"])
@pytest.mark.parametrize(("model", "extra"), [("umi", "sionna"), ("munich", "raytracing")])
def test_a_missing_or_old_sionna_names_its_extra(cli, monkeypatch, model, extra, version):
    monkeypatch.setattr(extras, "sionna_version", lambda part: version)
    assert f'pip install -e ".[{extra}]"' in cli.error("channels", model, "--out", "set.npz")


def test_the_standards_models_load_where_the_ray_tracer_cannot(tmp_path):
    (tmp_path / "sionna" / "phy").mkdir(parents=True)
    (tmp_path / "sionna" / "__init__.py").write_text("raise ImportError('no LLVM')")
    (tmp_path / "sionna" / "phy" / "__init__.py").write_text("print('loaded')")
    code = "from fairbeam.channels.models.extras import import_sionna; import_sionna('phy')"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "loaded\n"


@pytest.fixture
def aborting_drjit(tmp_path, monkeypatch):
    """A Dr.Jit that ends its process, unless it is given LLVM 19."""
    (tmp_path / "drjit.py").write_text(
        f"import os\nos._exit(0 if os.environ.get('{llvm.VARIABLE}', '').endswith('-19.so') else 134)"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.delenv(llvm.VARIABLE, raising=False)


def test_the_newest_llvm_that_works_is_found(tmp_path, monkeypatch, aborting_drjit):
    folder = tmp_path / "usr" / "lib" / "x86_64-linux-gnu"
    folder.mkdir(parents=True)
    libraries = [folder / f"libLLVM-{version}.so" for version in (20, 19, 9)]
    for library in libraries:
        library.touch()
    assert llvm.installed(tmp_path) == libraries
    monkeypatch.setattr(llvm, "installed", lambda: libraries)
    assert llvm.find_llvm() == {llvm.VARIABLE: str(libraries[1])}


def test_an_unusable_llvm_gives_one_message(cli, monkeypatch, aborting_drjit):
    monkeypatch.setattr(extras, "sionna_version", lambda part: "2.2.0")
    monkeypatch.setenv(llvm.VARIABLE, "libLLVM-15.so")
    message = cli.error("channels", "munich", "--out", "set.npz")
    assert "libLLVM-15.so, which doesn't work" in message
    assert "apt install libllvm19" in message
    assert cli.err == message + "\n"
