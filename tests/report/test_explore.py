"""The page with sliders, driven in Chromium and held against closed forms and `heatrb estimate`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, model_of
from scipy.stats import norm

from benchmarks.browser import CHROMIUM, evaluated, shown_by
from heatrb.common.arrays import spaced
from heatrb.model.abilities import SHOWN_TIMES
from heatrb.report.display_mesh import MOST_POINTS, MOST_SIMPLICES, display_mesh

in_a_browser = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

DRIVER = """
const texts = ["mean", "std", "chance", "time-value", "verdict", "peak", "refusal", "hottest"];
const listed = (values) => values && (values[0].length ? [values[0], values.at(-1)].map(listed) : [...values]);
return JSON.parse(%s).map((settings) => {
  for (const [id, value] of Object.entries(settings)) {
    byId(id).value = value;
    for (const kind of ["input", "change"]) byId(id).dispatchEvent(new Event(kind, { bubbles: true }));
  }
  const { data: [trace] = [], layout } = byId("picture") ?? {};
  const levels = (id) => byId(id).data?.filter((each) => each.text).map((each) => [each.name, each.y[0]]);
  return {
    ...Object.fromEntries(texts.map((id) => [id, byId(id)?.textContent.replaceAll("\\u00a0", " ")])),
    point: data.parameters.map((each, k) => `${each.name}=${byId(`value-${k}`).value}`).join(),
    sobol: [...byId("sobol").rows].map((row) => [...row.cells].map((cell) => cell.textContent)),
    labels: [...document.querySelectorAll("#density .xtitle, #along .xtitle")].map((each) => each.textContent),
    picture: trace && { ...trace, i: 0, j: 0, k: 0, ...Object.fromEntries(["x", "y", "z", "intensity"].map((k) => [k, listed(trace[k])])) },
    marks: layout && (layout.scene ?? layout).annotations,
    eye: layout?.scene?.camera.eye,
    levels: { along: levels("along"), risk: levels("risk") },
    address: location.hash,
    fits: document.documentElement.scrollWidth <= innerWidth,
  };
});"""  # noqa: E501


def drive(settings, address=""):
    """What the page shows after each setting of its controls."""
    return evaluated(
        "case-results/explore.html", DRIVER % json.dumps(json.dumps(settings)), address
    )


def run(case, options="--no-mesh-error"):
    Path("case.toml").write_text(case, "utf-8")
    cli(f"run case.toml {options}")


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)]


# The temperature is q x / k(a, b, z), on any mesh.
BLOCK = """
title = "</script><script>console.error('title')</script>"
mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [2, 2, 2] }
parameters = { a = [0.1, 0.6], b = { range = [1, 10], scale = "log" } }
random.g = { law = "normal", mean = 0, std = 1 }
random.q = { law = "uniform", low = 1, high = 2 }
material = [{ conductivity = "b * exp(a * g)" }]
boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = "q" }]
outputs."</script><b>%{x}" = { boundary_average = "right" }
units = { a = "<a href='x'>$m$</a>" }
method = { replicates = 8 }
"""


@in_a_browser
@pytest.mark.slow
def test_the_sliders_agree_with_estimate():
    run(BLOCK)
    fractions = np.random.default_rng(0).random((10, 2)).tolist()
    settings = [
        {"slider-1": b, "slider-0": a, "threshold": f"{2 / 10**b:.3f}"} for a, b in fractions
    ]
    for shown, setting in zip(drive(settings), settings, strict=True):
        found = answer(
            f"estimate case-results --at {shown['point']} --std --sobol --threshold "
            f"{setting['threshold']}"
        )
        (estimate,), (statistics,), (sobol,) = (
            found[key] for key in ("estimates", "statistics", "sobol")
        )
        for text, true in (
            (shown["mean"], estimate["mean"]),
            (shown["std"], statistics["std"]["value"]),
        ):
            value, error = numbers(text)
            assert abs(value - true) <= error < 0.03 * true
        _, low, high = numbers(shown["chance"])
        assert high - 5 < low <= 100 * statistics["exceedances"][0]["value"] <= high
        for name, _, *texts in shown["sobol"]:
            for (value, error), kind in zip(map(numbers, texts), ("first", "total"), strict=True):
                assert abs(value - sobol[kind][name]["value"]) <= error + 5e-4 < 0.1
        assert shown["labels"] == ["a [<a href='x'>$m$</a>]", "</script><b>%{x}"]
        assert len(shown["sobol"]) == 2
        assert shown["fits"]


# The block is h high and heated from below, so the temperature is 20 + q (h - z) / k.
GROWING = """
mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [3, 3, 3], map = ["x", "y", "h * z"] }
parameters = { h = [0.5, 2], k = [1, 3] }
random.q = { law = "normal", mean = 10, std = 1 }
material = [{ conductivity = "k" }]
boundary = [{ on = "top", temperature = 20 }, { on = "bottom", flux = "q" }]
outputs.top = { maximum = "all" }
outputs.whole = { average = "all" }
units = { temperature = "K", coordinates = "m" }
method = { replicates = 8, rtol = 0.01, surrogate = "galerkin" }
"""


@in_a_browser
@pytest.mark.slow
def test_the_picture_follows_the_parameters_and_the_shape():
    run(GROWING)
    settings = [{}, {"value-0": 0.6, "value-1": 2.7}, {"cut": 0.3}, {"field": 1}]
    opening, moved, cut, spread = drive(settings, "#h=1.9&k=1.2")
    for shown, h, k in ((opening, 1.9, 1.2), (moved, 0.6, 2.7), (cut, 0.6, 2.7)):
        z, values = (np.array(shown["picture"][key]) for key in ("z", "intensity"))
        assert (z.min(), z.max()) == pytest.approx((0, h), abs=2e-3)
        assert values == pytest.approx(20 + 10 * (h - z) / k, abs=0.1)
        assert shown["marks"][0]["z"] == pytest.approx(0, abs=2e-3)
        assert numbers(shown["marks"][0]["text"]) == pytest.approx([20 + 10 * h / k], abs=0.15)
        assert "z = 0 m" in shown["hottest"]
    x, y, z, values = (np.array(spread["picture"][key]) for key in ("x", "y", "z", "intensity"))
    assert values == pytest.approx((0.6 - z) / 2.7, abs=0.015)
    assert y.min() == pytest.approx(0.3, abs=1e-3)
    assert ((np.abs(y - 0.3) < 1e-3) & (np.abs(x - 0.5) < 0.4)).sum() > 6  # the cut has a face
    hover = re.sub(r"<[^>]*>|%\{[^}]*\}|\s", "", opening["picture"]["hovertemplate"])
    assert hover == "Kx=my=mz=m"
    assert re.fullmatch(r"#h=0.6&k=2.7&output=top&above=[\d.]+&field=1&cut=0.3", spread["address"])
    (shared,) = drive([{}], spread["address"])
    for key in ("chance", "hottest", "picture"):
        assert shared[key] == spread[key]


@pytest.mark.parametrize(
    ("heated", "is_from_below", "cut"),
    [("z < 0.2", True, 0), ("z > 0.8", False, 0), ("abs(z - 0.5) < 0.2", False, 0.5)],
)
@pytest.mark.slow
def test_the_picture_opens_on_a_view_of_the_hottest_place(heated, is_from_below, cut):
    run(f"""
        mesh = {{ box = [[0, 0, 0], [1, 1, 1]], cells = [6, 6, 6] }}
        random.q = {{ law = "uniform", low = 1, high = 2 }}
        material = [{{ conductivity = 1, source = "q * ({heated}) * (max(abs(x - 0.5), abs(y - 0.5)) < 0.2)" }}]
        boundary = [{{ convection = {{ h = 0.1, ambient = 0 }} }}]
        outputs.y = {{ average = "all" }}
        method = {{ replicates = 8, rtol = 0.01 }}""")  # noqa: E501
    page = Path("case-results/explore.html").read_text("utf-8")
    start = {k: float(re.search(rf'id="{k}"[^>]* value="(.*?)"', page)[1]) for k in ("tilt", "cut")}
    assert (start["tilt"] < 0, start["cut"]) == (is_from_below, cut)


@in_a_browser
@pytest.mark.slow
def test_a_flat_picture_follows_the_time_and_opens_at_a_peak_between_the_times_shown():
    """The temperature is p s (1 + x) min(t, 1220 - t), as the plate hardly stores heat."""
    run("""
        mesh = { rectangle = [[0, 0], [2, 1]], cells = [2, 2] }
        parameters = { p = [1, 2] }
        random.s = { law = "uniform", low = 1, high = 3 }
        time = { end = 1000, initial = 0, steps = 400 }
        material = [{ conductivity = 1, capacity = 1e-6 }]
        boundary = [{ temperature = "p * s * (1 + x) * min(t, 1220 - t)" }]
        outputs.body = { average = "all" }
        units = { time = "s" }
        method = { replicates = 8, rtol = 0.01, surrogate = "galerkin" }""")
    opening, early, start = drive([{}, {"value-0": "1,3", "time": 40, "threshold": 0}, {"time": 0}])
    assert 244 not in spaced(np.arange(401), SHOWN_TIMES)  # the step of the peak
    assert opening["time-value"] == "610"
    assert numbers(opening["peak"])[:2] == pytest.approx([610, 1.5 * 2 * 2 * 610], rel=2e-3)
    assert "peaks for body at t = 610 s" in Path("case-results/report.html").read_text("utf-8")
    t = float(early["time-value"])
    assert 100 < t < 300
    assert numbers(early["mean"])[0] == pytest.approx(1.3 * 2 * 2 * t, rel=1e-3)
    for shown, level in ((opening, 1.5 * 2 * 610), (early, 1.3 * 2 * t)):
        image = shown["picture"]
        values = np.array(image["z"], dtype=float)
        x = image["x0"] + image["dx"] * np.arange(values.shape[1])
        assert image["type"] == "heatmap"
        assert values == pytest.approx(np.broadcast_to(level * (1 + x), values.shape), rel=0.01)
        assert shown["marks"][0]["x"] == pytest.approx(2)
    assert start["hottest"] == "At t = 0 s, the mean is 0 everywhere."


@in_a_browser
@pytest.mark.slow
@pytest.mark.parametrize("second", ["constants.c = 1", "parameters.c = [0.9, 1.1]"])
def test_a_small_risk_is_shown_against_the_limit(second):
    """The temperature is c exp(g / 10) / k, so its risk above 1 is that of g > 10 log(k / c)."""
    run(f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [2, 2] }}
        parameters.k = [1.1, 1.7]
        {second}
        random.g = {{ law = "normal", mean = 0, std = 1 }}
        material = [{{ conductivity = "k" }}]
        boundary = [{{ on = "left", temperature = 0 }}, {{ on = "right", flux = "c * exp(g / 10)" }}]
        outputs.y = {{ boundary_average = "right" }}
        statistics.thresholds.y = 1
        design.subject_to = ["probability(y > 1) <= 1e-5", "mean(y) <= 0.9"]
        method = {{ replicates = 8, surrogate = "galerkin" }}""")  # noqa: E501
    c = 1 if "constants" in second else 0.95
    points = [c * k for k in (1.25, 1.461, 1.573, 1.66)]
    seen = drive([{"value-0": k} for k in points], f"#c={c}" * (c != 1))
    for shown, k in zip(seen, points, strict=True):
        true = norm.sf(10 * np.log(k / c))
        _, low, high = np.array(numbers(shown["chance"])) / (100 if "%" in shown["chance"] else 1)
        assert true / 2 < low <= true <= high < 2 * true
        assert shown["verdict"] == (
            "is NOT met" if true > 1e-5 else "appears to be met on this mesh"
        )
        assert shown["levels"] == {
            "along": [["threshold", 1], ["limit", 0.9]],
            "risk": [["limit", 1e-5]],
        }


VISITS = """<body><iframe width=480 height=500></iframe><script>
const frame = document.querySelector("iframe"), seen = [];
const loaded = (act) =>
  new Promise((done) => { frame.onload = () => setTimeout(done, 100); act(); });
const byId = (id) => frame.contentDocument.getElementById(id);
const set = (id, value) => {
  byId(id).value = value;
  for (const kind of ["input", "change"])
    byId(id).dispatchEvent(new Event(kind, { bubbles: true }));
};
const look = () => seen.push(Object.fromEntries(
  ["mean", "std", "refusal", "range-0", "time-value", "slider-0", "value-0", "threshold"].map(
    (id) => [id, byId(id).value ?? byId(id).textContent])));
(async () => {
  await loaded(() => { frame.src = "case-results/explore.html"; });
  set("value-0", 1.25); set("time", 3); set("threshold", 9); look();
  await loaded(() => frame.contentDocument.querySelector("nav a").click());
  await loaded(() => history.back());
  look();
  set("output", 1); set("output", 0); look();
  set("value-0", "7"); look();
  set("time", 0); look();
  const { top } = byId("threshold").getBoundingClientRect();
  frame.contentWindow.scrollBy(0, top - 20);  // it now lies under the controls
  byId("threshold").focus();
  seen.push(byId("threshold").getBoundingClientRect().top - byId("controls").offsetHeight);
  document.body.replaceChildren(JSON.stringify(seen));
})();
</script></body>"""


@in_a_browser
@pytest.mark.slow
def test_a_setting_outlasts_back_another_output_and_a_bad_value():
    """The body is heated evenly, so its temperature is 30 + above s t."""
    case = """
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 2] }
        parameters = { above = [1, 2] }  # which is also a key of the address
        random.s = { law = "uniform", low = 1, high = 3 }
        time = { end = 8, initial = 30, steps = 8 }
        material = [{ conductivity = 1, capacity = 1, source = "above * s" }]
        outputs = { body = { average = "all" }, corner = { point = [0, 0] } }
        method = { replicates = 8, rtol = 0.01 }"""
    run(case, "--no-mesh-error --no-maps")
    *seen, clearance = shown_by(VISITS, "--virtual-time-budget=20000")
    first, back, returned, refused, start = seen
    assert numbers(first["mean"])[0] == pytest.approx(37.5, rel=1e-3)
    assert (first["range-0"], first["slider-0"], first["threshold"]) == ("1 to 2", "0.25", "9")
    assert first == back == returned
    said = '"7" is not a number from 1 to 2, so the page shows above = 1.25.'
    assert refused == first | {"refusal": said}
    assert (start["mean"], start["std"]) == ("30", "0")
    assert clearance >= 0
    (shared,) = drive([{}], "#above=1.3&time=3&_above=39.75&q=<b>")
    assert numbers(shared["chance"])[0] == pytest.approx(25, abs=1)
    assert shared["refusal"] == "The address has q=<b>, which this page cannot show."


def test_a_large_mesh_is_simplified_and_keeps_its_field():
    mesh = model_of(BLOCK.replace("[2, 2, 2]", "[36, 36, 36]")).mesh
    shown, spike = display_mesh(mesh, kept=20_000), np.arange(len(mesh.points)) == 20_000
    assert shown.is_simplified
    assert MOST_POINTS / 4 < len(shown.points) <= MOST_POINTS
    assert len(shown.cells) + len(shown.surface) <= MOST_SIMPLICES
    assert shown.restriction @ (mesh.points @ [1, 2, 3]) == pytest.approx(shown.points @ [1, 2, 3])
    assert (shown.restriction @ spike).max() == pytest.approx(1, abs=1e-4)
    sides = np.diff(shown.points[shown.surface], axis=1)
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
    assert area == pytest.approx(6, rel=0.05)
