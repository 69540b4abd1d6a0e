"""FormModel against closed forms and against scikit-fem's own solves."""

import cloudpickle
import numpy as np
import pytest
import skfem
from scipy import stats
from skfem.helpers import dd, ddot, div, dot, grad, sym_grad

from heatrb import ComputationError, FormModel, InputError, Term
from heatrb.mesh.skfem_refinement import refined_mesh
from heatrb.model.inputs import NormalVector
from heatrb.model.protocol import MeshModel

LAPLACE = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
MASS = skfem.BilinearForm(lambda u, v, w: u * v)
DRIFT = skfem.BilinearForm(lambda u, v, w: grad(u)[0] * v)
ONE = skfem.LinearForm(lambda v, w: v)
SQUARE = skfem.MeshTri().refined(3).with_defaults()
MU = {"mu": 1.5}


def poisson(terms=(LAPLACE, ONE), mesh=SQUARE, element=None, **changes):
    settings = {
        "parameters": {"mu": (1, 2)},
        "random": {"z": stats.uniform(0.5, 1)},
        "fixed": {"all": 0},
        "outputs": {"total": ONE},
    }
    return FormModel(mesh, element or skfem.ElementTriP1(), terms, **settings | changes)


def test_every_kind_of_value_and_output_against_a_closed_form():
    """-z u'' = 2 with u(0) = mu and z u'(1) = mu: u = mu + ((mu + 2) x - x^2) / z."""
    model = poisson(
        [Term(LAPLACE, "z"), Term(ONE, 2), Term(ONE, lambda w: w.mu, boundary="right")],
        element=skfem.ElementTriP2(),
        fixed={"left": "mu"},
        outputs={
            "both": [ONE, Term(ONE, "z", boundary=["left", "right"])],
            "varying": skfem.LinearForm(lambda v, w: w.z * v),
            "flow": Term(
                skfem.Functional(lambda w: w.z * dot(grad(w.u), w.n)), -1, boundary="left"
            ),
            "point": lambda w: w.basis.probes(np.array([[0.3], [0.4]])) @ w.u,
        },
    )
    z = np.array([0.6, 1.3])
    total = 1.5 + (1.75 - 1 / 3) / z
    expected = [total + 3 * z + 2.5, z * total, [3.5, 3.5], 1.5 + 0.96 / z]
    assert model.evaluate(MU, z[:, None]) == pytest.approx(np.transpose(expected), rel=1e-11)
    assert model.evaluate(MU, np.zeros((0, 1))).shape == (0, 4)


@pytest.mark.parametrize(
    "integrand",
    [
        lambda u, v, w: np.exp(w.z * w.x[0]) * dot(grad(u), grad(v)),
        lambda u, v, w: dot(grad(u), grad(v)) + 9 * (w.z - 1) * grad(u)[0] * v,
        lambda u, v, w: dot(grad(u), grad(v)) - 60 * (w.z - 1) * u * v,
    ],
    ids=["definite", "symmetric only at the median", "indefinite for some"],
)
def test_each_sample_gets_a_solver_that_suits_it_whatever_its_batch(integrand):
    form = skfem.BilinearForm(integrand)
    model = poisson([form, ONE], fixed={"all": lambda w: w.z * w.x[0] + w.mu})
    z, basis = np.linspace(0.5, 1.5, 11)[:, None], model.basis
    for sample, solution in zip(z[:, 0], model.solve(MU, z), strict=True):
        system = form.assemble(basis, z=sample), ONE.assemble(basis)
        given = sample * basis.doflocs[0] + 1.5
        expected = skfem.solve(*skfem.condense(*system, x=given, D=basis.get_dofs()))
        assert solution == pytest.approx(expected, rel=1e-9)
    alone = np.vstack([model.evaluate(MU, row[None]) for row in z])
    assert np.array_equal(model.evaluate(MU, z[::-1])[::-1], alone)


def test_a_fixed_skew_term_is_seen_when_its_typical_weight_is_zero():
    model = poisson([LAPLACE, Term(DRIFT, lambda w: 10 * (w.z - 1)), ONE])
    matrix = LAPLACE.assemble(model.basis) + 5 * DRIFT.assemble(model.basis)
    load = ONE.assemble(model.basis)
    expected = load @ skfem.solve(*skfem.condense(matrix, load, D=model.basis.get_dofs()))
    assert model.evaluate(MU, [[1.0], [1.5]])[1, 0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("name", "assemblies"), [("h", 0), ("mu", 1), ("z", 5)])
def test_a_form_is_assembled_only_when_what_it_reads_changes(name, assemblies):
    calls = []
    source = skfem.LinearForm(lambda v, w: calls.append(1) or w[name] * v)
    model = poisson([LAPLACE, Term(source, "z")])
    calls.clear()
    model.evaluate(MU, np.linspace(1, 2, 5)[:, None])
    assert len(calls) == 3 * assemblies


def test_forms_read_a_vector_input_whole():
    source = skfem.LinearForm(lambda v, w: (w.z[0] + 2 * w.z[1]) * v)
    values = poisson([LAPLACE, source], random={"z": NormalVector(2)}).evaluate(MU, np.eye(2))
    assert values[:, 0] == pytest.approx(poisson().evaluate(MU, [[1]])[0] * [1, 2])


@pytest.mark.parametrize("times", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("source", [ONE, skfem.LinearForm(lambda v, w: (w.x[0] - 0.5) * v)])
@pytest.mark.parametrize("skew", [0, 1])
def test_a_singular_sample_is_named(times, source, skew):
    terms = [Term(LAPLACE, "mu"), Term(DRIFT, skew), Term(MASS, "z", boundary="all"), source]
    model = poisson(terms, skfem.MeshTri().refined(times), fixed=None)
    for mu in (1.1, 1.3, 1.7):
        with pytest.raises(ComputationError, match=f"singular at mu={mu}, z=0\\."):
            model.evaluate({"mu": mu}, [[1.0], [0.0]])


def test_a_matrix_of_zeros_is_singular():
    model = poisson([skfem.BilinearForm(lambda u, v, w: 0 * u * v), ONE])
    with pytest.raises(ComputationError, match="singular"):
        model.evaluate(MU, [[1]])


def test_penalties_and_small_units_are_not_singular():
    terms = [Term(LAPLACE, 1e-20), Term(MASS, 1e10, boundary="all"), Term(ONE, 1e-20)]
    expected = poisson().evaluate(MU, [[1]])
    assert poisson(terms, fixed=None).evaluate(MU, [[1]]) == pytest.approx(expected, rel=1e-10)


def test_a_mesh_with_no_free_unknown():
    model = poisson(mesh=skfem.MeshTri(), fixed={"all": "z"})
    assert model.evaluate(MU, [[0.7]])[0, 0] == pytest.approx(0.7)


def test_a_failing_form_names_its_sample():
    with pytest.raises(ComputationError, match=r"at mu=1.5, z=2: ZeroDivisionError"):
        poisson([Term(LAPLACE, lambda w: 1 / (2 - w.z))]).evaluate(MU, [[1], [2], [3]])
    with pytest.raises(ComputationError, match=r"not finite at mu=1.5, z=-1"):
        poisson([Term(LAPLACE, lambda w: np.sqrt(w.z))]).evaluate(MU, [[1], [-1]])


def test_stokes_flow_in_a_channel():
    """A saddle point on a mixed element. Poiseuille's pressure is 2 z (1 - x)."""
    element = skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()
    viscous = skfem.BilinearForm(lambda u, p, v, q, w: ddot(grad(u), grad(v)))
    coupling = skfem.BilinearForm(lambda u, p, v, q, w: -p * div(v) - q * div(u))
    fixed = {(side, "u^2^1"): 0 for side in ("left", "top", "bottom")}
    fixed |= {(side, "u^1^1"): lambda w: w.x[1] * (1 - w.x[1]) for side, _ in fixed}
    outputs = {"pressure": skfem.LinearForm(lambda v, q, w: q)}
    model = poisson([Term(viscous, "z"), coupling], element=element, fixed=fixed, outputs=outputs)
    assert model.evaluate(MU, [[0.7]])[0, 0] == pytest.approx(0.7)


def test_a_stretched_cube_keeps_its_components_through_refinement():
    model = poisson(
        [skfem.BilinearForm(lambda u, v, w: ddot(sym_grad(u), sym_grad(v)))],
        skfem.MeshTet().with_defaults(),
        skfem.ElementVector(skfem.ElementTetP1()),
        fixed={"left": 0, ("right", "u^1"): "z"},
        outputs={"stretch": skfem.LinearForm(lambda v, w: v[0])},
    )
    assert model.refined().refined().evaluate(MU, [[0.8]])[0, 0] == pytest.approx(0.4)


def test_a_clamped_plate_converges_to_the_tabulated_deflection():
    bending = skfem.BilinearForm(lambda u, v, w: ddot(dd(u), dd(v)))
    centre = {"centre": lambda w: w.u[w.basis.nodal_dofs].max()}
    model = poisson([bending, ONE], element=skfem.ElementTriMorley(), outputs=centre)
    coarse, fine = (level.evaluate(MU, [[1]])[0, 0] for level in (model, model.refined()))
    assert (4 * fine - coarse) / 3 == pytest.approx(0.00126532, rel=5e-3)


@pytest.mark.parametrize(
    "kind", [skfem.MeshLine1, skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex]
)
def test_groups_stay_in_place(kind):
    mesh = kind().refined(1)
    inner = mesh.facets_satisfying(lambda x: x[0] == 0.5, normal=np.eye(mesh.dim())[0])
    mesh = mesh.with_boundaries({"end": lambda x: x[0] == 1, "inner": inner})
    fine = refined_mesh(refined_mesh(mesh.with_subdomains({"half": lambda x: x[0] < 0.5})))
    assert set(fine.subdomains["half"]) == set(fine.elements_satisfying(lambda x: x[0] < 0.5))
    for name, at in ("end", 1), ("inner", 0.5):
        assert set(fine.boundaries[name]) == set(fine.facets_satisfying(lambda x, a=at: x[0] == a))
    assert np.allclose(skfem.FacetBasis(fine, fine.elem(), facets="inner").normals[0], 1)


def test_levels_converge_and_have_their_own_identities():
    levels = [poisson(identity="one")]
    levels += [fine := levels[0].refined(), fine.refined()]
    errors = [0.0351442537 - level.evaluate(MU, [[1]])[0, 0] for level in levels]
    assert np.log2(errors[1] / errors[2]) == pytest.approx(2, abs=0.05)
    assert isinstance(fine, MeshModel)
    assert [level.unknowns for level in levels] == [81, 289, 1089]
    assert fine.mesh_width == pytest.approx(levels[0].mesh_width / 2)
    assert levels[0].cost < fine.cost < levels[2].cost
    others = [poisson(identity="two"), poisson(element=skfem.ElementTriP2(), identity="one")]
    assert len({model.identity for model in levels + others}) == 5
    assert poisson().refined().identity is None


def test_a_pickled_model_is_the_same_model():
    random = {"z": stats.uniform(0.5, 1), "y": stats.norm()}
    terms = [Term(LAPLACE, lambda w: w.z), ONE]
    model = poisson(terms, random=random, correlation={("z", "y"): 0.5}, identity="one").refined()
    copy = cloudpickle.loads(cloudpickle.dumps(model))
    assert copy.identity == model.identity
    assert list(copy.random.groups()) == ["z+y"]
    assert np.array_equal(copy.evaluate(MU, [[0.7, 0]]), model.evaluate(MU, [[0.7, 0]]))


def test_threads_are_asked_for_only_when_the_batched_solver_has_the_work():
    mesh = skfem.MeshTri().refined(5)
    assert poisson(mesh=mesh).threaded
    assert not poisson([LAPLACE, DRIFT, ONE], mesh).threaded
    assert not poisson([LAPLACE, skfem.LinearForm(lambda v, w: w.z * v)], mesh).threaded


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: poisson([ONE]), "no skfem.BilinearForm"),
        (lambda: poisson([lambda u, v, w: u * v]), "not a form"),
        (lambda: poisson([LAPLACE, Term(ONE, "muu")]), r"terms\[1\].*Did you mean 'mu'"),
        (lambda: poisson([Term(LAPLACE, region="core")]), "no region 'core'"),
        (lambda: poisson(fixed={"lfet": 0}), "Did you mean 'left'"),
        (lambda: poisson(fixed={("left", "v"): 0}), "no unknown 'v'"),
        (lambda: poisson(fixed={"left": [1, 2]}), "not a value"),
        (lambda: poisson([Term(LAPLACE, lambda w: np.complex128(1j))]), "complex"),
        (lambda: poisson([skfem.BilinearForm(lambda u, v, w: 1j * u * v)]), "complex"),
        (lambda: poisson(intorder=99), "intorder=99"),
        (lambda: poisson(outputs={1: ONE}), "distinct names"),
        (lambda: poisson(outputs={}), "name at least one"),
        (lambda: poisson(outputs={"a": MASS}), "no output"),
        (lambda: poisson(outputs={"a": lambda w: w.u}).evaluate(MU, [[1]]), "one real number"),
        (lambda: poisson(parameters={"x": (0, 1)}), "Rename 'x'"),
        (lambda: poisson(element=skfem.ElementTetP1()), "does not fit"),
        (lambda: poisson(element=skfem.ElementTriMorley(), fixed={"all": 1}), "one at a time"),
        (lambda: poisson(mesh=skfem.MeshTri2.init_circle(1)).refined(), "cannot be refined"),
    ],
)
def test_bad_input_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()
