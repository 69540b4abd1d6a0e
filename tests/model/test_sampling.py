import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import heatrb
from heatrb.control_variates.intervals import replicate_means
from heatrb.control_variates.span import Columns, Frame, Span
from heatrb.model.sampling import Sample, generator, sobol_points

NORMALS = {name: stats.norm() for name in "abc"}


@given(st.integers(0, 1000), st.integers(0, 8))
def test_scrambling_keeps_one_point_in_every_elementary_box(seed, split):
    points = sobol_points(2, 256, generator(seed))
    boxes = np.floor(points * [2**split, 2 ** (8 - split)])
    assert len(np.unique(boxes, axis=0)) == 256


def test_each_scrambled_point_is_uniform_and_the_error_has_owens_size():
    sets = np.array([sobol_points(2, 16, generator(seed)) for seed in range(2000)])
    assert stats.kstest(sets[:, 5, 1], "uniform").pvalue > 0.01
    assert abs(np.corrcoef(sets[:, 5].T)[0, 1]) < 0.07
    # One uniform point in each of n strata gives the mean of x a variance of 1 / (12 n^3).
    assert sets[..., 0].mean(axis=1).var() == pytest.approx(1 / 12 / 16**3, rel=0.1)


@pytest.mark.parametrize("sampling", ["sobol", "iid"])
def test_a_sample_is_the_same_however_it_grew(sampling):
    random = heatrb.RandomInputs(NORMALS, {("a", "c"): 0.5})
    stepwise, at_once = (Sample(random, sampling, 8, (1, "test", 0)) for _ in range(2))
    for count in (3, 40, 41, 500):
        stepwise.first(count)
    assert np.array_equal(stepwise.first(500), at_once.first(500))


def test_the_copula_keeps_the_laws_and_sets_the_rank_correlation():
    random = heatrb.RandomInputs(NORMALS | {"c": stats.expon()}, {("c", "a"): -0.7})
    z = Sample(random, "sobol", 8, (0, "test", 0)).first(2**14)
    assert stats.kstest(z[:, 2], "expon").statistic < 0.005
    expected = 6 / np.pi * np.arcsin(-0.7 / 2)
    assert stats.spearmanr(z[:, 0], z[:, 2])[0] == pytest.approx(expected, abs=0.003)
    assert list(random.groups()) == ["a+c", "b"]


@given(st.integers(8, 100))
def test_replicate_means_average_to_the_mean(rows):
    values = np.random.default_rng(rows).random((rows, 2))
    np.testing.assert_allclose(replicate_means(values, 8).mean(axis=0), values.mean(axis=0))


def test_a_tiny_residual_beside_a_large_mean_keeps_its_digits():
    waves = np.sqrt(2) * np.cos(np.outer(np.arange(256) + 0.5, [1, 2, 3]) * np.pi / 256)
    values = 10 + (waves @ [[1, 1, 1, 2], [0, 1e-5, 1e-5, 0], [0, 0, 1e-9, 0]])[None]
    columns = Columns.of(values)
    for form in (columns, columns.compressed()):
        np.testing.assert_allclose(Span.of(form[:2]).distances(form), [[0, 0, 1e-9, 0]], rtol=1e-4)
    functions = Frame.of(values)(values)[0]
    np.testing.assert_allclose(functions.T @ functions / 256, np.diag([1, 1, 1, 0]), atol=1e-5)
