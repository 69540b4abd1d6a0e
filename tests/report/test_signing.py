"""What a reviewer needs of the pages: the verdict, the assumptions, the links and a whole print."""

import re
from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli
from matplotlib.figure import Figure
from scipy.stats import norm

import heatrb
from benchmarks.browser import CHROMIUM, opened, shown_by
from heatrb.project.optimizing import find_design
from heatrb.report.style import draw_shares

in_a_browser = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

# The temperature y is q / k, so it is normal with the mean 10 / k and the deviation 1 / k.
WALL = """
title = "A wall"
mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 2] }
parameters.k = [1, 3]
random.q = { law = "normal", mean = 10, std = 1 }
material = [{ conductivity = "k" }]
boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = "q" }]
outputs.y = { boundary_average = "right" }
statistics.thresholds.y = 7
method = { replicates = 8, surrogate = "galerkin" }
"""
DESIGN = '[design]\nminimize = "k"\nsubject_to = ["probability(y > 7) <= 1e-5"]'


def seen(page, script, width=900, edit=str):
    """What a function of a page's document returns, at this width."""
    Path("framed.html").write_text(edit(Path(page).read_text("utf-8")), "utf-8")
    return shown_by(f"""<body><iframe src="framed.html" width="{width}" height="99999"></iframe>
        <script>onload = () => document.body.replaceChildren(JSON.stringify(
          ((page) => {{{script}}})(frames[0].document)));</script></body>""")


def test_each_kind_of_limit_is_judged_by_its_whole_interval():
    tail = norm.sf(4)  # of y above 7, at k = 2
    limits = {
        "probability(y > 7) <= 1e-4": (True, tail),
        "probability(y > 7) <= 1e-5": (False, tail),
        f"probability(7 < y) <= {tail}": (None, tail),
        "probability(y <= 7) >= 0.9999": (True, 1 - tail),
        "probability(y < 4.5) <= 0.1": (False, norm.cdf(-1)),
        "quantile(y, 0.9) <= 5.6": (False, 5 + norm.ppf(0.9) / 2),
        "mean(y) + 2 * std(y) <= 3.1 * k": (True, 6),
        "mean(y) >= 5.1": (False, 5),
        "k <= 2.5": (True, 2),
        "mean(y * y) <= 1000": (None, None),
    }
    Path("case.toml").write_text(f"{WALL}design.subject_to = {list(limits)}")
    found = answer("run case.toml --at k=2 --no-report --no-mesh-error")["limits"]
    assert [each["text"] for each in found] == list(limits)
    for each, (is_met, true) in zip(found, limits.values(), strict=True):
        assert each["met"] is is_met, each
        assert bool(each["note"]) == (is_met is None)
        assert true is None or each["value"]["low"] <= true <= each["value"]["high"], each


def test_a_value_on_its_threshold_counts_as_the_limit_says():
    case = WALL.replace('"normal", mean = 10, std = 1', '"discrete", values = [10, 14]')
    limits = ["probability(y >= 7) <= 0.1", "probability(y > 7) <= 0.1"]
    Path("case.toml").write_text(f"{case}design.subject_to = {limits}")
    reached, passed = answer("run case.toml --at k=2 --no-report --no-mesh-error")["limits"]
    assert reached["met"] is not True
    assert reached["value"]["low"] <= 0.5 <= reached["value"]["high"]
    assert passed["met"] is not False


def test_a_regression_alone_vouches_for_no_small_risk():
    Path("case.toml").write_text(WALL + DESIGN)
    line = "run case.toml --at k=2.5 --no-report --no-mesh-error --surrogate regression"
    (limit,) = answer(line)["limits"]
    assert limit["met"] is None
    assert "rare cause" in limit["note"]


def test_a_faulty_limit_leaves_the_run_and_its_reason():
    Path("case.toml").write_text(WALL + DESIGN.replace("y > 7", "why > 7"))
    found = answer("run case.toml --at k=2 --no-report --no-mesh-error")
    assert found["estimates"][0]["mean"] == pytest.approx(5, rel=1e-3)
    assert re.search("case.toml: design.*subject_to.1.*why", found["left_out"][0])


@in_a_browser
@pytest.mark.slow
def test_the_first_box_and_the_links_between_the_pages(monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    Path("case.toml").write_text(WALL + DESIGN)
    for command in (
        "run case.toml --at k=1.7",
        "optimize case.toml",
        "refine case.toml --levels 2",
    ):
        cli(command)
    script = """const all = (s) => [...page.querySelectorAll(s)];
        return { title: page.title, head: all("header")[0].innerText, box: all(".answer")[0].innerText,
          green: all(".answer .met").length, links: all("nav a").map((a) => a.getAttribute("href")) }"""  # noqa: E501
    names = ["report.html", "explore.html", "design.html", "refinement.html"]
    pages = {name: seen(f"case-results/{name}", script) for name in names}
    assert len({page["title"] for page in pages.values()}) == len(names)
    for name, page in pages.items():
        assert page["links"] == [other for other in names if other != name]
        assert f"made on 1970-01-02 with heatrb {heatrb.__version__}" in page["head"]
    said = (
        r"mean of y at k = 1.7 is 5.88\d* ± .* deviation is 0.59, .* above 7 is 2.\d+% ± .*"
        r"limit probability\(y > 7\) <= 1e-5 is NOT met at k = 1.7.* bound of 0.001%.*"
        r"errors of sampling.* the mesh.*assumptions are in no interval"
    )
    assert re.search(said, pages["report.html"]["box"], re.DOTALL)
    assert pages["report.html"]["green"] == 0

    Path("case.toml").write_text((WALL + DESIGN).replace("mean = 10", "mean = 9"))
    cli("optimize case.toml")  # the other pages now answer another problem
    assert seen("case-results/design.html", script)["links"] == []


@in_a_browser
@pytest.mark.slow
def test_the_report_prints_whole_with_its_inputs():
    Path("case.toml").write_text("""
        mesh = { box = [[0, 0, 0], [2, 1, 1]], cells = [2, 2, 2] }
        parameters = { conductivity_of_the_wall = [1, 2], film_coefficient = [3, 4] }
        random.q = { law = "truncated_normal", mean = 15, std = 1.5, low = 10, high = 20 }
        random.air = { law = "normal", mean = 30, std = 3 }
        random.c = { law = "uniform", low = 1, high = 2 }
        correlation = [{ between = ["q", "air"], value = 0.3 }]
        time = { end = 1, initial = 30, steps = 8 }
        material = [{ conductivity = "conductivity_of_the_wall", capacity = "c", source = "q" }]
        boundary = [{ convection = { h = "film_coefficient", ambient = "air" } }]
        outputs = { temperature_of_the_core = { maximum = "all" }, whole = { average = "all" } }
        statistics = { thresholds.whole = 35, samples = 256 }
        method = { replicates = 8, rtol = 0.05 }""")
    at = "--at conductivity_of_the_wall=1.234567,film_coefficient=3.456789"
    cli(f"run case.toml {at} --no-explore", status=(0, 3))
    script = """const tables = [...page.querySelectorAll("table")];
        const right = Math.max(...tables.map((each) => each.getBoundingClientRect().right));
        return { over: right - page.body.clientWidth, text: page.body.innerText }"""
    on_a4 = round((210 - 2 * 13) / 25.4 * 96)  # pixels; Letter is wider

    def for_paper(page):
        return page.replace("@media print", "@media all")

    shown = seen("case-results/report.html", script, on_a4, for_paper)
    assert shown["over"] <= 0
    for part in (
        "truncated normal: mean = 15, std = 1.5, low = 10, high = 20",
        "normal: mean = 30, std = 3\t25.07\t30\t34.93",
        "q and air have the correlation 0.3",
        "film_coefficient\t3 to 4",
        "mesh error\terror of the steps",
        'source = "q"',
    ):
        assert part in shown["text"]
    page = Path("case-results/report.html").read_text("utf-8")
    for paper in ("A4", "letter"):
        opened(page.replace("@page {", f"@page {{ size: {paper};"), "--print-to-pdf=report.pdf")
        assert 3 <= len(re.findall(rb"/Type\s*/Page\b", Path("report.pdf").read_bytes())) <= 6


@pytest.mark.parametrize("objective", ["k", "k + 3 * probability(y > 6)"])
def test_the_curves_of_a_design_are_right_far_from_its_bound(objective):
    Path("case.toml").write_text(WALL + DESIGN)
    case, asked = heatrb.load_case("case.toml"), {"minimize": objective}
    (line,) = find_design(case, asked, None, 1, {"mesh_error": False}, surveyed=True).slices
    k = line.axes["k"]
    true = norm.sf(7 * k - 10)
    assert line.values[0] == pytest.approx(true, abs=0.02)
    assert line.values[0][true > 1e-6] == pytest.approx(true[true > 1e-6], rel=0.25)
    risk = 3 * norm.sf(6 * k - 10) * (objective != "k")
    assert line.objective == pytest.approx(k + risk, abs=0.06)


def test_an_input_has_one_look_in_all_charts():
    rng, looks = np.random.default_rng(0), set()
    for _ in range(10):
        axes = Figure().subplots()
        draw_shares(axes, [0, 1], {f"u{k}": np.full((3, 2), rng.random()) for k in range(12)})
        looks |= {(k.get_label(), k.get_color(), k.get_linestyle()) for k in axes.lines}
    assert len(looks) == len({look[1:] for look in looks}) == 12
