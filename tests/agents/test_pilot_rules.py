import dataclasses
import math
import tracemalloc

import numpy as np
import pytest
from playing import play, vector
from scipy.cluster.vq import kmeans2

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.solvers.duality import best_beta
from fairbeam.agents.solvers.pilots import posterior, rules
from fairbeam.agents.solvers.pilots.prior import _classes, fit_prior
from fairbeam.agents.solvers.pilots.sending import robust_precoder
from fairbeam.channels.shipped import HELD_OUT_PART
from fairbeam.envs import FairBeamEnv
from fairbeam.envs.config import FULLY_DIGITAL
from fairbeam.experiments import train
from fairbeam.mimo import InputError, fair_rate, user_rates
from fairbeam.mimo.duality import dual_powers
from fairbeam.mimo.link import Link
from fairbeam.mimo.precoder import baseband_precoder

RULES = ["sweep", "lmmse", "adaptive"]
SMALL = {"antennas": (4, 3), "chains": 4, "users": 2, "snr_db": 15}


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def literal(covariance, beams, measured, noise):
    """One user's log likelihood, mean and error covariance, at the likeliest power of a fine grid."""
    powers = np.geomspace(0.1, 1e4, 4000)[:, None, None]
    totals = powers * (beams.conj().T @ covariance @ beams) + noise * np.eye(len(measured))
    logs = -(measured @ np.linalg.inv(totals) @ measured.conj()).real - np.linalg.slogdet(totals)[1]
    covariance = powers[logs.argmax()] * covariance
    gain = np.linalg.solve(totals[logs.argmax()], beams.conj().T @ covariance)
    return logs.max(), measured @ gain, covariance - covariance @ beams @ gain


def test_the_gaussian_posterior_is_the_lmmse_estimate_at_the_likeliest_power(rng):
    root, beams = gaussian(rng, 6, 6), gaussian(rng, 6, 4)
    measured = 3 * gaussian(rng, 2, 6) @ root @ beams
    found = posterior.gaussian(root.conj().T @ root, beams, measured, 0.5)
    for user, row in enumerate(measured):
        _, mean, error = literal(root.conj().T @ root, beams, row, 0.5)
        np.testing.assert_allclose(found.mean[user], mean, rtol=0.01)
        np.testing.assert_allclose(found.errors[user], error, rtol=0.01)


def test_the_mixture_is_the_sum_over_the_pairs_of_classes(rng):
    prior = fit_prior([gaussian(rng, 40, 6)], (3, 2), 0.1)
    beams, measured = gaussian(rng, 6, 4), 5 * gaussian(rng, 1, 4)
    pairs = [np.kron(across, up) for across in prior.horizontal for up in prior.vertical]
    logs, means, errors = map(
        np.array, zip(*(literal(each, beams, measured[0], 0.5) for each in pairs), strict=True)
    )
    weights = prior.frequencies.ravel() * np.exp(logs / 2)
    mean = np.average(means, 0, weights)
    second = np.average(errors + means.conj()[:, :, None] * means[:, None], 0, weights)
    found = posterior.mixture(prior, beams, measured, 0.5)
    assert len(pairs) == 4
    np.testing.assert_allclose(found.mean[0], mean, rtol=0.01)
    np.testing.assert_allclose(found.errors[0], second - np.outer(mean.conj(), mean), rtol=0.01, atol=0.01)


@pytest.mark.parametrize("alpha", [0, 1, 5, math.inf])
def test_without_an_error_the_robust_precoder_is_dualitys(rng, alpha):
    channel = gaussian(rng, 4, 6) * np.array([[3], [10], [30], [100]])
    link = Link(channel[None])
    beta = best_beta(link, alpha)[0]
    best = baseband_precoder(channel, np.hstack([dual_powers(link, beta), beta])[0])
    found = robust_precoder(posterior.Posterior(channel, np.zeros((4, 6, 6))), alpha, 16)
    reached = fair_rate(user_rates(channel, found.precoder), alpha)
    assert reached == pytest.approx(fair_rate(user_rates(channel, best), alpha), rel=2e-3)
    assert found.fair_rate == pytest.approx(reached)


def test_the_robust_precoder_promises_the_rates_with_the_error_as_noise(rng):
    channel, roots = 10 * gaussian(rng, 3, 4), gaussian(rng, 3, 4, 4)
    precoder, promised = robust_precoder(posterior.Posterior(channel, roots.conj().mT @ roots), 1, 16)
    received = abs(channel @ precoder) ** 2
    noise = 1 + (abs(roots @ precoder) ** 2).sum((1, 2)) + received.sum(1) - received.diagonal()
    assert np.linalg.norm(precoder) == pytest.approx(1)
    assert promised == pytest.approx(fair_rate(np.log2(1 + received.diagonal() / noise), 1))


@pytest.mark.parametrize("rule", RULES)
def test_with_every_dimension_measured_well_a_rule_nears_full_knowledge(rng, rule):
    options = SMALL | {"channels": gaussian(rng, 50, 2, 12)}
    own = play(vector("Pilots", 4, pilot_slots=4, pilot_dbm=80, **options), rule)["fair_rate"]
    best = play(vector("Pilots", 4, **options | FULLY_DIGITAL), "duality")["fair_rate"]
    np.testing.assert_allclose(own, best, rtol=2e-3)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "options",
    [
        {"connection": "subarrays", "phase_bits": 2},
        {"alpha": math.inf, "pilot_slots": 5},
        {"alpha": 0, "users": 6, "pilot_slots": 1},
        {"snr_db": 120, "pilot_dbm": 200},
    ],
    ids=str,
)
def test_a_rule_beats_chance_on_other_hardware_and_loads(rng, rule, options):
    options = SMALL | options
    env = vector("Pilots", 6, channels=gaussian(rng, 40, options["users"], 12), **options)
    assert play(env, rule)["fair_rate"].mean() > 2 * play(env, "random")["fair_rate"].mean()


@pytest.mark.parametrize("rule", RULES)
def test_a_blocked_user_takes_no_power_from_the_others(rng, rule):
    channels = gaussian(rng, 30, 2, 12)
    channels[:, 0] = 0
    rates = play(vector("Pilots", 4, channels=channels, alpha=0, **SMALL), rule)["rates"]
    assert rates[:, 1].mean() > 7


def test_a_study_fits_the_prior_to_a_files_training_part_alone(rng, tmp_path):
    channels, saved = gaussian(rng, 50, 2, 12), []
    for place in (slice(0), slice(40, None), slice(39, 40)):
        changed = channels.copy()
        changed[place] = gaussian(rng, *changed[place].shape)
        result = train("lmmse", "Pilots", env_kwargs=SMALL | {"channels": changed}, log_folder=tmp_path)
        saved.append(
            load_agent(result.folder, vector("Pilots", 1, channels=channels, **SMALL)).prior.covariance
        )
        np.testing.assert_allclose(result.channels, changed[40:])
    np.testing.assert_array_equal(saved[0], saved[1])
    assert abs(saved[0] - saved[2]).max() > 1e-3
    with pytest.raises(InputError, match="prior is not for an array of"):
        load_agent(result.folder, vector("Pilots", 1))
    with pytest.raises(InputError, match="turn and refit can't change"):
        load_agent(result.folder, vector("Pilots", 1, channels=channels, **SMALL), turn=0)


def test_a_study_says_when_a_rule_that_is_made_already_was_fitted_to_the_scored_channels(rng, tmp_path):
    options = SMALL | {"channels": gaussian(rng, 50, 2, 12)}
    rule = make_agent("lmmse", vector("Pilots", 1, **options))
    with pytest.warns(UserWarning, match="learned from channel_part 0 to 1,"):
        train(rule, "Pilots", env_kwargs=options, log_folder=tmp_path)


def test_the_zoos_prior_is_that_of_the_training_users_and_serves_only_for_them(monkeypatch):
    scored = vector("Pilots", 1, channel_part=HELD_OUT_PART)
    fitted = make_agent("sweep", scored, refit=True).prior
    monkeypatch.setattr(rules, "fit_prior", lambda *_: dataclasses.replace(fitted, covariance=None))
    shipped = make_agent("sweep", scored).prior
    np.testing.assert_allclose(shipped.beam_energies, fitted.beam_energies)
    np.testing.assert_allclose(
        *(np.linalg.eigvalsh(each.covariance) for each in (shipped, fitted)), atol=1e-12
    )
    assert make_agent("sweep", vector("Pilots", 1, channel_part=(0.7, 0.8))).prior.covariance is None


def test_the_rules_and_the_shipped_network_keep_their_order_and_scores():
    env = vector("Pilots", 6, channel_part=HELD_OUT_PART)
    best = play(vector("Pilots", 6, channel_part=HELD_OUT_PART, **FULLY_DIGITAL), "duality")["fair_rate"]
    agents = [*RULES, load_agent("backprop", env)]
    scores = [play(env, agent)["fair_rate"].mean() / best.mean() for agent in agents]
    assert scores == sorted(scores)
    np.testing.assert_array_less([0.7, 0.75, 0.82, 0.85], scores)


@pytest.mark.filterwarnings("ignore:One of the clusters is empty")
@pytest.mark.parametrize(("across", "up", "copies"), [(5, 1, 1), (4, 3, 2), (1, 2, 1)])
def test_classes_found_in_pieces_are_those_of_k_means_on_whole_covariances(monkeypatch, across, up, copies):
    monkeypatch.setattr("fairbeam.agents.solvers.pilots.prior._PIECE_ENTRIES", 500)
    planes = np.random.default_rng(across).normal(size=(400, across, 2 * up)).view(complex)
    planes = np.tile(planes, (copies, 1, 1))
    samples = planes.conj() @ planes.mT
    samples = (samples + samples[:, ::-1, ::-1].conj()) / 2
    points = samples.reshape(len(samples), -1).view(float)
    starts = np.unique(points.round(9), axis=0)[np.random.default_rng(0).choice(400, 5, replace=False)]
    centres, expected = kmeans2(points, starts, 20, minit="matrix")
    means, labels = _classes(planes, 96)
    np.testing.assert_array_equal(labels, expected)
    centres = centres.view(complex).reshape(means.shape)
    np.testing.assert_allclose(means, 0.97 * centres + 0.03 * samples.mean(0), atol=1e-12)


def test_the_prior_is_fitted_without_a_covariance_for_each_user(rng):
    users = rng.normal(size=(100, 256)).view(complex)
    tracemalloc.start()
    fit_prior([users], (128, 1), 0.08)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 128**2 * 16 / 8


def test_an_array_too_large_for_the_covariances_is_refused_at_once():
    env = FairBeamEnv("Pilots", channels="fairbeam:rayleigh", antennas=(16384, 1), chains=1)
    with pytest.raises(InputError, match="Use fewer antennas"):
        make_agent("sweep", env)
