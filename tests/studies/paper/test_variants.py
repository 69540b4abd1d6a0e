"""The greedies against the paper's listings."""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg
from scipy import stats

import heatrb
from heatrb.control_variates.greedy import RANK
from heatrb.control_variates.greedy import basis_points as chosen
from heatrb.control_variates.offline import choose_basis as select
from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.settings import Settings
from heatrb.control_variates.variants import paper_trial_set, step_sample
from heatrb.snapshots.evaluator import Evaluator


class Trace:
    """A greedy run, with plain NumPy versions of what it computed."""

    def __init__(self, model, **given):
        defaults = {"sampling": "iid", "reference_size": 4000, "trial_size": 30}
        self.model, self.settings = model, Settings(**defaults | given)
        self.table = reference_table(Evaluator(model), self.settings)
        self.selection = select(self.table, self.settings)
        self.steps = self.selection.steps
        self.trial = paper_trial_set(model.parameters, self.settings)
        self.reference = self.table.sample.first(self.settings.fixed_reference)

    def centred(self, mus, z):
        values = np.array([self.model.evaluate(mu, z)[:, 0] for mu in mus]).reshape(-1, len(z)).T
        return values - values.mean(axis=0)

    def variances(self, n, z):
        """Of the trial set's residuals after n - 1 functions."""
        basis, trial = self.centred(chosen(self.steps[: n - 1]), z), self.centred(self.trial, z)
        return (trial - basis @ np.linalg.lstsq(basis, trial)[0]).var(axis=0)

    def sample(self, n, attempt, size):
        return step_sample(self.table, self.settings, n, attempt).first(size)


def test_imc_is_a_pivoted_qr_of_the_reference_table(hat):
    trace = Trace(hat.model, greedy="imc", steps=20, trial_size=60)
    table = trace.centred(trace.trial, trace.reference) / math.sqrt(4000)
    r, pivots = scipy.linalg.qr(table, mode="r", pivoting=True)
    assert chosen(trace.steps) == [trace.trial[k] for k in pivots[:20]]
    np.testing.assert_allclose([s.theta for s in trace.steps], np.abs(np.diag(r))[:20], rtol=1e-9)


@pytest.mark.parametrize("growth", ["bounded", "printed"])
@pytest.mark.parametrize("greedy", ["hmc", "shmc"])
def test_heuristics_follow_the_listing_try_by_try(hat, greedy, growth):
    trace = Trace(hat.model, greedy=greedy, growth=growth, steps=6, reference_size=20_000)
    size, last_theta2 = 10, None
    for step in trace.steps:
        theta2 = trace.variances(step.n, trace.reference)
        for attempt in itertools.count(1):
            beta2 = trace.variances(step.n, trace.sample(step.n, attempt, size))
            best = beta2.argmax()
            tested = [best] if greedy == "hmc" else theta2 > 1e-20
            if np.abs(1 - beta2[tested] / theta2[tested]).max() < 1 - 0.9**2:
                break
            ratio = (last_theta2 / theta2[best]) ** 2 if last_theta2 else 0
            factor = max(1.1, ratio if growth == "printed" else min(ratio, 2))
            size = math.ceil(round(factor * size, 6) + 1)
        assert (step.parameters, step.samples, step.tries) == (trace.trial[best], size, attempt)
        assert (step.theta**2, step.beta**2) == pytest.approx((theta2[best], beta2[best]))
        last_theta2 = theta2[best]
    assert any(step.tries > 1 for step in trace.steps[1:])


def test_every_try_has_a_fresh_sample(wave):
    trace = Trace(wave, greedy="hmc", steps=5)
    unchosen = next(mu["mu"] for mu in trace.trial if mu not in chosen(trace.steps))
    seen = [z for mu, z in wave.calls if mu == unchosen]
    fresh = [z for z in seen if not np.isin(z, trace.reference).all()]
    assert len(fresh) == sum(step.tries for step in trace.steps) > len(trace.steps)
    everything = np.concatenate([*fresh, trace.reference[:, 0]])
    assert len(np.unique(everything)) == len(everything)


@pytest.mark.parametrize(
    "given",
    [
        {"greedy": "hmc", "growth": "printed"},
        {"greedy": "shmc", "gamma": 0.9999},
        {"greedy": "hmc", "first_sample_size": 900},
        {"greedy": "mc", "schedule": [20, 900]},
    ],
)
def test_sizes_stop_at_the_reference_size(sqrt, given):
    sizes = [s.samples for s in Trace(sqrt.model, reference_size=500, steps=6, **given).steps]
    assert sizes == sorted(sizes)
    assert sizes[-1] == 500


def test_mc_takes_its_schedule_and_stops_at_its_end(wave):
    trace = Trace(wave, greedy="mc", schedule=[20, 50, 30])
    assert [(s.samples, s.tries) for s in trace.steps] == [(20, 1), (50, 1), (30, 1)]
    for step in trace.steps:
        beta2 = trace.variances(step.n, trace.sample(step.n, 1, step.samples))
        assert step.parameters == trace.trial[beta2.argmax()]


@pytest.mark.parametrize("greedy", ["hmc", "shmc"])
def test_heuristics_stop_once_the_online_error_is_the_smaller(wave, greedy):
    steps = Trace(wave, greedy=greedy).steps
    holds = [(s.std**2 - s.theta**2) / 4000 > s.theta**2 / s.samples for s in steps]
    assert holds == [False] * (len(steps) - 1) + [True]
    longer = Trace(wave, greedy=greedy, steps=len(steps) + 2)
    assert longer.selection.rule_stop == len(steps) == len(longer.steps) - 2


def test_imc_stops_below_epsilon(wave):
    steps = Trace(wave, greedy="imc", epsilon=1e-3).steps
    assert steps[-1].theta < 1e-3 <= steps[-2].theta


@pytest.mark.parametrize("greedy", ["hmc", "shmc", "imc"])
def test_a_family_of_rank_two_gives_two_functions(greedy):
    model = heatrb.FunctionModel(
        lambda mu, z: z + mu * z**2, {"mu": (0, 1)}, {"z": stats.uniform()}
    )
    selection = Trace(model, greedy=greedy, steps=5).selection
    assert (len(selection.steps), selection.reason) == (2, RANK)


def test_iid_settings_give_the_papers_estimator(wave):
    given = {"greedy": "hmc", "sampling": "iid", "online": "iid", "steps": 4, "M_ref": 3000}
    basis = heatrb.build(wave, rtol=0.5, **given)
    reference = reference_table(Evaluator(wave), basis.settings).sample.first(3000)
    wave.calls.clear()
    estimate = basis.estimate({"mu": 4.4})
    small = np.concatenate([z for _, z in wave.calls])
    assert len(small) == basis.steps[-1].samples
    assert not np.isin(small, reference).any()

    mus = np.array([step.parameters["mu"] for step in basis.steps])
    controls, f = 2 + np.sin(np.outer(mus, small)), 2 + np.sin(4.4 * small)
    covariance = np.cov(controls, f)
    weights = np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])
    means = (2 + np.sin(np.outer(mus, reference))).mean(axis=1)
    expected = weights @ means + f.mean() - weights @ controls.mean(axis=1)
    assert estimate.mean == pytest.approx(expected, rel=1e-10)
