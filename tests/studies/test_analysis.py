"""Extras that fail, or would cost too much, are left out with the reason."""

import numpy as np
import pytest
from scipy.stats import uniform

import heatrb
from heatrb.studies.analysis import AnalysisRequest, analyse

EVERYTHING = AnalysisRequest(True, (0.1, 0.9), sobol=None, density=True, curves=True, maps=True)


def analysed(basis, wishes=EVERYTHING):
    return analyse(basis, basis.sweep([{"mu": 1.5}]), wishes, swept=False)


def build(function, inputs=2, **settings):
    random = {f"z{k}": uniform() for k in range(inputs)}
    model = heatrb.FunctionModel(function, parameters={"mu": (1, 2)}, random=random)
    return heatrb.build(model, **settings)


def test_an_invalid_sample_costs_only_the_extra_that_met_it():
    state = {"broken": False}
    basis = build(lambda mu, z0, z1: mu * z0 + z1 + (np.nan if state["broken"] else 0))
    before = analysed(basis, AnalysisRequest(std=True))
    state["broken"] = True
    after = analysed(basis, AnalysisRequest(std=True, sobol=True))
    (reason,) = after.left_out
    assert reason.startswith("Sobol indices are left out: the model returned NaN")
    assert after.statistics == before.statistics


def test_checks_stop_at_their_allowance_unless_samples_are_given():
    basis = build(lambda mu, z0, z1: np.sin(9 * mu * z0) + z1 + 2, max_basis=1, rtol=0.1)
    levels = tuple(np.linspace(0.05, 0.95, 20))
    estimates = basis.sweep()
    found = analyse(basis, estimates, AnalysisRequest(quantiles=levels), swept=True)
    covered = [one.estimate.parameters["mu"] for one in found.statistics if one.quantiles]
    assert "--samples" in found.left_out[0]
    assert 1.5 in covered
    assert np.diff([1, *covered, 2]).max() < 0.1
    asked = AnalysisRequest(quantiles=levels, samples=found.samples)
    assert all(one.quantiles for one in analyse(basis, estimates, asked, swept=True).statistics)


def test_a_costly_design_waits_until_it_is_asked_for():
    basis = build(lambda mu, **z: mu * sum(z.values()), inputs=150, rtol=0.01)
    assert "--sobol" in analysed(basis, AnalysisRequest(sobol=None)).left_out[0]
    (indices,) = analysed(basis, AnalysisRequest(sobol=True)).sobol.values()
    assert len(indices.total) == 150


def test_curves_pass_through_the_focus():
    ranges = {"a": (0, 1), "b": (1, 100, "log")}
    model = heatrb.FunctionModel(
        lambda a, b, z: a + b * z, parameters=ranges, random={"z": uniform()}
    )
    basis = heatrb.build(model)
    found = analyse(basis, basis.sweep([{"a": 0.2, "b": 3}]), EVERYTHING, swept=False)
    along_b = [one.estimate.parameters for one in found.curves["b"]]
    assert {mu["a"] for mu in along_b} == {0.2}
    assert [along_b[k]["b"] for k in (0, len(along_b) // 2, -1)] == [1, 10, 100]
    assert found.curves["b"][-1].quantiles[0.9].value == pytest.approx(90.2, rel=0.01)
    assert not found.left_out
