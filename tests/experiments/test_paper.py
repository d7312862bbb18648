import csv
import math
from pathlib import Path

import pytest


def table(name):
    with Path("out", name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_every_figure_and_every_stated_result(cli):
    cli("paper", "--realizations", 4, "--out", "out", "--workers", 2)
    for figure in range(2, 8):
        assert Path(f"out/figure{figure}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/figure{figure}.pdf").read_bytes().startswith(b"%PDF")
    assert [len(table(f"figure{n}.csv")) for n in range(3, 8)] == [
        6 * 9,
        5 * 2 * 21,
        4 * 5 * 21,
        6 * 9,
        6 * 21,
    ]
    rows = table("paper_vs_measured.csv")
    assert list(rows[0]) == ["figure", "quantity", "paper", "measured", "interval"]
    measured = {row["quantity"]: float(row["measured"]) for row in rows}
    assert measured["Directivity with 64 antennas (dBi)"] == pytest.approx(10 * math.log10(64), abs=0.01)
    assert measured["Less channel estimation than FDP (%)"] == 93.75
    for system, chains in (("PSO-αHP", 16), ("FDP", 256)):
        expected = measured[f"Sum-rate of {system} at 30 dBm (bps/Hz)"] / (1 + 0.25 * chains)
        assert measured[f"Energy efficiency of {system} at 30 dBm (bps/Hz/W)"] == pytest.approx(
            expected, rel=1e-3
        )
    page = Path("out/report.html").read_text()
    assert f"All on one page: {Path('out/report.html')}" in cli.out
    assert page.count("data:image/png") == 6
    assert page.count("<b>Figure 5, ") == 4
    assert ">93.75</td>" in page
    cli("paper", "--figure", 4, 5, "--realizations", 4, "--out", "out", "--with", "duality")
    assert " 7 to run" in cli.err
    assert "duality" in {row["agent"] for row in table("figure5.csv")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--figure", 8], "at most 7"),
        (["--with", "dualty"], "duality"),
        (["--env-kwargs", "users:3"], "users"),
    ],
)
def test_a_mistake_stops_it_before_any_work(cli, words, message):
    assert message in cli.error("paper", *words)
    assert not Path("runs").exists()
