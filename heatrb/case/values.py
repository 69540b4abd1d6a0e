"""Values and places in a case file, with the names that they may use."""

import math
from collections.abc import Mapping, Set
from pathlib import Path
from typing import Any

from heatrb.case.schema import CaseFile
from heatrb.common.errors import InputError, located
from heatrb.expressions.parser import RESERVED, parse
from heatrb.expressions.tree import AXES, TEMPERATURE, TIME, ZERO, Node, evaluate, named, names
from heatrb.heat.problem import Place, Tensor

_BUILT_IN = {"T": TEMPERATURE, "temperature": TEMPERATURE, "t": TIME, "time": TIME}
_WORDS = {TEMPERATURE: "the temperature", TIME: "the time"}


class ValueReader:
    """Parser of a case's values and places, which knows the names that they may use.

    `tables` holds the rows of the case's tables. A declared name hides a built-in one.
    """

    def __init__(
        self, case: CaseFile, dimension: int, tables: Mapping[str, Node], file: Path
    ) -> None:
        self.file = file
        self.axes, self.tables, self._has_time = AXES[:dimension], tables, case.time is not None
        self._variables = [*self.axes, *case.parameters, *case.random]
        self.position = {*self.axes, *(k for k, entry in case.random.items() if "field" in entry)}
        seen: dict[str, str] = {}
        for table in ("parameters", "random", "constants", "tables"):
            for name in getattr(case, table):
                if name in RESERVED or name in self.axes:
                    raise InputError(
                        f"{table}.{name}: in expressions this is a coordinate, a function or a "
                        "constant. Choose another name."
                    )
                if not name.isidentifier():
                    raise InputError(f"{table}.{name}: use letters, digits and _, a letter first.")
                if seen.setdefault(name, table) != table:
                    raise InputError(
                        f"{table}.{name}: [{seen[name]}] has this name too. Rename one."
                    )
        self._defined = {k: named(v) for k, v in _BUILT_IN.items() if k not in seen} | dict(tables)
        for name, given in case.constants.items():
            self._defined[name] = self._parsed(given, f"constants.{name}")

    def value(self, given: Any, key: str, without: Set[str] = frozenset()) -> Node:
        """An expression that uses none of the names `without`."""
        node = self._parsed(given, key)
        if TIME in names(node) and not self._has_time:
            raise InputError(
                f"{key}: it uses the time, but the problem is steady. Add a [time] table, or "
                "declare that name."
            )
        if used := sorted(names(node) & without):
            what = _WORDS.get(used[0], f"'{used[0]}'")
            raise InputError(f"{key}: this value cannot depend on {what}. Take that out of it.")
        return node

    def number(self, given: Any, key: str) -> float:
        """A value that is the same everywhere, and in all samples."""
        node = self.value(given, key, {*self._variables, *_WORDS})
        if not math.isfinite(found := float(evaluate(node, {}))):
            raise InputError(f"{key}: expected a finite number, not {found}.")
        return found

    def apart_from_place_and_time(self) -> dict[str, Node]:
        """The tables, and the constants that are the same everywhere in a sample."""
        varying = self.position | _WORDS.keys()
        return {name: node for name, node in self._defined.items() if not names(node) & varying}

    def _parsed(self, given: Any, key: str) -> Node:
        with located(key):
            if isinstance(given, bool) or not isinstance(given, str | int | float):
                raise InputError(
                    f"expected a number or an expression in quotes, not {given!r:.60}."
                )
            if isinstance(given, float) and not math.isfinite(given):
                raise InputError(f"expected a finite number, not {given}.")
            return parse(given, self._variables, self._defined)

    def tensor(self, given: Any, key: str) -> Tensor:
        """A symmetric tensor, from one value, a diagonal or all its rows."""
        size = len(self.axes)
        rows = given if isinstance(given, list) else [given] * size
        nested = [row for row in rows if isinstance(row, list)]
        if len(rows) != size or (nested and [len(row) for row in nested] != [size] * size):
            raise InputError(
                f"{key}: on this mesh give one value, a diagonal of {size}, "
                f"or {size} rows of {size}."
            )
        if not nested:
            diagonal = [self.value(entry, key) for entry in rows]
            return tuple(
                tuple(entry if i == j else ZERO for j in range(size))
                for i, entry in enumerate(diagonal)
            )
        tensor = tuple(tuple(self.value(entry, key) for entry in row) for row in rows)
        if tensor != tuple(zip(*tensor, strict=True)):
            raise InputError(
                f"{key}: the matrix must be symmetric. Write the same expression on both sides "
                "of the diagonal."
            )
        return tensor

    def place(self, given: list[Any], key: str) -> Place:
        """A place, from names or numbers of groups and from `where` conditions."""
        place: list[str | int | Node] = []
        fixed = {k: node for k, node in self._defined.items() if names(node) <= {*self.axes}}
        for part in given:
            if (
                isinstance(part, dict)
                and list(part) == ["where"]
                and isinstance(part["where"], str)
            ):
                with located(f"{key}.where (a condition on the coordinates)"):
                    place.append(parse(part["where"], self.axes, fixed))
            elif isinstance(part, str | int) and not isinstance(part, bool):
                place.append(part)
            else:
                raise InputError(
                    f'{key}: {part!r:.60} is not a place. Give "all", a group\'s name or number, '
                    '{ where = "x < 0.5" }, or a list of those.'
                )
        return place
