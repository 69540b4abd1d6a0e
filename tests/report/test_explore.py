"""The page with sliders, driven in Chromium and held against `heatrb estimate`."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, model_of

from heatrb.report.display_mesh import MOST_POINTS, MOST_SIMPLICES, display_mesh

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
in_a_browser = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

DRIVER = """<script>
const texts = ["mean", "std", "chance", "time-value"];
const seen = JSON.parse(%s).map((settings) => {
  for (const [id, value] of Object.entries(settings)) {
    byId(id).value = value;
    byId(id).dispatchEvent(new Event("input"));
  }
  const solid = byId("solid")?.data[0];
  return {
    ...Object.fromEntries(texts.map((id) => [id, byId(id).textContent])),
    point: data.parameters.map((each, k) => `${each.name}=${byId(`value-${k}`).value}`).join(),
    sobol: [...byId("sobol").rows].map((row) => [...row.cells].map((cell) => cell.textContent)),
    labels: [...document.querySelectorAll(".xtitle")].map((each) => each.textContent),
    solid: solid && { y: solid.y, x: solid.x, values: solid.intensity },
    fits: document.documentElement.scrollWidth <= innerWidth,
  };
});
document.body.replaceChildren(JSON.stringify(seen));
</script></body>"""


def drive(page, settings):
    """What the page shows after each setting of its controls. Its console must stay empty."""
    text = Path(page).read_text("utf-8")
    assert len(text.encode()) < 15e6
    start, _, _ = text.rpartition("</body>")
    return shown_by(start + DRIVER % json.dumps(json.dumps(settings)))


def shown_by(page, *options):
    """The JSON that a page leaves as its body."""
    Path("driven.html").write_text(page, "utf-8")
    words = [
        CHROMIUM,
        "--headless",
        "--dump-dom",
        "--enable-logging=stderr",
        "--window-size=500,900",
    ]
    words += ["--enable-unsafe-swiftshader", "--use-angle=swiftshader", "--user-data-dir=profile"]
    words += ["--no-first-run", "--disable-background-networking", "--disable-component-update"]
    words += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [*words, *options, Path("driven.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert not [
        line for line in done.stderr.splitlines() if "CONSOLE" in line and "GPU stall" not in line
    ]
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.DOTALL)[1]))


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
    Path("case.toml").write_text(BLOCK)
    cli("run case.toml --no-mesh-error")
    fractions = np.random.default_rng(0).random((10, 2)).tolist()
    settings = [
        {"slider-1": b, "slider-0": a, "threshold": f"{2 / 10**b:.3f}"} for a, b in fractions
    ]
    *seen, cut = drive("case-results/explore.html", [*settings, {"cut": 0.3}])
    for shown, setting in zip(seen, settings, strict=True):
        found = answer(
            f"estimate case-results --at {shown['point']} --std --sobol --threshold "
            f"{setting['threshold']}"
        )
        (estimate,), (statistics,), (sobol,) = (
            found["estimates"],
            found["statistics"],
            found["sobol"],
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
        assert shown["labels"] == ["</script><b>%{x}", "a [<a href='x'>$m$</a>]"]
        assert len(shown["sobol"]) == 2
        assert shown["fits"]
    x, y, values = (np.array(cut["solid"][key]) for key in ("x", "y", "values"))
    assert y.min() == pytest.approx(0.3)
    assert ((np.abs(y - 0.3) < 1e-6) & (np.abs(x - 0.5) < 0.4)).sum() > 6  # the cut has a face
    assert values == pytest.approx(1.5 * np.exp(0.35**2 / 2) / 10**0.5 * x, rel=0.01, abs=1e-6)


@in_a_browser
@pytest.mark.slow
def test_the_slider_for_time():
    """The body is heated evenly, so its temperature is p s t."""
    Path("case.toml").write_text("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 2] }
        parameters = { p = [1, 2] }
        random.s = { law = "uniform", low = 1, high = 3 }
        time = { end = 8, initial = 0, steps = 8 }
        material = [{ conductivity = 1, capacity = 1, source = "p * s" }]
        outputs.body = { average = "all" }
        method = { replicates = 8, rtol = 0.01 }""")
    cli("run case.toml --no-mesh-error --no-maps")
    (shown,) = drive(
        "case-results/explore.html", [{"value-0": "1,3", "time": 3, "threshold": 9.75}]
    )
    assert shown["time-value"] == "3"
    assert numbers(shown["mean"])[0] == pytest.approx(7.8, rel=1e-3)
    assert numbers(shown["chance"])[0] == pytest.approx(25, abs=1)


VISITS = """<body><iframe></iframe><script>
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
  await loaded(() => { frame.contentWindow.location = "case-results/report.html"; });
  await loaded(() => history.back());
  look();
  set("output", 1); set("output", 0); look();
  set("value-0", "7"); look();
  set("time", 0); look();
  document.body.replaceChildren(JSON.stringify(seen));
})();
</script></body>"""


@in_a_browser
@pytest.mark.slow
def test_a_setting_outlasts_back_another_output_and_a_bad_value():
    """The body is heated evenly, so its temperature is 30 + p s t."""
    Path("case.toml").write_text("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 2] }
        parameters = { p = [1, 2] }
        random.s = { law = "uniform", low = 1, high = 3 }
        time = { end = 8, initial = 30, steps = 8 }
        material = [{ conductivity = 1, capacity = 1, source = "p * s" }]
        outputs = { body = { average = "all" }, corner = { point = [0, 0] } }
        method = { replicates = 8, rtol = 0.01 }""")
    cli("run case.toml --no-mesh-error --no-maps")
    options = "--allow-file-access-from-files", "--virtual-time-budget=20000"
    first, back, returned, refused, start = shown_by(VISITS, *options)
    assert numbers(first["mean"])[0] == pytest.approx(37.5, rel=1e-3)
    assert (first["range-0"], first["slider-0"], first["threshold"]) == ("1 to 2", "0.25", "9")
    assert first == back == returned
    said = '"7" is not a number from 1 to 2, so the page shows p = 1.25.'
    assert refused == first | {"refusal": said}
    assert (start["mean"], start["std"]) == ("30", "0")


def test_a_large_mesh_is_simplified_and_keeps_its_field():
    mesh = model_of(BLOCK.replace("[2, 2, 2]", "[36, 36, 36]")).mesh
    shown = display_mesh(mesh, mesh.points @ [[1.0], [2], [3]])
    assert shown.is_simplified
    assert MOST_POINTS / 4 < len(shown.points) <= MOST_POINTS
    assert len(shown.cells) + len(shown.surface) <= MOST_SIMPLICES
    assert shown.fields[:, 0] == pytest.approx(shown.points @ [1, 2, 3])
    sides = np.diff(shown.points[shown.surface], axis=1)
    assert np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2 == pytest.approx(
        6, rel=0.05
    )
