"""A boundary condition that heatrb does not have, added as the one file that the docs show."""

import math
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, edit, model_of, offline, solved

import heatrb
from heatrb.heat import terms
from heatrb.heat.balance import balance_of

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
FILM = re.search(r"### Adding a boundary condition\n.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")


@pytest.fixture
def add_term(tmp_path, monkeypatch):
    """Puts a file into heatrb.heat.terms for one test."""
    folder = tmp_path / "terms"

    def add(code=FILM):
        folder.mkdir()
        (folder / "added.py").write_text(code, "utf-8")
        monkeypatch.setattr(terms, "__path__", [*terms.__path__, str(folder)])

    yield add
    sys.modules.pop("heatrb.heat.terms.added", None)
    vars(terms).pop("added", None)


def wall(mesh="", material="", h=4, resistance=0.25, more="", cells="[4, 2]"):
    """A slab that makes the heat 6 and loses it through the film, whose resistances add to 1/2.

    Its face is at 10 + 6 / 2 = 13, and its mean at 13 + 6 / (3 k) = 14.
    """
    return f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = {cells} {mesh} }}
        material = [{{ conductivity = 2, source = 6, capacity = 3 {material} }}]
        {more}
        [[boundary]]
        on = "right"
        film = {{ h = {h}, resistance = {resistance}, ambient = 10 }}
        [outputs]
        face = {{ boundary_average = "right" }}
        mean = {{ average = "all" }}
        flow = {{ heat_flow = "right" }}
        """


PAINTED = wall(
    h='"h"',
    resistance='"paint"',
    more='parameters.h = [2, 8]\nrandom.paint = { law = "uniform", low = 0.1, high = 0.4 }',
)


def test_without_the_file_the_key_is_unknown():
    with pytest.raises(heatrb.InputError, match=r"boundary\[1\].film: unknown key"):
        model_of(wall())


@pytest.mark.parametrize(
    ("changes", "face", "flow"),
    [
        ({}, 13, 6),
        ({"mesh": ", order = 2"}, 13, 6),
        ({"material": ", thickness = 0.5"}, 13, 3),
        ({"mesh": ", axisymmetric = true"}, 11.5, 6 * math.pi),
        ({"mesh": ', map = ["2 * x", "3 * y"]'}, 16, 36),
        # 6 (1/4 + (T - 10) / 12) = T - 10, on elements that hold the parabola exactly
        ({"mesh": ", order = 2", "resistance": '"abs(T - 10) / 12"'}, 13, 6),
    ],
)
def test_the_closed_form_holds(add_term, changes, face, flow):
    add_term()
    found = solved(wall(**changes))
    assert [found["face"], found["flow"]] == pytest.approx([face, flow], rel=1e-8)


def test_the_heat_balances(add_term):
    add_term()
    model, inputs = model_of(PAINTED), np.array([[4, 0.25]])
    function, rise = model.discretisation.coefficients, model.batched.unknowns(inputs)[0]
    coefficients = function(inputs, np.arange(function.size))[0]
    assert balance_of(model.discretisation.assembly, coefficients, rise).missing < 1e-12
    assert balance_of(model.discretisation.assembly, coefficients, 2 * rise).missing > 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (wall(resistance=-0.1), "boundary[1].film.resistance is negative at the position (1, "),
        (wall(h=0), "boundary[1].film.h is not positive"),
        (wall(h='"sqrt(-y)"'), "boundary[1].film.h is not"),
        (wall(h='"hh"'), "boundary[1].film.h: unknown name 'hh'"),
        (wall().replace("h = 4,", ""), "boundary[1].film.h: this is missing"),
        (wall().replace("ambient", "ambiant"), "Did you mean 'ambient'?"),
        (wall().replace("film", "flim"), "Did you mean 'film'?"),
        (wall().replace("film", "temperature = 0\nfilm"), "it has temperature and film"),
    ],
)
def test_wrong_input_is_refused_by_its_key(add_term, text, message):
    add_term()
    with pytest.raises(heatrb.InputError, match=re.escape(message)):
        model_of(text)


def test_an_invalid_sample_fails_by_its_key(add_term):
    """The overall h is still positive, so only the term's own condition can catch this."""
    add_term()
    with pytest.raises(heatrb.ComputationError, match=r"\[1\].film.resistance is negative"):
        model_of(PAINTED).evaluate({"h": 4}, [[-0.01]])


@pytest.mark.parametrize("options", ["--levels 3", "--adaptive --rtol 1e-4"])
def test_refinement_finds_the_limit(add_term, options):
    add_term()
    Path("case.toml").write_text(wall().split("face =")[0] + 'mean = { average = "all" }')
    (study,) = answer(f"refine case.toml {options}")["studies"]
    first, *_, last = (level["mean"] for level in study["levels"])
    assert study["low"] <= 14 <= study["high"]
    assert abs(last - 14) < abs(first - 14) / 8


def test_a_galerkin_surrogate_and_the_store_serve(add_term):
    add_term()
    Path("case.toml").write_text(PAINTED.replace("[4, 2]", "[24, 24]"))
    assert 0 < offline("build case.toml --out out --surrogate galerkin") <= 48
    found = answer("estimate out --at h=4")
    assert found["surrogate"]["kind"] == "galerkin"
    assert found["estimates"][0]["mean"] == pytest.approx(13, rel=1e-3)
    assert offline("build case.toml --out out --surrogate galerkin") == 0
    before = heatrb.load_case("case.toml").model.identity
    edit("case.toml", '"paint"', '"2 * paint"')
    assert heatrb.load_case("case.toml").model.identity != before
    assert offline("build case.toml --out out --surrogate galerkin") > 0


def test_a_lump_cools_in_time_and_the_steps_land_on_its_switch(add_term):
    add_term()
    text = wall(more="time = { end = 2, initial = 20 }", resistance='"where(t < 0.7, 0.25, 0.75)"')
    text = text.replace("conductivity = 2, source = 6", "conductivity = 1e5")
    rise, found = 10 * math.exp(-(2 * 0.7 + 1 * 1.3) / 3), solved(text)
    assert [found["mean"], found["flow"]] == pytest.approx([10 + rise, rise], rel=1e-3)
    assert np.isclose(model_of(text).times, 0.7).any()


def test_the_case_can_be_sent_to_another_process(add_term):
    add_term()
    Path("case.toml").write_text(PAINTED)
    case = heatrb.load_case("case.toml")
    copy = pickle.loads(pickle.dumps(case))
    assert copy._tables == case._tables
    assert copy.model.evaluate({"h": 4}, [[0.25]])[0, 0] == pytest.approx(13)


def test_a_value_that_is_not_listed_is_refused(add_term):
    add_term(FILM.replace('yield self.value(self.resistance, "resistance")', "pass"))
    with pytest.raises(TypeError, match="Film assembles a coefficient in paint"):
        model_of(PAINTED)


def test_a_term_on_cells_may_have_a_table_of_its_own(add_term):
    """The film's law, in the volume: 6 = 2 (T - 10) everywhere, and nothing crosses x = 1/2."""
    keys = 'table = "sink"\n    keys = (("region", Places), ("film", FilmTable))'
    code = FILM.replace("FacetTerm", "CellTerm").replace("Entry, Value", "Entry, Places, Value")
    add_term(code.replace('keys = (("film", FilmTable),)', keys))
    text = wall().replace('[[boundary]]\n        on = "right"', '[[sink]]\nregion = "all"')
    text += 'across = { heat_flow = { from = { where = "x < 0.5" }, to = { where = "x > 0.5" } } }'
    found = solved(text)
    assert [found["mean"], found["across"]] == pytest.approx([13, 0], abs=1e-10)
    before = model_of(text).identity
    assert model_of(text.replace("ambient = 10", "ambient = 11")).identity != before
    Path("case.toml").write_text(text.replace("[[sink]]", "[sink]"))
    assert "write [[sink]]" in cli("solve case.toml", status=2).stderr


@pytest.mark.parametrize("order", [1, 2])
def test_heat_that_a_boundary_stores_counts_in_its_flow(add_term, order):
    """A skin with the capacity 1 on a body with 3 takes a quarter of the 6 that is made."""
    add_term(FILM.replace("into.exchange(overall, self.ambient)", "into.storage(ONE)"))
    text = wall(f", order = {order}", more="time = { end = 2, initial = 20 }")
    found = solved(text.replace("conductivity = 2", "conductivity = 1e5"))
    assert [found["mean"], found["flow"]] == pytest.approx([23, 1.5], rel=1e-4)
