import gymnasium as gym
import numpy as np
import pytest
from playing import vector


@pytest.mark.parametrize("horizon", [1, 3])
def test_same_step_returns_are_the_sums_of_the_rewards(rng, horizon):
    """Gymnasium before 1.4 drops the first reward of every episode but the first."""
    env = gym.wrappers.vector.RecordEpisodeStatistics(
        vector("Fair", 2, reward="fair_rate", horizon=horizon, autoreset_mode="SameStep")
    )
    env.reset(seed=0)
    for episode in rng.uniform(0.1, 1, (3, horizon, *env.action_space.shape)):
        returns = np.zeros(2)
        for actions in episode:
            _, rewards, _, _, info = env.step(actions)
            returns += rewards
        assert (returns > 0).all()
        np.testing.assert_allclose(info["episode"]["r"], returns)
        assert info["episode"]["l"].tolist() == [horizon, horizon]
