import numpy as np
import pytest
from scipy import stats

import heatrb
from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.variants import step_sample
from heatrb.snapshots.evaluator import Evaluator

SMALL = {"reference_size": 3000, "trial_size": 25, "steps": 4}


def values(mus, z):
    return 2 + np.sin(z * np.array([mu["mu"] for mu in mus]))


def fit(controls, f):
    """The weights, and the residual's standard deviation."""
    controls, f = controls - controls.mean(axis=0), f - f.mean(axis=0)
    weights = np.linalg.lstsq(controls, f)[0]
    return weights, (f - controls @ weights).std(axis=0)


def test_arrays_equal_their_definitions(wave):
    points = [{"mu": 2.2}, {"mu": 9.5}]
    found = heatrb.diagnose(wave, points=points, **SMALL)
    table = reference_table(Evaluator(wave), found.settings)
    reference = table.sample.first(3000)
    f_ref = values(points, reference)
    for k, size in enumerate(found.samples):
        z = step_sample(table, found.settings, k + 1, int(found.tries[k])).first(size)
        f, controls = values(points, z), values(found.chosen[:k], z)
        controls_ref = values(found.chosen[:k], reference)
        weights, beta = fit(controls, f)
        estimate = controls_ref.mean(axis=0) @ weights + (f - controls @ weights).mean(axis=0)
        after = fit(values(found.chosen[: k + 1], z), f)[1]
        np.testing.assert_allclose(found.theta_mu[k], fit(controls_ref, f_ref)[1])
        np.testing.assert_allclose(found.beta_mu[k], beta)
        np.testing.assert_allclose(found.error[k], np.abs(estimate / f_ref.mean(axis=0) - 1))
        np.testing.assert_allclose(found.plain_samples[k], f_ref.var(axis=0) * size / after**2)


def test_theta_lies_between_its_bounds(wave):
    found = heatrb.diagnose(wave, greedy="imc", **SMALL)
    np.testing.assert_allclose(found.ratio, 1)
    np.testing.assert_allclose(found.beta, found.theta)
    assert (found.width_bound > 0).all()
    assert (found.width_bound <= found.theta).all()
    assert (found.theorem_samples > found.samples).all()


def test_the_theorems_first_step_by_hand():
    """mu z on (0, 1), for mu = 2: K_inf = 1, K_L = 2 and theta_1^2 = 1/3."""
    model = heatrb.FunctionModel(lambda mu, z: mu * z, {"mu": (1, 2)}, {"z": stats.uniform()})
    found = heatrb.diagnose(model, trial=[{"mu": 2}], sampling="sobol", reference_size=4096)
    assert found.kappa[0] == pytest.approx(0.19 / 3 / 16, rel=1e-3)
    assert found.theorem_samples[0] == pytest.approx(np.log(40) / found.kappa[0] ** 2, abs=1)


# A factor of 1.5 about the values at full size allows for the smaller reference sample.
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hat", {1: (0.42, 0.42), 10: (0.05, 0.08), 20: (0.015, 0.019), 30: (0.008, 0.010)}),
        ("sqrt", {1: (0.45, 0.45), 10: (1.1e-4, 1.5e-4), 20: (2.1e-5, 2.4e-5), 30: (8e-6, 1.2e-5)}),
    ],
)
def test_theta_falls_as_known(request, name, expected):
    case = request.getfixturevalue(name)
    found = heatrb.diagnose(case, reference_size=8000, trial_size=150, steps=30, points=[])
    for n, (low, high) in expected.items():
        assert low / 1.5 < found.theta_chosen[n - 1] < 1.5 * high


def test_unprofiled_steps_are_blank(wave):
    found = heatrb.diagnose(wave, profile=[2], **SMALL)
    assert np.isfinite(found.error).all(axis=1).tolist() == [False, True, False, False]
    assert np.isfinite(found.theta_mu).all()


def test_one_of_several_outputs(wave):
    model = heatrb.FunctionModel(
        lambda mu, z: {"line": mu * z, "wave": 2 + np.sin(mu * z)}, wave.parameters, wave.random
    )
    found = heatrb.diagnose(model, output="wave", **SMALL)
    assert found.columns() == heatrb.diagnose(wave, **SMALL).columns()
    with pytest.raises(heatrb.InputError, match="pass output="):
        heatrb.diagnose(model, **SMALL)


def test_a_constant_takes_no_step(wave):
    model = heatrb.FunctionModel(lambda mu, z: mu + 0 * z, wave.parameters, wave.random)
    assert heatrb.diagnose(model, **SMALL).theta_mu.shape == (0, 21)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"profile": [0]}, "counted from 1"), ({"greedy": "hcm"}, "hmc"), ({"stps": 3}, "steps")],
)
def test_bad_arguments(wave, given, message):
    with pytest.raises(heatrb.InputError, match=message):
        heatrb.diagnose(wave, **given)
