import numpy as np
import pytest
import torch
from playing import play, score, vector
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.learning.backprop import beams, pilots
from fairbeam.agents.learning.backprop.trainer import BackpropTrainer
from fairbeam.channels.shipped import HELD_OUT_PART
from fairbeam.envs.config import FULLY_DIGITAL
from fairbeam.experiments import train
from fairbeam.mimo import InputError, utility
from fairbeam.mimo.hardware import Hardware
from fairbeam.mimo.precoder import directions, downlink_sinr, rate_nats, received_powers

QUICK = {"batch_size": 16, "validation_episodes": 16, "ascent_steps": 3, "passes": 2, "learning_rate": 0.02}
SMALL = {"channels": "fairbeam:sparse", "antennas": (7, 2), "chains": 4, "users": 3, "snr_db": 10}
"""Its subarrays are of unequal sizes."""
kinds = pytest.mark.parametrize(
    ("task", "options"),
    [("Fair", {"users": 4}), ("Subarrays", SMALL), ("Hybrid", SMALL), ("Pilots", SMALL | {"pilot_dbm": 40})],
)


@kinds
def test_it_improves_and_resumes_exactly_from_a_save(task, options, tmp_path):
    env = vector(task, 100, alpha=5, **options)
    agent = make_agent("backprop", env, **QUICK)
    before = play(env, agent)["fair_rate"].mean()
    assert play(env, agent.learn(480))["fair_rate"].mean() > 1.02 * before
    agent.save(tmp_path)
    loaded = load_agent(tmp_path, env)
    np.testing.assert_equal(play(env, loaded), play(env, agent))
    np.testing.assert_equal(loaded.learn(32).arrays(), agent.learn(32).arrays())
    assert loaded.training.steps == 512
    assert loaded.arrays()["adam/0/0/step"] == 32


@kinds
def test_a_seed_fixes_training_and_the_global_generator_is_left_alone(task, options):
    env, before = vector(task, 1, **options), torch.get_rng_state()
    first, second, other = (
        make_agent("backprop", env, seed, **QUICK).learn(32).arrays() for seed in (1, 1, 2)
    )
    np.testing.assert_equal(first, second)
    assert any((first[key] != other[key]).any() for key in first)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("Fair", {}),
        ("Urban", {"csi_error_db": -10}),
        ("Stale", {}),
        ("Subarrays", SMALL),
        ("Hybrid", SMALL),
        ("Hybrid", SMALL | {"phase_bits": 2, "csi_error_db": -10}),
    ],
)
def test_the_rates_that_it_trains_on_are_the_environments(task, options):
    env = vector(task, 6, **options)
    agent = make_agent("backprop", env, **QUICK).learn(32)
    network = agent._trainer.loaded(agent._weights).actor
    rates = network.episode_rates(env, env.reset(seed=0)[0])
    _, reward, _, _, info = env.step(agent.predict(env.reset(seed=0)[0])[0])
    assert rates.requires_grad
    np.testing.assert_allclose(rates.detach(), info["rates"], rtol=2e-3)
    np.testing.assert_allclose(utility(rates, env.problem.alpha).detach(), reward, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"connection": "subarrays", "phase_bits": 2}, {"pilot_slots": 1}], ids=str
)
def test_with_pilots_it_trains_on_the_episodes_that_the_environment_plays(monkeypatch, options):
    env = vector("Pilots", 4, pilot_dbm=200, **SMALL | options)
    agent = make_agent("backprop", env, **QUICK).learn(32)
    monkeypatch.setattr(pilots, "_varied", lambda channel, *_: channel)
    network = agent._trainer.loaded(agent._weights).actor
    with torch.no_grad():
        rates = network.episode_rates(env, env.reset(seed=0)[0])
    np.testing.assert_allclose(rates, play(env, agent)["rates"], rtol=0.02)


def test_with_pilots_its_training_noise_is_the_environments(monkeypatch):
    env, seen = vector("Pilots", 200, pilot_dbm=0, **SMALL), []
    network, send = make_agent("backprop", env, **QUICK)._trainer.actor, pilots.PilotsNetwork.send
    monkeypatch.setattr(pilots, "_varied", lambda channel, *_: 0 * channel)
    monkeypatch.setattr(pilots.PilotsNetwork, "send", lambda *given: seen.append(given[-1]) or send(*given))
    network.episode_rates(env, env.reset(seed=0)[0]).sum().backward()
    assert seen[0].abs().square().mean().item() == pytest.approx(env.problem.pilot_noise, rel=0.05)
    assert all(weights.grad.isfinite().all() for weights in network.parameters())


@pytest.mark.parametrize("users", [3, 17])
def test_with_pilots_reordering_any_number_of_users_reorders_the_streams(rng, users):
    env, order = vector("Pilots", 1, users=users), rng.permutation(users)
    agent, observation = load_agent("backprop", env), env.reset(seed=0)[0]
    for _ in range(env.problem.pilot_slots):
        observation = env.step(agent.predict(observation)[0])[0]
    acting = pilots._Acting(agent._trainer.loaded(agent._weights).actor, env.problem)
    history, measured = env.problem.history(observation, env.problem.pilot_slots)
    with torch.no_grad():
        first, second = (np.matmul(*acting.send(history, each)) for each in (measured, measured[:, order]))
    np.testing.assert_allclose(second, first[..., order], atol=1e-5)


@pytest.mark.parametrize("connection", ["full", "subarrays"])
def test_the_ascents_direction_is_the_gradient_of_the_uplink_rates(rng, connection):
    hardware = Hardware((7, 2), 4, None, connection)
    channel = torch.as_tensor(rng.normal(size=(2, 3, 14, 2)).view(complex)[..., 0])
    beta, weights = torch.as_tensor(rng.uniform(0.5, 1, (2, 2, 3)))
    wiring = beams._WIRINGS[connection](hardware, channel)
    angles = torch.tensor(rng.uniform(-3, 3, (2, *wiring.shape)), requires_grad=True)
    phasors = torch.exp(1j * angles)
    effective = channel @ torch.linalg.qr(hardware.beams(wiring.phases(phasors))).Q
    sinr = downlink_sinr(received_powers(effective, directions(effective, beta)).mT * beta[:, None])
    (expected,) = torch.autograd.grad((weights * rate_nats(sinr)).sum(), angles)

    receivers = beams._Receivers(wiring.effective(phasors), beta)
    found = 2 * (wiring.gradient(receivers.gradient(weights)) * phasors.conj()).imag
    torch.testing.assert_close(receivers.sinr, sinr, rtol=1e-3, atol=0)
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("task", ["Fair", "Subarrays", "Hybrid"])
@pytest.mark.parametrize("users", [3, 17])
def test_reordering_any_number_of_users_reorders_the_rates(rng, task, users):
    env, order = vector(task, 3, users=users), rng.permutation(users)
    agent, rows = load_agent("backprop", env), env.reset(seed=0)[0].reshape(3, users, -1)
    first, second = (
        env.problem.link(each).rates(agent.predict(each.reshape(3, -1))[0][:, None].astype(float))[:, 0]
        for each in (rows, rows[:, order])
    )
    np.testing.assert_allclose(second, first[:, order], rtol=1e-4)
    np.testing.assert_allclose(
        agent.predict(rows[1].ravel())[0], agent.predict(rows.reshape(3, -1))[0][1], atol=1e-6
    )


@pytest.mark.parametrize("task", ["Fair", "Subarrays", "Hybrid"])
def test_a_blocked_user_and_twins_leave_actions_and_gradients_finite(task):
    env = vector(task, 2, alpha=0)
    agent = make_agent("backprop", env, **QUICK)
    channel = env.problem.channel(env.problem.rows(env.reset(seed=0)[0]))
    channel[0, 0], channel[1, 0] = 0, channel[1, 1]
    network = agent._trainer.actor
    tensor = network.tensor(channel)
    network.rates(env.problem, tensor, tensor).sum().backward()
    assert network(env.problem, tensor).isfinite().all()
    assert all(weights.grad.isfinite().all() for weights in network.parameters() if weights.grad is not None)


def test_it_trains_on_neither_validation_nor_scored_users(monkeypatch, tmp_path):
    met, update = [], BackpropTrainer._update

    def watched(self, env, learning_rate):
        loss = update(self, env, learning_rate)
        met.append(env.episodes.draw.origin["users"])
        return loss

    monkeypatch.setattr(BackpropTrainer, "_update", watched)
    train("backprop", "Urban", n_timesteps=160, eval_episodes=4, hyperparams=QUICK, log_folder=tmp_path)
    assert 2000 < np.max(met) < 2100  # Of 3,000, where validation has those up to 2,400
    (events,) = tmp_path.rglob("events.*")
    assert {"train/loss", "eval/score"} <= set(EventAccumulator(str(events)).Reload().Tags()["scalars"])


@pytest.mark.parametrize(("task", "reason"), [("Cells", "the paper's system"), ("Tracking", "one slot")])
def test_it_says_where_it_does_not_apply(task, reason):
    with pytest.raises(InputError, match=f"it is made for .*{reason}"):
        make_agent("backprop", vector(task, 1))


def test_a_policy_for_other_hardware_is_flagged():
    with pytest.warns(UserWarning, match="not trained for phase_bits 1"):
        load_agent("backprop", vector("Subarrays", 1, phase_bits=1))


@pytest.mark.filterwarnings("error")
def test_only_a_number_of_slots_that_it_never_met_is_flagged():
    for slots in (1, 4):
        load_agent("backprop", vector("Pilots", 1, pilot_slots=slots))
    with pytest.warns(UserWarning, match="not trained for pilot_slots 5, and"):
        load_agent("backprop", vector("Pilots", 1, pilot_slots=5))


@pytest.mark.parametrize(
    "options", [{"chains": 12}, {"channels": "fairbeam:sparse", "antennas": (32, 8)}], ids=str
)
def test_a_network_for_pilots_is_refused_on_another_array(options):
    with pytest.raises(InputError, match=r"for \(16, 16\) antennas and 16 chains"):
        load_agent("backprop", vector("Pilots", 1, **options))


def test_the_shipped_policies_reach_their_scores():
    fair = vector("Fair", 200)
    assert 0.997 < score(fair, load_agent("backprop", fair)) <= 1
    for task, floor in {"Subarrays": 0.75, "Hybrid": 0.98}.items():
        env = vector(task, 40, channel_part=HELD_OUT_PART)
        digital = vector(task, 40, channel_part=HELD_OUT_PART, **FULLY_DIGITAL)
        own = play(env, load_agent("backprop", env))["fair_rate"].mean()
        assert floor < own / play(digital, "digital")["fair_rate"].mean() < 1, task


def test_its_defaults_follow_the_rf_stage_and_not_the_tasks_name():
    def defaults(task, **options):
        return make_agent("backprop", vector(task, 1, **options)).hyperparams

    assert (
        defaults("Fair", rf="free")
        == defaults("Hybrid")
        != defaults("Hybrid", rf="phased")
        == defaults("Fair")
    )
