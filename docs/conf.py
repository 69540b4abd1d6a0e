"""Sphinx's settings for the manual, which `make docs` builds.

The pages are plain Markdown, so that they also read well in a repository browser. What only the
site can show is added here: the navigation, each command's help, and the Python docstrings.
"""

import inspect
import re

from pygments.lexers import TextLexer
from typer.main import get_command
from typer.testing import CliRunner

import heatrb
from heatrb.cli.app import app as program

project = "heatrb"
release = heatrb.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
highlight_language = "none"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "inherited-members": "BaseException, Mapping, tuple, DiscretisedModel",  # all but theirs
    "exclude-members": "shown, shown_levels",
}
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "literal"  # the docstrings put names in single backquotes
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"heatrb {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]

# The classes that public functions return, and that have no name in `heatrb` itself.
RESULTS = {
    "control_variates.results": ["Estimates"],
    "common.interval": ["ErrorParts"],
    "statistics.distribution": ["Distribution", "Density"],
    "statistics.sensitivity": ["SobolIndices"],
    "statistics.maps": ["TemperatureMaps"],
    "studies.risk": ["Risk"],
    "statistics.tails.causes": ["FailureCause"],
    "studies.design.optimum": ["Optimum", "Constraint"],
    "studies.calibration.posterior": ["Calibration", "Marginal"],
    "studies.refinement": ["Studies", "Study", "Level"],
    "studies.paper.results": ["Diagnostics"],
    "model.checks": ["ModelCheck"],
}
# Users get these from a function, so their constructors are not shown.
RETURNED = {"Basis", "Case", "Estimate", "Interval"}


def navigation(index):
    """The sidebar, from the headings of the index and the links under each."""
    for section in index.split("\n## ")[1:]:
        caption, pages = section.partition("\n")[0], re.findall(r"\]\((\S+)\.md\)", section)
        yield "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"])


def command_help(_):
    for name in get_command(program).commands:
        shown = CliRunner().invoke(
            program, [name, "--help"], prog_name="heatrb", terminal_width=88, catch_exceptions=False
        )
        yield f"## heatrb {name}\n\n```text\n{shown.output}```"


def docstrings(page):
    """A section for each row of the page's table of names, and one for the results."""
    for purpose, names in re.findall(r"(?m)^\| (.*) \| (`.*) \|$", page):
        yield f"## {purpose.capitalize()}"
        yield from map(_public, re.findall(r"`(\w+)`", names))
    yield "## Results"
    for module, names in RESULTS.items():
        for name in names:
            yield _autodoc("class", f"heatrb.{module}.{name}()")


def _public(name):
    named = getattr(heatrb, name)
    if inspect.ismodule(named):
        return "\n\n".join(_autodoc("function", f"heatrb::{name}.{k}") for k in named.__all__)
    if inspect.isclass(named):
        return _autodoc("class", f"heatrb.{name}()" if name in RETURNED else f"heatrb.{name}")
    return _autodoc("function", f"heatrb.{name}")


def _autodoc(kind, target):
    return f"```{{eval-rst}}\n.. auto{kind}:: {target}\n```"


ADDITIONS = {
    "index": navigation,
    "reference/commands": command_help,
    "reference/python": docstrings,
}


def extend_page(_, name, source):
    if name in ADDITIONS:
        page = re.sub(r"`(\w+)`", _linked, source[0]) if name == "reference/python" else source[0]
        source[0] = "\n\n".join([page, *ADDITIONS[name](source[0])])


def _linked(match):
    """A public name as a link to its docstring."""
    return f"{{py:obj}}`~heatrb.{match[1]}`" if match[1] in heatrb.__all__ else match[0]


def hide_internal_module(_, doctree):
    """Show a result class without the internal module that it lives in."""
    for prefix in list(doctree.findall(lambda node: node.tagname == "desc_addname")):
        if prefix.astext().removeprefix("heatrb.").removesuffix(".") in RESULTS:
            prefix.parent.remove(prefix)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", extend_page)
    app.connect("doctree-read", hide_internal_module)
