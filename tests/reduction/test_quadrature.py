import numpy as np
import pytest
from scipy.optimize import nnls

from heatrb.reduction.quadrature import sparse_weights


@pytest.mark.parametrize("seed", range(10))
def test_a_few_positive_weights_integrate_what_many_points_did(seed):
    points = np.random.default_rng(seed).uniform(-1, 1, 500)
    terms = np.polynomial.legendre.legvander(points, 11)
    chosen, weights = sparse_weights(terms, terms.mean(axis=0), 1e-10, 100)
    assert len(chosen) <= 12
    assert (weights > 0).all()
    assert weights @ np.exp(points[chosen]) == pytest.approx(np.exp(points).mean(), rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_sums_out_of_reach_get_the_nonnegative_least_squares_fit(seed):
    rng = np.random.default_rng(seed)
    terms, sums = rng.normal(size=(15, 40)), rng.normal(size=40)
    chosen, weights = sparse_weights(terms, sums, 0, 100)
    assert weights @ terms[chosen] == pytest.approx(nnls(terms.T, sums)[0] @ terms, abs=1e-9)
