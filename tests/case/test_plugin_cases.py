"""The bundled plug-ins, each against an answer found another way."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

import heatrb
from heatrb.model.traits import traits_of

CASES = Path(__file__).parents[2] / "cases"


def plugin(name):
    return runpy.run_path(str(CASES / f"{name}.py"))["model"]


@pytest.mark.parametrize("name", ["elasticity", "advection", "transient"])
def test_plugin_is_short_public_and_sound(name):
    source = (CASES / f"{name}.py").read_text()
    assert len(source.splitlines()) < 50
    assert "from heatrb" not in source
    assert "import heatrb." not in source
    assert heatrb.check_model(plugin(name))


def test_cantilever_bends_as_a_timoshenko_beam():
    root, arm, load, nu = 3 * 60e3, 80e3, 1.2, 0.25
    bending = 12 * (875 / root + 125 / arm) / 3
    shearing = 1.2 * 2 * (1 + nu) * (5 / root + 5 / arm)
    model = plugin("elasticity")
    value = model.evaluate({"stiffening": 3, "nu": nu}, [[60e3, arm, load]])
    assert value[0, 0] == pytest.approx(load * (bending + shearing), rel=5e-3)
    assert model.is_batched


def test_advection_agrees_with_finite_differences():
    speed, diffusivity, direction, n = 8.0, 0.7, 0.5, 96
    second = sp.diags([-1.0, 2, -1], [-1, 0, 1], (n - 1, n - 1)) * n**2 * diffusivity
    first = sp.diags([-0.5, 0.5], [-1, 1], (n - 1, n - 1)) * n * speed
    matrix = sp.kronsum(second + np.sin(direction) * first, second + np.cos(direction) * first)
    u = spsolve(matrix.tocsc(), np.ones((n - 1) ** 2)).reshape(n - 1, n - 1)
    strips = np.pad(u.sum(axis=1), 1) / n**2
    expected = [strips.sum(), np.trapezoid(strips[3 * n // 4 :])]

    model = plugin("advection").refined().refined()
    values = model.evaluate({"speed": speed}, [[diffusivity, direction]])
    assert values[0] == pytest.approx(expected, rel=3e-3)
    assert not model.is_batched


@pytest.mark.parametrize("time", [10, 100])
def test_quench_agrees_with_the_series_solution(time):
    conductivity, h = 30.0, 1500.0
    biot, fourier = h * 0.02 / conductivity, conductivity * time / (3.8e6 * 0.02**2)
    brackets = [(k * np.pi, (k + 0.5) * np.pi) for k in range(20)]
    roots = np.array([brentq(lambda r: r * np.sin(r) - biot * np.cos(r), *b) for b in brackets])
    modes = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots)) * np.exp(-(roots**2) * fourier)
    expected = 60 + 790 * np.array([modes.sum(), modes @ np.cos(roots)])
    model = traits_of(plugin("transient")).history.at_times(
        {k: (k, time) for k in ("core", "surface")}
    )
    values = model.evaluate({"oil": 60}, [[conductivity, h]])
    assert values[0] == pytest.approx(expected, rel=5e-4)
