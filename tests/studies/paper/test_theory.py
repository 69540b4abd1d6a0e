import math

import numpy as np
import pytest

import heatrb
from heatrb import theory


@pytest.mark.parametrize(
    ("kappa", "dimension", "options", "expected"),
    [
        (0.5, 1, {}, 0.25),
        (0.5, 2, {}, (0.5 / math.log(4)) ** 2),
        (0.5, 2, {"printed": True}, 0.5 / math.log(4) ** 2),
        (0.5, 3, {}, 0.125),
        (4, 2, {"alpha": 1.5}, 8),
        (0, 2, {}, 0),
    ],
)
def test_phi(kappa, dimension, options, expected):
    assert theory.phi(kappa, dimension, **options) == pytest.approx(expected)


def test_log_phi_outlives_underflow():
    assert theory.phi(1e-10, 40) == 0
    assert theory.log_phi(1e-10, 40) == pytest.approx(-400 * math.log(10))


def test_kappa():
    bounds = {"gamma": 0.5, "std": 2, "sup": 3, "lipschitz": 5}
    assert theory.kappa(1, 2, **bounds) == pytest.approx(3 / 120)
    assert theory.kappa(3, 2, **bounds) == pytest.approx(3 / (3 * 40) / 90)
    assert theory.kappa(3, 20, **bounds) == pytest.approx(1 / 4 / 90)


def test_sample_size():
    assert theory.sample_size(0.1, 1, delta=0.05, c=0.5, C=2) == 738  # 200 log(40) = 737.8
    assert theory.sample_size(0.1, 1, delta=0.5, c=1, C=0.1) == 1
    assert theory.sample_size(1e-10, 40, delta=0.05, c=1, C=1) == math.inf


def test_weak_greedy_bound():
    bound = theory.weak_greedy_bound([1, 1 / 4, 1 / 1000], gamma=0.5)
    np.testing.assert_allclose(bound, 2 * math.sqrt(2) * np.array([1, 1 / 2, 1 / 10]))
    scaled = theory.weak_greedy_bound([100, 25, 0.1], gamma=0.5)
    np.testing.assert_allclose(scaled, 100 * bound)


def test_width_lower_bound():
    np.testing.assert_allclose(theory.width_lower_bound([4, 3], 4), [2.5, 1.5])


@pytest.mark.parametrize(
    ("call", "culprit"),
    [
        (lambda: theory.phi(-1, 1), "kappa"),
        (lambda: theory.phi(math.nan, 1), "kappa"),
        (lambda: theory.phi(1, 0), "dimension"),
        (lambda: theory.kappa(1, 1, gamma=1, std=1, sup=1, lipschitz=1), "gamma"),
        (lambda: theory.sample_size(1, 1, delta=0, c=1, C=1), "delta"),
        (lambda: theory.weak_greedy_bound([], 0.9), "widths"),
        (lambda: theory.width_lower_bound([2, 1], 1), "singular values"),
    ],
)
def test_bad_arguments_are_named(call, culprit):
    with pytest.raises(heatrb.InputError, match=culprit):
        call()
