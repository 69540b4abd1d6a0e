import numpy as np
import pytest
from scipy import stats

import heatrb
from benchmarks import problems
from heatrb.control_variates.intervals import replicate_means
from heatrb.control_variates.polynomials import Polynomials
from heatrb.control_variates.span import Columns, Span
from heatrb.model.sampling import Sample


def set_means(function, laws, rows, seed):
    """Each point set's mean, plain and corrected."""
    sample = Sample(heatrb.RandomInputs(laws), "sobol", 32, (seed, "test", 0))
    values = function(*sample.first(rows).T)[None, :, None]
    plain = replicate_means(values[0, :, 0], 32)
    return plain, plain - Polynomials(sample, values).errors(values)[:, 0, 0]


@pytest.mark.parametrize("rows", [2048, 2**15])
def test_every_point_set_integrates_a_polynomial_exactly(rows):
    laws = {"u": stats.uniform(1, 2), "z": stats.norm(1, 2)}
    plain, corrected = set_means(lambda u, z: u**4 * z**2, laws, rows, 0)
    assert corrected == pytest.approx(242 / 10 * 5, rel=1e-10)
    assert plain.std() > 0.1


def test_fitting_adds_no_bias_to_speak_of():
    """Coefficients from a set's own rows would put the mean a third of its spread off."""
    laws = {name: stats.norm() for name in "abcd"}
    found = [set_means(lambda *z: np.cos(sum(z)), laws, 512, seed)[1].mean() for seed in range(400)]
    assert abs(np.mean(found) - np.exp(-2)) < 0.17 * np.std(found)


def test_a_bounded_output_is_spared_the_tails_of_polynomials():
    model = heatrb.FunctionModel(lambda z: np.tanh(3 * z) + 2, None, {"z": stats.norm()})
    plain, corrected = set_means(lambda z: np.tanh(3 * z), dict(model.random), 4096, 0)
    assert corrected.std() > 3 * plain.std()
    assert heatrb.build(model, reference_size=4096).estimate().stderr < 2 * stats.sem(plain)


def test_discrete_and_correlated_inputs_keep_their_mean():
    laws = {"a": stats.norm(), "b": stats.norm(), "n": stats.poisson(2)}
    model = heatrb.FunctionModel(
        lambda mu, a, b, n: a * b + mu * n + np.cos(mu * a),
        {"mu": (0.5, 1)},
        heatrb.RandomInputs(laws, {("a", "b"): 0.6}),
    )
    estimate = heatrb.build(model, rtol=1e-3).estimate({"mu": 0.8})
    assert estimate.mean == pytest.approx(0.6 + 1.6 + np.exp(-0.32), abs=2 * estimate.half_width)
    assert estimate.tolerance_met


@pytest.mark.parametrize(("inputs", "replicates"), [(1, 256), (2, 8), (7, 64), (600, 32)])
@pytest.mark.slow
def test_any_number_of_inputs_and_sets_gives_the_mean(inputs, replicates):
    laws = {f"z{k}": (stats.uniform(-1, 2), stats.norm())[k % 2] for k in range(inputs)}
    weights = 1 / np.arange(1, inputs + 1)
    model = heatrb.FunctionModel(
        lambda mu, **z: np.cos(mu * weights @ np.array(list(z.values()))), {"mu": (0, 1)}, laws
    )
    rtol = 3e-3 if inputs < 100 else 1e-2
    estimate = heatrb.build(model, rtol=rtol, replicates=replicates).estimate({"mu": 0.9})
    scaled = 0.9 * weights
    mean = np.sinc(scaled[::2] / np.pi).prod() * np.exp(-(scaled[1::2] ** 2).sum() / 2)
    assert estimate.mean == pytest.approx(mean, abs=2 * estimate.half_width)
    assert estimate.tolerance_met


@pytest.mark.slow
def test_a_smooth_problem_needs_a_small_reference_sample():
    """Plain Sobol means err by 3e-6 on these rows."""
    problem = problems.coarse_heat()
    basis = heatrb.build(problem.model, rtol=1e-5, reference_size=2**15)
    estimate = basis.estimate({"mu": 5})
    assert estimate.reference_stderr < 1e-6 * estimate.mean
    assert estimate.mean == pytest.approx(problem.mean(5), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_forty_inputs_give_a_typical_point_far_more_than_the_tolerance(seed):
    model = heatrb.load_case(problems.CASES / "field40.toml").model
    basis = heatrb.build(model, rtol=3e-3, seed=seed)
    points = [model.parameters.at(row) for row in np.random.default_rng(seed).random((40, 3))]
    errors = [estimate.stderr / estimate.mean for estimate in basis.sweep(points)]
    assert np.sqrt(np.mean(np.square(errors))) * basis.offline_cost < 25


@pytest.mark.parametrize("seed", range(5))
def test_a_functions_share_is_what_adding_it_takes_from_all_residuals(seed):
    rng = np.random.default_rng(seed)
    count, rows = rng.integers(4, 30), rng.integers(6, 30)
    columns, weights = Columns.of(rng.normal(size=(2, rows, count))), rng.random((2, count))
    rest = columns[2:]

    def left(*taken):
        shares = Span.of(columns[list(taken)]).distances(rest) / Span.of(columns[:2]).distances(
            rest
        )
        return (shares**2 * weights[:, 2:]).sum(axis=1)

    expected = np.transpose([left(0, 1) - left(0, 1, k) for k in range(2, count)])
    assert Span.of(columns[:2]).shared(rest, weights[:, 2:]) == pytest.approx(expected)
