import hashlib
import json
import shutil
import zipfile

import numpy as np
import pytest
from processes import ROOT

from fairbeam.agents import storage

CLEAN = ROOT / "tests" / "data" / "format1"


def add_stray_array(path):
    """What `np.savez(..., allow_pickle=False)` adds on NumPy 2.0 and 2.1."""
    with zipfile.ZipFile(path, "a") as archive, archive.open("allow_pickle.npy", "w") as file:
        np.save(file, np.array(False))


@pytest.fixture
def stray_run(tmp_path):
    run = shutil.copytree(CLEAN, tmp_path / "stray")
    (arrays,) = run.glob("agent/arrays-*.npz")
    add_stray_array(arrays)
    add_stray_array(run / "episodes.npz")
    digest = hashlib.sha256(arrays.read_bytes()).hexdigest()
    arrays.rename(arrays.with_name(f"arrays-{digest[:12]}.npz"))
    description = run / "agent" / "agent.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"arrays_sha256": digest}))
    return run


def test_the_stray_array_is_left_out_and_the_rest_is_kept(stray_run):
    with np.load(next(CLEAN.glob("agent/arrays-*.npz"))) as clean:
        np.testing.assert_equal(storage.read(stray_run / "agent").arrays, dict(clean))


@pytest.mark.parametrize("inside", ["", "agent"])
def test_an_agent_with_the_stray_array_trains_on_as_a_clean_one_does(cli, stray_run, inside):
    results = [
        cli.train(
            "--load",
            run / inside,
            "--env",
            "MaxMin",
            "--env-kwargs",
            "users:3",
            "-n",
            64,
            "--eval-episodes",
            4,
        )
        for run in (stray_run, CLEAN)
    ]
    assert results[0]["fair_rate"] == results[1]["fair_rate"]
