"""Posteriors, against closed forms and draws from the prior."""

from pathlib import Path

import numpy as np
import pytest
from kit import FORMS, answer, cli, means, model_of, python_case
from scipy import stats

import heatrb
from benchmarks.decision_problems import BEAM_DATA, beam, cooling

NORMAL = stats.norm()
TIMES = np.linspace(0, 3, 12)


def of_normals(function, names):
    return heatrb.FunctionModel(function, random=dict.fromkeys(names, NORMAL))


def test_uqlabs_beam():
    found = heatrb.calibrate(beam(), BEAM_DATA)
    assert found.inputs["E"].mean == pytest.approx(23.59, abs=found.inputs["E"].mean_error + 0.02)
    assert found.inputs["E"].std == pytest.approx(1.53, rel=0.08)
    assert np.quantile(found.samples["E"], [0.05, 0.95]) == pytest.approx([22.23, 26.30], abs=0.2)
    assert found.converged
    assert found.fits


def test_a_linear_gaussian_problem_with_a_correlated_prior():
    model = heatrb.FunctionModel(
        lambda x, a, b: {"y": a + b * x, "z": b},
        {"x": (0, 2)},
        {"a": stats.norm(1, 2), "b": stats.norm(0, 1)},
        correlation={("a", "b"): 0.6},
    )
    data = {"x": [0, 1, 2], "y": [0.5, None, 2.4], "z": [np.nan, 1.1, None]}
    found = heatrb.calibrate(model, data, noise={"y": 0.3, "z": 0.5})
    rows, values = np.array([[1, 0], [1, 2], [0, 1]]) / [[0.3], [0.3], [0.5]], [5 / 3, 8, 2.2]
    prior = np.linalg.inv([[4, 1.2], [1.2, 1]])
    covariance = np.linalg.inv(prior + rows.T @ rows)
    mean = covariance @ (prior @ [1, 0] + rows.T @ values)
    assert [each.mean for each in found.inputs.values()] == pytest.approx(mean, abs=0.008)
    assert np.cov(list(found.samples.values())) == pytest.approx(covariance, rel=0.06)
    assert found.inputs["a"].high == pytest.approx(
        mean[0] + 1.96 * covariance[0, 0] ** 0.5, abs=0.02
    )


def test_inputs_that_are_not_fitted_scatter_from_row_to_row():
    logs = np.linspace(-0.5, 1, 10)
    model = of_normals(lambda a, b: np.exp(a + b / 2), "ab")
    (found,) = heatrb.calibrate(model, {"f": np.exp(logs)}, noise=0.01, fit="a").inputs.values()
    assert (found.mean, found.std) == pytest.approx((4 * logs.sum() / 41, 41**-0.5), abs=0.008)


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.slow
def test_the_truth_is_uniform_in_the_posterior():
    """A posterior that is shifted, or half or twice as wide, would fail."""
    model, rng, ranks = cooling(), np.random.default_rng(0), []
    for seed in range(24):
        true, times = model.random.from_cube(rng.random((1, 3))), [0.2, 1, 2.5]
        readings = [model.evaluate({"t": t}, true)[0, 0] + rng.normal() for t in times]
        found = heatrb.calibrate(model, {"t": times, "T": readings}, noise=1, seed=seed)
        ranks += [(x < t).mean() for x, t in zip(found.samples.values(), true[0], strict=True)]
    scores = NORMAL.ppf(ranks)
    assert abs(scores.mean()) < 0.35
    assert 0.75 < scores.std() < 1.3


def test_two_modes_keep_their_weights():
    model = heatrb.FunctionModel(lambda a: a * a, random={"a": stats.norm(0.3, 1)})
    found = heatrb.calibrate(model, {"f": [1]}, noise=0.01)
    assert (found.samples["a"] > 0).mean() == pytest.approx(1 / (1 + np.exp(-0.6)), abs=0.03)
    assert not found.uninformed


def test_what_the_data_leave_open():
    with pytest.warns(heatrb.HeatrbWarning, match="cannot tell a and b apart|did not inform c"):
        found = heatrb.calibrate(of_normals(lambda a, b, c: a + b, "abc"), {"f": [1]}, noise=0.05)
    assert (found.confounded, found.uninformed, found.fits) == ([["a", "b"]], ["c"], True)


@pytest.mark.filterwarnings("ignore:the data")
@pytest.mark.parametrize(
    ("readings", "noise", "message"),
    [
        (20 + 60 * np.cos(TIMES), None, "follow a pattern"),
        (20 + 60 * np.exp(-TIMES) + 9 * (np.arange(12) == 5), 1, "the worst is T"),
        (35 + 45 * np.exp(-TIMES), 0.1, "push air 5.0 standard deviations"),
    ],
)
def test_a_model_that_cannot_fit(readings, noise, message):
    with pytest.warns(heatrb.HeatrbWarning, match=f"cannot fit the data.*{message}"):
        assert not heatrb.calibrate(cooling(), {"t": TIMES, "T": readings}, noise=noise).fits


def test_a_sampler_that_does_not_converge_fails_loudly():
    laws = 'a = { law = "normal", mean = 0, std = 1 }'
    code = "import numpy as np\ndef model(a, b): return np.sin(9 * a) + np.cos(7 * a * b)"
    python_case(code, variables=f"[random]\n{laws}\n{laws.replace('a =', 'b =')}")
    Path("d.csv").write_text("f\n0.3")
    result = cli("calibrate case.toml --data d.csv --noise 1e-6", status=3)
    assert "did NOT converge" in result.stderr
    assert "has not converged" in Path("case-results/calibration.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:.*a regression stands in")
def test_a_regression_is_improved_where_the_posterior_lies():
    data = {"t": TIMES[::3], "T": 18 + 70 * np.exp(-2.2 * TIMES[::3])}
    plain, cheap = (heatrb.calibrate(cooling(), data, noise=0.5, max_solves=n) for n in (None, 200))
    assert cheap.solves <= 200
    for one, other in zip(plain.inputs.values(), cheap.inputs.values(), strict=True):
        assert other.mean == pytest.approx(one.mean, abs=one.mean_error + other.mean_error)
        assert other.mean_error < one.std


SLAB = """
mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [8, 1] }
parameters = { q = [1, 2] }
time = { end = 1, initial = 0, steps = 16 }
material = [{ conductivity = "k", capacity = "c" }]
boundary = [{ on = "left", flux = "q" }]
outputs.face = { boundary_average = "left", time = [0.125, 0.25, 0.5, 1] }
method = { replicates = 8, rtol = 0.01 }
correlation = [{ between = ["k", "c"], value = 0.3 }]

[random]   # the prior
k = { law = "lognormal", mean = 1, std = 0.3 }
c = { law = "lognormal", mean = 1, std = 0.3 }
"""


@pytest.mark.slow
def test_a_history_and_the_case_that_goes_on_from_it():
    values = model_of(SLAB).evaluate({"q": 2}, [[1.3, 0.8]])[0]
    rows = "".join(
        f"2;{t};{v:.5f};ok\n" for t, v in zip([0.125, 0.25, 0.5, 1], values, strict=True)
    )
    Path("d.csv").write_text("Bench run\nq;Time (s);face;note\n" + rows.replace(".", ","))
    found = answer("calibrate case.toml --data d.csv --noise face=0.005")
    for posterior, true in zip(found["inputs"].values(), (1.3, 0.8), strict=True):
        assert posterior["low"] < true < posterior["high"] < posterior["low"] + 0.1
    assert "# the prior" in Path(found["case"]).read_text()
    after = means(f"run {found['case']} --at q=2 --means-only --no-mesh-error")
    assert after == pytest.approx(values, abs=0.03)
    wide = {"q": [2]} | {
        f"face@{t}": [v] for t, v in zip([0.125, 0.25, 0.5, 1], values, strict=True)
    }
    same = heatrb.calibrate(heatrb.load_case("case.toml"), wide, noise={"face": 0.005})
    assert same.inputs["k"].mean == pytest.approx(found["inputs"]["k"]["mean"], abs=0.005)


@pytest.mark.slow
def test_the_heat_sink_takes_few_solves():
    cli("new heat_sink")
    case, hs = heatrb.load_case("heat_sink.toml"), [25, 40, 55]
    chips = [case.model.evaluate({"h": h}, [[16, 27, 180, 0.2]])[0, 0] for h in hs]
    with pytest.warns(heatrb.HeatrbWarning, match="the data"):
        found = heatrb.calibrate(case, {"h": hs, "chip": chips}, noise=0.3)
    assert found.solves <= 100
    assert found.surrogate_shift < 0.1
    assert found.inputs["air"].low < 27 < found.inputs["air"].high < 30


def test_a_form_model_goes_on_from_its_posterior():
    python_case(FORMS, variables="")
    Path("d.csv").write_text(
        f"mu,mean\n2,{heatrb.load_case('case.toml').model.evaluate({'mu': 2}, [[1.2]])[0, 0]}"
    )
    found = answer("calibrate case.toml --data d.csv --noise 1e-4 --surrogate galerkin")
    assert heatrb.load_case(found["case"]).model.refined().random.median() == pytest.approx(
        1.2, abs=1e-3
    )


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.slow
def test_a_field_goes_on_from_its_posterior():
    model_of("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [4, 2] }
        random.g = { field = "matern52", length = 1, terms = 3 }
        material = [{ conductivity = "exp(0.3 * g)" }]
        boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = 1 }]
        outputs.end = { boundary_average = "right" }""")
    found = heatrb.calibrate(heatrb.load_case("case.toml"), {"end": [1.3]}, noise=0.01, store="out")
    assert list(found.inputs) == ["g[0]", "g[1]", "g[2]"]
    assert means("run out/calibrated.toml --means-only") == pytest.approx([1.3], abs=0.005)


def test_inputs_that_the_model_cannot_solve_are_ruled_out():
    model = heatrb.FunctionModel(lambda k: np.sqrt(k), random={"k": stats.norm(3, 1)})
    with pytest.warns(heatrb.HeatrbWarning, match="the model failed on"):
        found = heatrb.calibrate(model, {"f": [1.5]}, noise=0.01)
    assert found.inputs["k"].mean == pytest.approx(2.25, abs=0.003)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("face@1\n1", "", "no line names all of the columns q and one of face@0.125"),
        ("q,face@1\n,1", "", "d.csv: line 2, column 'q': the cell is empty"),
        ("q,face@1\n1,", "", "it has 0 readings"),
        ("q,face@1\n1,hot", "", "line 2, column 'face@1': 'hot' is not a plain number"),
        ("q,face\n1,1", "", "'face' has several times. Add a column named time"),
        ("q,time,face\n1,0.5,1\n1,7,1", "", "line 3: the time 7 lies outside the run"),
        ("q,face@1\n1,1", "--noise fcae=1", "Did you mean 'face'"),
        ("q,face@1\n1,1", "--noise face=0", "a positive standard deviation"),
        ("q,face@1\n1,1", "--noise face=x", "--noise face=x"),
        ("q,face@1\n1,1", "--fit kk", "Did you mean 'k'"),
        ("q,face@1\n1,1", "--fit k", "k+c depend on each other"),
    ],
)
def test_bad_input(data, options, message):
    Path("case.toml").write_text(SLAB)
    Path("d.csv").write_text(data)
    assert message in cli(f"calibrate case.toml --data d.csv {options}", status=2).stderr


@pytest.mark.parametrize(
    "laws",
    [
        '[random.a]\nlaw = "normal"\nmean = 0\nstd = 1\n[random.b]\nlaw = "discrete"\nvalues = [2]',
        '[random]\na.law = "normal"\na.mean = 0\na.std = 1\nb = { law = "discrete", values = [2] }',
        '[random]\nb = { law = "discrete", values = [2] }\n[random.a]\nlaw="normal"\nmean=0\nstd=1',
    ],
)
@pytest.mark.slow
def test_the_new_case_is_right_however_the_laws_are_laid_out(laws):
    python_case("def model(a, b): return a + b", variables=laws)
    heatrb.calibrate(heatrb.load_case("case.toml"), {"f": [2.5]}, noise=0.01, fit="a", store="out")
    random = heatrb.load_case("out/calibrated.toml").model.random
    assert dict(zip(random, random.median(), strict=True)) == pytest.approx(
        {"a": 0.5, "b": 2}, abs=0.01
    )
