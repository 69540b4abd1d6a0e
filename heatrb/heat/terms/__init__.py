"""The physical terms of the heat equation, one to a file.

Every `Contribution` that a file here defines is a term of the case file. Nothing else lists them.
"""

import functools
import importlib
import pkgutil

from heatrb.heat.contribution import Contribution


def term_kinds() -> tuple[type[Contribution], ...]:
    """The classes of all terms, by rank and then by file."""
    return _defined_in(tuple(__path__))


@functools.cache
def _defined_in(folders: tuple[str, ...]) -> tuple[type[Contribution], ...]:
    files = sorted(each.name for each in pkgutil.iter_modules(folders, f"{__name__}."))
    kinds = [
        each
        for file in files
        for each in vars(importlib.import_module(file)).values()
        if isinstance(each, type) and issubclass(each, Contribution) and each.__module__ == file
    ]
    return tuple(sorted(kinds, key=lambda kind: kind.rank))
