"""Tempered sequential Monte Carlo against posteriors that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from heatrb.model.regimes import Regimes
from heatrb.studies.calibration import sampler
from heatrb.studies.calibration.sampler import GOOD_R_HAT, POPULATIONS, TemperedSampler

SEEDS = range(4)


class LogLikelihood:
    """A stand-in for `Likelihood`, from a function that is never positive."""

    def __init__(self, function, common_size, own_shape=(1, 0)):
        self.function, self.common_size, self.own_shape = function, common_size, own_shape

    def __call__(self, common, own):
        return self.function(common, own).reshape(len(common), self.own_shape[0])

    def regimes(self):
        return Regimes()

    def ceiling(self, common):
        return np.zeros((len(common), self.own_shape[0]))


def draws_of(likelihood, seed):
    return TemperedSampler(likelihood, np.random.default_rng(seed)).run()


def linear(matrix, data, noise):
    def logs(common, own):
        return -(((common @ matrix.T - data) / noise) ** 2).sum(axis=1) / 2

    return LogLikelihood(logs, matrix.shape[1])


def whitened(x, matrix, data, noise):
    """The draws, mapped so that the conjugate posterior of a linear model is standard normal."""
    precision = np.eye(matrix.shape[1]) + matrix.T @ matrix / noise**2
    mean = np.linalg.solve(precision, matrix.T @ data / noise**2)
    return (x - mean) @ np.linalg.cholesky(precision)


def assert_standard_normal(x, bound):
    assert np.abs(x.mean(axis=0)).max() < bound
    assert np.abs(x.T @ x / len(x) - np.eye(x.shape[1])).max() < 1.5 * bound


def two_modes(width):
    """Narrow peaks at -1 and 2 in the first score, of which the second is twice as high."""

    def logs(common, own):
        left, right = (-(((common[:, 0] - at) / width) ** 2) / 2 for at in (-1, 2))
        return np.logaddexp(left + np.log(1 / 3), right + np.log(2 / 3))

    return LogLikelihood(logs, 2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("readings", "scores", "noise"),
    [(1, 1, 2.0), (6, 3, 0.3), (2, 5, 1e-3)],
    ids=["weak data", "correlated", "thin ridge"],
)
def test_a_conjugate_posterior_has_its_mean_and_covariance(readings, scores, noise, seed):
    rng = np.random.default_rng(7)
    matrix = 1 + rng.normal(size=(readings, scores))
    data = matrix @ np.linspace(1.5, -1, scores) + noise * rng.normal(size=readings)
    draws = draws_of(linear(matrix, data, noise), seed)
    assert draws.r_hat <= GOOD_R_HAT
    assert_standard_normal(whitened(draws.common, matrix, data, noise), 0.03)


def test_the_effective_size_predicts_the_error_of_the_mean():
    matrix, data, errors = np.eye(4), np.full(4, 1.0), []
    for seed in range(8):
        draws = draws_of(linear(matrix, data, 0.2), seed)
        mean = whitened(draws.common, matrix, data, 0.2).mean(axis=0)
        errors += list(mean * np.sqrt(draws.effective_sizes))
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.7


@pytest.mark.parametrize("seed", SEEDS)
def test_two_modes_have_their_known_weights(seed):
    width = 0.05
    left, right = np.array([1, 2]) * stats.norm.pdf([-1, 2], scale=np.hypot(1, width))
    draws = draws_of(two_modes(width), seed)
    is_right = draws.common[:, 0] > 0.5
    assert draws.r_hat <= GOOD_R_HAT
    assert is_right.mean() == pytest.approx(right / (left + right), abs=0.025)
    assert draws.common[is_right, 0].std() == pytest.approx(width / np.hypot(1, width), rel=0.06)


@pytest.mark.parametrize(("count", "seed"), [*((6, seed) for seed in SEEDS), (24, 0)])
def test_experiments_with_scatter_have_their_joint_posterior(count, seed):
    scatter, noise = 0.5, 0.1
    data = 1 + scatter * np.random.default_rng(7).normal(size=count)

    def logs(common, own):
        return -(((common + scatter * own[..., 0] - data) / noise) ** 2) / 2

    draws = draws_of(LogLikelihood(logs, 1, (count, 1)), seed)
    assert draws.r_hat <= GOOD_R_HAT
    marginal = whitened(draws.common, np.ones((count, 1)), data, np.hypot(scatter, noise))
    assert_standard_normal(marginal, 0.03)
    joint = np.hstack([draws.common[-len(draws.own) :], draws.own[..., 0]])
    matrix = np.column_stack([np.ones(count), scatter * np.eye(count)])
    assert_standard_normal(whitened(joint, matrix, data, noise), 0.08)


def test_no_draw_lies_where_the_model_fails():
    positive = LogLikelihood(lambda common, own: np.where(common > 0, 0.0, -1e200), 1)
    x = draws_of(positive, 0).common[:, 0]
    assert x.min() > 0
    assert stats.kstest(x, stats.halfnorm.cdf).statistic < 0.015


@pytest.mark.parametrize(
    ("shift", "factor", "is_flagged"), [(0, 1, False), (0.6, 1, True), (0, 2, True)]
)
def test_r_hat_flags_a_population_with_another_location_or_spread(shift, factor, is_flagged):
    x = np.random.default_rng(0).normal(size=(4, POPULATIONS, sampler._PARTICLES, 3))
    x[:, 0, :, 2] = shift + factor * x[:, 0, :, 2]
    r_hat, _ = sampler._convergence(x.reshape(4, -1, 3))
    assert (r_hat > GOOD_R_HAT) == is_flagged


def test_r_hat_flags_particles_that_cannot_move(monkeypatch):
    monkeypatch.setattr(TemperedSampler, "_decorrelate", lambda self, correlation, most: most)
    assert GOOD_R_HAT < draws_of(two_modes(0.01), 0).r_hat < np.inf


def test_r_hat_is_infinite_if_tempering_ends_short_of_the_posterior(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_STAGES", 1)
    assert draws_of(linear(np.eye(2), np.ones(2), 0.01), 0).r_hat == np.inf


@pytest.mark.slow
def test_many_experiments_take_few_more_stages_and_keep_the_weights_of_two_modes():
    """Each reads |c - 0.3| and its own scatter, so the modes differ only in their prior."""

    def draws(count):
        data = 1.2 + 0.5 * stats.norm.ppf((np.arange(count) + 0.5) / count)
        logs = lambda c, own: -(((abs(c - 0.3) + 0.5 * own[..., 0] - data) / 0.1) ** 2) / 2  # noqa: E731
        return draws_of(LogLikelihood(logs, 1, (count, 1)), 0)

    few, many = draws(16), draws(128)
    left, right = stats.norm.pdf([-0.9, 1.5])
    assert (many.common > 0.3).mean() == pytest.approx(right / (left + right), abs=0.06)
    assert many.stages < 2 * few.stages
