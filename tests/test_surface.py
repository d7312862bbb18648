"""A program written against a release keeps working."""

import inspect
import json
from typing import Any

import pytest
from processes import ROOT
from surface import surface

from fairbeam.agents import make_agent
from fairbeam.cli.flags import make_parser
from fairbeam.envs import FairBeamEnv, FairBeamVectorEnv
from fairbeam.experiments import compare, train, tune
from fairbeam.experiments.cli import main

RESULT_KEYS = [
    *("agent", "env", "alpha", "seed", "episodes", "score", "evaluations", "seconds", "sum_rate", "min_rate"),
    *("fair_rate", "utility", "jain", "rate_gap", "energy_efficiency", "run"),
]


@pytest.mark.parametrize("listing", sorted(ROOT.glob("tests/data/surface-*.txt")), ids=lambda path: path.stem)
def test_every_released_name_argument_id_and_flag_is_there(listing):
    assert set(listing.read_text().splitlines()) - set(surface(make_parser())) == set()


def test_every_released_json_key_is_there(cli, one_process):
    words = ("--agent", "uniform", "--eval-episodes", 2)
    result = cli.train(*words)
    compared = json.loads(cli("compare", *words, "--seeds", 1, "--json"))
    assert list(result) == list(compared["results"][0]) == RESULT_KEYS
    assert list(compared) == ["log_folder", "results", "failures"]
    for name in ("config.json", "summary.json", "versions.json"):
        with open(f"{result['run']}/{name}") as new:  # noqa: PTH123
            assert (
                json.load(new).keys() >= json.loads((ROOT / "tests/data/format1" / name).read_text()).keys()
            )


def test_a_launch_script_of_the_first_release_runs(capsys):
    assert main(["list"]) == 0
    assert "duality" in capsys.readouterr().out


@pytest.mark.parametrize("function", [train, compare, tune, make_agent, FairBeamEnv, FairBeamVectorEnv])
def test_each_keyword_is_typed_and_explained(function):
    explained = inspect.getdoc(function).partition("Args:")[2]
    shared = inspect.getdoc(FairBeamEnv if inspect.isclass(function) else train)
    for name, each in inspect.signature(function).parameters.items():
        assert f"{name}:" in explained + shared
        assert each.annotation not in (each.empty, Any) or each.kind == each.VAR_KEYWORD
    assert explained
