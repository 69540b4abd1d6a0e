"""Every result says which errors its interval holds."""

from dataclasses import astuple

import kinds
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import answer
from scipy import stats

import heatrb
from heatrb.common.interval import ErrorParts, Interval, clopper_pearson, widened

SIZES = st.floats(0, 1e6)


def total(errors):
    return sum(astuple(errors))


@given(SIZES, SIZES, st.lists(st.tuples(st.sampled_from(["surrogate", "mesh", "time"]), SIZES)))
def test_the_parts_add_up_to_the_half_width(below, above, biases):
    found = Interval(1.0, 1 - below, 1 + above)
    for part, bound in biases:
        found = widened(found, part, bound)
    assert total(found.errors) == pytest.approx(found.half_width, abs=1e-6)
    assert found.errors.sampling == pytest.approx((below + above) / 2, abs=1e-6)
    assert found.errors.mesh == pytest.approx(sum(b for k, b in biases if k == "mesh"), abs=1e-6)


def test_an_open_end_stays_open():
    found = widened(Interval(1.0, 0.5, float("inf")), "surrogate", 0.1)
    assert found.errors == ErrorParts(float("inf"), pytest.approx(0.05))


@pytest.mark.parametrize("count", [0, 1, 17, 40])
def test_the_binomial_interval_is_scipys(count):
    exact = stats.binomtest(count, 40).proportion_ci(0.9)
    assert clopper_pearson(count, 40, 0.9) == pytest.approx(tuple(exact))


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.slow
def test_every_kind_of_result_names_the_errors_of_its_surrogate_and_its_mesh():
    kinds.write("nonlinear")
    case, budget, mu = heatrb.load_case("case.toml"), {"max_solves": 96}, {"p": 1.5}
    basis = heatrb.build(case, **budget)
    best = heatrb.optimize(case, maximize="p", subject_to="mean(y) <= 2.5", **budget)
    results = [
        basis.estimate(mu),
        basis.distribution(mu).std(),
        basis.distribution(mu).quantile(0.9),
        heatrb.probability(case, mu, above=3, **budget),
        best.constraints[0],
        heatrb.calibrate(case, "data.csv", noise=0.05, **budget).inputs["k"],
    ]
    for result in results:
        assert 0 < result.errors.surrogate < result.total.half_width
        assert 0 < result.errors.mesh < result.total.half_width
        assert total(result.errors) == pytest.approx(result.total.half_width)
    for index in (*basis.sobol(mu).first.values(), *basis.sobol(mu).total.values()):
        assert 0 < index.errors.surrogate < index.half_width
    (study,) = heatrb.refine(case, levels=2, max_solves=64)
    assert study.interval.errors.mesh == study.mesh_error
    (estimate,) = answer("run case.toml --at p=1.5 --max-solves 64 --means-only")["estimates"]
    assert estimate["errors"]["surrogate"] == pytest.approx(estimate["surrogate_error"])
