"""The HTML reports."""

import re
import shutil
from html.parser import HTMLParser

import pytest

from benchmarks.browser import CHROMIUM, shown_by


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(source if isinstance(source, str) else source.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += re.sub(r"\s+", " ", data)


def test_the_report_is_whole_and_self_contained(rod_run):
    page = Page(rod_run[0] / "report.html")
    parts = ["The tolerance is met", "Distribution", "Which inputs", "Mesh and temperature"]
    parts += ["The basis", "Error budget", "Gain over plain", "To repeat this"]
    parts += ["heatrb run rod.toml --at mu=2 --threshold 2.5", "Seed 0", "[[material]]"]
    assert re.search(".*".join(map(re.escape, parts)), page.text)
    assert all(link.startswith(("data:image/png", "#", "explore.html")) for link in page.links)
    assert str(rod_run[0].parent) not in page.text


def test_users_text_stays_text(rod_run):
    page = Page(rod_run[0] / "report.html")
    assert "script" not in page.tags
    assert "The mean of =cmd<script>$x_$ at mu = 2 <img src=x> $_$ is" in page.text


# A frame, because a window has a least width.
PHONE = """<body><iframe src="report.html" width="360" onload="
    const page = this.contentDocument, root = page.documentElement;
    const drawn = [...page.images].filter(image => image.naturalWidth).length;
    document.body.replaceChildren(JSON.stringify([drawn, root.scrollWidth - root.clientWidth]))
    "></iframe></body>"""


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_shows_every_picture_within_a_phones_width(rod_run, tmp_path):
    shutil.copy(rod_run[0] / "report.html", tmp_path)
    pictures = Page(tmp_path / "report.html").tags.count("img")
    assert pictures >= 6
    assert shown_by(PHONE) == [pictures, 0]


def test_a_constant_output_has_a_report(command, plug_in, tmp_path):
    document = command("run", plug_in("return mu + 0 * a"), "--out", tmp_path, "--threshold", 9)
    assert {one["std"]["value"] for one in document["statistics"]} == {0}
    text = Page(tmp_path / "report.html").text
    assert "does not vary" in text
    assert "never" in text


def test_no_parameters_correlated_inputs_and_a_rare_event(command, plug_in, tmp_path):
    correlation = '[[correlation]]\nbetween = ["a", "b"]\nvalue = 0.5'
    case = plug_in("return a + b", correlation, parameter=False)
    document = command("run", case, "--out", tmp_path, "--threshold", 5)
    assert list(document["sobol"][0]["first"]) == ["a+b"]
    (chance,) = document["statistics"][0]["exceedances"]
    assert chance["value"] == 0 < chance["high"] < 1e-6  # the sum stays under 2
    assert "above 5 is at most " in Page(tmp_path / "report.html").text
    assert "Shapley effect" in Page(tmp_path / "report.html").text
    assert (tmp_path / "mean.png").exists()
    assert not (tmp_path / "maps.png").exists()


def test_a_missed_tolerance_is_said_at_the_top(command, plug_in, tmp_path):
    case = plug_in("return np.exp(mu * a * b)", "[method]\nrtol = 1e-9\nmax_reference = 1024")
    command("run", case, "--out", tmp_path, "--at", "mu=1.5", status=3)
    text = Page(tmp_path / "report.html").text
    assert text.index("The tolerance is NOT met") < text.index("Distribution at")


def test_statistics_that_fail_leave_the_means_and_the_reason(command, plug_in, tmp_path):
    case = plug_in("return np.where(a < 2e-6, np.nan, mu + a + b)", "[method]\nrtol = 0.01")
    options = ("--at", "mu=1.5", "--samples", 2**20, "--threshold", 3, "--no-sobol")
    document = command("run", case, "--out", tmp_path, *options)
    assert document["estimates"][0]["mean"] == pytest.approx(2.5, rel=0.01)
    assert "Statistics are left out: the model returned NaN" in Page(tmp_path / "report.html").text


def test_refine_takes_the_name_report_only_while_it_is_free(command, rod, rod_run, tmp_path):
    fresh, used = tmp_path / "fresh", shutil.copytree(rod_run[0], tmp_path / "used")
    for folder in (fresh, used):
        command("refine", rod, "--levels", 2, "--out", folder)
    page = Page(fresh / "report.html")
    assert "As the mesh is refined, the mean of =cmd<script>$x_$" in page.text
    assert page.tags.count("img") == 2
    kept = (used / "report.html").read_bytes()
    link = b'<a href="refinement.html">Mesh refinement</a>'
    assert kept.replace(link, b"") == (rod_run[0] / "report.html").read_bytes() != kept
    assert {path.suffix for path in used.glob("refinement.*")} == {".csv", ".png", ".html"}
