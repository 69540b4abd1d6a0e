"""Statistics that reach their targets, and those that must not be trusted."""

from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, edit, warned
from scipy import stats

import heatrb
from benchmarks import problems
from benchmarks.surrogate_problems import plate
from heatrb.control_variates.sample_warnings import pareto_index


@pytest.mark.slow
def test_with_a_surrogate_the_heat_sink_meets_every_target():
    cli("new heat_sink")
    found = answer("run heat_sink.toml --at h=40 --no-maps --no-converge")
    (indices,), (statistics,) = found["sobol"], found["statistics"]
    for name, total in indices["total"].items():
        assert 0 <= indices["first"][name]["value"] <= total["value"] <= 1
        assert total["high"] - total["low"] <= 0.02
    (chance,) = statistics["exceedances"]
    assert chance["high"] - chance["low"] <= 0.06 * chance["value"]
    assert not found["reached"]
    assert sum(found["solves"].values()) <= 48


def test_sobol_indices_along_a_parameter():
    Path("f.py").write_text("def f(mu, a, b): return 10 + mu * a + b")
    laws = "\n".join(f'{name} = {{ law = "normal", mean = 0, std = 1 }}' for name in "ab")
    Path("f.toml").write_text(f'model.python = "f.py:f"\nparameters.mu = [0, 3]\n[random]\n{laws}')
    found = answer("run f.toml --rtol 1e-2")
    assert len(found["sobol_curves"]) == 21
    for each in found["sobol_curves"]:
        mu, total = each["parameters"]["mu"], each["total"]["a"]
        assert total["value"] == pytest.approx(
            mu**2 / (1 + mu**2), abs=total["high"] - total["low"] + 1e-9
        )
    assert not found["reached"]


def test_what_was_not_reached_is_said():
    Path("f.py").write_text("import numpy as np\ndef f(a, b): return 30 + np.sin(9 * a * b) + a")
    laws = "\n".join(f'{name} = {{ law = "normal", mean = 0, std = 1 }}' for name in "ab")
    Path("f.toml").write_text(f'model.python = "f.py:f"\n[random]\n{laws}')
    reached = " ".join(answer("run f.toml --rtol 1e-2")["reached"])
    assert "Sobol indices are known to" in reached
    assert "standard deviation of f is known to" in reached


def test_a_small_probability_that_the_budget_leaves_rough_is_said():
    Path("f.py").write_text("def f(a, b): return 30 + a + b")
    laws = "\n".join(f'{name} = {{ law = "normal", mean = 0, std = 1 }}' for name in "ab")
    Path("f.toml").write_text(f'model.python = "f.py:f"\n[random]\n{laws}')
    found = answer("run f.toml --max-solves 32 --threshold 34 --no-report")
    assert "probability above 34 of f is known to" in " ".join(found["reached"])


@pytest.mark.parametrize("name", ["fin", "elasticity"])
@pytest.mark.slow
def test_polynomials_meet_the_targets_without_a_surrogate(name):
    cli(f"new {name}")
    found = answer(f"run {name}.toml --surrogate none --no-report --no-mesh-error")
    assert not found["reached"]
    assert not found["warnings"]


def test_a_density_from_few_rows_is_smooth():
    """A plain histogram of 1,024 rows in 40 bins is off by a fifth of the peak."""
    laws = dict.fromkeys("abcd", stats.norm())
    model = heatrb.FunctionModel(lambda a, b, c, d: np.exp((a + b + c + d) / 10), random=laws)
    found = heatrb.build(model, rtol=1e-2).distribution(samples=1024).density()
    true = np.diff(stats.lognorm(0.2).cdf(found.edges)) / np.diff(found.edges)
    assert np.abs(found.value - true).max() < 0.04 * true.max()
    assert np.mean((found.low <= true) & (true <= found.high)) >= 0.9


@pytest.mark.parametrize("seed", range(5))
def test_a_threshold_at_a_value_that_many_rows_share(seed):
    found = heatrb.build(problems.put().model, rtol=1e-2, seed=seed).distribution({"mu": 1.3})
    chance = found.exceedance(0)
    assert chance.value == pytest.approx(stats.norm.cdf(np.log(1.3)), abs=0.003)
    assert chance.high - chance.low < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_the_statistics_of_a_switch_that_moves(seed):
    found = heatrb.build(problems.switch().model, rtol=1e-2, seed=seed).distribution({"p": 0.0139})
    chance, std = found.exceedance(1), found.std()
    assert chance.low <= 0.0139 <= chance.high < 0.018
    assert std.low <= 9 * (0.0139 * 0.9861) ** 0.5 <= std.high < 1.15
    assert found.quantile(0.5).value == 1


@pytest.mark.parametrize("rho", [0.0001, 0.8, -0.5])
def test_shapley_effects_of_a_linear_model(rho):
    """For a + 2 b + c, with a and b correlated: Owen and Prieur's closed form."""
    laws = dict.fromkeys("abc", stats.norm())
    model = heatrb.FunctionModel(
        lambda a, b, c: 9 + a + 2 * b + c, random=laws, correlation={("a", "b"): rho}
    )
    found = heatrb.build(model, rtol=1e-2).sobol(samples=2**14)
    variance, of_a = 6 + 4 * rho, 1 + 2 * rho + 1.5 * rho**2
    assert found.shapley["a"].value == pytest.approx(of_a / variance, abs=0.01)
    assert found.shapley["a"].value + found.shapley["b"].value == pytest.approx(
        found.total["a+b"].value
    )


@pytest.mark.parametrize("surrogate", ["galerkin", "none"])
def test_maps_of_the_total_indices(surrogate):
    """The temperature is a (1 - x) + b x, so a's index follows from the two variances."""
    ends = '{ on = "left", temperature = "a" }, { on = "right", temperature = "b" }'
    model = plate("{ conductivity = 1 }", ends)
    maps, x = (
        heatrb.build(model, surrogate=surrogate, atol=0.01).maps({"mu": 0}),
        model.mesh.points[:, 0],
    )
    assert maps.sobol["a"] == pytest.approx((1 - x) ** 2 / ((1 - x) ** 2 + 12 * x**2), abs=0.02)
    assert maps.sobol["c"].max() < 1e-4


def test_round_off_has_no_sobol_index_but_a_tiny_output_has(fault):
    fault("round-off")
    assert not answer("run case.toml --no-report")["sobol"]
    laws = dict.fromkeys("ab", stats.norm())
    tiny = heatrb.build(heatrb.FunctionModel(lambda a, b: 1e-15 * (a + b), random=laws), atol=1e-17)
    assert tiny.sobol().total["a"].value == pytest.approx(0.5, abs=0.05)


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
def test_a_value_that_ties_with_a_threshold_is_not_above_it():
    model = heatrb.FunctionModel(lambda z: 0.1 + 0.2 + 0 * z, random={"z": stats.norm()})
    assert heatrb.build(model).distribution().exceedance(0.3).value == 0


def test_a_conductivity_that_reaches_zero_is_said(fault):
    fault("infinite-mean")
    assert "a conductivity reaches 0" in warned("build case.toml")
    edit("case.toml", "low = 0", "low = 0.3")
    assert not warned("build case.toml")


@pytest.mark.parametrize(
    ("law", "is_heavy"), [(stats.pareto(0.8), True), (stats.lognorm(1), False), (stats.t(5), False)]
)
def test_a_pareto_index_tells_heavy_tails(law, is_heavy):
    indices = [pareto_index(law.rvs(2**15, random_state=seed)) for seed in range(40)]
    assert np.mean((np.array(indices) > 0.8) == is_heavy) >= 0.95


def test_a_heavy_tail_and_a_loose_tolerance_are_said():
    with pytest.warns(heatrb.HeatrbWarning, match="very heavy tail"):
        heatrb.build(
            heatrb.FunctionModel(lambda u: 1 / u, random={"u": stats.uniform()}),
            max_reference=2**15,
        )
    with pytest.warns(heatrb.HeatrbWarning, match="give atol instead, such as 0.001"):
        heatrb.build(heatrb.FunctionModel(lambda z: 300 + z, random={"z": stats.norm(0, 0.1)}))
