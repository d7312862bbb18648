import math
from pathlib import Path

import pytest

from fairbeam.experiments.planning.request import Given, Request, read_request

CLEAN = "# α-fair\nagent: gwo\nenv: Fair\nseed: 10\nenv_kwargs:\n  alpha: inf\n  bandwidth_hz: 1e6\n"
JSON = (
    '{\n\t"Agent": "gwo", "ENV": "fair", "seed": 1e1, "env-kwargs": {"alpha": Infinity, "bandwidth_hz": 1e6}}'
)
TOML = 'agent = "gwo"\nenv = "Fair"\nseed = 10\n[env_kwargs]\nalpha = inf\nbandwidth_hz = 1e6\n'
EXPECTED = Request((Given("gwo"),), ("Fair",), {"alpha": math.inf, "bandwidth_hz": 1e6}, seed=10)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *(("c.yaml", CLEAN.encode(code)) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1253")),
        ("c.yaml", CLEAN.replace("\n", "\r\n").encode()),
        ("c.yaml", CLEAN.replace("  ", "\t").encode()),
        ("c.yaml", CLEAN.replace("seed: 10", "SEED: 010").replace("alpha: inf", "Alpha: .Inf").encode()),
        (
            "c.yaml",
            b"algo: [gwo]\nenv: fairbeam/Fair-v0\nseed: '10'\nenv_kwargs: [alpha=Inf, bandwidth_hz:1000000]",
        ),
        ("c.json", JSON.encode("utf-16")),
        ("c.toml", TOML.encode("utf-8-sig")),
    ],
)
def test_a_file_as_people_save_it(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert read_request({"config": tmp_path / name}) == EXPECTED


def test_flags_override_the_file_key_by_key(tmp_path):
    (tmp_path / "c.yaml").write_text(CLEAN + "hyperparams: {Iterations: 3, population: 9}", encoding="utf-8")
    flags = {
        "config": tmp_path / "c.yaml",
        "seed": "3",
        "env_kwargs": ["ALPHA=2"],
        "hyperparams": ["iterations:4"],
    }
    request = read_request(flags)
    assert (request.seed, request.env_kwargs) == (3, {"alpha": 2, "bandwidth_hz": 1e6})
    assert request.hyperparams == {"population": "9", "iterations": "4"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sead: 1", "'sead'"),
        ("env_kwargs: {usres: 1}", "'usres'"),
        ("hyperparams: {iteratons: 1}", "'iteratons'"),
        ("seed: 1\nseed: 2", "twice"),
        ("seed: 1\nSeed: 2", "twice"),
        ("env_kwargs:\n  alpha: 0,5", "alpha"),
        ("seed: [1", "line 1"),
        ("", "empty"),
        ("- gwo", "key: value"),
        ("format_version: 2", "Upgrade"),
        ("agent: !!python/object/apply:os.getcwd []\nseed: x", "seed"),
    ],
)
def test_an_error_names_the_file_and_the_key(cli, content, message):
    Path("mine.yaml").write_text(content)
    error = cli.error("train", "--config", "mine.yaml")
    assert "mine.yaml" in error
    assert message in error
