"""The [design] table, or the same keys from Python."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from heatrb.case.loading import Case
from heatrb.case.schema import DesignTable
from heatrb.common.errors import InputError, located
from heatrb.common.schema import checked
from heatrb.expressions.tree import Node
from heatrb.model.protocol import Model
from heatrb.studies.design.problem import DesignProblem


def design_statement(model: Model, case: Case | None, asked: Mapping[str, Any]) -> DesignProblem:
    """The design problem of a case, with the keys `asked` in place of its own."""
    own = case._tables.design.model_dump(exclude_none=True) if case else {}
    if asked.keys() & {"minimize", "maximize"}:
        own = {"subject_to": own.get("subject_to", [])}
    table = checked(
        DesignTable, own | {k: list(v) if isinstance(v, tuple) else v for k, v in asked.items()}
    )
    with located(f"{case._path.name}: design") if case and not asked else nullcontext():
        if (table.minimize is None) == (table.maximize is None):
            raise InputError(
                'give one objective, as in minimize = "mean(chip)". In a case, it goes in a '
                "[design] table."
            )
        goal = (
            ("maximize", table.maximize or "")
            if table.minimize is None
            else ("minimize", table.minimize)
        )
        return DesignProblem(model, goal, table.subject_to, _constants(case))


def has_limits(case: Case) -> bool:
    return bool(case._tables.design.subject_to)


def stated_limits(case: Case) -> DesignProblem:
    """The constraints of a case's [design] table, which need no objective."""
    with located(f"{case._path.name}: design"):
        return DesignProblem(case.model, None, case._tables.design.subject_to, _constants(case))


def _constants(case: Case | None) -> Mapping[str, Node]:
    return case._values.apart_from_place_and_time() if case and case._values else {}
