"""DEIM against families of known rank, the SVD and LAPACK's pivoted QR."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from heatrb.reduction.interpolation import interpolate, pivot_rows

X = np.linspace(0, 1, 300)
TRAINING, HELD_OUT = np.random.default_rng(1).random((2, 400, 3))


class Family:
    """A stand-in for `Reducible`, whose coefficients are a function of the inputs."""

    def __init__(self, function):
        self.function = function

    def coefficients(self, inputs, wanted):
        return self.function(inputs)[:, wanted]

    def excerpt(self, wanted):
        return {"wanted": wanted.tolist()}

    def excerpt_function(self, excerpt):
        return lambda inputs: self.coefficients(inputs, excerpt["wanted"])


def affine(rank, x=X):
    shapes = np.cos(np.pi * np.outer(np.arange(rank), x))
    return lambda z: np.cos(np.outer(z[:, 0] + z[:, 1], 1 + 2 * np.arange(rank))) @ shapes


def bump(z, x=X):
    return 1 / (1 + 25 * (x - z[:, :1]) ** 2)


def trained(function, most=96, groups=(0,), inputs=TRAINING):
    slots = [np.arange(function(inputs).shape[1])]
    return interpolate(Family(function), slots, np.array(groups), inputs, most)


def worst_error(found, function, inputs=HELD_OUT, part=slice(None)):
    """The largest norm of a sample's error, over the root mean square of the samples' norms."""
    exact = function(inputs)
    errors = (exact[:, found.chosen] @ found.modes.T - exact[:, found.used])[:, part]
    typical = np.sqrt((exact[:, found.used][:, part] ** 2).sum(axis=1).mean())
    return np.linalg.norm(errors, axis=1).max() / typical


@pytest.mark.parametrize("size", [300, 5000])  # the search sees only a part of the larger
@pytest.mark.parametrize("rank", [1, 4, 11])
def test_an_affine_family_is_exact_with_as_many_points_as_its_rank(rank, size):
    function = affine(rank, np.linspace(0, 1, size))
    found = trained(function)
    assert len(found.chosen) == rank
    assert worst_error(found, function) < 1e-12
    assert found.error < 1e-12
    assert found.modes[found.chosen] == pytest.approx(np.eye(rank), abs=1e-12)


@pytest.mark.parametrize("most", [4, 8, 16, 24, 32])
def test_a_smooth_family_converges_at_the_rate_of_its_singular_values(most):
    squares = scipy.linalg.svdvals(bump(HELD_OUT)) ** 2
    best = np.sqrt(squares[most:].sum() / squares.sum())  # Eckart and Young's bound
    found = trained(bump, most)
    assert len(found.chosen) == most
    assert best <= worst_error(found, bump) < 20 * best


@pytest.mark.parametrize("size", [300, 5000])
@pytest.mark.parametrize("most", [4, 8, 16, 24, 96])
def test_the_reported_error_is_within_a_small_factor_of_the_held_out_one(most, size):
    def function(z):
        return bump(z, np.linspace(0, 1, size))

    found = trained(function, most)
    # It is an error of projection, which interpolation exceeds by up to its Lebesgue constant.
    assert 0.8 * found.error < worst_error(found, function) < 4 * found.error


def test_the_search_stops_when_the_error_is_negligible():
    found = trained(bump)
    assert len(found.chosen) < 60
    assert 1e-9 < found.error <= 1e-7


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_coefficients_of_very_different_units_count_alike(unit):
    def in_units(factor):
        return lambda z: np.hstack([bump(z), factor * bump(z[:, 1:])])

    plain, scaled = (trained(in_units(factor), 40, (0, len(X))) for factor in (1, unit))
    assert scaled.chosen.tolist() == plain.chosen.tolist()
    assert scaled.error == pytest.approx(plain.error)
    for part in (slice(len(X)), slice(len(X), None)):
        error = worst_error(scaled, in_units(unit), part=part)
        assert error == pytest.approx(worst_error(plain, in_units(1), part=part), rel=1e-4)
        assert error < 0.01


def test_invalid_samples_are_passed_over():
    def failing(z):
        return np.where(z[:, 2:] < 0.3, np.nan, bump(z))

    found, clean = trained(failing, 16), trained(bump, 16, inputs=TRAINING[TRAINING[:, 2] >= 0.3])
    assert found.chosen.tolist() == clean.chosen.tolist()
    assert found.modes == pytest.approx(clean.modes)
    assert worst_error(found, bump) < 0.01


def test_a_family_of_zeros_is_reproduced():
    found = trained(lambda z: 0 * bump(z))
    assert found.modes.shape == (len(X), len(found.chosen))
    assert not found.modes.any()
    assert found.error == 0


@pytest.mark.parametrize(("step", "terms"), [(2, 5), (30, 10)])  # interpolated, and all kept
def test_the_modes_rebuild_a_sparse_map_of_the_coefficients_in_use(step, terms):
    used, function = np.arange(1, len(X), step), affine(5)
    found = interpolate(Family(function), [used[3:], used[:5]], np.array([0]), TRAINING, 96)
    assert found.used.tolist() == used.tolist()
    assert len(found.chosen) == terms
    dense = np.zeros((7, len(X)))
    dense[:, used] = np.random.default_rng(2).normal(size=(7, len(used)))
    vectors = [found.mode(sp.csr_array(dense), number) for number in range(terms)]
    values = function(HELD_OUT)
    assert values[:, found.chosen] @ vectors == pytest.approx(values @ dense.T, abs=1e-10)


def test_the_rows_taken_are_the_pivots_of_qr():
    vectors = np.random.default_rng(3).normal(size=(40, 12))
    before = vectors.copy()
    triangle, pivots = scipy.linalg.qr(vectors.T, pivoting=True, mode="r")
    rows, left = pivot_rows(vectors, 7)
    assert rows.tolist() == pivots[:7].tolist()
    assert left == pytest.approx(abs(triangle[7, 7]))
    assert np.array_equal(vectors, before)


def test_pivoting_ends_at_the_tolerance_or_with_the_last_row():
    vectors = np.diag([1e-3, 2.0, 0.5])
    rows, left = pivot_rows(vectors, 9, tolerance=0.01)
    assert (rows.tolist(), left) == ([1, 2], 1e-3)
    rows, left = pivot_rows(vectors, 9)
    assert (rows.tolist(), left) == ([1, 2, 0], 0)
