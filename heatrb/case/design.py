"""The [design] table, or the same keys from Python."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from heatrb.case.loading import Case
from heatrb.case.schema import DesignTable
from heatrb.case.values import Values
from heatrb.common.errors import InputError, located
from heatrb.common.schema import checked
from heatrb.expressions.tree import Node
from heatrb.heat.model import HeatModel
from heatrb.model.protocol import Model
from heatrb.studies.design.statement import Statement


def design_statement(model: Model, case: Case | None, asked: Mapping[str, Any]) -> Statement:
    """`asked` holds keys that replace the case's."""
    own = case._tables.design.model_dump(exclude_none=True) if case else {}
    if asked.keys() & {"minimize", "maximize"}:
        own = {"subject_to": own.get("subject_to", [])}
    table = checked(
        DesignTable, own | {k: list(v) if isinstance(v, tuple) else v for k, v in asked.items()}
    )
    defined: dict[str, Node] = {}
    if case and isinstance(model, HeatModel):
        values = Values(case._tables, model.mesh.dimension, model.problem.tables, case._path)
        defined = values.apart_from_place_and_time()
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
        return Statement(model, goal, table.subject_to, defined)
