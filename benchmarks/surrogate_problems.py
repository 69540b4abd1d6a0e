"""Families on which the surrogates' intervals are judged. The tests share them.

No constant and no choice of method was set on those under `APART`.
"""

import functools

import numpy as np
import skfem
from scipy import stats
from skfem.helpers import dot, grad

import heatrb
from benchmarks import problems
from benchmarks.problems import Problem, case_from_text, sobol_sample

ONE_PERCENT = stats.norm.isf(0.01)
PLATE = """
mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [16, 16] }}
parameters = {{ mu = [0, 1] }}
material = [{materials}]
boundary = [{boundaries}]
outputs = {{ f = {{ {output} }} }}

[random]
a = {{ law = "uniform", low = 0, high = 1 }}
b = {{ law = "normal", mean = 0, std = 1 }}
c = {{ law = "lognormal", mean = 1, std = 0.3 }}
"""
CORNER = '{ where = "x > 0.75 and y > 0.5" }'


def sampled(model, queries=(0, 0.3, 0.8, 1), rows=2**19):
    """The truth is the full model's mean on Sobol points that share nothing with heatrb's."""

    @functools.cache
    def mean(*values):
        mu = dict(zip(model.parameters, values, strict=True))
        return model.evaluate(mu, sobol_sample(model, rows, 1)).mean()

    return Problem(model, mean, queries)


def plate(materials, boundaries='{ on = "left", temperature = 0 }', output='average = "all"'):
    text = PLATE.format(materials=materials, boundaries=boundaries, output=output)
    return case_from_text(text).model


def paper_heat():
    return problems.heat(problems.heat_model(16))


def moving_peak():
    source = "exp(-8*(x - a)^2 - 8*(y - mu)^2) * (1 + 0.1*b)"
    material = f'{{ conductivity = "c + x", source = "{source}" }}'
    return sampled(plate(material, "{ temperature = 0 }", 'maximum = "all"'))


def kinked_conductivity():
    inclusion = f'{{ region = {CORNER}, conductivity = "0.1 + 5*max(a - mu/2, 0)", source = 3 }}'
    return sampled(plate(f'{{ conductivity = "c*exp(0.3*b*y)" }}, {inclusion}'))


def rare_hot_spot():
    """In 1% of the samples a corner loses its conductivity and gains a source."""
    trips = f"(b > {ONE_PERCENT})"
    corner = (
        f'{{ region = {CORNER}, conductivity = "c*(1 - 0.95*{trips})", source = "20*{trips}" }}'
    )
    body = '{ conductivity = "c + mu*a*x", source = 1 }'
    return sampled(plate(f"{body}, {corner}", output="point = [0.9, 0.8]"))


def _in_time(material, boundary, output):
    text = PLATE.format(materials=material, boundaries=boundary, output=output)
    steps = "time = { end = 0.5, initial = 1, steps = 12 }"
    return sampled(case_from_text(steps + text.replace("16, 16", "6, 6")).model, rows=2**17)


def switched_heater():
    """The parameter is the time at which the heater goes off."""
    material = '{ conductivity = "c", capacity = 1, source = "(5 + b) * x * (t < 0.1 + mu / 3)" }'
    cooled = '{ on = "right", convection = { h = "1 + 4 * a", ambient = 1 } }'
    return _in_time(material, cooled, 'maximum = "all", time = "max"')


def hot_wall():
    material = '{ conductivity = "c * (1 + T / 2)", capacity = "1 + a * T" }'
    heated = '{ on = "left", flux = "2 + mu + b / 5 - T^4 / 10" }'
    return _in_time(material, heated, 'boundary_average = "left"')


def radiating_plate():
    material = '{ conductivity = "c * (1 + T / 2)", source = "(3 + 2 * mu + b / 3) * x" }'
    cooled = (
        '{ on = "right", flux = "-(1 + a) * T * abs(T)^3" }, { on = "left", temperature = 0.5 }'
    )
    return _on_few_cells(material, cooled, 'maximum = "all"')


def tripping_heater():
    """In 5% of the samples, a corner gains a source that grows with its temperature."""
    source = f"(b > {stats.norm.isf(0.05)}) * 8 * sqrt(1 + T^2)"
    corner = f'{{ region = {CORNER}, conductivity = "c", source = "{source}" }}'
    body = '{ conductivity = "c + mu * a * x + T / 2", source = 1 }'
    return _on_few_cells(
        f"{body}, {corner}", '{ on = "left", temperature = 0 }', "point = [0.9, 0.8]"
    )


def _on_few_cells(materials, boundaries, output):
    text = PLATE.format(materials=materials, boundaries=boundaries, output=output)
    return sampled(case_from_text(text.replace("16, 16", "8, 8")).model, rows=2**16)


def melting_wall():
    """A latent heat, which a front takes up as it moves into the wall."""
    material = '{ conductivity = "c", capacity = "1 + (4 + 4 * a) * (abs(T - 1.3) < 0.1)" }'
    heated = '{ on = "left", flux = "2 + mu + b / 5" }'
    text = PLATE.format(materials=material, boundaries=heated, output='boundary_average = "left"')
    steps = "time = { end = 0.3, initial = 1, steps = 6 }"
    return sampled(case_from_text(steps + text.replace("16, 16", "12, 1")).model, rows=2**16)


def varying_wall():
    walls = (
        '{ on = "left", temperature = "300 + 20*sin(3*a*y + mu) + 2*b" }, '
        '{ on = "right", convection = { h = "5*c*(1 + mu*y)", ambient = 280 } }'
    )
    tensor = '{ conductivity = [["2 + a", "0.5*mu"], ["0.5*mu", "c + 0.2"]] }'
    return sampled(plate(tensor, walls, 'heat_flow = "left"'))


def wind():
    integral = skfem.LinearForm(lambda v, w: v)
    model = heatrb.FormModel(
        skfem.MeshTri().refined(3),
        skfem.ElementTriP1(),
        [
            heatrb.Term(skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))), "k"),
            heatrb.Term(
                skfem.BilinearForm(lambda u, v, w: grad(u)[0] * v), lambda w: w.mu * w.gust
            ),
            integral,
        ],
        {"mu": (0, 8)},
        {"k": stats.uniform(0.5, 1), "gust": stats.norm(1, 0.3)},
        fixed={"all": 0},
        outputs={"f": integral},
    )
    (k, k_weights), (gust, gust_weights) = (
        np.polynomial.legendre.leggauss(20),
        np.polynomial.hermite_e.hermegauss(20),
    )
    z = np.column_stack([np.repeat(1 + k / 2, 20), np.tile(1 + 0.3 * gust, 20)])
    weights = np.outer(k_weights, gust_weights).ravel()
    return Problem(
        model,
        lambda mu: np.average(model.evaluate({"mu": mu}, z)[:, 0], weights=weights),
        (0, 2, 5, 8),
    )


def formula(function):
    laws = {"a": stats.uniform(), "b": stats.norm(), "c": stats.lognorm(0.3)}
    return sampled(heatrb.FunctionModel(function, {"mu": (0, 1)}, laws))


def smooth_formula():
    return formula(lambda mu, a, b, c: 2 + np.sin(2 * a + mu) / c + np.exp(0.3 * mu * b))


def larger_of_two():
    return formula(lambda mu, a, b, c: np.maximum(2 * c * (1 + mu), 2.5 + a + 0.3 * b))


def kinked_formula():
    return formula(lambda mu, a, b, c: 1 + c * np.abs(a - mu) + 0.1 * b)


def rare_switch():
    return formula(lambda mu, a, b, c: 2 + mu * a + 0.2 * c + 5 * (b > ONE_PERCENT))


def ishigami():
    return Problem(problems.ishigami(), lambda b: 3.5, (0.05, 0.1, 0.15, 0.2))


def fin_heat(length, k, h, thickness, width, base, air):
    perimeter, section = 2 * (width + thickness), width * thickness
    decay = np.sqrt(h * perimeter / (k * section))
    return k * section * decay * (base - air) * np.tanh(decay * length)


def fin():
    """The heat that a straight fin gives off."""
    laws = {
        "k": stats.lognorm(0.1, scale=200),
        "h": stats.lognorm(0.2, scale=40),
        "thickness": stats.uniform(0.0018, 0.0004),
        "width": stats.uniform(0.045, 0.01),
        "base": stats.norm(90, 3),
        "air": stats.uniform(18, 8),
    }
    model = heatrb.FunctionModel(fin_heat, {"length": (0.02, 0.08)}, laws)
    return sampled(model, (0.02, 0.035, 0.05, 0.065, 0.08))


GALERKIN, REGRESSION = {"surrogate": "galerkin"}, {"max_solves": 120}
FAMILIES = {
    "Galerkin: smooth": (paper_heat, GALERKIN),
    "Galerkin: a maximum": (moving_peak, GALERKIN),
    "Galerkin: a kink": (kinked_conductivity, GALERKIN),
    "Galerkin: a 1% switch": (rare_hot_spot, GALERKIN | {"rtol": 1e-2}),
    "Galerkin: 8 solves": (paper_heat, GALERKIN | {"max_solves": 8}),
    "regression: smooth": (smooth_formula, REGRESSION),
    "regression: a maximum": (larger_of_two, REGRESSION),
    "regression: a kink": (kinked_formula, REGRESSION),
    "regression: a 1% switch": (rare_switch, REGRESSION),
    "regression: 8 solves": (smooth_formula, {"max_solves": 8}),
}
APART = {
    "Galerkin: a varying wall's heat flow": (varying_wall, GALERKIN),
    "Galerkin: advection, from forms": (wind, GALERKIN),
    "regression: Ishigami's function": (ishigami, REGRESSION),
    "regression: two lognormals": (problems.two_lognormals, REGRESSION),
}
REDUCED = {
    "hyper-reduced: k(T) and radiation": (radiating_plate, GALERKIN),
    "hyper-reduced: a 5% switch": (tripping_heater, GALERKIN | {"rtol": 1e-2}),
    "hyper-reduced in time: a latent heat": (melting_wall, GALERKIN | {"rtol": 1e-2}),
    "moments: the peak under a switched heater": (switched_heater, GALERKIN),
}
IN_TIME = {
    "regression: a radiating wall": (hot_wall, {"surrogate": "regression", "max_solves": 96}),
}
