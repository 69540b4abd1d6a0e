"""The keys that the physical terms add to a case file, and the reading of those terms."""

import functools
from collections.abc import Collection, Sequence
from typing import Annotated, Any

from pydantic import Field, create_model

from heatrb.case.schema import BoundaryTable, CaseFile, MaterialTable, TimeTable
from heatrb.common.schema import Schema
from heatrb.heat.contribution import Contribution
from heatrb.heat.entry import Entry, Reader
from heatrb.heat.terms import term_kinds

# An entry of these tables holds any choice of terms. In other tables, keys are required by default.
_SHARED: dict[str, type[Schema]] = {"material": MaterialTable, "boundary": BoundaryTable}
_MOST_NAMED = 50  # entries of a table such as [switches]


def case_schema() -> type[CaseFile]:
    """The schema of a case file, with the keys of all terms."""
    return _composed(term_kinds())  # type: ignore[arg-type]  # mypy finds no hash on classes


def read_terms(
    case: CaseFile, reader: Reader, kinds: Collection[type[Contribution]] | None = None
) -> list[Contribution]:
    """The case's terms, of all kinds or of these, in the order of their tables and entries."""
    terms: list[Contribution | None] = []
    for table in dict.fromkeys(["time", *_SHARED, *case.entry_tables, *case.named_tables]):
        own = [kind for kind in kinds or term_kinds() if kind.table == table and kind.keys]
        for entry in _entries(case, table, reader):
            terms += [k.read(entry) for k in own if any(entry.has(name) for name, _ in k.keys)]
    return [term for term in terms if term is not None]


def _entries(case: CaseFile, table: str, reader: Reader) -> list[Entry]:
    given = getattr(case, table)
    if isinstance(given, dict):
        return [Entry(f"{table}.{name}", each, reader) for name, each in given.items()]
    if isinstance(given, list):
        return [Entry(f"{table}[{k}]", each, reader) for k, each in enumerate(given, 1)]
    return [Entry(table, given, reader)] if given else []


class _ComposedCaseFile(CaseFile):
    """Base of the composed schemas, whose classes pickle cannot find by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.model_dump(exclude_unset=True),)


def _restored(data: dict[str, Any]) -> CaseFile:
    return case_schema().model_validate(data)


@functools.cache
def _composed(kinds: Sequence[type[Contribution]]) -> type[CaseFile]:
    """The schema of a case file with a table, or keys in a table, for each of these terms."""
    tables: dict[str, Any] = {}
    kinds = [kind for kind in kinds if kind.keys]
    named = [kind.table for kind in kinds if kind.is_named]
    for table in dict.fromkeys(kind.table for kind in kinds):
        schema: Any = _table_schema(table, [kind for kind in kinds if kind.table == table])
        if table in named:
            tables[table] = Annotated[dict[str, schema], Field(max_length=_MOST_NAMED)], {}
        else:
            tables[table] = (schema | None, None) if table == "time" else (list[schema], [])
    composed: type[CaseFile] = create_model("CaseFile", __base__=_ComposedCaseFile, **tables)
    new = [table for table in tables if table not in (*CaseFile.model_fields, *named)]
    composed.named_tables = tuple(named)
    composed.entry_tables = (*CaseFile.entry_tables, *new)
    return composed


def _table_schema(table: str, kinds: Sequence[type[Contribution]]) -> type[Schema]:
    """The schema of one entry of a table, with the keys of its terms."""
    fields: dict[str, Any] = {}
    for kind in kinds:
        for name, annotation in kind.keys:
            if name in fields:
                raise TypeError(f"{kind.__name__} has the key {table}.{name} of another term.")
            fields[name] = annotation, None if table in _SHARED or name in kind.optional else ...
    base = TimeTable if table == "time" else _SHARED.get(table, Schema)
    schema: type[Schema] = create_model(f"{table.title()}Table", __base__=base, **fields)
    return schema
