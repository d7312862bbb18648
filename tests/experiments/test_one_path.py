"""However an agent is given, and whoever wrote it, it takes the same way through a study."""

import dataclasses
import functools
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from own_classes import Climber, Settling, Tilt, Wolves
from playing import play, vector

from fairbeam.agents import AGENTS, Agent, Traits, as_agent, load_agent, make_agent, precoder
from fairbeam.agents.spec import agents_in_study
from fairbeam.envs import TASKS, Config, FairBeamEnv, Guided, Problem, Task, register_task
from fairbeam.experiments import InputError, compare, load_results, train
from fairbeam.experiments.running.folders import read_summary

pytestmark = pytest.mark.usefixtures("cli", "no_charts", "one_process")
QUICK = {"env_kwargs": {"users": 3}, "eval_episodes": 6}
TINY = {"n_envs": 8, "batch_size": 8, "validation_episodes": 3}
OneCell = TASKS["Fair"].kind


def spellings(kind, module_name, monkeypatch, **hyperparams):
    """Each with the hyperparameters that go beside it."""
    name = next((name for name, each in AGENTS.items() if each is kind), "mine")
    monkeypatch.setitem(AGENTS, name, kind)
    words = "".join(f",{key}={value}" for key, value in hyperparams.items())
    return [
        (name + words, {}),
        (kind, hyperparams),
        (functools.partial(kind, **hyperparams), {}),
        (f"own_classes:{module_name}{words}", {}),
    ]


@pytest.mark.parametrize(
    ("kind", "name", "hyperparams", "points", "cost"),
    [
        (Wolves, "Wolves", {"population": 5, "iterations": 3}, 4, 20),
        (Climber, "Climber", {"power": 2.0}, 2, 8),
    ],
)
def test_an_agent_behaves_alike_in_every_spelling(monkeypatch, kind, name, hyperparams, points, cost):
    seen = []
    for agent, beside in spellings(kind, name, monkeypatch, **hyperparams):
        run = train(agent, "Fair", hyperparams=beside, **QUICK)
        summary = read_summary(run.folder)
        assert (run["evaluations"], len(summary.curve), summary.seeded) == (cost, points, False)
        with pytest.raises(InputError, match="doesn't apply to Pilots: it is made for") as skipped:
            train(agent, "Pilots", hyperparams=beside)
        again = train(agent, config=run.folder, hyperparams=beside)
        seen.append((run["score"], again["score"], summary.curve, str(skipped.value).partition(": ")[2]))
    assert all(each == seen[0] for each in seen)
    assert seen[0][0] == seen[0][1] > seen[0][2][0]["score"]
    assert type(make_agent(functools.partial(kind, **hyperparams), FairBeamEnv())) is kind


def test_an_agent_that_the_user_registers_reaches_other_processes(monkeypatch):
    monkeypatch.setitem(AGENTS, "mine", Climber)
    shared = train("mine", "Fair", env_kwargs={"users": 2}, eval_episodes=260, workers=2)
    assert shared["score"] == train(Climber, "Fair", env_kwargs={"users": 2}, eval_episodes=260)["score"]


def test_a_users_learner_has_its_cost_and_is_loaded_again():
    run = train(Settling, "Fair", n_timesteps=10, **QUICK)
    training = read_summary(run.folder).training
    assert (training.steps, training.evaluations) == (10, 30)
    assert run["score"] == train("uniform", "Fair", **QUICK)["score"]
    assert train(Settling, load=run.folder)["score"] == run["score"]
    with pytest.raises(InputError, match=r"give it too, as in train\(MyAgent, load=folder\)"):
        load_agent(run.folder, FairBeamEnv())


def test_a_hyperparameter_for_all_reaches_a_users_agent():
    agents = {"mine": Tilt, "bound": functools.partial(Tilt, tilt=4.0), "search": "gwo"}
    mine, _, _ = compare(agents, "Fair", seeds=1, hyperparams={"tilt": "4", "iterations": 0}, **QUICK)
    assert mine["score"] == train(agents["bound"], "Fair", **QUICK)["score"] < 0.1


def test_settings_that_no_file_can_hold_stay_with_the_code():
    class Locked(Tilt):
        @dataclasses.dataclass(frozen=True)
        class Settings:
            lock: object = dataclasses.field(default_factory=threading.Lock)

    assert train(Locked, "Fair", **QUICK)["score"] == train("uniform", "Fair", **QUICK)["score"]


def test_a_reference_is_recognised_by_its_settings():
    register_task("Mine", Task("", {"users": 4}, reference=Tilt))
    agents = {"bad": functools.partial(Tilt, tilt=4.0), "uniform": "uniform", "itself": Tilt}
    bad, uniform, itself = compare(agents, "Mine", seeds=1, eval_episodes=20)
    assert bad["score"] < 0.2
    assert uniform["score"] == itself["score"] == 1
    assert str(train(agents["bad"], "Mine", eval_episodes=20)).count("\nTilt ") == 2


def test_a_reference_is_recognised_by_its_code():
    def named_alike(power):
        return precoder(lambda channel: channel.conj().T / np.linalg.norm(channel, axis=1) ** power)

    register_task("Mine", Task("", {"users": 4}, reference=named_alike(1)))
    mrt = train("mrt", "Mine", eval_episodes=5)
    assert mrt["score"] == pytest.approx(1)
    other = train(named_alike(0), "Mine", eval_episodes=5)
    assert other["score"] == pytest.approx(other["fair_rate"] / mrt["fair_rate"], rel=1e-5)
    assert other["score"] < 0.9


@pytest.mark.parametrize("reference", ["ppo", AGENTS["sac"], lambda env: make_agent("ppo", env)])
def test_a_reference_is_never_an_untrained_network(reference):
    register_task("Mine", Task("", {"alpha": 5}, reference=reference))
    with pytest.raises(InputError, match="is a learner that has not trained"):
        train("duality", "Mine", eval_episodes=5)


@pytest.mark.filterwarnings("ignore:.*was not trained for")
def test_a_trained_reference_serves():
    for reference in ("ppo-general", load_agent("ppo", FairBeamEnv("Fair"))):
        register_task("Mine", Task("", {"alpha": 5}, reference=reference))
        assert train("duality", "Mine", eval_episodes=20)["score"] == pytest.approx(1, abs=0.01)


class Policy:
    def __init__(self, log):
        self.log = log

    def predict(self, observations, deterministic=True):
        return np.zeros((len(observations), 3)), None

    def learn(self, total_timesteps):
        note(self.log, f"learn {total_timesteps}")


def note(log, text):
    with Path(log).open("a") as file:
        print(text, file=file)


def calls():
    lines = Path("calls").read_text().splitlines()
    Path("calls").write_text("")
    return lines


def drawing(env, seed):
    index = env.reset(seed=seed)[1].get("index")
    note("calls", f"{env.problem.task} {seed} {index is None or index < 8}")
    return as_agent(Policy("calls"), Guided(env))


def test_a_factory_is_called_once_for_each_job_and_never_for_a_finished_one():
    study = {"agents": [drawing], "envs": ["Fair", "MaxMin"], "seeds": 2, **QUICK}
    compare(**study)
    assert sorted(calls()) == ["Fair 0 True", "Fair 1 True", "MaxMin 0 True", "MaxMin 1 True"]
    compare(**study)
    assert calls() == []
    compare(**study | {"envs": ["Fair"], "seeds": 1}, n_timesteps=7)
    assert calls() == ["Fair 0 True", "learn 7"]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_factory_that_trains_on_a_file_makes_the_study_hold_channels_out(rng, workers):
    study = {"agents": ["uniform", drawing], "seeds": 2, "workers": workers, "env_kwargs": {"snr_db": 10}}
    channels = rng.normal(size=(10, 3, 4)) + 1j
    results = compare(channels=channels, **study)
    assert [run.episodes["index"].tolist() for run in results] == [[8, 9]] * 4
    assert sorted(calls()) == ["Proportional 0 True", "Proportional 1 True"]
    assert compare(channels=channels, **study).frame.equals(results.frame)
    assert calls() == []


@dataclasses.dataclass(frozen=True)
class Labelled(Problem):
    label: str = "mine"


class WithLabel(OneCell):
    Config = dataclasses.make_dataclass("Options", [("mode", int, 1)], bases=(Config,), frozen=True)

    def make_problem(self, **constants):
        return Labelled(**constants)


def test_a_problem_that_only_adds_a_field_keeps_all_its_agents():
    register_task("Plain", Task("", {"users": 3}))
    register_task("Mine", Task("", {"users": 3}, kind=WithLabel))
    assert agents_in_study(FairBeamEnv("Mine")) == agents_in_study(FairBeamEnv("Plain"))
    names = ["gwo", "wmmse", "zf", "phased", "ppo-general", "sac,n_timesteps=0", "backprop,n_timesteps=0"]
    frame = compare(names, ["Plain", "Mine"], seeds=1, eval_episodes=3).frame
    assert list(frame.score[: len(names)]) == list(frame.score[len(names) :])


def test_classes_of_problem_still_declare_an_agent():
    class Old(Tilt):
        traits = Traits(problems=(Problem,))

    register_task("Mine", Task("", {"users": 3}, kind=WithLabel))
    envs = [FairBeamEnv("Mine"), FairBeamEnv("Cells"), FairBeamEnv(baseband="matrix")]
    assert [Old.skip_reason(env.problem) is None for env in envs] == [True, False, False]


class Favouring(OneCell):
    """Only the first user's rate counts in full."""

    def rates(self, actions):
        self.batches.append(len(actions))
        return super().rates(actions) * [1, 1e-3, 1e-3]


@pytest.mark.parametrize("name", ["ppo", "sac"])
def test_a_learner_trains_on_the_rates_of_a_users_kind(name, monkeypatch):
    monkeypatch.setattr(Favouring, "batches", [], raising=False)
    register_task("Mine", Task("", {"users": 3}, kind=Favouring))
    make_agent(name, FairBeamEnv("Mine"), **TINY).learn(16)
    assert Favouring.batches.count(8) == (
        4 if name == "ppo" else 2
    )  # PPO tries each action's mirror image too.


@pytest.mark.parametrize(
    ("agent", "message"),
    [("zf", "doesn't apply"), ("phased", "doesn't apply"), ("backprop", "rates of its own")],
)
def test_no_agent_is_scored_on_other_physics_than_a_users_kind_has(agent, message, monkeypatch):
    monkeypatch.setattr(Favouring, "batches", [], raising=False)
    register_task("Mine", Task("", {"users": 3}, kind=Favouring))
    with pytest.raises(InputError, match=message):
        train(agent, "Mine")
    with pytest.raises(InputError, match="Favouring has its own rates"):
        FairBeamEnv("Mine", baseband="matrix")


def test_two_kinds_may_share_the_name_of_an_option():
    options = dataclasses.make_dataclass("Options", [("mode", str, "fast")], bases=(Config,), frozen=True)
    register_task("First", Task("", {}, kind=type("First", (OneCell,), {"Config": options})))
    register_task("Second", Task("", {}, kind=WithLabel))
    results = compare("uniform", "Second", sweep={"mode": "1..2"}, seeds=1, eval_episodes=2)
    assert list(results.frame["mode"]) == [1, 2]
    assert train("uniform", "First", env_kwargs={"mode": "slow"}, eval_episodes=2)["score"] > 0


SMALL = {"channels": "fairbeam:sparse", "antennas": (4, 2), "users": 3, "chains": 4}


@pytest.mark.parametrize("baseband", ["ppo", "sac", "backprop", "a2c", "own_classes:Settling"])
def test_any_learner_is_made_as_a_designs_baseband(baseband):
    env = vector("Hybrid", 2, baseband="matrix", **SMALL)
    assert play(env, "phased", baseband=baseband)["fair_rate"].min() > 0


def test_a_baseband_learner_trains_behind_the_designs_beams_and_is_saved():
    settings = {"env": "Hybrid", "env_kwargs": SMALL, "eval_episodes": 5}
    with pytest.warns(UserWarning, match="seems to be untrained"):
        untrained = train("phased,baseband=backprop", **settings)
    design = train("phased,baseband=backprop", n_timesteps=256, **settings)
    staged = train("backprop", n_timesteps=256, **settings | {"env_kwargs": SMALL | {"rf": "phased"}})
    assert design["fair_rate"] == pytest.approx(staged["fair_rate"], rel=1e-4)
    assert design["fair_rate"] > untrained["fair_rate"]
    assert train(load=design.folder, n_timesteps=0)["fair_rate"] == design["fair_rate"]
    assert "training" in load_results(design.folder).tables


@pytest.mark.parametrize("escape", [StopIteration, SystemExit, GeneratorExit])
@pytest.mark.parametrize("spelling", ["function", "class", "factory"])
def test_whatever_an_agent_raises_fails_its_run(escape, spelling):
    def leave(*_):
        raise escape

    class Leaving(Agent):
        act = leave

    agent = {"function": precoder(lambda H: leave()), "class": Leaving, "factory": lambda env: leave()}[
        spelling
    ]
    with pytest.raises(RuntimeError, match=escape.__name__):
        train(agent, "Rayleigh", eval_episodes=3)
    with pytest.warns(UserWarning, match=f"failed: .*{escape.__name__}"):
        assert len(compare([agent, "mrt"], "Rayleigh", seeds=1, eval_episodes=3)) == 1


def test_an_agent_that_runs_out_of_answers_reports_no_score():
    answers = iter(np.linalg.pinv(train("mrt", "Rayleigh", eval_episodes=250).channels))
    with pytest.raises(RuntimeError, match="StopIteration"):
        train(precoder(lambda H: next(answers)), "Rayleigh", eval_episodes=251, log_folder="short")
    assert not list(Path("short").rglob("summary.json"))


@pytest.mark.parametrize(
    ("default", "text", "value"),
    [
        *((True, word, False) for word in ("no", "off", "False", "0")),
        (False, "yes", True),
        (1, "-2", -2),
        (1, "0.5", 0.5),
        (1.0, "2", 2.0),
        ("a", "010", "010"),
        ("a", "true", "true"),
        (None, "1e3", 1000.0),
        (None, "true", True),
        (None, "text", "text"),
        (None, "010", "010"),
        (0.1, "auto", "auto"),
        (1, "no", False),
    ],
)
@pytest.mark.parametrize("spelling", ["function", "factory"])
def test_a_keywords_text_is_read_by_the_type_of_its_default(default, text, value, spelling, monkeypatch):
    given = []

    def function(channel, key=default):
        given.append(key)
        return channel.conj().T

    def factory(env, key=default):
        given.append(key)
        return Tilt(env)

    monkeypatch.setattr(sys.modules["own_classes"], "typed", factory, raising=False)
    if spelling == "function":
        monkeypatch.setattr(sys.modules["own_classes"], "typed", precoder(function))
    train(f"own_classes:typed,key={text}", "Rayleigh", eval_episodes=1)
    assert (type(given[-1]), given[-1]) == (type(value), value)


@pytest.mark.parametrize(("default", "message"), [(True, "true or false"), (1.0, "must be a number")])
def test_text_that_does_not_fit_a_default_is_refused(default, message):
    with pytest.raises(InputError, match=message):
        train(precoder(lambda H, key=default: H.T), "Rayleigh", hyperparams={"key": "1.5x"})


def fair_rate(agent, task="Fair", **keywords):
    return train(agent, task, **QUICK | keywords)["fair_rate"]


def equal_shares(self, rows, seeds):
    return np.ones((len(rows), 2 * self.problem.users))


def equal_prediction(self, observation, state=None, episode_start=None, deterministic=True):
    return equal_shares(self, observation, None), None


@pytest.mark.parametrize(
    "members",
    [
        {"act": equal_shares},
        {"predict": equal_prediction},
        {"act": equal_shares, "traits": Wolves.traits},
    ],
)
def test_a_subclass_of_a_search_is_scored_by_its_own_actions(members):
    assert fair_rate(type("Mine", (Wolves,), members)) == fair_rate("uniform")


def test_a_subclass_keeps_what_it_learned_with_several_workers():
    class Learns(Climber):
        gain = 0.01

        def trace(self, rows, seeds, milestones):
            actions = np.ones((len(milestones), len(rows), 2 * self.problem.users))
            actions[..., 0] = self.gain
            return actions

        def learn(self, total_timesteps):
            self.gain = 1.0

    many = {"eval_episodes": 251, "workers": 2}
    assert fair_rate(Learns, n_timesteps=1, **many) == fair_rate("uniform", **many)


def test_a_subclass_of_a_local_agent_sees_one_cell_at_a_time():
    cells = set()

    class Curious(AGENTS["uniform"]):
        def act(self, rows, seeds):
            cells.add(rows.shape[1])
            return super().act(rows, seeds)

    make_agent(Curious, env := FairBeamEnv("Cells")).predict(env.reset(seed=0)[0])
    assert cells == {1}


def test_a_subclass_may_take_keywords_beside_its_settings():
    class Both(Climber):
        def __init__(self, env, seed=0, **keywords):
            self.inner = Tilt(env, tilt=keywords.pop("tilt"))
            super().__init__(env, seed, **keywords)

        def act(self, rows, seeds):
            return self.inner.act(rows, seeds)

    tilt = {"hyperparams": {"tilt": 2}}
    assert fair_rate(Both, **tilt) == fair_rate(Tilt, **tilt)


def test_a_subclass_may_fix_the_settings_of_its_base():
    class Brief(Wolves):
        def __init__(self, env, seed=0):
            super().__init__(env, seed, population=5, iterations=1)

    first = train(Brief, "Fair", **QUICK)
    assert train(Brief, "Fair", load=first.folder, **QUICK)["evaluations"] == 10
    results = compare([Brief, "gwo"], "Fair", seeds=1, hyperparams={"iterations": 0}, **QUICK)
    assert {row["agent"]: row["evaluations"] for row in results}["Brief"] == 10


def test_the_keywords_of_a_constructor_are_loaded_again():
    first = train(Tilt, "Fair", hyperparams={"tilt": 2.0}, **QUICK)
    assert fair_rate(Tilt, load=first.folder) == first["fair_rate"] != fair_rate(Tilt)


def test_a_learner_with_its_own_save_is_given_a_file_and_is_loaded_again():
    class Saves(Settling):
        def save(self, path):
            Path(path).write_text("weights")

    first = train(Saves, "Fair", n_timesteps=1, **QUICK)
    assert (first.folder / "agent" / "model").read_text() == "weights"
    assert fair_rate(Saves, load=first.folder) == fair_rate("uniform")


def test_a_learner_that_saves_nothing_is_not_loaded():
    class Forgets(Tilt):
        learn = Settling.learn

    first = train(Forgets, "Fair", n_timesteps=1, **QUICK)
    with pytest.raises(InputError, match="would be loaded untrained"):
        train(Forgets, "Fair", load=first.folder, **QUICK)
