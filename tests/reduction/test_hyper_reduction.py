"""Reduced models of nonlinear cases, against closed forms and against the full model."""

import numpy as np
import pytest
from kit import model_of
from scipy import integrate

import heatrb
from heatrb.estimation.basis import source_of
from heatrb.model.design import design

QUICK = {"surrogate": "galerkin", "mesh_error": False, "replicates": 8, "trial_size": 8}
PLATE = """
parameters.p = [1, 2]
random.k = {{ law = "lognormal", mean = 1, std = 0.2 }}
random.q = {{ law = "uniform", low = 0.5, high = 1.5 }}
mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [{cells}, {cells}]{mesh} }}
material = [{{ {material} }}{more}]
boundary = [{{ on = "left", temperature = {fixed} }}, {{ on = "right", {right} }}]
outputs.y = {{ {output} }}
{tables}
"""
USUAL = {
    "cells": 16,
    "mesh": "",
    "material": 'conductivity = "k * (1 + 0.3 * T)", source = "3 * p * q * (1 + y)", capacity = 1',
    "more": "",
    "fixed": 1,
    "right": "flux = 0",
    "output": 'average = "all"',
    "tables": "",
}
IN_TIME = "time = { end = 0.3, initial = 1, steps = 8 }"
HALF = '{ where = "x > 0.5" }'
VARIANTS = {
    "a conductivity": {},
    "natural convection": {"right": 'convection = { h = "p * abs(T)^0.25", ambient = 0 }'},
    "radiation": {"right": 'radiation = { emissivity = "q / 2", ambient = 20, unit = "C" }'},
    "a power": {"material": 'conductivity = "k", power = "0.3 * p * q * sqrt(1 + T^2)"'},
    "a heat flow": {"output": 'heat_flow = "left"'},
    "a maximum": {"output": 'maximum = "all"'},
    "a random wall": {"fixed": '"1 + q * y"'},
    "quadratic elements": {"mesh": ", order = 2", "cells": 8},
    "an axis": {"mesh": ", axisymmetric = true", "fixed": 1, "right": "temperature = 0"},
    "a moving mesh": {"mesh": ', map = ["x * (1 + 0.2 * q * y)", "y"]'},
    "a switch in T": {
        "material": 'conductivity = "k * where(T < 1.5, 1, 2)", source = "3 * p * q"'
    },
    "time": {"tables": IN_TIME, "cells": 10},
    "a latent heat": {
        "material": 'conductivity = "k", source = "3 * p * q", '
        'capacity = "1 + 5 * (abs(T - 1.3) < 0.1)"',
        "tables": IN_TIME,
        "cells": 10,
    },
}


def plate(**changes):
    return model_of(PLATE.format(**USUAL | changes))


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (k > 1)) for k, name in enumerate(VARIANTS)],
)
def test_the_measured_error_holds_on_fresh_samples(name):
    model = plate(**VARIANTS[name])
    basis = heatrb.build(model, rtol=1e-2, **QUICK)
    assert basis.surrogate["kind"] == "galerkin"
    assert basis.solves["offline"] <= 64
    z = model.random.from_cube(np.random.default_rng(1).random((64, 2)))
    true = model.evaluate({"p": 1.7}, z)
    errors = source_of(basis).stand_in.evaluate({"p": 1.7}, z) - true
    bound = basis.estimate({"p": 1.7}).surrogate_error + 1e-9
    assert np.abs(errors).mean() <= bound < 5e-3 * abs(true.mean())


def test_the_interval_holds_the_mean_of_kirchhoffs_solution():
    """With k (1 + T), the variable T + T^2 / 2 is linear, and the nodes have its exact values."""
    material, output = 'conductivity = "k * (1 + T)"', 'boundary_average = "right"'
    model = plate(material=material, fixed=0, right='flux = "p * q"', output=output)
    found = heatrb.build(model, **QUICK).estimate({"p": 1.2})
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    k = np.exp(nodes * np.log(1.04) ** 0.5) / 1.04**0.5
    exact = integrate.quad(
        lambda q: np.average(np.sqrt(1 + 2.4 * q / k) - 1, weights=weights), 0.5, 1.5
    )[0]
    assert found.tolerance_met
    assert found.low <= exact <= found.high


@pytest.mark.slow
def test_a_stored_model_holds_nothing_of_the_meshs_size_and_does_not_depend_on_the_workers():
    plate(cells=96)
    case = heatrb.load_case("case.toml")
    one, two = (heatrb.build(case, store=f"on-{k}", workers=k, **QUICK) for k in (1, 2))
    loaded, rows = heatrb.load("on-2"), design(case.model, 8, 0, "test").inputs
    first, *others = (source_of(each).stand_in.at(rows) for each in (one, two, loaded))
    assert all(np.array_equal(first, each) for each in others)
    assert sum(loaded.solves.values()) == 0
    arrays = source_of(loaded).stand_in.reduced.pack()[1].values()
    assert max(max(each.shape, default=0) for each in arrays) < 97**2 / 2


@pytest.mark.slow
def test_a_front_that_no_basis_follows_falls_back_with_the_reason():
    source = "p * 200 * exp(-2000 * ((x - q + 0.5)^2 + (y - k / 2)^2))"
    material = f'conductivity = "1 + 0.3 * T", source = "{source}"'
    basis = heatrb.build(plate(material=material, cells=40), mesh_error=False, max_solves=200)
    assert basis.surrogate["kind"] == "regression"
    assert basis.surrogate_reason.startswith("No Galerkin surrogate is used, because")


def test_a_steady_state_is_found_where_an_old_jacobian_would_leap():
    text = """
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8] }
        material = [{ conductivity = "0.38 * (1 + T / 2)", source = "5.1 * x" }]
        boundary = [
            { on = "right", flux = "-1.4 * T * abs(T)^3" },
            { on = "left", temperature = 0.5 },
        ]
        outputs.end = { boundary_average = "right" }"""
    (end,) = model_of(text).evaluate({}, np.zeros((1, 0)))[0]
    # Integrate Kirchhoff's variable u = T + T^2 / 4 from the right end to the left one.
    assert 0.38 * (end + end**2 / 4 - 0.5625) == pytest.approx(5.1 / 3 - 1.4 * end**4, abs=5e-3)
