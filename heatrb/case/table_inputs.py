"""A case in which tables of the time have become parameters, so that an export can vary them."""

import re
import tomllib
from collections.abc import Collection
from typing import Any

import numpy as np
import tomlkit

from heatrb.case.loading import Case
from heatrb.case.making import make_case
from heatrb.case.rewriting import moved_document
from heatrb.expressions.tree import evaluate


def with_tables_as_parameters(case: Case, names: Collection[str]) -> Case:
    """Each of these tables ranges over its own values, and so is halfway at the centre."""
    if not (tables := [name for name in names if name in case._tables.tables]) or not case._values:
        return case
    calls = re.compile(rf"\b({'|'.join(map(re.escape, tables))})\s*\(\s*(?:t|time)\s*\)")

    def replaced(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: replaced(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(replaced, value))
        return calls.sub(r"\1", value) if isinstance(value, str) else value

    document = replaced(tomllib.loads(tomlkit.dumps(moved_document(case, case._path.cwd()))))
    for name in tables:
        values = np.asarray(evaluate(case._values.tables[name], {}))[1]
        low, high = float(values.min()), float(values.max())
        document.setdefault("parameters", {})[name] = [low, high if high > low else low + 1]
        del document["tables"][name]
    document.get("method", {}).pop("trial", None)
    return make_case(**document | {"title": case.title})
