"""Form models in time, against closed forms."""

import numpy as np
import pytest
import skfem
from scipy import stats

import heatrb
from heatrb.model.traits import traits_of

MASS = skfem.BilinearForm(lambda u, v, w: u * v)
DIFFUSION = skfem.BilinearForm(lambda u, v, w: u.grad[0] * v.grad[0])
MODE = skfem.LinearForm(lambda v, w: 2 * np.sin(np.pi * w.x[0]) * v)


def rod(*more, **changes):
    """Its first mode decays at the rate k pi^2."""
    options = {
        "random": {"k": stats.uniform(0.1, 0.1)},
        "fixed": {"all": 0},
        "storage": [MASS],
        "time": {"end": 1, "initial": lambda w: np.sin(np.pi * w.x[0])},
        "outputs": {"mode": MODE},
    }
    terms = [heatrb.Term(DIFFUSION, "k"), *more]
    return heatrb.FormModel(
        skfem.MeshLine().refined(4), skfem.ElementLineP2(), terms, **options | changes
    )


@pytest.mark.parametrize("output", [MODE, lambda w: w.u.max()])
def test_a_mode_decays(output):
    model, k = rod(outputs={"mode": output}), np.array([[0.1], [0.2]])
    assert model.evaluate({}, k) == pytest.approx(np.exp(-k * np.pi**2), rel=1e-3)
    history = traits_of(model).history
    curve = history.histories(k[:1], 10_000)[0, :, 0]
    assert curve == pytest.approx(np.exp(-0.1 * np.pi**2 * history.grid.times), rel=1e-3)


def test_a_load_and_a_fixed_value_may_use_the_time():
    """The solution is sin(5 t) everywhere."""
    model = rod(
        heatrb.Term(skfem.LinearForm(lambda v, w: 1.0 * v), lambda w: 5 * np.cos(5 * w.t)),
        fixed={"all": lambda w: np.sin(5 * w.t)},
        time={"end": 1, "initial": 0},
    )
    assert model.solve({}, [[0.15]])[0] == pytest.approx(np.sin(5), rel=1e-3)


def test_a_galerkin_surrogate_gives_the_mean_in_total():
    basis = heatrb.build(rod(identity="rod"), surrogate="galerkin", store="out")
    exact = (np.exp(-0.1 * np.pi**2) - np.exp(-0.2 * np.pi**2)) / (0.1 * np.pi**2)
    for own in (basis, heatrb.load("out", model=rod(identity="rod"))):
        assert own.estimate().total.low <= exact <= own.estimate().total.high
        assert own.estimate().total.half_width < 1e-3 * exact
    assert basis.surrogate["kind"] == "galerkin"
    assert basis.offline_cost <= 48


@pytest.mark.parametrize(
    ("more", "changes", "message"),
    [
        ([], {"time": None}, "storage and time go together"),
        ([], {"time": {"end": 1}}, "time.initial"),
        ([], {"storage": [MODE]}, "storage: give bilinear forms"),
        ([], {"storage": [heatrb.Term(MASS, lambda w: 1 + w.t)]}, "cannot use the time"),
        (
            [skfem.BilinearForm(lambda u, v, w: u.grad[0] * v)],
            {},
            "terms: their matrix is not symmetric",
        ),
    ],
)
def test_what_cannot_be_stepped_is_refused(more, changes, message):
    with pytest.raises(heatrb.InputError, match=message):
        rod(*more, **changes)
