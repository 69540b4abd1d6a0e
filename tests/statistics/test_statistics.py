import math

import numpy as np
import pytest
from scipy import stats

import heatrb
from benchmarks import coverage, problems


@pytest.mark.parametrize("family", ["lognormal", "ishigami"])
@pytest.mark.slow
def test_intervals_hold_and_are_not_far_too_wide(family):
    function = (
        coverage.lognormal_statistics if family == "lognormal" else coverage.ishigami_statistics()
    )
    shares, widths = np.array(list(coverage.judged(function, 40).values())).T
    assert shares.min() >= 0.85
    assert shares.mean() >= 0.92
    assert np.median(widths) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("family", coverage.PRODUCTS)
def test_a_polynomial_does_not_bias_the_statistics(family):
    found = coverage.judged(coverage.product_statistics(*coverage.PRODUCTS[family]), 60)
    assert min(share for share, _ in found.values()) >= 0.88
    assert found["std"][1] < 2


@pytest.fixture(scope="module")
def found():
    return heatrb.build(problems.lognormal().model, rtol=1e-2).distribution({"mu": 0.3})


def test_a_tiny_probability_gets_a_bound_and_a_note(found):
    risk = found.exceedance(50.0)
    assert (risk.low, risk.value) == (0, 0)
    assert 1e-5 < risk.high < 1e-3
    assert "none of" in risk.note
    assert found.exceedance(0.0).low < 1


def test_a_quantile_beyond_the_sample_is_open_ended(found):
    assert found.quantile(1 - 1e-9).high == math.inf
    with pytest.raises(heatrb.InputError, match="between 0 and 1"):
        found.quantile(95)


def test_a_poor_fit_still_gives_honest_quantiles():
    def statistics(seed):
        basis = heatrb.build(problems.lognormal().model, rtol=3e-2, steps=2, seed=seed)
        law = basis.distribution({"mu": 0.4})
        yield "quantile", law.quantile(0.9), stats.lognorm(0.4).ppf(0.9)
        yield "exceedance", law.exceedance(1.5), stats.lognorm(0.4).sf(1.5)
        yield "std", law.std(), stats.lognorm(0.4).std()

    assert min(share for share, _ in coverage.judged(statistics, 40).values()) >= 0.85


def test_correlated_inputs_share_an_index_and_the_design_is_solved_once():
    model = heatrb.FunctionModel(
        lambda mu, a, b, c: 9 + a + b + mu * c,
        {"mu": (0, 2)},
        dict.fromkeys("abc", stats.norm()),
        correlation={("a", "b"): 0.5},
    )
    basis = heatrb.build(model)
    indices = basis.sobol({"mu": 1})
    assert indices.first["a+b"].value == pytest.approx(3 / 4, abs=0.02)
    solved = basis.solves["offline"]
    assert basis.sobol({"mu": 2}).total["c"].value == pytest.approx(4 / 7, abs=0.02)
    assert basis.solves["offline"] == solved
    with pytest.raises(heatrb.InputError, match=r"correlated.*a\+b"):
        indices.first["a"]
