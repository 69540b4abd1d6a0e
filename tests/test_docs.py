"""Runs the code in the docs, and checks their links and that they cover the interface."""

import re
import shlex
import typing
from pathlib import Path

import combinations_page
import pytest

import heatrb
from heatrb.case.laws import _LAWS, FieldTable
from heatrb.case.terms import case_schema
from heatrb.common.schema import Schema
from heatrb.control_variates.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A toml or csv block followed by a name is saved under that name.
BLOCK = re.compile(r"^```(python|console|(?:toml|csv) \S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text("utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=name_of)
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


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(target))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_exists_and_is_documented():
    page = text_of(ROOT / "docs/reference/python.md")
    for name in heatrb.__all__:
        assert getattr(heatrb, name) is not None
        assert f"`{name}`" in page


def keys_of(annotation):
    """The keys of a schema, and of all the schemas within it."""
    if typing.get_origin(annotation):
        return {key for part in typing.get_args(annotation) for key in keys_of(part)}
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        fields = annotation.model_fields
        return set(fields).union(*(keys_of(field.annotation) for field in fields.values()))
    return set()


def test_every_key_of_a_case_file_is_documented():
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", "\n".join(map(text_of, PAGES)), re.DOTALL))
    keys = set(_LAWS).union(*map(keys_of, [case_schema(), Settings, FieldTable, *_LAWS.values()]))
    assert keys - set(re.findall(r"\w+", code)) == set()


def test_the_table_of_combinations_is_that_of_the_tests():
    is_current = text_of(combinations_page.PAGE) == combinations_page.page()
    assert is_current, "run `python tests/combinations_page.py`"


def test_the_docs_that_the_package_names_exist():
    for source in (ROOT / "heatrb").rglob("*.py"):
        for page in re.findall(r"docs/[\w/-]+\.md", text_of(source)):
            assert (ROOT / page).exists(), source
