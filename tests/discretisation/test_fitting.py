"""The fit of a difference between meshes, and the bounds that rest on it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatrb.discretisation.correction import Extrapolation
from heatrb.discretisation.fitting import fit_differences


def test_a_sparse_relative_difference_is_found_exactly():
    rng = np.random.default_rng(0)
    x, values = rng.normal(size=(48, 10)), rng.lognormal(size=(48, 1))
    differences = values * (0.03 + 0.01 * x[:, [4]])
    fit = fit_differences(x[:16], values[:16], differences[:16], 0.95)
    assert fit.at(x[16:], values[16:]) == pytest.approx(differences[16:])


def test_the_bound_holds_on_new_samples_though_terms_are_chosen_among_many():
    held = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x, values = rng.normal(size=(216, 12)), 5 + rng.normal(size=(216, 1))
        differences = 1 + 0.3 * x[:, [0]] + 0.1 * x[:, [1]] * x[:, [2]]
        fit = fit_differences(x[:16], values[:16], differences[:16], 0.95)
        bias = (fit.at(x[16:], values[16:]) - differences[16:]).mean()
        held.append(abs(bias) <= (fit.error * fit.scale(values[16:])).mean())
    assert np.mean(held) >= 0.95


@given(st.floats(0.01, 0.74), st.floats(-1, 1).filter(lambda error: abs(error) > 1e-3))
def test_three_solves_bound_any_steady_rate(ratio, error):
    x = np.linspace(-1, 1, 8)[:, None]
    exact = 10 + x
    solves = [exact - error * ratio**k for k in range(3)]
    shift = Extrapolation.of(x, solves[0], solves, 1 / 15, 0.95).at(x, solves[0], slice(None))
    assert (shift.value - shift.below <= error + 1e-9).all()
    assert (shift.value + shift.above >= error - 1e-9).all()


def test_values_near_zero_do_not_blow_the_correction_up():
    rng = np.random.default_rng(0)
    x, values = rng.normal(size=(16, 3)), 1e-9 * rng.lognormal(size=(16, 1))
    differences = 1e-3 + 1e5 * values
    fit = fit_differences(x, values, differences, 0.95)
    assert fit.at(x, values) == pytest.approx(differences)
    assert np.abs(fit.at(x, values + 0.1)).max() < 10 * differences.max()
