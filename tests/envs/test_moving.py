import literal
import numpy as np
import pytest
from playing import play, vector

from fairbeam.envs import TASKS, FairBeamEnv
from fairbeam.mimo import jain_index, utility


def channel_of(env, observation):
    return env.problem.channel(env.problem.rows(observation))


def test_correlation_1_is_fair():
    np.testing.assert_equal(play(vector("Stale", 5, correlation=1), "gwo"), play(vector("Fair", 5), "gwo"))


def test_nothing_before_the_step_depends_on_the_true_channel(rng):
    stale, fair, actions = FairBeamEnv("Stale"), FairBeamEnv("Fair"), rng.random((4, 24))
    np.testing.assert_equal(stale.reset(seed=0), fair.reset(seed=0))
    np.testing.assert_equal(stale.evaluate(actions), fair.evaluate(actions))
    np.testing.assert_equal(stale.precoder(actions[0]), fair.precoder(actions[0]))
    assert stale.step(actions[0])[4]["sum_rate"] < fair.step(actions[0])[4]["sum_rate"]


def test_the_precoder_of_one_slot_meets_the_channel_of_the_next(rng):
    env, action = FairBeamEnv("Tracking", users=6, power_dbm=0), rng.random(12)
    measured = channel_of(env, env.reset(seed=0)[0])[0]
    observation, _, _, _, info = env.step(action)
    expected = literal.rates_of(channel_of(env, observation)[0] @ literal.precoder(measured, action))
    np.testing.assert_allclose(info["rates"], expected, atol=1e-4)


def test_correlation_and_power_hold_over_10000_steps():
    options = {"users": 1, "groups": 1, "antennas": (1, 1), "chains_per_group": 1, "distance_m": (50, 50)}
    env = vector("Tracking", 20, horizon=10_001, correlation=0.9, user_height_m=(10, 10), **options)
    env.reset(seed=0)
    series = np.array([channel_of(env, env.step(np.ones((20, 2)))[0]).ravel() for _ in range(10_000)])
    power = np.abs(series) ** 2 / (50**-7.52 * env.config.power_w / env.config.noise_w)
    assert np.vdot(series[1:], series[:-1]).real / np.vdot(series, series).real == pytest.approx(
        0.9, abs=0.003
    )
    assert (power[:2000].mean(), power[-2000:].mean()) == pytest.approx((1, 1), abs=0.05)


@pytest.mark.parametrize("alpha", [0, 1, 2, np.inf])
def test_rewards_sum_to_the_utility_of_the_average_rates(rng, alpha):
    env = FairBeamEnv("Tracking", users=4, horizon=6, alpha=alpha)
    env.reset(seed=0)
    steps = [env.step(action) for action in [np.eye(8)[0], *rng.random((5, 8))]]
    averages = np.mean([step[4]["rates"] for step in steps], axis=0)
    assert [step[2] for step in steps] == [False] * 5 + [True]
    assert sum(step[1] for step in steps) == pytest.approx(utility(averages, alpha))
    assert abs(steps[0][1]) < 100
    assert steps[-1][4]["jain"] == pytest.approx(jain_index(averages))
    rows = steps[1][0].reshape(4, -1)
    np.testing.assert_allclose(10 * rows[:, 3], (steps[0][4]["rates"] + steps[1][4]["rates"]) / 2, rtol=1e-6)
    np.testing.assert_allclose(rows[:, 4], 4 / 6)


def test_evaluate_gives_the_next_reward_of_a_still_channel(rng):
    env = FairBeamEnv("Tracking", users=4, horizon=3, correlation=1)
    env.reset(seed=0)
    for action in rng.random((3, 8)):
        assert env.evaluate([action])[0] == pytest.approx(env.step(action)[1])


@pytest.mark.parametrize(
    ("task", "options"),
    [("Tracking", {}), ("Fair", {"csi_error_db": -20}), ("Streaming", {"csi_error_db": -20})],
)
def test_a_kind_is_stepped_with_its_own_baseband(rng, task, options):
    class Scaled(TASKS[task].kind):
        def baseband(self, actions):
            return super().baseband(actions) * self.amplitude

    def rates(kind, amplitude=None):
        episodes, generator = kind(task, TASKS[task].options, options), np.random.default_rng(0)
        episodes.amplitude = amplitude
        episodes.reset(generator, 9, None)
        return episodes.step(generator, actions)[1]["rates"]

    actions = rng.random((9, 2 * FairBeamEnv(task).problem.users))
    ours = rates(TASKS[task].kind)
    assert ours.max() > 1
    np.testing.assert_allclose(rates(Scaled, 1), ours, atol=1e-6)
    assert not rates(Scaled, 0).any()
