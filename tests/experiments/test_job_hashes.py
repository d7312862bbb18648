"""Everything that decides a result decides its job's hash, and nothing else does."""

import copy
import dataclasses
import functools
import importlib
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import literal
import numpy as np
import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from own_classes import Tilt, Wolves
from stable_baselines3 import SAC

from fairbeam.agents import AGENTS, as_agent, make_agent, precoder
from fairbeam.common.digests import digest
from fairbeam.envs import TASKS, Config, FairBeamEnv, Task, register_task
from fairbeam.experiments import InputError, train
from fairbeam.experiments.planning.plan import plan_run
from fairbeam.experiments.planning.request import read_request

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("ignore::UserWarning")]


def planned(agent="random", **keywords):
    return plan_run(read_request({"agent": agent, **keywords}), Path("runs"))


def fingerprint(agent="random", **keywords):
    return planned(agent, **keywords).fingerprint()


def model(scale):
    return lambda rng, count: scale * literal.rayleigh(rng, count, 4, 16)


def array(seed):
    return literal.rayleigh(np.random.default_rng(seed), 10, 4, 16)


SOURCES = {
    "paper": None,
    "rayleigh": "fairbeam:rayleigh",
    "sparse": "fairbeam:sparse",
    "umi": "fairbeam:umi",
    "array": array(0),
    "another array": array(1),
    "function": model(1),
    "another function": model(2),
}


def other_value(value):
    if isinstance(value, tuple):
        return tuple(map(other_value, value))
    if isinstance(value, bool):
        return not value
    return value + 1 if isinstance(value, int | float) else "another" if value else 1


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", ["Fair", "Pilots"])
def test_every_option_decides_the_hash(source, kind):
    options = {"channels": SOURCES[source], "users": 4}
    if kind == "Pilots":
        options |= {"rf": "free", "baseband": "matrix"}
    register_task("Mine", Task("", options, kind=TASKS[kind].kind))
    job = planned(env="Mine")
    hashes = {job.fingerprint()}
    others = {"channels"} | ({"cells"} if kind == "Fair" else set())  # That makes another kind of task.
    names = {each.name for each in dataclasses.fields(job.config)} - others
    for name in names:
        config = copy.copy(job.config)
        object.__setattr__(config, name, other_value(getattr(config, name)))
        hashes.add(dataclasses.replace(job, config=config).fingerprint())
    assert len(hashes) == 1 + len(names)


@settings(max_examples=12)
@given(st.sampled_from(list(SOURCES)), st.sampled_from(list(SOURCES)))
def test_two_sources_have_one_hash_only_if_they_give_one_result(first, second):
    options = {"users": 4, "antennas": (4, 4), "rf": "digital", "snr_db": 10.0}
    assume("umi" not in (first, second))
    found = []
    for source in (first, second):
        register_task("Mine", Task("", options | {"channels": SOURCES[source]}))
        found.append((fingerprint(env="Mine"), train("uniform", "Mine", eval_episodes=2)["sum_rate"]))
    assert (found[0][0] == found[1][0]) == (found[0][1] == found[1][1]) == (first == second)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"eval_episodes": 3},
        {"agent": "pso"},
        {"agent": "gwo,iterations=3"},
        {"agent": functools.partial(Wolves, iterations=3)},
        {"env": "Fair"},
    ],
)
def test_each_setting_decides_the_hash(change):
    assert fingerprint("gwo") != fingerprint(**{"agent": "gwo"} | change)


def test_the_reference_and_the_kind_decide_the_hash_and_a_tasks_summary_does_not():
    class Halved(TASKS["Fair"].kind):
        def rates(self, actions):
            return super().rates(actions) / 2

    def of(summary="", **fields):
        register_task("Mine", Task(summary, {}, **fields))
        return fingerprint(env="Mine")

    references = [Tilt, functools.partial(Tilt, tilt=1.0), "uniform"]
    assert len({of(), of(kind=Halved), *(of(reference=each) for each in references)}) == 5
    assert of("Other words") == of()


def test_names_paths_and_spellings_do_not_decide_the_hash():
    spellings = ["gwo,iterations=3", "gwo,iterations=3,label=x", functools.partial(Wolves, iterations=3)]
    assert len({*map(fingerprint, spellings), fingerprint("gwo", hyperparams={"iterations": "3"})}) == 1
    assert fingerprint("gwo") == fingerprint(
        "gwo,iterations=10", workers=2, env_kwargs={"users": Config.users}
    )
    np.save("first.npy", array(0))
    shutil.copy("first.npy", "second.npy")
    assert len({fingerprint(channels=each) for each in ("first.npy", "second.npy", array(0))}) == 1


def test_weights_decide_the_hash_and_the_time_that_they_took_does_not():
    agent = make_agent("ppo", FairBeamEnv())
    agent.save("first")
    agent.training.seconds = 5.0
    agent.save("second")
    make_agent("ppo", FairBeamEnv(), seed=1).save("third")
    first, second, third = (
        fingerprint("ppo", load=each, n_timesteps=0) for each in ("first", "second", "third")
    )
    assert first == second != third
    before = fingerprint(agent)
    agent.predict(FairBeamEnv().reset(seed=0)[0])
    assert fingerprint(agent) == before != fingerprint(make_agent("ppo", FairBeamEnv(), seed=1))


@pytest.mark.parametrize(
    "hold", [np.array, torch.tensor, lambda each: torch.nn.ParameterList([torch.tensor(each)])]
)
def test_what_a_function_holds_counts_by_its_value(hold):
    def holding(value):
        weights = hold([value])
        return precoder(lambda channel: channel.conj().T * (weights is not None))

    assert fingerprint(holding(1.0)) == fingerprint(holding(1.0)) != fingerprint(holding(2.0))


SCRIPT = """
import dataclasses, enum, functools, logging, numba, numpy as np, torch
from fairbeam.common.digests import digest
class Mode(enum.Enum):
    FAST = 1
@dataclasses.dataclass
class Options:
    names: frozenset = frozenset("abcdefg")
    @functools.cached_property
    def size(self): return len(self.names)
torch.manual_seed(0)
network, rng, log = torch.nn.Linear(2, 2), np.random.default_rng(0), logging.getLogger("mine")
double = numba.njit(lambda x: 2 * x)
@functools.cache
def mine(x):
    return x in {"p", "q", "r"}, network, rng, log, double, Mode.FAST, Options()
print(digest(mine))
"""


def test_a_scripts_hash_is_the_same_in_another_process_file_and_line():
    found = []
    for seed, name, text in [(1, "a.py", SCRIPT), (2, "b.py", "# A comment\n\n" + SCRIPT)]:
        Path(name).write_text(text)
        found.append(
            subprocess.check_output([sys.executable, name], env=os.environ | {"PYTHONHASHSEED": str(seed)})
        )
    assert found[0] == found[1]


@given(
    st.lists(st.recursive(st.none() | st.integers() | st.text(max_size=2), st.lists), min_size=2, max_size=2)
)
def test_values_have_one_digest_only_if_they_are_equal(pair):
    assert (digest(pair[0]) == digest(pair[1])) == (pair[0] == pair[1])


def test_a_task_with_its_own_function_of_channels_repeats_from_its_folder():
    register_task("Mine", Task("", {"channels": model(1), "snr_db": 10}))
    run = train("zf", "Mine", eval_episodes=3)
    assert train(config=run.folder)["sum_rate"] == run["sum_rate"]
    with pytest.raises(InputError, match="path of a file"):
        train("zf", channels=model(1))


def test_the_attributes_of_a_made_agent_count_and_scoring_it_does_not():
    class Tilted(AGENTS["uniform"]):
        tilt = 0.0
        act = Tilt.act

    agent = Tilted(FairBeamEnv("Fair"))
    before = fingerprint(agent, env="Fair")
    train(agent, "Fair", eval_episodes=2)
    assert fingerprint(agent, env="Fair") == before
    agent.tilt = 1.0
    assert fingerprint(agent, env="Fair") != before


def test_the_state_of_a_users_decorator_counts():
    class Scaled:
        def __init__(self, function, scale):
            functools.update_wrapper(self, function)
            self.scale = scale

        def __call__(self, channel):
            return self.__wrapped__(self.scale * channel)

    Scaled.__module__ = "own_classes"
    assert digest(Scaled(model, 1)) == digest(Scaled(model, 1)) != digest(Scaled(model, 2))


@pytest.mark.parametrize("place", ["Holder.weights", "TABLE['a'][0]", "HOLDER.own"])
@pytest.mark.parametrize("by_name", [False, True])
def test_weights_anywhere_in_a_module_count_and_reach_other_processes(place, by_name, monkeypatch):
    Path("holds_weights.py").write_text(
        "import numpy as np\n"
        "class Holder:\n    weights = np.zeros(1)\n"
        "TABLE = {'a': [np.zeros(1)]}\n"
        "HOLDER = Holder()\nHOLDER.own = np.zeros(1)\n"
        f"def factory(env):\n    return {place}\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    module = importlib.import_module("holds_weights")
    agent = "holds_weights:factory" if by_name else module.factory
    try:
        before = fingerprint(agent)
        module.factory(None)[:] = 7
        job = planned(agent)
        sent = pickle.dumps(job)
    finally:
        del sys.modules["holds_weights"]
    assert job.fingerprint() != before
    assert pickle.loads(sent).spec.maker(None) == 7


def test_a_trained_model_travels_without_its_replay_buffer():
    env = FairBeamEnv("Fair", users=3)
    model = SAC("MlpPolicy", env, buffer_size=10_000, policy_kwargs={"net_arch": [4]})
    sent = pickle.dumps(planned(as_agent(model, env), env="Fair", env_kwargs={"users": 3}))
    assert len(sent) < model.replay_buffer.observations.nbytes / 4
    observation = env.reset(seed=0)[0]
    action = pickle.loads(sent).make_agent().predict(observation)[0]
    assert action == pytest.approx(model.predict(observation, deterministic=True)[0])
