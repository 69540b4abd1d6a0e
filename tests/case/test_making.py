"""Cases from Python objects, saved cases, and what a basis offers to a program."""

import gc
import inspect
import pickle
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
import skfem
from kit import exponential
from scipy import stats

import heatrb
from heatrb.case.examples import example_path
from heatrb.case.making import CaseTables
from heatrb.case.terms import case_schema

SQUARE = (
    skfem.MeshTri()
    .refined(2)
    .with_subdomains({"hot": lambda x: x[0] < 0.5})
    .with_boundaries({"hot": lambda x: x[0] == 0, "cold": lambda x: x[0] == 1})
)


def wall(**changes):
    """Its output is q (1 / k + 1) / 2."""
    tables = {
        "mesh": SQUARE,
        "parameters": {"q": (1, 3)},
        "random": {"k": stats.gumbel_r(5, scale=0.2)},
        "material": [{"conductivity": 1}, {"region": "hot", "conductivity": "k"}],
        "boundary": [{"on": "hot", "flux": "q"}, {"on": "cold", "temperature": np.float32(0)}],
        "outputs": {"peak": {"maximum": "hot"}},
    }
    return heatrb.make_case(**tables | changes)


def at(case, k=4.0):
    return case.model.evaluate({"q": 2}, [[k]])[0, 0]


def test_every_table_of_a_file_is_a_described_keyword():
    assert set(CaseTables.__annotations__) == set(case_schema().model_fields)
    assert all(
        f"\n{name} : " in inspect.getdoc(heatrb.make_case) for name in CaseTables.__annotations__
    )


@pytest.mark.parametrize("kind", [skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex, "meshio"])
def test_a_mesh_object_brings_its_groups(kind):
    if kind == "meshio":
        lines = SQUARE.facets.T[np.concatenate(list(SQUARE.boundaries.values()))]
        sets = {"hot": [SQUARE.subdomains["hot"], range(4)], "cold": [[], range(4, 8)]}
        mesh = meshio.Mesh(SQUARE.p.T, [("triangle", SQUARE.t.T), ("line", lines)], cell_sets=sets)
    else:
        mesh = kind().refined(1).with_subdomains({"hot": lambda x: x[0] < 0.5})
        mesh = mesh.with_boundaries({"hot": lambda x: x[0] == 0, "cold": lambda x: x[0] == 1})
    assert at(wall(mesh=mesh)) == pytest.approx(1.25)


def test_a_saved_case_stands_alone_and_gives_the_same_answers():
    frame = pd.DataFrame({"x (m)": [0, 1.0], "flux": [1, 3]})
    case = wall(
        tables={"f": frame},
        random={"k": stats.weibull_min(3, 4), "unused": [1.0, 2, 4]},
        boundary=[{"on": "hot", "flux": "q*f(0.5)"}, {"on": "cold", "temperature": 0}],
    )
    case.save("kept/wall.toml")
    folder, before = case._path.parent, heatrb.build(case, mesh_error=False).estimate({"q": 2})
    del case
    gc.collect()
    assert not folder.exists()
    again = heatrb.load_case(Path("kept").rename("moved") / "wall.toml")
    assert heatrb.build(again, mesh_error=False).estimate({"q": 2}) == before
    assert again.model.evaluate({"q": 2}, [[4, 1]])[0, 0] == pytest.approx(2.5)


@pytest.mark.parametrize("name", ["fin", "elasticity", "calculix"])
def test_a_case_from_a_file_is_saved_with_its_files(name):
    case = heatrb.load_case(example_path(name))
    case.save("kept/a.toml")
    assert ".." not in Path("kept/a.toml").read_text("utf-8")
    assert heatrb.load_case("kept/a.toml").model.identity == case.model.identity


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials": []}, "^make_case: materials: unknown key. Did you mean 'material'"),
        ({"material": [{"conductivity": "kk"}]}, r"^make_case: material\[1\].conductivity"),
        (
            {"material": [{"conductivity": lambda x: x}]},
            "material.conductivity: a case cannot hold",
        ),
        ({"random": {"k": stats.norm}}, "random.k: .* is no law"),
        ({"random": {"k": stats.norm(1, -1)}}, "random.k: arguments: norm does not take these"),
        ({"mesh": 3}, "mesh.file: 3 is neither a path nor a mesh"),
    ],
)
def test_a_wrong_table_is_named(changes, message):
    with pytest.raises(heatrb.InputError, match=message):
        wall(**changes)


def test_load_case_sends_a_dict_to_make_case():
    with pytest.raises(heatrb.InputError, match=r"call heatrb\.make_case"):
        heatrb.load_case({"mesh": {}})


@pytest.fixture(scope="module")
def basis():
    return heatrb.build(wall(), surrogate="galerkin", mesh_error=False)


def test_predict_evaluates_the_surrogate_on_a_table(basis):
    frame, solves = pd.DataFrame({"note": "a", "k": [4.9, 5.5], "q": [1, 3]}), basis.all_solves
    assert basis.predict(frame)["peak"] == pytest.approx(frame.q * (1 / frame.k + 1) / 2)
    assert basis.predict({"q": 2, "k": [5, 5]})["peak"] == pytest.approx([1.2, 1.2])
    assert basis.all_solves == solves
    for row in ({"q": 4, "k": 5}, {"q": 2, "k": 1}):
        with pytest.warns(heatrb.HeatrbWarning, match="outside the range in which the surrogate"):
            basis.predict(row)
    for row, message in (({"q": 2}, "no column is named 'k'"), ({"q": 2, "k": np.nan}, "finite")):
        with pytest.raises(heatrb.InputError, match=message):
            basis.predict(row)
    with pytest.raises(heatrb.InputError, match="predict needs a surrogate"):
        heatrb.build(exponential(), rtol=0.1).predict({"mu": 0, "z": 0})


def test_a_pickled_basis_gives_the_same_answers(basis):
    for own, mu in ((basis, {"q": 2.5}), (heatrb.build(exponential(), rtol=0.01), {"mu": 0.3})):
        other = pickle.loads(pickle.dumps(own))
        assert other.estimate(mu) == own.estimate(mu)
        assert other.distribution(mu).std() == own.distribution(mu).std()
    assert np.array_equal(
        pickle.loads(pickle.dumps(basis)).maps({"q": 2}).mean, basis.maps({"q": 2}).mean
    )


def test_results_take_lists_and_tables_and_draw_themselves(basis):
    law, sweep = basis.distribution({"q": 2}), basis.sweep(pd.DataFrame({"q": [1, 2, 3]}))
    assert law.quantile(np.array([0.1, 0.9])) == [law.quantile(0.1), law.quantile(0.9)]
    assert sweep.plot().axes[0].lines[0].get_ydata() == pytest.approx([k.mean for k in sweep])
    for result in (sweep, law, basis.sobol({"q": 2}), basis.maps({"q": 2})):
        assert result.plot()._repr_png_().startswith(b"\x89PNG")
        assert "<table>" in result._repr_html_()
