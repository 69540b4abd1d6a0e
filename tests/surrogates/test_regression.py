"""Regression under a budget of solves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import heatrb
from benchmarks import surrogate_coverage, surrogate_problems
from heatrb.model.design import design
from heatrb.surrogates.regression.polynomials import fit_polynomial
from heatrb.surrogates.regression.process import fit_process

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")


def counted(calls, **options):
    def function(mu, a, b):
        calls.append((mu, a, b))
        return 3 + abs(a - mu) + np.sin(b)

    laws = {"a": stats.uniform(), "b": stats.norm()}
    return heatrb.FunctionModel(
        function, {"mu": (0, 1)}, laws, vectorized=False, outputs=["f"], **options
    )


@pytest.mark.parametrize("budget", [4, 9, 50])
def test_the_budget_is_never_passed(budget):
    calls = []
    basis = heatrb.build(counted(calls), max_solves=budget)
    basis.sweep([{"mu": 0.3}, {"mu": 2}])
    basis.distribution({"mu": 0.3}).quantile(0.99)
    basis.sobol({"mu": 0.3})
    assert len(calls) == sum(basis.solves.values()) == budget
    assert not basis.estimate({"mu": 0.3}).tolerance_met


def test_a_larger_budget_reuses_every_solve():
    calls = []
    heatrb.build(counted(calls, identity="a"), max_solves=30, store="out")
    larger = heatrb.build(counted(calls, identity="a"), max_solves=75, store="out")
    assert larger.solves["offline"] == 45
    assert len(set(calls)) == 75 == len(calls) - larger.checks
    fresh, loaded = (
        heatrb.build(counted([]), max_solves=75),
        heatrb.load("out", model=counted([], identity="a")),
    )
    assert (
        larger.estimate({"mu": 0.2}) == fresh.estimate({"mu": 0.2}) == loaded.estimate({"mu": 0.2})
    )


def test_without_a_surrogate_a_small_budget_is_refused_before_it_is_passed():
    calls = []
    with pytest.raises(heatrb.InputError, match="max_solves is 100"):
        heatrb.build(counted(calls), max_solves=100, surrogate="none")
    assert len(calls) <= 100


@pytest.mark.slow
def test_a_large_budget_goes_on_to_sampling_where_regression_fails():
    model = heatrb.FunctionModel(
        lambda mu, z: 3 + mu + np.sin(3000 * z), {"mu": (0, 1)}, {"z": stats.norm()}
    )
    basis = heatrb.build(model, max_solves=10**6, rtol=2e-2)
    assert "dropped" in basis.surrogate_reason
    assert basis.estimate({"mu": 0.5}).mean == pytest.approx(3.5, rel=3e-2)


def test_galerkin_is_refused_for_a_function():
    with pytest.raises(heatrb.InputError, match='use "regression"'):
        heatrb.build(counted([]), surrogate="galerkin")


def test_a_fins_formula_on_200_solves():
    problem = surrogate_problems.fin()
    with pytest.warns(heatrb.HeatrbWarning, match="rarer than about 1 in 67"):
        basis = heatrb.build(problem.model, max_solves=200)
    found = basis.estimate({"length": 0.08})
    assert found.tolerance_met
    assert found.low <= problem.mean(0.08) <= found.high
    assert 0 < found.surrogate_error < found.half_width


def test_sobol_indices_hold_the_surrogates_error():
    from benchmarks.problems import ishigami, ishigami_variances

    parts = ishigami_variances(0.1)
    for budget in (40, 400):
        found = heatrb.build(ishigami(), max_solves=budget, rtol=1e-2).sobol({"b": 0.1}).first["x2"]
        assert found.low <= parts["2"] / sum(parts.values()) <= found.high
    assert found.high - found.low < 0.3


@pytest.mark.parametrize(
    "name",
    ["Galerkin: 8 solves", "regression: 8 solves", "regression: smooth", "regression: a 1% switch"],
)
@pytest.mark.slow
def test_intervals_hold_where_the_surrogates_error_is_most_of_them(name):
    """Without that error in them, fewer than half would."""
    seeds = 6 if "switch" in name else 20
    held = np.array([surrogate_coverage.one_seed(name, seed)[:-2] for seed in range(seeds)])
    assert held.mean() >= 0.94


@given(st.integers(0, 10**6))
def test_a_sparse_polynomial_is_recovered(seed):
    rng = np.random.default_rng(seed)
    x, other, c = rng.normal(size=(80, 5)), rng.normal(size=(9, 5)), rng.uniform(1, 2, 3)

    def truth(x):
        return c[0] + c[1] * x[:, 0] * (1 + x[:, 3]) + c[2] * x[:, 1] ** 2

    assert fit_polynomial(x, truth(x), np.arange(5) < 2)(other) == pytest.approx(truth(other))


def test_a_process_interpolates_and_knows_its_error():
    x, other = np.random.default_rng(0).uniform(-1, 1, (2, 100, 2))
    process, left_out = fit_process(x, np.sin(3 * x[:, 0]) * np.exp(x[:, 1]))
    errors = process(other) - np.sin(3 * other[:, 0]) * np.exp(other[:, 1])
    assert errors.std() < 1e-3
    assert 0.1 < left_out.std() / errors.std() < 10


def test_a_design_grows_by_adding_rows_and_its_weights_give_the_laws():
    model = counted([])
    rows = design(model, 4096, 0, "test")
    assert np.array_equal(design(model, 37, 0, "test").inputs, rows.inputs[:37])
    assert np.average(rows.inputs[:, 2] ** 2, weights=rows.weights) == pytest.approx(1, abs=0.01)
    assert np.mean(rows.inputs[:, 2] > 2.326) > 0.05
