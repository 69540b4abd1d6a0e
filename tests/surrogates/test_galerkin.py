"""The reduced model against full solves, and what it costs."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from kit import model_of
from scipy import stats
from skfem.helpers import dot, grad

import heatrb
from benchmarks import surrogate_problems
from benchmarks.problems import CASES, case_from_text, heat_model, sobol_sample
from heatrb.estimation.basis import source_of
from heatrb.model.traits import traits_of
from heatrb.solvers.dense import DenseSystem

EVERYTHING = """
parameters = { mu = [0, 1] }
material = [
    { conductivity = ["c + x*a", "2 + sin(3*a*y)"EXTRA], source = "5*exp(0.2*g)" },
    { region = { where = "x > 0.5" }, conductivity = "4 + mu" },
]
boundary = [
    { on = "left", temperature = "300 + 5*a*y^(1 + mu)" },
    { on = "right", convection = { h = "3*c", ambient = "280 + mu" } },
    { on = "top", flux = "a" },
]

[mesh]
MESH

[random]
a = { law = "uniform", low = 0.2, high = 1 }
c = { law = "lognormal", mean = 1, std = 0.2 }
g = { field = "squared_exponential", length = 2, terms = 2 }

[outputs]
point = { point = POINT }
cell = { cell = POINT }
average = { average = "all" }
integral = { integral = { where = "x > 0.5" } }
maximum = { maximum = "all" }
edge = { boundary_average = "top" }
corner = { boundary_maximum = "right" }
held = { heat_flow = "left" }
cooled = { heat_flow = "right" }
"""


def everything(dimension):
    flat = "rectangle = [[0, 0], [1, 1]]\ncells = [14, 12]"
    solid = 'box = [[0, 0, 0], [1, 1, 1]]\ncells = [6, 5, 4]\nsolver = "cg"'
    text = EVERYTHING.replace("MESH", flat if dimension == 2 else solid)
    text = text.replace("POINT", str([0.33, 0.41, 0.57][:dimension]))
    return case_from_text(text.replace("EXTRA", ", 1" * (dimension - 2))).model


def assert_within_its_bound(basis, mu):
    """On the same fresh rows, so that no sampling error comes between the two."""
    z = sobol_sample(basis.model, 128, 7)
    errors = basis.model.evaluate(mu, z) - source_of(basis).choice.surrogate.evaluate(mu, z)
    estimates = basis.sweep([mu])
    bounds = np.array([each.surrogate_error + 1e-12 * abs(each.mean) for each in estimates])
    assert (np.abs(errors.mean(axis=0)) <= bounds).all()
    assert all(each.tolerance_met and each.solves == 0 for each in estimates)


@pytest.mark.parametrize("dimension", [2, 3])
def test_every_kind_of_term_and_output(dimension):
    basis = heatrb.build(everything(dimension), surrogate="galerkin")
    assert_within_its_bound(basis, {"mu": 0.93})
    assert sum(basis.solves.values()) <= 100


def rod(stiffness, outputs, fixed=0):
    return heatrb.FormModel(
        skfem.MeshLine().refined(6),
        skfem.ElementLineP2(),
        [stiffness, skfem.LinearForm(lambda v, w: v)],
        {"mu": (0, 1)},
        {"k": stats.uniform(1, 1)},
        fixed={"all": fixed},
        outputs=outputs,
    )


@pytest.mark.slow
def test_forms_that_are_not_affine_with_any_function_as_an_output():
    stiffness = skfem.BilinearForm(
        lambda u, v, w: (w.k + w.mu * w.x[0]) ** 2 * dot(grad(u), grad(v))
    )
    outputs = {"energy": skfem.Functional(lambda w: w.u**2), "peak": lambda w: w.u.max()}
    model = rod(stiffness, outputs, lambda w: w.k * w.x[0] / 50)
    basis = heatrb.build(model, surrogate="galerkin", rtol=1e-2, replicates=8, trial_size=4)
    assert_within_its_bound(basis, {"mu": 0.6})


def test_a_closed_form_with_a_weighted_output():
    stiffness = heatrb.Term(skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))), "k")
    model = rod(stiffness, {"f": heatrb.Term(skfem.LinearForm(lambda v, w: v), lambda w: 1 + w.mu)})
    found = heatrb.build(model, surrogate="galerkin", rtol=1e-5).estimate({"mu": 0.5})
    assert found.mean == pytest.approx(1.5 * np.log(2) / 12, rel=2e-5)


def test_an_output_that_vanishes_at_the_end_of_a_range():
    model = surrogate_problems.plate('{ conductivity = "c + a*x", source = "mu" }')
    basis = heatrb.build(model, surrogate="galerkin")
    assert_within_its_bound(basis, {"mu": 0.7})
    found = basis.estimate({"mu": 0})
    assert (found.low, found.high, found.tolerance_met) == (0, 0, True)


def test_a_matrix_that_is_not_symmetric():
    assert_within_its_bound(
        heatrb.build(surrogate_problems.wind().model, surrogate="galerkin"), {"mu": 7}
    )


def test_a_rare_regime_is_found_without_solving_for_it():
    model = surrogate_problems.rare_hot_spot().model
    basis = heatrb.build(model, surrogate="galerkin", rtol=1e-2)
    tripped = np.array([[0.5, 2.5, 1.0]])
    found = source_of(basis).choice.surrogate.evaluate({"mu": 0.5}, tripped)
    assert found == pytest.approx(model.evaluate({"mu": 0.5}, tripped), rel=1e-3)
    assert basis.solves["offline"] <= 48


@given(st.integers(0, 10**6), st.integers(1, 70), st.sampled_from([-1.0, 1.0]), st.booleans())
def test_dense_systems_agree_with_lapack(seed, size, sign, is_symmetric):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(3, size, size))
    matrices = roots @ roots.swapaxes(1, 2) + np.eye(size) + (0 if is_symmetric else roots / 9)
    weights, loads = sign * rng.uniform(1, 2, (11, 3)), rng.normal(size=(11, size))
    expected = np.linalg.solve(np.tensordot(weights, matrices, 1), loads[..., None])[..., 0]
    found = DenseSystem(matrices, is_symmetric).solve(weights, loads)
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_an_adjoint_gives_the_output_of_the_load():
    """With one cell as the output, T1 = p . b. For the source 1, b is a third of the areas."""
    model = surrogate_problems.plate(
        '{ conductivity = "c + a*x", source = 1 }', output="cell = [0.7, 0.4]"
    )
    mesh, row = model.mesh, np.array([[0.5, 0.3, 0.0, 1.2]])
    load = np.bincount(mesh.cells.ravel(), mesh.measures(mesh.cells).repeat(3)) / 3
    adjoint = traits_of(model).system.states(row, with_adjoints=True)[0, 1]
    assert adjoint @ load == pytest.approx(model.evaluate({"mu": 0.5}, row[:, 1:])[0, 0], rel=1e-11)


def test_an_invalid_sample_is_named_as_without_a_surrogate():
    model = surrogate_problems.plate('{ conductivity = "2 + 0.8*b*x", source = 1 }')
    with pytest.raises(heatrb.ComputationError, match=r"conductivity is not positive.*b=-[23]"):
        heatrb.build(model, surrogate="galerkin", rtol=1e-4)


def test_maps_need_no_solve_and_agree_with_direct_ones():
    model = heatrb.load_case(CASES / "heat_sink.toml").model
    basis = heatrb.build(model)
    reduced, direct = (
        basis.maps({"h": 25}, samples=256),
        heatrb.temperature_maps(model, {"h": 25}, samples=256),
    )
    assert sum(basis.solves.values()) <= 48
    for name, values in direct.fields().items():
        assert reduced.fields()[name] == pytest.approx(values, abs=2e-3)


def test_a_query_outside_the_ranges_is_checked_by_full_solves():
    model = surrogate_problems.moving_peak().model
    basis, mu = heatrb.build(model, surrogate="galerkin"), {"mu": 1.8}
    with pytest.warns(heatrb.HeatrbWarning):
        found = basis.estimate(mu)
    assert found.low <= model.evaluate(mu, sobol_sample(model, 2**15, 0)).mean() <= found.high
    assert found.solves == basis.solves["online"] == 8


@pytest.mark.slow
def test_auto_goes_by_the_cost_of_a_solve():
    assert heatrb.build(heat_model(16), rtol=1e-2).surrogate is None
    assert heatrb.build(heat_model(64), rtol=1e-2).surrogate["kind"] == "galerkin"
    paper = {"greedy": "imc", "reference_size": 64, "trial_size": 2, "steps": 1}
    assert heatrb.build(heat_model(64), **paper).surrogate is None


FIELD = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [64, 64] }
parameters = { mu = [0.5, 1] }
random = { g = { field = "matern32", length = LENGTH, terms = TERMS } }
material = [{ conductivity = "VALUE", source = 1 }]
boundary = [{ temperature = 0 }]
outputs = { f = { maximum = "all" } }
"""


def field_model(length, terms, value):
    return case_from_text(
        FIELD.replace("LENGTH", length).replace("TERMS", terms).replace("VALUE", value)
    ).model


@pytest.mark.slow
def test_a_rough_field_gets_no_surrogate_and_wastes_no_solve():
    model, quick = (
        field_model("0.1", "100", "exp(mu*g)"),
        {"steps": 1, "reference_size": 64, "trial_size": 2},
    )
    basis = heatrb.build(model, **quick)
    assert "too many ways" in basis.surrogate_reason
    assert basis.solves == heatrb.build(model, surrogate="none", **quick).solves


@pytest.mark.slow
def test_a_surrogate_that_is_not_close_enough_is_a_control_variate():
    """It cannot learn the jump, which is small beside the spread but not the tolerance."""

    def function(mu, a, b):
        return np.exp(mu * b / 2) + 0.02 * (a > 0.5)

    model = heatrb.FunctionModel(
        function, {"mu": (0.5, 1)}, {"a": stats.uniform(), "b": stats.norm()}
    )
    basis = heatrb.build(model, surrogate="regression", rtol=1e-3)
    found = basis.estimate({"mu": 0.8})
    assert "control variate" in basis.surrogate_reason
    assert found.surrogate_error == 0 < found.solves
    assert found.mean == pytest.approx(np.exp(0.08) + 0.01, abs=1.5 * found.half_width)
    assert found.tolerance_met


@pytest.mark.slow
def test_multilevel_builds_and_refinement_studies_use_it():
    coarse = heat_model(16)
    basis = heatrb.build(coarse, levels=3, rtol=1e-3)
    assert (basis.model.unknowns, basis.surrogate["kind"]) == (65**2, "galerkin")
    assert_within_its_bound(basis, {"mu": 9})
    (reduced,), (plain,) = (
        heatrb.refine(coarse, surrogate=s, rtol=1e-2) for s in ("galerkin", "none")
    )
    assert reduced.order == pytest.approx(plain.order, abs=0.05)
    assert reduced.extrapolated == pytest.approx(plain.extrapolated, abs=plain.sampling_error)
    assert max(level.solves for level in reduced.levels) < 100


def test_an_average_over_a_large_moving_place_keeps_galerkin():
    """The bar is stretched unevenly to the length 1 + a s / 2, with the power 1 in all."""
    model = model_of("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [64, 40], map = ["x + a*s*x**2/2", "y"] }
        parameters = { s = [0, 1] }
        random = { a = { law = "uniform", low = 0.5, high = 1.5 } }
        material = [{ conductivity = 1, power = 1 }]
        boundary = [{ on = "left", temperature = 0 }]
        outputs = { mean = { average = "all" } }
    """)
    basis = heatrb.build(model, surrogate="galerkin", rtol=1e-3)
    assert basis.estimate({"s": 0.6}).mean == pytest.approx(1.3 / 3, rel=1e-3)
    assert basis.offline_cost <= 48
    system = traits_of(model).system
    weights = system.affine_form().outputs[0].weights.slots[:1]
    assert len(str(system.excerpt(weights))) < 50_000  # all 5,120 cells would take megabytes
