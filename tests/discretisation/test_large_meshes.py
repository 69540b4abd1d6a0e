"""A large mesh takes its error from coarser ones. The limits are lowered, to keep these small."""

from pathlib import Path

import pytest
from kit import answer

import heatrb
from benchmarks.exact_problems import PROBLEMS

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")


@pytest.fixture(autouse=True)
def _any_mesh_is_large(monkeypatch):
    monkeypatch.setattr("heatrb.discretisation.ladder.THINNING_WORK", 0)
    monkeypatch.setattr("heatrb.heat.remeshing._LEAST_TO_THIN", 0)
    monkeypatch.setattr("heatrb.heat.remeshing._LEAST_THINNED", 60)


def refined_case(name, times=3):
    PROBLEMS[name].make(Path())
    text = Path("case.toml").read_text().replace("mesh = {", f"mesh = {{ refine = {times},")
    Path("case.toml").write_text(text)
    return heatrb.load_case("case.toml")


@pytest.mark.parametrize(
    "name",
    [
        "Motz",
        "joint, matching",
        "joint, not matching",
        "foil, one cell across",
        "flow across a plate",
        "cooling bar, four steps",
        "Kirchhoff square",
    ],
)
@pytest.mark.slow
def test_a_thinned_mesh_gives_a_total_that_holds(name, monkeypatch):
    case, sizes = refined_case(name), []
    sharper = heatrb.heat.levels.HeatHierarchy.sharper
    monkeypatch.setattr(
        "heatrb.heat.levels.HeatHierarchy.sharper",
        lambda self: sizes.append(self.unknowns) or sharper(self),
    )
    total = heatrb.build(case, max_solves=300).estimate(PROBLEMS[name].at).total
    assert total.low < PROBLEMS[name].exact < total.high < total.low + 0.06 * total.value
    assert 0 < max(sizes) < case.model.unknowns


def test_a_refined_polygon_takes_its_curves_from_the_coarse_mesh(monkeypatch):
    monkeypatch.setattr("heatrb.discretisation.ladder.PROPORTIONATE_WORK", 0)
    monkeypatch.setattr("heatrb.case.heat._LEAST_FOR_COARSER", 0)
    total = heatrb.build(refined_case("disc"), max_solves=300).estimate({"h": 4}).total
    assert total.low < PROBLEMS["disc"].exact < total.high < total.low + 0.06 * total.value
    assert not total.note


def test_converging_goes_on_from_the_thinned_mesh_and_its_folder_opens():
    case = refined_case("joint, not matching")
    (found,) = answer("run case.toml --at k=3 --converge --rtol 2e-4 --means-only")["estimates"]
    assert found["low"] < PROBLEMS["joint, not matching"].exact < found["high"]
    assert heatrb.load("case-results").model.unknowns < 2 * case.model.unknowns
    assert answer("estimate case-results --at k=3")["estimates"] == [found]
