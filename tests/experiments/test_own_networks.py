"""A user's function or torch module is scored as it is, and handed back as it came."""

import warnings

import literal
import numpy as np
import pytest
import torch
from playing import play, vector

from fairbeam.agents import Agent, beamformer, make_agent, precoder
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.experiments import compare, train
from fairbeam.mimo import baseband_precoder

pytestmark = [pytest.mark.usefixtures("cli", "no_charts"), pytest.mark.filterwarnings("error::UserWarning")]


def score(agent, env="Rayleigh", **settings):
    return train(agent, env, eval_episodes=12, **settings)["score"]


def test_a_function_may_fill_the_same_array_again():
    same, beams = np.empty((8, 8), complex), np.empty((256, 16), complex)

    def inverse(channel):
        same[:] = np.linalg.pinv(channel)
        return same

    def phases(channel):
        return np.exp(-1j * np.angle(channel[np.arange(16) % len(channel)].T), out=beams)

    assert score(precoder(inverse)) == pytest.approx(score("zf,power=whole"), rel=1e-4)
    assert score(precoder(lambda channel: torch.from_numpy(inverse(channel)))) == score(precoder(inverse))
    assert score(beamformer(phases), "Hybrid") == score(beamformer(lambda H: phases(H).copy()), "Hybrid")


def test_an_agent_may_fill_the_same_actions_again():
    class Counting(Agent):
        actions = np.ones((2, 6), np.float32)

        def act(self, rows, seeds):
            self.actions[:, 0] /= 2
            return self.actions

    run = train(Counting, "Tracking", env_kwargs={"users": 3, "horizon": 3}, eval_episodes=2)
    assert run.episodes["actions"][0, :, 0].tolist() == [0.5, 0.25, 0.125]


class Regularised(torch.nn.Module):
    """RZF, through layers that do nothing in evaluation mode."""

    def __init__(self):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Dropout(0.3), torch.nn.BatchNorm1d(128, eps=1e-12)
        ).double()
        self.autograd = None

    def forward(self, channel):
        self.autograd = torch.is_grad_enabled()
        rzf = channel.mH @ torch.linalg.inv(channel @ channel.mH + 8 * torch.eye(8))
        return torch.view_as_complex(self.layers(torch.view_as_real(rzf).flatten(1)).reshape(-1, 8, 8, 2))


def inside_a_class(network):
    class Holding(Agent):
        def __init__(self, env):
            super().__init__(env)
            self.network = network

        @classmethod
        def task_options(cls, config):
            return {"baseband": "matrix"}

        def act(self, rows, seeds):
            precoders = self.network(torch.as_tensor(self.problem.channel(rows)))
            return torch.view_as_real(precoders).flatten(1)

    return Holding


GIVEN = {
    "itself": lambda network: precoder(network, batched=True),
    "its method": lambda network: precoder(network.forward, batched=True),
    "inside a function": lambda network: precoder(lambda H: network(torch.as_tensor(H)), batched=True),
    "inside a class": inside_a_class,
}


@pytest.mark.parametrize("way", GIVEN)
def test_a_module_is_scored_in_evaluation_mode_and_handed_back_as_it_came(way):
    network = Regularised()
    network.layers.training = False
    modes = [each.training for each in network.modules()]
    assert score(GIVEN[way](network)) == pytest.approx(score("rzf"), rel=1e-5)
    assert [each.training for each in network.modules()] == modes == [True, False, True, True]
    assert network.layers[1].num_batches_tracked == 0
    assert network.autograd == way.startswith("inside")  # A function may need it.


@pytest.mark.parametrize("holder", ["register_parameter", "register_buffer"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.complex64, torch.bfloat16])
def test_a_module_gets_the_precision_of_its_parameters_or_buffers(holder, dtype):
    class Uniform(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("count", torch.zeros((), dtype=torch.int64))
            getattr(self, holder)("action", torch.nn.Parameter(torch.ones(24, dtype=dtype)))

        def forward(self, channel):
            assert channel.dtype == (torch.complex128 if dtype == torch.float64 else torch.complex64)
            return baseband_precoder(channel, self.action.real.to(channel.real.dtype))

    found = play(
        env := vector("Fair", 20, baseband="matrix"), make_agent(precoder(Uniform(), batched=True), env)
    )
    assert found["rates"] == pytest.approx(play(vector("Fair", 20), "uniform")["rates"], abs=2e-3)


def test_a_network_that_was_trained_in_an_imported_module_reaches_other_processes(tmp_path):
    (tmp_path / "own_model.py").write_text(
        "import numpy as np\nfrom fairbeam.agents import Agent\nweights = np.arange(6.0)\n"
        "class Mine(Agent):\n    def act(self, rows, seeds):\n        return np.tile(weights, (len(rows), 1))\n"
    )
    study = {"envs": "Fair", "env_kwargs": {"users": 3}, "seeds": 1, "eval_episodes": 4}
    before = train("own_model:Mine", "Fair", env_kwargs={"users": 3}, eval_episodes=4)["score"]
    import own_model

    own_model.weights[:] = 1
    mine, uniform = compare([own_model.Mine, "uniform"], **study)
    assert before < mine["score"] == uniform["score"]


def test_a_network_on_a_users_file_gets_a_warning_unless_channels_are_held_out(rng):
    channels = literal.rayleigh(rng, 10, 8, 8)
    learned = GIVEN["inside a function"](Regularised())
    with pytest.warns(UserWarning, match="it holds a network, and no channels are held out"):
        train(learned, "Rayleigh", channels=channels)
    env = FairBeamVectorEnv(4, "Rayleigh", channels=channels, channel_part=(0, 0.8))
    trained_on = {int(index) for seed in range(20) for index in env.reset(seed=seed)[1]["index"]}
    run = train(learned, "Rayleigh", channels=channels, env_kwargs={"channel_part": (0.8, 1)})
    assert (trained_on, set(run.episodes["index"])) == (set(range(8)), {8, 9})


def test_channels_that_the_program_has_drawn_get_a_warning_and_a_studys_own_do_not(rng):
    channels = literal.rayleigh(rng, 10, 8, 8)
    mine = precoder(lambda channel: channel.conj().T)
    for _ in range(2):
        assert len(train(mine, "Rayleigh", channels=channels).channels) == 10
    FairBeamVectorEnv(4, "Rayleigh", channels=channels).reset(seed=0)
    with pytest.warns(UserWarning, match="has drawn from channel_part 0 to 1"):
        train(mine, "Rayleigh", channels=channels, env_kwargs={"channel_part": (0.8, 1)})
    with warnings.catch_warnings(action="error"):
        train("zf", "Rayleigh", channels=torch.as_tensor(channels).conj())
