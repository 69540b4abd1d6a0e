"""The size of explore.html for a large mesh, and the time that a new field takes in it."""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.browser import evaluated
from benchmarks.output import print_table
from benchmarks.problems import refined_text

# The peer is Plotly, which draws each field that the page has computed.
_TIMES = """
const median = (times) => times.sort((a, b) => a - b)[times.length >> 1];
const timed = (cut) => {
  const own = [], plotly = [];
  byId("cut").value = cut;
  for (let n = 0; n < 11; n++) {
    setting.point.fill(n / 10);
    const start = performance.now(), frame = picture.compute(), computed = performance.now();
    picture.draw(frame);
    own.push(computed - start);
    plotly.push(performance.now() - computed);
  }
  return [median(own), Math.max(...own), median(plotly)];
};
return [data.picture.followsParameters, timed(0), timed(0.5)];
"""


def explorer():
    rows = []
    for case, times_refined in (("heat_sink", 3), ("fin_shape", 2)):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path("case.toml").write_text(refined_text(case, times_refined), "utf-8")
            command = [sys.executable, "-m", "heatrb", "run", "case.toml"]
            subprocess.run(command, capture_output=True, check=True)
            page = Path("case-results/explore.html")
            follows, *views = evaluated(page, _TIMES)
            assert follows
            for view, (own, worst, plotly) in zip(("whole", "cut"), views, strict=True):
                times = (f"{own:.0f}", f"{worst:.0f}", f"{plotly:.0f}", f"{own / plotly:.2f}")
                size = f"{page.stat().st_size / 1e6:.1f}"
                rows.append([f"{case}, refine = {times_refined}, {view}", size, *times])
    headings = ["picture", "MB", "ms for a field", "at worst", "ms to draw it", "ratio"]
    print_table(headings, rows)
