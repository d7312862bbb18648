"""Whatever is trained or fitted never sees the channels that it is scored on."""

import json
import warnings

import literal
import numpy as np
import pytest
from playing import UNIT, play, vector

from fairbeam.agents import make_agent
from fairbeam.channels.dataset import load_channels
from fairbeam.channels.formats import own
from fairbeam.envs import FairBeamEnv, FairBeamVectorEnv
from fairbeam.envs.sources.stored import Stored
from fairbeam.experiments import InputError, load_results, train

pytestmark = [pytest.mark.usefixtures("cli", "no_charts"), pytest.mark.filterwarnings("ignore:.*fixed beams")]
FITTED = pytest.mark.parametrize("rf", ["eigen", "strongest"])


def beams(**options):
    env = FairBeamEnv(chains_per_group=2, **UNIT, **options)
    env.reset(seed=0)
    return env.precoder(np.ones(env.action_space.shape))[0]


@FITTED
def test_beams_come_from_the_channels_before_the_scored_part(rng, rf):
    channels = literal.rayleigh(rng, 20, 2, 32)
    scored = beams(channels=channels, rf=rf, channel_part=(0.8, 1))
    np.testing.assert_allclose(scored, beams(channels=channels[:16], rf=rf))
    np.testing.assert_allclose(scored, beams(channels=channels, rf=rf, channel_part=(0, 0.8)))
    assert not np.allclose(scored, beams(channels=channels, rf=rf))


@FITTED
def test_a_study_keeps_channels_to_fit_beams_on_or_warns(rng, rf):
    channels = literal.rayleigh(rng, 20, 2, 32)
    result = train("uniform", channels=channels, env_kwargs=UNIT | {"rf": rf})
    assert result.episodes["index"].tolist() == [16, 17, 18, 19]
    with pytest.warns(UserWarning, match="fitted to the channels that are scored"):
        train("uniform", channels=channels, env_kwargs=UNIT | {"rf": rf, "channel_part": (0, 0.5)})


def test_a_stored_run_with_beams_of_an_earlier_version_is_flagged(rng):
    folder = train(
        "uniform", channels=literal.rayleigh(rng, 5, 2, 32), env_kwargs=UNIT | {"rf": "eigen"}
    ).folder
    with warnings.catch_warnings(action="error"):
        load_results(folder)
    summary = json.loads((folder / "summary.json").read_text())
    del summary["seeded"]
    (folder / "summary.json").write_text(json.dumps(summary))
    with pytest.warns(UserWarning, match="from before version 0.3"):
        load_results(folder)


@FITTED
def test_a_close_user_has_no_more_say_in_the_beams_than_a_far_one(rng, rf):
    channels = literal.rayleigh(rng, 20, 2, 32)
    gains = 10 ** rng.uniform(-2, 2, (20, 2, 1))
    np.testing.assert_allclose(
        beams(channels=channels * gains, rf=rf), beams(channels=channels, rf=rf), atol=1e-9
    )


def test_fixed_beams_lose_a_sixth_of_the_sum_rate_on_umi():
    options = {"users": 10, "alpha": 0, "channel_part": (0.8, 1)}
    selected, fixed = (
        play(vector("Urban", 300, rf=rf, **options), "uniform")["sum_rate"].mean()
        for rf in ("selected", "strongest")
    )
    assert 1 - fixed / selected == pytest.approx(0.17, abs=0.02)


@pytest.mark.parametrize("copies", [False, True], ids=["its own environment", "a copy of it"])
def test_a_factory_that_draws_channels_gets_only_those_that_are_not_scored(rng, copies):
    met = set()

    def factory(env):
        trained_on = FairBeamVectorEnv(2, **env.config.options()) if copies else env
        met.update(np.ravel([trained_on.reset(seed=seed)[1]["index"] for seed in range(100)]))
        return make_agent("uniform", env)

    channels = literal.rayleigh(rng, 10, 2, 4)
    assert train(factory, channels=channels, env_kwargs=UNIT).episodes["index"].tolist() == [8, 9]
    assert met == set(range(8))
    with pytest.raises(InputError, match="can't start at 0"):
        train(factory, channels=channels, env_kwargs=UNIT | {"channel_part": (0, 0.5)})


def test_a_factory_that_draws_none_is_scored_on_the_whole_file_and_cant_draw_later(rng):
    given = []

    def factory(env):
        given.append(env)
        return make_agent("uniform", env)

    assert train(factory, channels=literal.rayleigh(rng, 10, 2, 4), env_kwargs=UNIT)["episodes"] == 10
    with pytest.raises(InputError, match="no channels to train on"):
        given[-1].reset()


@pytest.mark.parametrize(("users", "warns"), [(slice(2300, 2500), True), (slice(2400, 2600), False)])
def test_a_shipped_policy_warns_on_a_file_that_draws_its_training_users_again(tmp_path, users, warns):
    shipped = load_channels("fairbeam:umi", None, None, None, None)
    path = tmp_path / "umi.npz"
    with own.writing(path, 3, 200, (16, 16), False) as writer:
        writer.add(shipped.take(np.arange(3), np.arange(3000)[users]), shipped.record.positions[users])
        writer.finish(shipped.record.base_stations, shipped.record.options, {"model": "umi", "seed": 0})
    with warnings.catch_warnings(record=True, action="always") as caught:
        train("ppo", "Urban", pretrained=True, channels=path, eval_episodes=2)
        train("duality", "Urban", channels=path, eval_episodes=2)
    said = [str(each.message).partition(" that")[0] for each in caught]
    assert said == ["ppo trained on 100 of the 200 users"] * warns


def test_a_saved_learner_warns_if_another_number_of_users_divides_its_file_another_way(rng):
    settings = {"channels": literal.rayleigh(rng, 20, 40, 8), "channel_axes": "realization,user,antenna"}
    learner = "ppo,n_timesteps=8,n_envs=8,batch_size=8,validation_episodes=2"
    run = train(learner, env_kwargs=UNIT | {"users": 3}, eval_episodes=2, **settings).folder
    with pytest.warns(UserWarning, match="divides this file along another axis"):
        train(load=run, n_timesteps=0, env_kwargs={"users": 5})


def test_cells_of_a_file_are_no_realizations_in_silence(rng):
    with pytest.warns(UserWarning, match="each of the 3 cells counts as a realization"):
        FairBeamEnv(channels=literal.rayleigh(rng, 3, 4, 8), channel_axes="cell,user,antenna", **UNIT)


def test_a_learner_meets_no_subcarrier_of_a_scored_drop(rng, monkeypatch):
    drawn = {}

    def recording(self, *arguments):
        draw = original(self, *arguments)
        drawn.setdefault(self.config.channel_part, set()).update(draw.origin["index"] % 25)
        return draw

    original = Stored.draw
    monkeypatch.setattr(Stored, "draw", recording)
    settings = {"channels": literal.rayleigh(rng, 4, 25, 2, 4), "env_kwargs": UNIT, "workers": 1}
    learner = "ppo,n_timesteps=64,n_envs=64,batch_size=64,validation_episodes=16"
    result = train(learner, channel_axes="subcarrier,realization,user,antenna", **settings)
    assert sorted(result.episodes["index"] % 25) == sorted(4 * list(range(20, 25)))
    training, validation, scored = (drawn[part] for part in sorted(drawn))
    assert max(training) < min(validation) <= max(validation) < min(scored) == 20
