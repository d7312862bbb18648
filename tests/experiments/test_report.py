import dataclasses
import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

import fairbeam
from fairbeam.agents import beamformer, make_agent, precoder
from fairbeam.experiments import compare, load_results
from fairbeam.experiments.reports.paired import Pair
from fairbeam.experiments.reports.pictures.styles import drawing, nest_markers, styles
from fairbeam.experiments.reports.verdicts import Contest

HOSTILE = "<img src=x onerror=alert(1)>{{7*7}}&$"
SMALL = {"envs": ["Fair"], "seeds": 1, "eval_episodes": 30, "env_kwargs": {"users": 3}}
pytestmark = pytest.mark.usefixtures("cli", "one_process")  # For its working folder


def lead(**settings):
    text = (compare(**SMALL | settings).folder / "report.html").read_text()
    return html.unescape(" ".join(re.findall(r"<p[^>]*>(?:<b>)?(.*?)<", text[: text.index("<h2>")])))


@pytest.mark.parametrize(
    ("agents", "wanted"),
    [
        (
            ["uniform", "zf"],
            r"^Fair: zf wins with a score of 0\.\d+, and its lead is significant\. Its fair rate is \d.* uniform",
        ),
        ({"a": "zf", "b": "zf"}, r"^Fair: a ties with b, at a score of 0\.\d+\.$"),
        (
            ["mrt", "zf", "duality"],
            r"duality wins with a score of 1\.0000.* Among the others, zf wins .* that of mrt",
        ),
        (["zf"], "zf is the only agent"),
        (["mrt", "ppo,n_timesteps=0"], "may be chance.* too few seeds or episodes to test it against mrt"),
    ],
)
def test_the_page_leads_with_the_winner_and_how_sure_that_is(no_charts, agents, wanted):
    assert re.search(wanted, lead(agents=agents))


def test_the_stated_lead_is_the_mean_difference_of_the_episodes(no_charts):
    found = re.search(r"is (\S+) bps/Hz .* interval (\S+) to (\S+);", lead(agents=["uniform", "zf"]))
    uniform, zf = (each["fair_rate"] for each in load_results("runs/compare").episodes)
    difference, low, high = map(float, found.groups())
    assert difference == pytest.approx((zf - uniform).mean(), rel=0.01)
    assert 0 < low < difference < high


def test_a_lead_whose_interval_holds_zero_is_no_win(no_charts):
    text = lead(agents={"a": "gwo,iterations=5", "b": "gwo,iterations=5,population=99"}, seeds=2)
    assert re.search(
        r"is ahead with .*, but can't be told from [ab]\. .* interval -\S+ to \d\S+; p = 0\.", text
    )
    assert "fewer than 5 seeds" not in text  # A search's unit is the episode.


def test_a_large_lead_that_is_not_significant_blames_the_few_seeds(no_charts):
    def erratic(env, seed):
        return make_agent(["uniform", "guess"][seed], env)

    assert "With fewer than 5 seeds, even a large lead" in lead(agents=[erratic, "duality"], seeds=2)


def test_warnings_of_the_plan_and_of_the_jobs_are_on_the_page_even_if_it_is_resumed(no_charts):
    mine = precoder(lambda H, snr_db=0: np.linalg.pinv(H).conj())
    settings = {"agents": [mine], "envs": ["Rayleigh"], "env_kwargs": {}, "sweep": {"snr_db": [30]}}
    for _ in range(2):
        with pytest.warns(UserWarning, match="keeps its default|far better"):
            text = lead(**settings)
        assert text.count("Warning: the sweep sets") == text.count("Warning: the conjugate of") == 1


def test_warnings_that_differ_in_a_percentage_stand_once_and_no_folder_is_named(no_charts, rng, tmp_path):
    np.save("h.npy", rng.normal(size=(20, 2, 8)) + 1j)
    options = {"channels": "h.npy", "chains": 2, "snr_db": 10}
    with pytest.warns(UserWarning, match="hardware can't make"):
        text = lead(
            agents=[beamformer(lambda H: H.conj().T)],
            envs=["Hybrid"],
            env_kwargs=options,
            sweep={"csi_error_db": [-20, -10, 0]},
        )
    assert text.count("hardware can't make") == text.count("(and 2 like it)") == 1
    page = Path("runs/compare/report.html").read_text()
    assert "channels=h.npy" in page
    assert str(tmp_path) not in page


def test_it_states_the_options_that_all_runs_share(no_charts):
    results = compare(
        agents=["zf"], sweep={"alpha": [0, 1]}, **SMALL | {"env_kwargs": {"users": 3, "paths": 5}}
    )
    assert (
        "Fair has the options users=3 antennas=16x16 paths=5." in (results.folder / "report.html").read_text()
    )


def test_each_agent_has_a_look_of_its_own_and_the_first_users_is_always_the_same():
    agents = {"ppo pretrained": "ppo", "ppo": "ppo"} | {f"own {number}": "a:b" for number in range(20)}
    looks = styles(agents)
    assert len({(look["color"], look["marker"]) for look in looks.values()}) == len(agents)
    assert looks["own 0"] == styles({"other": "c:d"})["other"]


def test_a_higher_score_on_other_seeds_is_no_win():
    numbers = {each.name: 1 for each in dataclasses.fields(Pair)}
    behind = Pair(**numbers | {"setting": "Fair", "first": "b", "second": "a", "p_holm": 0.001})
    contest = Contest("Fair", {"a": 0.9, "b": 0.8}, [behind])
    assert contest.standing(contest.ranked) == [
        "nobody wins. a has a score of 0.9000, but trails b on the seeds that both have."
    ]


def test_a_study_that_is_opened_again_keeps_its_failures_and_a_command_that_runs(no_charts):
    @precoder
    def broken(channel):
        raise ValueError("no luck")

    channels = np.random.default_rng(0).normal(size=(30, 3, 4)) + 1j
    settings = SMALL | {"env_kwargs": {"channels": channels, "rf": "digital", "snr_db": 10}}
    with pytest.warns(UserWarning, match="failed"):
        first = compare(agents=["zf", broken], **settings)
    page = (first.folder / "report.html").read_text()
    with pytest.warns(UserWarning, match="1 runs in .* are unfinished"):
        again = load_results(first.folder)
    again.write()
    assert again.failures == first.failures
    assert (first.folder / "report.html").read_text() == page
    (command,) = json.loads((first.folder / "study.json").read_text())["commands"]
    assert command.endswith("# with your own broken, channels")
    with pytest.warns(UserWarning, match="no luck|failed"):
        repeated = eval(command, {"fairbeam": fairbeam, "broken": broken, "channels": channels})
    assert list(repeated.frame.score) == list(first.frame.score)


def test_in_a_browser_it_stands_alone_sorts_copies_and_fits_a_phone(chromium, tmp_path):
    from playwright.sync_api import expect, sync_playwright

    @precoder
    def broken(channel):
        raise ValueError("</li><script>alert(2)</script>")

    agents = {"search": "gwo", HOSTILE: "uniform", "zf": "zf", "broken": broken}
    with pytest.warns(UserWarning, match="failed"):
        results = compare(agents=agents, **SMALL)
    alone = (results.folder / "report.html").rename(tmp_path / "alone.html")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        permissions = ["clipboard-read", "clipboard-write"]
        page = browser.new_page(viewport={"width": 340, "height": 700}, offline=True, permissions=permissions)
        events = []
        page.on("request", lambda request: events.append(request.url))
        for trouble in ("dialog", "pageerror"):
            page.on(trouble, events.append)
        page.goto(alone.as_uri())

        details = page.locator("section").nth(1)
        names = details.locator("tbody td:first-child")
        details.get_by_role("button", name="evaluations").click()
        expect(names.first).to_have_text("search")  # 1,100 has a comma.
        details.get_by_role("button", name="time").dblclick()
        expect(names).to_have_text(list(results.frame.sort_values("seconds").agent))
        page.get_by_role("button", name="Copy").first.click()
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        assert page.evaluate("navigator.clipboard.readText()") == results.tables["scores"].latex

        expect(page.locator("#failures + ul")).to_contain_text("</li><script>alert(2)</script>")
        expect(page.locator(".command")).to_contain_text("fairbeam.experiments.compare(agents=")
        expect(page.locator(".command + p")).to_contain_text(f"numpy {np.__version__}")
        assert page.evaluate("[...document.images].map(each => each.naturalWidth > 0)") == [True] * 3
        assert page.evaluate("document.documentElement.scrollWidth") == 340
        assert events == [alone.as_uri()]


def test_a_default_comparison_scores_every_usual_agent_and_shows_a_few(monkeypatch):
    monkeypatch.setattr(
        "fairbeam.experiments.reports.pictures.styles.save", lambda _, stem: Path(f"{stem}.png").touch()
    )
    few, everyone = (compare(agents=agents, budget=200, **SMALL) for agents in (None, "all"))
    assert list(few.frame.agent) == list(everyone.frame.agent)
    drawn = [
        {text.get_text().strip() for text in each.figures["rates"].legends[0].texts}
        for each in (few, everyone)
    ]
    assert drawn == [{"gwo", "ppo", "wmmse", "zf", "uniform", "duality"}, set(few.frame.agent)]
    assert "\nsac " in str(everyone)
    assert "\nsac " not in str(few)
    assert re.search(r"Also\sscored:\spso,", str(few))


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_markers_at_one_point_all_stay_visible(scale):
    colours = ["#ff0000", "#00ff00", "#0000ff", "#ff00ff"]
    with drawing(3, 3) as figure:
        axes = figure.add_subplot(xscale=scale)
        for number, colour in enumerate(colours):
            axes.plot([1, 1000 + number], [number, 5], "s", color=colour, markevery=[-1])
        nest_markers(axes)
        figure.set_dpi(200)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    assert all((pixels == 255 * np.array(to_rgb(colour))).all(-1).sum() > 20 for colour in colours)
    assert [line.get_xydata()[-1, 1] for line in axes.lines] == [5] * 4


def test_curves_that_only_meet_keep_their_markers():
    with drawing(3, 3) as figure:
        axes = figure.add_subplot()
        for slope in (1, 2, 2.001):
            axes.plot(np.arange(5), slope * np.arange(5), "s")
        nest_markers(axes)
    first, second, third = (line.get_markersize() for line in axes.lines)
    assert first == second < third
