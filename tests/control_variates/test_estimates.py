import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import heatrb
from benchmarks import coverage, problems

NORMAL, UNIT = {"z": stats.norm()}, {"mu": (0, 1)}


def built(function, parameters=UNIT, **settings):
    return heatrb.build(heatrb.FunctionModel(function, parameters, NORMAL), **settings)


@pytest.mark.slow
def test_the_heat_problem_meets_its_table():
    basis = heatrb.build(heatrb.load_case(problems.CASES / "heat.toml"))
    table = {
        0: (10.0953000, 0.390022),
        2.5: (9.25695862, 0.552666),
        5: (8.66171829, 0.977005),
        7.3: (8.30464175, 1.56010),
        9: (8.19029176, 2.24838),
        10: (8.2274485, 2.89668),
    }
    for mu, (mean, std) in table.items():
        assert basis.estimate({"mu": mu}).mean == pytest.approx(mean * 1e-3, rel=2e-4)
        assert basis.distribution({"mu": mu}).std().value == pytest.approx(std * 1e-3, rel=1e-3)
    for estimate in basis.sweep():
        assert estimate.half_width <= 1e-4 * estimate.mean
        assert estimate.solves <= 64
        assert estimate.stderr == pytest.approx(
            math.hypot(estimate.reference_stderr, estimate.online_stderr)
        )


@pytest.mark.parametrize("name", coverage.MEANS)
@pytest.mark.slow
def test_intervals_hold_the_mean(name):
    problem, rtol = coverage.MEANS[name]
    assert coverage.held(problem(), 80, rtol=3 * rtol).mean() >= 0.89


@pytest.mark.slow
def test_intervals_are_not_simply_wide():
    assert 0.4 < coverage.held(problems.coarse_heat(), 40, rtol=1e-3, confidence=0.5).mean() < 0.7


@pytest.mark.slow
def test_multilevel_intervals_hold_the_finest_mean():
    assert np.less_equal(*coverage.multilevel_errors(20)).mean() >= 0.87


def test_multilevel_sizes_fall_with_the_level():
    basis = heatrb.build(problems.heat_model(8), levels=3, rtol=1e-3)
    assert basis.model.unknowns == 33**2
    first = basis._offline.arrays.sizes[:, 0]
    assert first[0] > first[-1]


@pytest.mark.slow
def test_forty_inputs_at_new_points_agree_with_direct_sampling():
    case = heatrb.load_case(problems.CASES / "field40.toml")
    space = case.model.parameters
    points = [space.at(row) for row in np.random.default_rng(0).random((12, 3))]
    z = stats.norm.ppf(stats.qmc.Sobol(40, rng=1).random(2**14))
    for estimate in heatrb.build(case).sweep(points):
        assert estimate.half_width <= 1e-3 * estimate.mean
        direct = case.model.evaluate(estimate.parameters, z).mean()
        assert estimate.mean == pytest.approx(direct, rel=1e-3)


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_zero_variance(value):
    with pytest.warns(heatrb.HeatrbWarning, match="did not vary"):
        basis = built(lambda mu, z: value * mu + 0 * z)
    estimate = basis.estimate({"mu": 0.3})
    assert (basis.size, estimate.low, estimate.high) == (0, value * 0.3, value * 0.3)
    assert basis.distribution({"mu": 0.3}).std().high == 0


def test_a_mean_of_zero_asks_for_atol():
    with pytest.warns(heatrb.HeatrbWarning, match="set atol"):
        assert not built(lambda mu, z: mu * z).estimate({"mu": 0.5}).tolerance_met
    estimate = built(lambda mu, z: mu * z, atol=1e-3).estimate({"mu": 0.5})
    assert estimate.tolerance_met
    assert abs(estimate.mean) < 1e-3


def test_a_family_of_rank_one_needs_one_function():
    basis = built(lambda mu, z: 3 + mu * z**2)
    assert basis.size == 1
    assert "round-off" in basis.stop_reason
    assert basis.estimate({"mu": 0.5}).mean == pytest.approx(3.5, rel=1e-3)


def test_rows_that_all_miss_the_function_give_no_confident_zero():
    model = heatrb.FunctionModel(
        lambda mu, z: np.maximum(mu - np.exp(z), 0), {"mu": (0, 3)}, NORMAL
    )
    for seed in range(10):
        basis = heatrb.build(model, rtol=0.1, steps=3, seed=seed, max_reference=4096)
        with warnings.catch_warnings(action="ignore"):
            assert basis.estimate({"mu": 0.1}).high > 0


def test_no_parameters():
    assert built(lambda z: np.cos(z), None).estimate().mean == pytest.approx(
        math.exp(-0.5), rel=1e-3
    )


def test_a_rare_event_is_not_taken_for_a_constant():
    estimate = built(lambda z: z > 2.8, None, rtol=0.05).estimate()
    assert estimate.mean == pytest.approx(stats.norm.sf(2.8), rel=0.08)


@pytest.mark.filterwarnings("ignore:.flat. did not vary")
def test_one_build_serves_outputs_of_unlike_size_and_rank():
    basis = built(lambda mu, z: {"flat": 0 * z + 1, "huge": 1e9 + z, "tiny": 1e-9 * np.cos(mu * z)})
    flat, huge, tiny = basis.sweep([{"mu": 0.6}])
    assert (flat.mean, huge.mean) == (1, pytest.approx(1e9, abs=0.1))
    assert tiny.mean == pytest.approx(1e-9 * math.exp(-0.18), rel=1e-3, abs=0)
    assert basis.solves["online"] == tiny.solves
    with pytest.raises(heatrb.InputError, match="several outputs"):
        basis.estimate({"mu": 0.6})


def test_a_basis_that_is_too_small_is_made_up_for_online_or_said_aloud():
    hat = problems.hat().model
    basis = heatrb.build(hat, rtol=1e-2, max_basis=5)
    assert "max_basis" in basis.stop_reason
    assert basis.estimate({"mu": 1.234}).tolerance_met
    with pytest.warns(heatrb.HeatrbWarning, match="tolerance is not met.*max_online"):
        heatrb.build(hat, rtol=1e-2, max_basis=5, max_online=30).estimate({"mu": 1.234})


def test_a_query_outside_the_range_is_answered_with_a_warning():
    basis = built(lambda mu, z: 2 + np.cos(mu * z))
    with pytest.warns(heatrb.HeatrbWarning, match="outside the range"):
        assert basis.estimate({"mu": 1.1}).mean == pytest.approx(2 + math.exp(-0.605), rel=2e-3)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda mu, z: np.log(z + 2), heatrb.ComputationError, "NaN for 'f' at mu=.*, z=-2"),
        (lambda mu, z: z[:-1], heatrb.InputError, "returned shape"),
        (lambda mu, z: z.mean(), heatrb.InputError, "returned shape"),
        (lambda mu, z: z * 1j, heatrb.InputError, "real numbers"),
        (lambda m, z: z, heatrb.InputError, "Name its arguments"),
        (lambda mu, z: math.exp(z), heatrb.ComputationError, "vectorized"),
        (
            lambda mu, z: z + {}[0] if z.max() > 2 else z,
            heatrb.ComputationError,
            "failed at mu.*z=2",
        ),
    ],
)
def test_a_faulty_function_is_named(function, error, message):
    with pytest.raises(error, match=message):
        built(function)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rtl": 0.1}, "Did you mean 'rtol'"),
        ({"rtol": 0}, "both zero"),
        ({"seed": -1}, "seed"),
        ({"greedy": "pool"}, "Did you mean 'pooled'"),
        ({"levels": 2}, "no mesh"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(heatrb.InputError, match=message):
        built(lambda mu, z: z, **settings)


@pytest.mark.parametrize("given", [(-1e308, 1e308), (1e-300, 1e300, "log")])
def test_a_range_whose_width_overflows_is_refused(given):
    with pytest.raises(heatrb.InputError, match=r"parameter 'mu'.*too wide"):
        built(lambda mu, z: z, {"mu": given})


@pytest.mark.parametrize("call", [heatrb.build, heatrb.diagnose, heatrb.refine])
def test_a_misshapen_model_is_refused_before_any_solve(call):
    model = heatrb.FunctionModel(lambda mu, z: z, UNIT, NORMAL)
    model.batch_size = 0
    with pytest.raises(heatrb.InputError, match="needs batch_size"):
        call(model)


def test_a_model_of_complex_values_is_refused():
    model = heatrb.FunctionModel(lambda mu, z: z, UNIT, NORMAL)
    model.evaluate = lambda mu, z: 1j * z
    with pytest.raises(heatrb.InputError, match="complex"):
        heatrb.build(model)


def test_a_models_masked_values_are_not_read_as_numbers():
    model = heatrb.FunctionModel(lambda mu, z: z, UNIT, NORMAL)
    model.evaluate = lambda mu, z: np.ma.log(z + 2)
    with pytest.raises(heatrb.ComputationError, match=r"NaN for 'f' at .*z=-2"):
        heatrb.build(model)


def test_results_print_rounded_and_become_columns():
    basis = built(lambda mu, z: {"<b>": 2 + np.cos(mu * z)})
    estimates = basis.sweep([{"mu": 0.2}, {"mu": 0.7}])
    assert pd.DataFrame(estimates.columns())["mu"].tolist() == [0.2, 0.7]
    value, error = repr(estimates[1]).split(" = ")[1].split(" at ")[0].split(" ± ")
    assert 10 <= float(error) * 10 ** len(value.split(".")[1]) <= 100
    assert "&lt;b&gt;" in estimates._repr_html_()
