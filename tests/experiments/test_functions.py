"""`@precoder` and `@beamformer` in studies, and the form that a study gives each agent."""

import functools
import importlib
import sys
import warnings

import numpy as np
import pytest
import torch
from own_functions import both, phases, regularised, zero_forcing
from playing import play, vector
from scipy.io import savemat

from fairbeam.agents import beamformer, make_agent, precoder
from fairbeam.envs import TASKS
from fairbeam.experiments import InputError, compare, load_results, train, tune

SMALL = {"channels": "fairbeam:sparse", "antennas": (4, 4), "users": 3, "chains": 4}
QUICK = {"seeds": 1, "eval_episodes": 4}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, one_process):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fairbeam.experiments.reports.results.Results.write", lambda self: None)


def rates_of(channel, sent, noise=1.0):
    heard = np.abs(channel @ sent) ** 2
    own = np.diagonal(heard, axis1=-2, axis2=-1)
    return np.log2(1 + own / (heard.sum(-1) - own + noise))


def test_the_function_stays_callable():
    assert zero_forcing(2 * np.eye(2)) == pytest.approx(np.eye(2) / 2)
    assert (zero_forcing.__name__, zero_forcing.__module__) == ("zero_forcing", "own_functions")


def test_a_precoder_gets_the_rates_of_its_equations_on_the_results_channels():
    result = train(agent=zero_forcing, env="Rayleigh", eval_episodes=260)
    assert result.channels.shape == (260, 8, 8)
    inverse = np.linalg.inv(result.channels * np.sqrt(10))
    expected = np.log2(1 + 1 / np.linalg.norm(inverse, axis=(1, 2)) ** 2)
    assert result.episodes["rates"] == pytest.approx(np.tile(expected[:, None], 8), rel=1e-3)


@pytest.mark.parametrize("task", [name for name, task in TASKS.items() if task.kind is TASKS["Fair"].kind])
def test_functions_get_a_row_on_every_task_that_shows_one_cells_channel(task):
    free = TASKS[task].options.get("rf") == "free"
    options = {"horizon": 3} if task == "Tracking" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*hardware can't make")
        agents = {"precoder": both if free else regularised, "mine": phases, "ours": "phased"}
        results = compare(agents=agents, envs=[task], env_kwargs=options, seeds=1, eval_episodes=2)
    first, mine, ours = results
    assert first["sum_rate"] > 0
    assert mine["fair_rate"] == pytest.approx(ours["fair_rate"], rel=1e-5)
    assert np.array_equal(first.episodes["reference_fair_rate"], mine.episodes["reference_fair_rate"])


def test_every_form_meets_the_same_channels_and_the_reference_knows_the_true_ones():
    options = SMALL | {"csi_error_db": -5}
    for agent in ("gwo", "altmin", both, "digital"):
        result = train(agent=agent, env="Hybrid", env_kwargs=options, eval_episodes=5, export="out.npz")
        with np.load("out.npz") as sent:
            found = rates_of(result.channels, sent["F"] @ sent["B"], noise=0.1)
        assert result.episodes["rates"] == pytest.approx(found, rel=1e-6)
    exact = train(agent="digital", env="Hybrid", env_kwargs=SMALL, eval_episodes=5)
    assert result.episodes["rates"] == pytest.approx(exact.episodes["rates"])


def test_the_channels_of_a_file_come_back_as_they_are_and_go_with_the_export(rng):
    channels = rng.normal(size=(6, 3, 8)) + 1j * rng.normal(size=(6, 3, 8))
    savemat("h.mat", {"H": channels})
    settings = {"channel_axes": "realization,user,antenna", "env_kwargs": {"snr_db": 10, "chains": 4}}
    train(agent="omp", env="Subarrays", channels="h.mat", export="out.npz", **settings)
    (result,) = load_results("runs")
    assert np.array_equal(result.channels, channels)
    with np.load("out.npz") as sent:
        assert rates_of(channels, sent["F"] @ sent["B"], 0.1) == pytest.approx(sent["rates"])
    savemat("h.mat", {"H": 2 * channels})
    with pytest.raises(InputError, match="has changed"):
        _ = load_results("runs")[0].channels


def test_the_channels_of_several_cells_go_with_the_export():
    result = train(agent="uniform", env="Cells", env_kwargs={"users": 2}, eval_episodes=2, export="out.npz")
    with np.load("out.npz") as sent:
        heard = np.concatenate(list((result.channels @ sent["F"] @ sent["B"]).swapaxes(0, 1)), axis=-1)
    assert rates_of(heard, np.eye(6), 10**-11.5) == pytest.approx(result.episodes["rates"])


def test_the_scale_of_fs_columns_moves_into_b():
    env = vector("Hybrid", 3, baseband="matrix", **SMALL)
    rates = play(env, make_agent(both, env))["rates"]
    assert rates == pytest.approx(np.tile(rates[:, :1], 3), rel=1e-4)


def test_a_beamformer_as_a_stage_is_the_same_as_its_agent_with_that_baseband():
    settings = {"env": "Hybrid", "eval_episodes": 4}
    for baseband in ("duality", "zf", "ppo-general", "own_functions:regularised"):
        agent = train(agent=phases, hyperparams={"baseband": baseband}, env_kwargs=SMALL, **settings)
        stage = train(agent=baseband, env_kwargs=SMALL | {"rf": phases}, **settings)
        assert agent["fair_rate"] == pytest.approx(stage["fair_rate"], rel=1e-3)
    assert train(config=stage.folder)["fair_rate"] == stage["fair_rate"]


def test_the_fitted_baseband_is_the_digital_precoder_when_the_beams_span_everything():
    options = {"channels": "fairbeam:rayleigh", "antennas": (4, 1), "users": 4, "chains": 4}
    result = train(agent="phased,baseband=fitted", env="Hybrid", env_kwargs=options, eval_episodes=4)
    assert result["score"] == pytest.approx(1, abs=1e-4)


def test_workers_give_the_same_numbers_for_functions_that_no_module_has():
    @beamformer(batched=True)
    def local(channel):
        return np.exp(-1j * np.angle(channel[:, [0, 1, 2, 0]].mT))

    settings = {"agents": [precoder(np.linalg.pinv), local], "envs": ["Hybrid"], **QUICK}
    scores = [
        list(
            compare(
                env_kwargs=SMALL | {"rf": local}, workers=count, log_folder=str(count), **settings
            ).frame.score
        )
        for count in (1, 2)
    ]
    assert len(scores[0]) == 2
    assert scores[0] == scores[1]


def test_an_edited_stage_is_scored_anew():
    def score(sign):
        stage = beamformer(lambda channel: np.exp(sign * 1j * np.angle(channel[[0, 1, 2, 0]].T)))
        return compare(agents=["zf"], envs=["Hybrid"], env_kwargs=SMALL | {"rf": stage}, **QUICK)[0]["score"]

    assert score(-1) > score(1)


def test_an_edited_baseband_is_scored_anew(tmp_path):
    def score(body):
        (tmp_path / "inner.py").write_text(
            f"import numpy\nfrom fairbeam.agents import precoder\nb = precoder({body})"
        )
        sys.modules.pop("inner", None)
        importlib.invalidate_caches()
        return compare(agents=["phased,baseband=inner:b"], envs=["Hybrid"], env_kwargs=SMALL, **QUICK)[0][
            "score"
        ]

    assert score("lambda h: h.T") < score("lambda h: numpy.linalg.pinv(h)")


@pytest.mark.parametrize(("task", "agent", "horizon"), [("Stale", "robust", 1), ("Tracking", "scheduler", 4)])
def test_the_baseband_agent_knows_that_the_channel_moves_and_the_rates_so_far(task, agent, horizon):
    options = {"antennas": (8, 8), "users": 4, "chains": 4, "horizon": horizon}
    staged = play(vector(task, 3, rf="phased", **options), agent)["fair_rate"]
    free = vector(task, 3, rf="free", baseband="matrix", **options)
    assert play(free, "phased", baseband=agent)["fair_rate"] == pytest.approx(staged, rel=1e-3)
    assert play(free, "phased")["fair_rate"] != pytest.approx(staged, rel=1e-3)
    assert free.reset(seed=0)[0] in free.observation_space


def test_a_sweep_refuses_two_stages_of_one_name():
    stages = [beamformer(lambda channel: channel), beamformer(lambda channel: -channel)]
    with pytest.raises(InputError, match="both called"):
        compare(agents=["zf"], envs=["Hybrid"], sweep={"rf": stages})


def test_a_torch_module_is_given_a_tensor_and_the_problem():
    class Conjugate(torch.nn.Module):
        def forward(self, channel, problem):
            return channel.mH * problem.users

    env = vector("Rayleigh", 3, baseband="matrix")
    expected = play(env, "mrt", power="whole")["rates"]
    assert play(env, make_agent(precoder(Conjugate()), env))["rates"] == pytest.approx(expected, rel=1e-4)


def test_keywords_are_swept_bound_and_tuned():
    swept = compare(agents=[regularised], envs=["Rayleigh"], sweep={"loading": [1e-6, 1]}, **QUICK)
    bound = train(agent=functools.partial(regularised, loading=1e-6), env="Rayleigh", eval_episodes=4)
    assert bound["score"] == swept[0]["score"] < swept[1]["score"]
    unloaded = precoder(
        lambda channel, problem, loading=0.0: regularised(channel, problem, loading), batched=True
    )
    tuned = tune(agent=unloaded, env="Rayleigh", space={"loading": [1e-6, 1.0]}, trials=3, eval_episodes=8)
    assert tuned["hyperparams"] == {"loading": 1.0}


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("snr_db", [0, 20]),
        ("phase_bits", [1, None]),
        ("chains", [3, 8]),
        ("connection", ["subarrays", "full"]),
        ("csi_error_db", [0, -30]),
        ("baseband", ["shares", "matrix"]),
    ],
)
def test_each_option_is_swept(key, values):
    options = {name: value for name, value in SMALL.items() if name != key}
    low, high = compare(agents=["altmin"], envs=["Hybrid"], env_kwargs=options, sweep={key: values}, **QUICK)
    assert (
        low["fair_rate"] == high["fair_rate"] if key == "baseband" else low["fair_rate"] < high["fair_rate"]
    )


def test_the_usual_agents_suit_the_task():
    def usual(task, options):
        return set(compare(envs=[task], env_kwargs=options, budget=200, **QUICK).frame.agent)

    digital, hybrid = usual("Rayleigh", {}), usual("Subarrays", SMALL)
    assert {"zf", "mrt", "duality"} <= digital
    assert {"phased", "omp", "altmin", "mo-altmin", "joint", "digital", "gwo"} <= hybrid
    assert not digital & {"altmin", "digital"}


def test_a_tensor_with_a_gradient_is_taken():
    @precoder
    def conjugate(channel):
        return torch.tensor(channel, dtype=torch.complex64, requires_grad=True).mH

    env = vector("Rayleigh", 3, baseband="matrix")
    expected = play(env, "mrt", power="whole")["rates"]
    assert play(env, make_agent(conjugate, env))["rates"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("agent", "rf", "cause"),
    [
        (precoder(lambda h: h), "altmin", r"shape \(3, 4\). Expected \(4, 3\), which is \(chains, users\)"),
        (precoder(lambda h: h[0].T, batched=True), "altmin", r"Expected \(2, 4, 3\)"),
        (precoder(lambda h: h.T * np.nan), "altmin", "NaN"),
        (precoder(lambda h: None), "altmin", "as an array, not NoneType"),
        (precoder(lambda h: (h, h)), "altmin", "as an array, not tuple"),
        (zero_forcing, "free", r"the pair \(F, B\)"),
        (beamformer(lambda h: np.ones((16, 4))), "free", "real-valued F"),
        (beamformer(lambda h: h.T), "free", r"Expected \(16, 4\), which is \(antennas, chains\)"),
    ],
)
def test_a_wrong_answer_says_what_was_expected(agent, rf, cause):
    env = vector("Hybrid", 2, rf=rf, baseband="matrix", **SMALL)
    with pytest.raises(InputError, match=cause):
        play(env, make_agent(agent, env))


@pytest.mark.parametrize(
    ("agent", "task", "cause"),
    [
        (zero_forcing, "Cells", "one cell"),
        ("altmin", "Cells", "one cell"),
        ("duality", "Hybrid", "give an RF stage.*These do: .*altmin"),
        ("altmin,baseband=omp", "Hybrid", "beams of its own"),
        ("gwo,scale=decibel", "Hybrid", "phases"),
    ],
)
def test_an_agent_that_does_not_apply_says_why(agent, task, cause):
    with pytest.raises(InputError, match=cause):
        train(agent=agent, env=task)


def test_beams_that_the_hardware_cannot_make_are_projected_with_one_warning():
    @beamformer
    def turned(channel):
        return np.full((16, 4), np.exp(0.2j))

    env = vector("Hybrid", 2, baseband="matrix", phase_bits=2, **SMALL)
    agent = make_agent(turned, env)
    with pytest.warns(UserWarning, match=f"by {2 * np.sin(0.1):.1%} of its norm") as warned:
        actions = [agent.predict(env.reset(seed=seed)[0])[0] for seed in range(2)]
    assert len(warned) == 1
    assert env.precoder(actions[1])[0] == pytest.approx(np.full((2, 16, 4), 0.25))
