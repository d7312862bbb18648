"""Intervals and p-values, against SciPy, closed forms and simulation."""

import math
import shutil
from pathlib import Path

import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import ROOT
from scipy import stats

from fairbeam.agents import Agent
from fairbeam.experiments import compare, load_results
from fairbeam.experiments.reports.inference import LEVEL, Sampling, holm
from fairbeam.experiments.reports.loading import load_runs
from fairbeam.experiments.reports.paired import paired
from fairbeam.experiments.reports.samples import read_samples
from fairbeam.experiments.running.folders import read_episodes

SMALL = {"eval_episodes": 12, "env_kwargs": {"users": 3}}
pytestmark = pytest.mark.usefixtures("no_charts", "cli", "one_process")


def design(rng, kind, seeded, seeds=4, episodes=60, users=4, pool=80):
    """A sampling, and values with a mean of zero that share luck as its episodes do."""
    count = seeds * episodes
    seed = np.arange(seeds).repeat(episodes)
    values = rng.normal(size=count) + (rng.normal(size=seeds)[seed] * 0.3 if seeded else 0)
    where = {}
    if kind == "file":
        where["index"] = np.tile(np.arange(episodes), seeds)
        values += 2 * rng.normal(size=episodes)[where["index"]]
    if kind == "pool":  # Two base stations take turns. Each has its own users, and its own level.
        where["index"] = np.arange(count) % 2
        where["users"] = rng.random((count, pool // 2)).argsort()[:, :users] * 2 + where["index"][:, None]
        values += rng.normal(size=pool)[where["users"]].sum(1) + 10 * (where["index"] - 0.5)
    return Sampling(seed if seeded else None, **where), values


def test_without_skew_or_heavy_tails_it_is_students_t(rng):
    half = rng.uniform(size=15)
    values = 0.2 + np.concatenate([half, -half])
    mean, theirs = Sampling().mean(values), stats.ttest_1samp(values, 0)
    assert (*mean.interval[1:], mean.p) == pytest.approx((*theirs.confidence_interval(), theirs.pvalue))


def test_a_learners_test_on_fresh_channels_is_students_on_the_seeds(rng):
    sampling, values = design(rng, "fresh", seeded=True)
    assert sampling.mean(values).p == pytest.approx(
        stats.ttest_1samp(values.reshape(4, -1).mean(1), 0).pvalue
    )


@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize("kind", ["fresh", "file", "pool"])
def test_intervals_cover_and_are_no_wider_than_the_spread_of_the_mean(rng, kind, seeded):
    means = [sampling.mean(values) for sampling, values in (design(rng, kind, seeded) for _ in range(600))]
    assert 0.92 <= np.mean([mean.interval.low <= 0 <= mean.interval.high for mean in means]) <= 0.985
    spread = np.var([mean.value for mean in means])
    assert np.mean([mean.error**2 for mean in means]) == pytest.approx(spread, rel=0.2)


def test_rare_large_losses_are_covered_where_students_t_fails(rng):
    samples = math.exp(1.5**2 / 2) - rng.lognormal(0, 1.5, (600, 100))
    assert (stats.ttest_1samp(samples, 0, axis=1).pvalue > LEVEL).mean() < 0.9
    assert np.mean([Sampling().mean(values).p > LEVEL for values in samples]) > 0.92


@given(st.integers(0, 1000), st.sampled_from(["fresh", "file", "pool"]), st.booleans(), st.floats(-2, 2))
def test_the_interval_the_p_and_the_score_agree(seed, kind, seeded, shift):
    rng = np.random.default_rng(seed)
    sampling, values = design(rng, kind, seeded)
    values = values + rng.exponential(size=len(values)) ** 2 - 2 + shift
    reference = rng.uniform(90, 110, len(values))
    mean = sampling.mean(values)
    score = sampling.ratio(reference + values, reference)
    assert (
        (mean.p < LEVEL)
        == (not mean.interval.low <= 0 <= mean.interval.high)
        == (not score.low <= 1 <= score.high)
    )
    assert sampling.mean(values - mean.interval.low).p == pytest.approx(LEVEL)
    assert sampling.mean(reference + values - score.high * reference).p == pytest.approx(LEVEL, abs=1e-3)


def test_a_lead_is_that_of_the_mean_where_most_episodes_point_the_other_way(rng):
    leads = np.where(rng.random(3000) < 0.2, 1.0, -0.2)
    assert stats.wilcoxon(leads, alternative="less").pvalue < 1e-9
    assert Sampling().mean(leads).interval.low > 0


@given(st.lists(st.floats(0, 1), max_size=8))
def test_holm(p_values):
    ordered = sorted(p_values)
    literally = [
        min(1, max((len(ordered) - j) * ordered[j] for j in range(ordered.index(p) + 1))) for p in p_values
    ]
    assert holm([math.nan, *p_values]) == pytest.approx([math.nan, *literally], nan_ok=True)


def test_the_tables_and_paired_csv_hold_the_means_of_the_episodes():
    agents = {"a": "uniform", "copy": "uniform", "b": "rzf", "best": "duality"}
    results = compare(agents, ["Fair", "Proportional"], seeds=2, eval_episodes=200, env_kwargs={"users": 3})
    table = pd.read_csv("runs/compare/paired.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(table, results.paired)

    def fair_rates(task, label):
        files = sorted(Path("runs/compare", task, label).glob("*/episodes.npz"))
        return np.concatenate([np.load(file)["fair_rate"] for file in files])

    assert len(table) == 12
    for row in table.itertuples():
        first, second = fair_rates(row.setting, row.first), fair_rates(row.setting, row.second)
        assert row.difference == pytest.approx(first.mean() - second.mean(), abs=1e-5)
        if row.second == "copy":
            assert (row.p, row.p_holm, row.ties) == (1, 1, 400)
        elif row.setting == "Fair":
            assert (row.wins, row.losses) == ((first > second).sum(), (first < second).sum())
            low, high = stats.ttest_rel(first, second).confidence_interval()
            assert (row.low, row.high) == pytest.approx((low, high), abs=0.05 * (high - low))
    ours, best = fair_rates("Fair", "b"), fair_rates("Fair", "best")
    score = ours.mean() / best.mean()
    margin = 1.96 * stats.sem(ours - score * best) / best.mean()
    shown = [float(each.strip("[],")) for each in results.tables["scores"].rows[3][1].split()]
    assert shown == pytest.approx([score, score - margin, score + margin], abs=0.1 * margin)
    assert results.tables["ranks"].rows[1] == ["best", "1.00"]
    assert dict(results.tables["ranks"].rows)["a"] == dict(results.tables["ranks"].rows)["copy"]
    assert "| best | **1.0000 [1.0000, 1.0000]** |" in Path("runs/compare/results.md").read_text()
    assert set(results.tables["scores"].marks.values()) == {"best"}


def test_more_seeds_on_the_same_file_leave_its_interval_as_it_is(rng):
    settings = {"channels": literal.rayleigh(rng, 100, 4, 16), "env_kwargs": {"noise_dbm": 10}}
    tables = []
    for seeds in (1, 3):
        results = compare(["rzf", "duality"], ["Fair"], seeds=seeds, sweep={"power_dbm": [20]}, **settings)
        tables.append(pd.read_csv(results.folder / "sweep.csv").set_index(["agent", "measure"]))
        assert results.paired[["unit", "n"]].values.tolist() == [["episode", 100]]
    pd.testing.assert_frame_equal(*tables)
    rate = tables[1].loc["rzf", "fair_rate"]
    margin = 1.98 * stats.sem(results[0].episodes["fair_rate"])
    assert (rate["high"] - rate["low"]) / 2 == pytest.approx(margin, rel=0.05)
    assert tables[1].loc["duality", "score"][["value", "low", "high"]].tolist() == [1, 1, 1]
    compare(["rzf"], seeds=1, **settings)
    assert not Path("runs/compare/paired.csv").exists()


def test_intervals_of_disjoint_pools_of_users_overlap():
    ends = []
    for part in [(0, 0.2), (0.2, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 1)]:
        options = {"channel_part": part}
        (pair,) = compare(["rzf", "duality"], ["Urban"], seeds=1, env_kwargs=options).paired.itertuples()
        ends.append((pair.low, pair.high))
    low, high = np.transpose(ends)
    assert low.max() < high.min() < low.max() + 0.2


def test_differences_at_rounding_level_are_ties(rng):
    channels = np.linalg.qr(literal.rayleigh(rng, 300, 16, 4))[0].mT
    levels = {"power_dbm": 40, "noise_dbm": 30}
    results = compare(["duality", "uniform"], ["Fair"], channels=channels, env_kwargs=levels, seeds=1)
    assert results.paired[["ties", "p"]].values.tolist() == [[300, 1]]
    assert set(results.tables["scores"].marks.values()) == {"best"}


class Lucky(Agent):
    """Stands for a factory that trains when it is called."""

    def act(self, rows, seeds):
        return np.tile(np.random.default_rng(self.seed).uniform(size=6), (len(rows), 1))


@pytest.mark.parametrize("agent", [Lucky, "ppo,n_timesteps=16,n_envs=8,batch_size=8,validation_episodes=2"])
def test_the_seed_counts_for_whatever_may_train_and_one_seed_shows_no_lead(agent):
    results = compare({"mine": agent, "duality": "duality"}, seeds=3, **SMALL)
    (row,) = results.paired.itertuples()
    rates = results.frame.pivot(index="seed", columns="agent", values="fair_rate")
    assert (row.unit, row.n, row.losses) == ("seed", 3, 3)
    assert row.p == pytest.approx(stats.ttest_rel(rates["mine"], rates["duality"]).pvalue, rel=1e-3)
    assert load_results(results.folder).paired.equals(results.paired)

    scores = compare({"mine": agent, "duality": "duality"}, seeds=1, **SMALL).tables["scores"]
    assert "Too few seeds for an interval or a test of mine" in scores.caption
    assert "[" not in scores.rows[1][1]
    assert scores.marks == {(1, 1): "tied", (2, 1): "best"}


def test_a_released_run_without_the_references_episodes_says_why_it_has_no_interval():
    shutil.copytree(ROOT / "tests" / "data" / "format1_study", "old")
    results = load_results("old")
    assert "No interval for gwo, sac" in results.tables["scores"].caption
    assert results.tables["scores"].rows[1][1] == f"{results[0]['score']:.4f}"
    assert results.paired["difference"].notna().all()


def study_of(folder, channels, axes, agents=("zf", "mrt")):
    options = {"channels": channels, "channel_axes": axes, "env_kwargs": {"snr_db": 10}}
    return compare(list(agents), ["Rayleigh"], seeds=1, log_folder=folder, **options)


def paired_test(results):
    return pd.read_csv(results.folder / "paired.csv").loc[0, ["n", "difference", "low", "high", "p"]].tolist()


@pytest.mark.filterwarnings("ignore:.*receive antennas")
@pytest.mark.parametrize("axis", ["subcarrier", "time", "rx_ant"])
def test_copies_of_a_drop_change_no_interval_and_no_test(rng, axis):
    drops = literal.rayleigh(rng, 12, 3, 4)
    plain = study_of("plain", drops, None)
    folded = study_of("folded", np.stack(5 * [drops]), f"{axis},realization,user,antenna")
    assert str(folded.tables["scores"]) == str(plain.tables["scores"])
    assert paired_test(folded) == pytest.approx(paired_test(plain))


def test_a_single_drop_has_no_interval(rng):
    with pytest.warns(UserWarning, match="single drop, so their score has no interval"):
        results = study_of("one", literal.rayleigh(rng, 12, 3, 4), "subcarrier,user,antenna")
    count, difference, *rest = paired_test(results)
    assert (count, math.isfinite(difference), np.isnan(rest).all()) == (1, True, True)


def test_runs_that_stored_no_drops_are_still_tested(rng):
    def pairs():
        return paired(read_samples(load_runs(Path("study"), superseded=False)))

    def rewrite(path, **changes):
        columns = read_episodes(path.parent) | changes
        np.savez(path, **{name: column for name, column in columns.items() if column is not None})

    study_of("study", literal.rayleigh(rng, 6, 5, 3, 4), "realization,subcarrier,user,antenna")
    first, second = sorted(Path("study").rglob("episodes.npz"))
    (by_drop,) = pairs()
    rewrite(first, drop=None)
    assert pairs() == [by_drop]
    rewrite(first, index=np.arange(30)[::-1])
    assert pairs() == []
    rewrite(first, index=np.arange(30))
    rewrite(second, drop=None)
    (by_row,) = pairs()
    assert (by_drop.n, by_row.n, by_row.difference) == (6, 30, by_drop.difference)
    assert by_row.low < by_row.difference < by_row.high
