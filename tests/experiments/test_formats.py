"""What a release stored opens in every later one. The folders in tests/data are never written again."""

import numpy as np
import pytest
from processes import ROOT

from fairbeam.experiments.running import folders

RUN = ROOT / "tests" / "data" / "format1"


def test_a_version_1_agent_gives_its_stored_results_and_trains_on(cli):
    again = cli.train("--load", RUN, "-n", 0)
    rates = folders.read_episodes(RUN)["rates"]
    assert again["fair_rate"] == pytest.approx(folders.read_summary(RUN).result.fair_rate, rel=1e-4)
    np.testing.assert_allclose(np.load(f"{again['run']}/episodes.npz")["rates"], rates, rtol=1e-3)
    assert cli.train("--load", RUN, "-n", 320)["score"] > 0.9 * again["score"]


def test_a_version_1_configuration_runs_again(cli):
    assert cli.train("--config", RUN)["score"] == pytest.approx(
        folders.read_summary(RUN).result.score, abs=0.01
    )
