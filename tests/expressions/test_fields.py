"""Karhunen-Loeve expansions of Gaussian fields, against their covariances and eigenvalues."""

import numpy as np
import pytest
from scipy import optimize, special
from scipy.spatial.distance import cdist

from benchmarks.problems import edited_case
from heatrb.expressions.fields import GaussianField, _canonical
from heatrb.model.traits import traits_of


def matern(distance, smoothness):
    x = np.sqrt(2 * smoothness) * np.maximum(distance, 1e-12)
    return (
        2 ** (1 - smoothness)
        / special.gamma(smoothness)
        * x**smoothness
        * special.kv(smoothness, x)
    )


@pytest.mark.parametrize(
    ("kernel", "covariance", "tolerance"),
    [
        ("exponential", lambda r: matern(r, 0.5), 0.09),
        ("matern32", lambda r: matern(r, 1.5), 3e-3),
        ("matern52", lambda r: matern(r, 2.5), 3e-4),
        ("squared_exponential", lambda r: np.exp(-(r**2) / 2), 1e-9),
    ],
)
def test_the_modes_give_the_covariance(kernel, covariance, tolerance):
    points = np.random.default_rng(0).uniform([1, 0], [3, 1], (60, 2))
    modes = GaussianField(kernel, 1.5, 60, (1, 0), (3, 1)).modes(points)
    assert np.abs(modes @ modes.T - covariance(cdist(points, points) / 1.5)).max() < tolerance


def test_a_field_in_space():
    points = np.random.default_rng(0).random((40, 3))
    modes = GaussianField("squared_exponential", 1, 35, (0, 0, 0), (1, 1, 1)).modes(points)
    assert np.abs(modes @ modes.T - np.exp(-(cdist(points, points) ** 2) / 2)).max() < 1e-3


def test_a_thin_strip_has_the_first_eigenvalue_of_a_line():
    frequency = optimize.brentq(lambda w: w * np.tan(w / 2) - 2, 0.1, 3)
    points = np.column_stack([(np.arange(1000) + 0.5) / 1000, np.zeros(1000)])
    modes = GaussianField("exponential", 0.5, 3, (0, 0), (1, 1e-5)).modes(points)
    assert np.mean(modes[:, 0] ** 2) == pytest.approx(4 / (frequency**2 + 4), rel=1e-3)


def test_repeated_eigenvalues_give_the_same_modes_whatever_lapack_returns():
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 3)))[0]
    turned = vectors @ [[-1, 0, 0], [0, 0.6, -0.8], [0, 0.8, 0.6]]
    values = np.array([2.0, 1, 1])
    np.testing.assert_allclose(_canonical(values, turned), _canonical(values, vectors), atol=1e-12)


def test_a_field_is_the_same_on_every_mesh_and_reports_its_share():
    coarse, fine = (edited_case("field40", cells=f"[{n}, {n}]").model for n in (4, 20))
    assert coarse.problem.fields == fine.problem.fields == coarse.refined().problem.fields
    centres = fine.mesh.centres(fine.mesh.cells)
    spectrum = np.linalg.eigvalsh(matern(cdist(centres, centres) / 0.25, 1.5)) / len(centres)
    assert traits_of(fine).fields.variance_kept()["g"] == pytest.approx(
        spectrum[-40:].sum(), abs=2e-3
    )
