"""`ppo` and `sac` on video frames."""

import numpy as np
import pytest
import torch
from playing import FEW_FRAMES, play, vector

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.learning.trainers.buffers import UserReplay, UserRollouts
from fairbeam.agents.learning.training_envs.streaming import StreamingTrainingEnv
from fairbeam.envs import TASKS, Task, register_task
from fairbeam.envs.streaming.guide import COLUMNS, WAITING
from fairbeam.mimo import InputError

TINY = {"n_envs": 6, "batch_size": 32, "width": 8, "layers": 1, "validation_episodes": 2}
learners = pytest.mark.parametrize("name", ["ppo", "sac"])


def small(task="Streaming", **options):
    return vector(task, 4, **FEW_FRAMES | options)


def training_env(hyperparams=None, **options):
    env = small(**options)
    settings = make_agent("ppo", env, **TINY | (hyperparams or {})).settings
    return StreamingTrainingEnv("Streaming", env.config.options(), settings, np.random.default_rng(0))


def random_steps(env, rng, count):
    """For each step: the rows before it, the moves, the task's rewards, the ends, and the rows after it."""
    rows = env.reset()[0]
    for _ in range(count):
        moves = rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)
        after, rewards, ended, *_ = env.step(moves)
        yield rows, moves, rewards, ended, after
        rows = after


def differ(first, second):
    return any((first[key] != second[key]).any() for key in first)


@learners
def test_the_untrained_policy_is_the_guess(name):
    env = small()
    np.testing.assert_array_equal(play(env, name)["average_rates"], play(env, "guess")["average_rates"])


@learners
def test_training_follows_the_seed_and_the_discount_and_resumes_from_a_save(name, tmp_path):
    steps = {"ppo": 96, "sac": 18}[name]

    def trained(seed=1, **hyperparams):
        return make_agent(name, small(), seed, **TINY, **hyperparams).learn(steps)

    agent = trained()
    np.testing.assert_equal(trained().arrays(), agent.arrays())
    assert differ(trained(seed=2).arrays(), agent.arrays())
    assert differ(trained(gamma=0).arrays(), agent.arrays())
    agent.save(tmp_path)
    loaded, before = load_agent(tmp_path, small()), agent.arrays()
    np.testing.assert_equal(loaded.learn(steps).arrays(), agent.learn(steps).arrays())
    assert differ(before, agent.arrays())
    assert loaded.training.steps == 2 * steps
    assert play(small(users=9), load_agent(tmp_path, small(users=9)))["frames_delivered"].min() > 0


@learners
@pytest.mark.parametrize("couplings", [1, 2])
def test_the_compiled_policy_gives_the_moves_that_it_does_in_torch(rng, name, couplings):
    agent = make_agent(name, small(), **TINY, couplings=couplings)
    agent._act_with(
        {key: rng.normal(0, 0.3, each.shape).astype("f4") for key, each in agent._weights.items()}
    )
    rows = training_env({"couplings": couplings}).reset()[0]
    expected = agent._trainer.loaded(agent._weights).output(rows).clip(-1, 1)
    assert (abs(expected) < 1).mean() > 0.3
    np.testing.assert_allclose(agent._actor.output(rows), expected, atol=1e-5)


def test_ppos_ratio_is_that_of_each_waiting_users_gaussian():
    env, agent = training_env(), make_agent("ppo", small(), **TINY)
    spaces = (env.single_observation_space, env.single_action_space)
    policy = agent._trainer.equivariant(*spaces, lambda _: 0.0, settings=agent.settings)
    rows = torch.from_numpy(env.reset()[0])
    with torch.no_grad():
        policy.log_std.fill_(-1)
        moves, _, old = policy(rows)
        policy.mlp_extractor.actor.readout.weight.fill_(0.1)
        means = policy(rows, deterministic=True)[0]
        new = policy.evaluate_actions(rows, moves)[1]
    before, after = (torch.distributions.Normal(mean, np.exp(-1)).log_prob(moves) for mean in (0.0, means))
    expected = (after - before).view(6, 5, 2).sum(-1) * rows[..., WAITING]
    assert expected.any()
    np.testing.assert_allclose(new - old, expected.flatten(), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("alpha", [0, 1, 2])
def test_the_users_rewards_sum_to_the_tasks(rng, alpha):
    env, unit = training_env(alpha=alpha), (2 * 4 / 14) ** (1 - alpha)
    at_the_start = small(alpha=alpha).problem.earnings.utility(np.zeros(5))
    starting, ends = np.arange(6) < 2, []
    for _, _, rewards, ended, _ in random_steps(env, rng, 28):
        np.testing.assert_allclose(
            unit * env.user_rewards.sum(1) + starting * at_the_start, rewards, atol=1e-5
        )
        starting = ended
        ends.append(ended)
    assert np.sum(ends, 0).tolist() == [2] * 6
    assert np.sum(ends, 1).max() == 2


def test_the_advantages_are_each_users_gae_with_those_of_its_neighbours(rng):
    env, slots, gamma, decay = training_env(), 16, 0.9, 0.7
    spaces = (env.single_observation_space, env.single_action_space)
    buffer = UserRollouts(slots, *spaces, "cpu", gamma=gamma, gae_lambda=decay, n_envs=6, env=env)
    values, logs = rng.standard_normal((2, slots + 1, 6, 5)).astype(np.float32)
    starts, steps = np.ones(6, bool), []
    for slot, (rows, moves, rewards, ended, _) in enumerate(random_steps(env, rng, slots)):
        buffer.add(
            rows, moves, rewards, starts, *(torch.tensor(each[slot].ravel()) for each in (values, logs))
        )
        steps.append((rows, moves, env.user_rewards, ended))
        starts = ended
    buffer.compute_returns_and_advantage(torch.tensor(values[-1].ravel()), starts)

    expected, own = {}, np.zeros((6, 5))
    for slot, (rows, moves, rewards, ended) in reversed(list(enumerate(steps))):
        going_on = gamma * ~ended[:, None]
        own = rewards + going_on * values[slot + 1] - values[slot] + going_on * decay * own
        for b in range(6):
            overlaps = rows[b, :, COLUMNS::2]
            near = own[b] + [np.minimum(overlaps[k] / 0.1, 1) @ own[b] for k in range(5)]
            shared = 0.95 * near + 0.05 * own[b].sum()
            by_user = [values[slot, b], logs[slot, b], shared, own[b] + values[slot, b]]
            expected[moves[b].tobytes()] = rows[b], by_user

    for rows, moves, *by_user in buffer.get(40):
        for b, move in enumerate(moves):
            its_rows, its_numbers = expected.pop(move.numpy().tobytes())
            np.testing.assert_array_equal(rows[b], its_rows)
            np.testing.assert_allclose([each.view(-1, 5)[b] for each in by_user], its_numbers, atol=1e-4)
    assert not expected


def test_the_replay_keeps_each_users_reward_with_its_step_when_it_wraps_around(rng):
    env, kept = training_env(), {}
    buffer = UserReplay(60, env.single_observation_space, env.single_action_space, "cpu", n_envs=6, env=env)
    for rows, moves, rewards, ended, after in random_steps(env, rng, 14):
        buffer.add(rows, after, moves, rewards, ended, [{}] * 6)
        for b in range(6):
            kept[moves[b].tobytes()] = rows[b], after[b], [ended[b]] * 5, env.user_rewards[b]
    with torch.random.fork_rng():
        torch.manual_seed(0)
        sample = buffer.sample(100)
    found = (
        sample.observations,
        sample.next_observations,
        sample.dones.view(-1, 5),
        sample.rewards.view(-1, 5),
    )
    expected = zip(*(kept[move.numpy().tobytes()] for move in sample.actions), strict=True)
    for values, right in zip(found, expected, strict=True):
        assert values.any()
        np.testing.assert_allclose(values, right, rtol=1e-6)


@pytest.mark.parametrize("load", [0.001, 100])
def test_variety_draws_loads_that_the_task_takes_and_meets_no_other_channels(load):
    agent = make_agent("ppo", small(load=load), **TINY, variety=1).learn(96)
    assert agent.training.channels == []


@learners
def test_a_users_task_with_its_own_traffic_trains_with_the_discount(name):
    class Halved(TASKS["Streaming"].kind.Traffic):
        def offered(self, slot):
            return super().offered(slot) / 2

    kind = type("Light", (TASKS["Streaming"].kind,), {"Traffic": Halved})
    register_task("Light", Task("Smaller frames", {"alpha": np.inf}, "admission", kind=kind))
    agent = make_agent(name, small("Light"), **TINY).learn(12)
    assert agent.hyperparams == make_agent(name, small(), **TINY).hyperparams
    assert agent.settings.gamma > 0.5
    assert agent.training.steps >= 12


@pytest.mark.parametrize(
    ("name", "task", "key", "value", "form"),
    [
        ("ppo", "Streaming", "policy", "mlp", "the paper's system"),
        ("sac", "Streaming", "passes", 2, "the paper's system"),
        ("ppo", "Streaming", "sized", True, "several cells"),
        ("ppo", "Tracking", "gamma", 0.9, "video frames"),
        ("ppo", "Fair", "gae_lambda", 0.5, "video frames"),
        ("sac", "Cells", "gamma", 0.9, "video frames"),
        ("ppo-general", "Fair", "gamma", 0.9, "video frames"),
        ("ppo", "Fair", "variety", 0.5, "several cells, and for video frames"),
    ],
)
def test_hyperparameters_for_other_forms_are_refused(name, task, key, value, form):
    with pytest.raises(InputError, match=f"{key} is for {form}$"):
        make_agent(name, vector(task, 1), **{key: value})


def test_a_policy_for_another_form_is_refused(tmp_path):
    for saved, other in ((small(), vector("Tracking", 1)), (vector("Tracking", 1), small())):
        folder = tmp_path / saved.problem.task
        make_agent("ppo", saved).save(folder)
        with pytest.raises(InputError, match=r"is for|whose actions are not"):
            load_agent(folder, other)


def test_a_stock_learner_trains():
    """`ppo-stock` takes the same path, but its first update needs thousands of steps."""
    agent = make_agent("a2c", small(), validation_episodes=2)
    before = agent.arrays()
    after = agent.learn(40).arrays()
    assert agent.training.steps >= 40
    assert all(np.isfinite(each).all() for each in after.values())
    assert after.keys() > before.keys()


def test_the_general_policy_is_refused_as_it_knows_nothing_of_frames():
    with pytest.raises(InputError, match="nothing of video frames"):
        make_agent("ppo-general", small())
