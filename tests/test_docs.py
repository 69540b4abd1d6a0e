"""Runs the code in the docs, and checks their links."""

import re
import shlex
from pathlib import Path

import pytest

import heatrb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# A toml or csv block followed by a name is saved under that name.
BLOCK = re.compile(r"^```(python|console|(?:toml|csv) \S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text("utf-8")


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=lambda p: p.name
)
@pytest.mark.slow
def test_the_code_runs(page, cli):
    names = {"__name__": "docs"}
    for kind, body in BLOCK.findall(text_of(page)):
        if kind == "python":
            exec(compile(body, page.name, "exec"), names)
        elif kind == "console":
            for line in re.findall(r"(?m)^\$ heatrb (.*)", body):
                result = cli(*shlex.split(line, comments=True))
                assert result.exit_code == 0, f"{line}: {result.stderr}"
        else:
            Path(kind.split()[1]).write_text(body, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(target))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_exists_and_is_documented():
    page = text_of(ROOT / "docs/interface.md")
    for name in heatrb.__all__:
        assert getattr(heatrb, name) is not None
        assert f"`{name}" in page
