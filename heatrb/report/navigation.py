"""The links between the pages of one results folder."""

import re
from collections.abc import Mapping

from heatrb.project.folder import Folder

PAGES = {
    "report.html": "Report",
    "explore.html": "Explorer",
    "design.html": "Design",
    "calibration.html": "Calibration",
    "refinement.html": "Mesh refinement",
}
# Users' text is escaped, so only a template can have written this.
_LINKS = re.compile(rb'<nav data-page="([a-z.]+)">.*?</nav>')


def write_linked(folder: Folder, files: Mapping[str, bytes], problem: str) -> None:
    """Write results, and link all pages in the folder that answer the same problem."""
    if not files.keys() & PAGES.keys():
        folder.write(files, problem)
        return
    with folder.locked():
        earlier = {
            name: (folder.path / name).read_bytes()
            for name, origin in folder.results().items()
            if name in PAGES and origin == problem and name not in files
        }
        pages = {name: own for name, own in {**earlier, **files}.items() if name in PAGES}
        # A copy of a page under another name gets no link of its own.
        names = [k for k in PAGES if k in pages and _name_of(pages[k]) in (k, None)]
        linked = {name: _with_links(page, names) for name, page in pages.items()}
        changed = {name: page for name, page in linked.items() if page != earlier.get(name)}
        folder.write({**files, **changed}, problem)


def _name_of(page: bytes) -> str | None:
    """The name that a page was made for. One from an earlier release does not say."""
    found = _LINKS.search(page)
    return found[1].decode() if found else None


def _with_links(page: bytes, names: list[str]) -> bytes:
    own = _name_of(page)
    links = "".join(
        f'<span aria-current="page">{PAGES[k]}</span>'
        if k == own
        else f'<a href="{k}">{PAGES[k]}</a>'
        for k in names
    )
    return _LINKS.sub(f'<nav data-page="{own}">{links}</nav>'.encode(), page, count=1)
