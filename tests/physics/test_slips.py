"""Slips in a case's physics: the axis as a surface, units that disagree, and overflows."""

from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, edit, solved, warned
from scipy import special

import heatrb
from heatrb.expressions.parser import parse
from heatrb.expressions.tree import evaluate


def centre_of_cylinder(radius=0.01, length=0.02, source=1e8, k=20):
    """The Bessel series for a heated cylinder whose surface is held at 0."""
    roots = special.jn_zeros(0, 20)
    terms = 8 / (roots**3 * special.j1(roots) * np.cosh(roots * length / (2 * radius)))
    return source * radius**2 / (4 * k) * (1 - terms.sum())


@pytest.mark.parametrize("on", ["", 'on = "all"\n', 'on = { where = "y > -1" }\n'])
def test_a_fixed_temperature_passes_over_the_axis(fault, on):
    fault("axis-fixed")
    text = Path("case.toml").read_text().replace("temperature=0", f"{on}temperature=0")
    found = solved(text + 'skin = { boundary_maximum = "all" }')
    assert found == pytest.approx({"c": (c := centre_of_cylinder()), "hot": c, "skin": 0}, rel=5e-3)


def test_the_axis_stays_free_on_sharper_meshes(fault):
    fault("axis-fixed")
    edit("case.toml", "source=1e8", 'source="q"\n[random]\nq={law="normal",mean=1e8,std=1e4}')
    total = answer("run case.toml --means-only --converge --rtol 1e-4")["estimates"][0]["total"]
    assert total["low"] <= centre_of_cylinder() <= total["high"] < total["low"] + 0.03


def test_a_temperature_on_the_axis_alone_is_questioned(fault):
    fault("axis-fixed")
    edit("case.toml", "temperature=0", 'on = "left"\ntemperature=0')
    assert "is fixed on the axis" in warned("solve case.toml")
    edit("case.toml", '"left"', '{ where = "x < 1e-6" }')
    assert "is fixed on the axis" in warned("solve case.toml")


def test_radiation_on_a_part_in_millimetres_is_questioned(fault):
    fault("radiation-in-mm")
    assert "measures 100 x 10, which looks like millimetres" in warned("solve case.toml")
    edit("case.toml", "[mesh]", "[mesh]\nscale = 1")
    assert not warned("solve case.toml")


def test_scales_of_temperature_that_disagree_are_refused(fault):
    fault("radiation-in-mm")
    said = cli("solve clash.toml", status=2).stderr
    assert "radiation.unit says K, but units.temperature says °C" in said
    text = Path("clash.toml").read_text().replace('"K"', '"C"')
    exact = (293.15**4 + 1000 / (0.8 * 5.670374419e-8)) ** 0.25 - 273.15
    assert solved(text)["a"] == pytest.approx(exact)
    with pytest.raises(heatrb.InputError, match=r"units\.a says °F"):
        solved(text.replace('a="°C"', 'a="degF"'))


def test_a_logistic_latent_heat_keeps_the_enthalpy(fault):
    fault("logistic-latent-heat")
    assert solved(Path("case.toml").read_text())["a"] == pytest.approx(120, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("exp(u)/(1 + exp(u))", special.expit),
        ("exp(-u)*(1 + exp(-u))^-2", lambda u: special.expit(u) * special.expit(-u)),
        ("(exp(2*u) - exp(-2*u))/(exp(2*u) + exp(-2*u))", lambda u: np.tanh(2 * u)),
        ("sinh(u)/cosh(u)", np.tanh),
        ("log(1 + exp(u))", lambda u: np.logaddexp(0, u)),
        ("exp(u)*exp(-u)", np.ones_like),
    ],
)
def test_exponentials_that_cancel_do_not_overflow(text, exact):
    points = np.array([-5000, -250, -3, 0, 0.5, 250, 5000])
    assert evaluate(parse(text, "u"), {"u": points}) == pytest.approx(exact(points))
    Path("case.toml").write_text(f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [1, 1] }}
        parameters = {{ u = [-5000, 5000] }}
        material = [{{ conductivity = 1 }}]
        boundary = [{{ temperature = "{text}" }}]
        outputs = {{ a = {{ average = "all" }} }}""")
    model = heatrb.load_case("case.toml").model
    assert [model.evaluate({"u": u}, [[]])[0, 0] for u in points] == pytest.approx(exact(points))


def test_a_librarys_warning_reaches_nobody(heat, monkeypatch):
    from heatrb.case import loading

    def noisy(*arguments, load=loading._load, **options):
        np.log(np.zeros(1))
        return load(*arguments, **options)

    monkeypatch.setattr(loading, "_load", noisy)
    assert "encountered" not in cli("solve heat.toml --json").output
