"""Values and places in a case file, with the names that they may use."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Set
from functools import cached_property, partial, reduce
from pathlib import Path
from typing import Any, TypeVar

from heatrb.case.schema import CaseFile
from heatrb.common.errors import InputError, located, suggest
from heatrb.expressions.algebra import affine_parts, interpolated
from heatrb.expressions.parser import REPEATED, RESERVED, parse
from heatrb.expressions.tree import (
    AXES,
    LUMP,
    TEMPERATURE,
    TIME,
    ZERO,
    Node,
    apply,
    evaluate,
    lumps_in,
    named,
    names,
    substituted,
)
from heatrb.heat.entry import Partner
from heatrb.heat.problem import OF_OUTPUT, Place, Tensor

_BUILT_IN = {"T": TEMPERATURE, "temperature": TEMPERATURE, "t": TIME, "time": TIME}
_WORDS = {TEMPERATURE: "the temperature", TIME: "the time"}
_LISTED = ("node", "stream")  # tables whose entries have a key for their name
_LUMPS = (*_LISTED, "sensors", "switches")
_FIRST_WORDS = ("steady", "max", "min")  # which no declared name has ever hidden
_MOST_CHAINED = 30  # definitions, which keeps the stack shallow
_MOST_TESTED = 6  # switches in one value, each of which doubles its size
_Word = TypeVar("_Word", bound=str)


def _declared(case: CaseFile) -> Iterator[tuple[str, str, str]]:
    """The key, the table and the name of all that a case declares."""
    for table in ("parameters", "random", "constants", "tables", *_LUMPS):
        for k, each in enumerate(getattr(case, table, ()), 1):
            if table in _LISTED:
                yield f"{table}[{k}].name", table, each.name
            else:
                yield f"{table}.{each}", table, each


class _Definitions(dict[str, Node]):
    """What names stand for. Some are `pending` until their first use, and so need no order."""

    def __init__(self, known: Mapping[str, Node]) -> None:
        super().__init__(known)
        self.pending: dict[str, tuple[str, Callable[[], Node]]] = {}  # each with its key
        self._open: list[str] = []

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.pending

    def __missing__(self, name: str) -> Node:
        key, make = self.pending[name]
        if name in self._open:
            cycle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"{key} is defined by itself, in the cycle {cycle}. Break that.")
        if len(self._open) >= _MOST_CHAINED:
            raise InputError(
                f"{key} ends a chain of over {_MOST_CHAINED} names that each need a later one. "
                "Put each definition before its use."
            )
        self._open.append(name)
        try:
            self[name] = make()
        finally:
            self._open.pop()
        return self[name]


class ValueReader:
    """Parser of a case's values and places, which knows the names that they may use.

    `tables` holds the rows of the case's tables. A declared name hides a built-in one. `groups` are
    the names of the mesh's regions and boundaries.
    """

    def __init__(
        self,
        case: CaseFile,
        dimension: int,
        tables: Mapping[str, Node],
        file: Path,
        groups: Collection[str] = (),
    ) -> None:
        self.file, self._case, self._groups = file, case, groups
        self.axes: Sequence[str] = AXES[:dimension]
        self.tables, self.has_time = tables, case.time is not None
        self.has_shells = bool(getattr(case, "shell", ()))
        self._variables = dict.fromkeys([*self.axes, *case.parameters, *case.random])
        self.position = {*self.axes, *(k for k, entry in case.random.items() if "field" in entry)}
        self._tables_of: dict[str, str] = {}  # of each declared name
        for key, table, name in _declared(case):
            self._declare(key, table, name)
        built_in = {k: named(v) for k, v in _BUILT_IN.items() if k not in self._tables_of}
        self._defined = _Definitions(built_in | dict(tables))
        for name in (name for name, table in case.tables.items() if table.repeat):
            self._defined[name] = apply(REPEATED, tables[name])
        self._define_lumps()
        for name, given in case.constants.items():
            self._defined[name] = self._parsed(given, f"constants.{name}")
        initial = case.time.initial if case.time else None
        self.start: str | None = self.word(initial, "steady", "periodic")

    def _declare(self, key: str, table: str, name: str) -> None:
        if name in RESERVED or name in self.axes:
            raise InputError(
                f"{key}: in expressions this is a coordinate, a function or a constant. Choose "
                "another name."
            )
        if not name.isidentifier():
            raise InputError(f"{key}: use letters, digits and _, a letter first.")
        if name in self._tables_of:
            other = self._tables_of[name]
            other = f"another [[{other}]]" if other in _LISTED else f"[{other}]"
            raise InputError(f"{key}: {other} has this name too. Rename one.")
        self._tables_of[name] = table

    def _define_lumps(self) -> None:
        """Let each lump's name read its unknown, or the value that it is stated to have."""
        case, stated = self._case, dict[str, tuple[Any, str]]()
        for k, node in enumerate(getattr(case, "node", ()), 1):
            if node.temperature is not None:
                stated[node.name] = node.temperature, f"node[{k}].temperature"
        for name, sensor in case.sensors.items():
            if sensor.value is not None:
                stated[name] = sensor.value, f"sensors.{name}.value"
        for name, table in self._tables_of.items():
            if name in stated:
                given, key = stated[name]
                without = {TEMPERATURE, *self.position}
                self._defined.pending[name] = key, partial(self.value, given, key, without)
            elif table in _LUMPS:
                self._defined[name] = named(LUMP + name)

    def word(self, given: Any, *words: _Word) -> _Word | None:
        """The one of these words that is given in place of a value, if any."""
        text = given.strip() if isinstance(given, str) else ""
        is_hidden = text in self._tables_of and text.lower() not in _FIRST_WORDS
        return next((word for word in words if word == text.lower() and not is_hidden), None)

    def value(self, given: Any, key: str, without: Set[str] = frozenset(), own: str = "") -> Node:
        """An expression that uses none of the names `without`, with T for the lump `own`."""
        node = self._parsed(given, key)
        return self._checked(substituted(node, {own: named(TEMPERATURE)}), key, without)

    def formula(self, given: Any, key: str) -> Node:
        """The value of a derived output, which may also read the other outputs."""
        return self._checked(
            self._parsed(given, key, self._with_outputs), key, {TEMPERATURE, *self.position}
        )

    @cached_property
    def _with_outputs(self) -> _Definitions:
        found = _Definitions({})
        for name, entry in self._case.outputs.items():
            if entry.value is not None and entry.time is None and entry.reaches is None:
                key = f"outputs.{name}"
                found.pending[name] = key, partial(self.formula, entry.value, f"{key}.value")
            elif isinstance(entry.time, list):
                moments = (self.number(each, f"outputs.{name}.time") for each in entry.time)
                found |= {(k := f"{name}@{each:.12g}"): named(OF_OUTPUT + k) for each in moments}
            else:
                found[name] = named(OF_OUTPUT + name)
        for name in (*self._defined.pending, *self._defined):
            # An output hides a built-in name, but not a declared one.
            if name in self._tables_of or name not in found:
                found.pending.pop(name, None)
                found[name] = self._defined[name]
        return found

    def partner(self, given: str, key: str, *kinds: str) -> Partner:
        """The lump of this name, which must be of one of these kinds."""
        if (table := self._tables_of.get(given)) not in kinds:
            known = (name for name, own in self._tables_of.items() if own in kinds)
            raise InputError(
                f"{key}: there is no {' or '.join(kinds)} '{given:.60}'. {suggest(given, known)}"
            )
        return Partner(LUMP + given, self._defined[given] if table == "node" else None)

    def part(self, given: Any, key: str) -> Place:
        """One side of a heat flow: a place, or else a node or a stream."""
        is_lump = isinstance(given, str) and self._tables_of.get(given) in _LISTED
        if is_lump and given in self._groups:
            raise InputError(
                f"{key}: the mesh has a group '{given}' too. Rename the node or stream."
            )
        return (
            [LUMP + given]
            if is_lump
            else self.place(given if isinstance(given, list) else [given], key)
        )

    def _checked(self, node: Node, key: str, without: Set[str]) -> Node:
        """The expression if it may stand there. Within a step it is linear in each switch."""
        if TIME in names(node) and not self.has_time:
            raise InputError(
                f"{key}: it uses the time, but the problem is steady. Add a [time] table, or "
                "declare that name."
            )
        used = sorted(name for name in names(node) if name in without)
        if used := used or list(lumps_in(node) if {TIME, LUMP} & without else ()):
            what = _WORDS.get(used[0], f"'{used[0].removeprefix(LUMP)}'")
            raise InputError(f"{key}: this value cannot depend on {what}. Take that out of it.")
        switches = [
            k for k in lumps_in(node) if self._tables_of.get(k.removeprefix(LUMP)) == "switches"
        ]
        if sum(affine_parts(node, name) is None for name in switches) > _MOST_TESTED:
            raise InputError(
                f"{key}: it tests over {_MOST_TESTED} switches. Use them as factors, as in "
                "Q*heating."
            )
        return reduce(interpolated, switches, node)

    def number(self, given: Any, key: str) -> float:
        """A value that is the same everywhere, and in all samples."""
        node = self.value(given, key, {*self._variables, *_WORDS})
        if not math.isfinite(found := float(evaluate(node, {}))):
            raise InputError(f"{key}: expected a finite number, not {found}.")
        return found

    def apart_from_place_and_time(self) -> dict[str, Node]:
        """The tables, and the constants that are the same everywhere in a sample."""
        varying = self.position | _WORDS.keys()
        return {k: v for k, v in self._defined.items() if not (names(v) & varying or lumps_in(v))}

    def _parsed(self, given: Any, key: str, defined: _Definitions | None = None) -> Node:
        with located(key):
            if isinstance(given, bool) or not isinstance(given, str | int | float):
                raise InputError(
                    f"expected a number or an expression in quotes, not {given!r:.60}."
                )
            if isinstance(given, float) and not math.isfinite(given):
                raise InputError(f"expected a finite number, not {given}.")
            try:
                return parse(given, self._variables, self._defined if defined is None else defined)
            except InputError as error:
                unknown = re.match(r"unknown name '(\w+)'", str(error))
                if defined is None and unknown and unknown[1] in self._case.outputs:
                    raise InputError(
                        f"'{unknown[1]}' is an output, and only a derived output can read one. "
                        "State it under [sensors] too."
                    ) from None
                raise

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
        for part in given:
            if (
                isinstance(part, dict)
                and list(part) == ["where"]
                and isinstance(part["where"], str)
            ):
                fixed = {k: v for k, v in self._defined.items() if names(v) <= {*self.axes}}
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
