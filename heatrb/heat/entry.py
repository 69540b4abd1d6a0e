"""An entry of a case file, as a term reads it."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, Literal, NamedTuple, Protocol

from pydantic import BeforeValidator

from heatrb.common.errors import InputError
from heatrb.common.schema import Schema
from heatrb.expressions.tree import (
    LUMP,
    TEMPERATURE,
    TIME,
    ZERO,
    Node,
    apply,
    plus,
    substituted,
    times,
    uses_state,
)
from heatrb.heat.problem import Place, Tensor

# Types for the keys of a term. The reader checks both, with the mesh and the names at hand.
Value = Any
Places = Annotated[
    list[Any], BeforeValidator(lambda given: given if isinstance(given, list) else [given])
]


class Partner(NamedTuple):
    """A node or a stream that a term exchanges heat with."""

    name: str  # as expressions have it
    temperature: Node | None  # of a node, as values read it

    def needed_by(self, h: Node) -> list[Node]:
        """The node's temperature, if Newton's method needs it for a flow with this coefficient."""
        return [self.temperature] if self.temperature and uses_state(h) else []


class Reader(Protocol):
    """Parser of a case's values and places. Its errors begin with `key`."""

    axes: Sequence[str]
    has_time: bool
    start: str | None  # "steady" or "periodic", if a run starts from such a state

    @property
    def position(self) -> Set[str]:
        """The names that vary in space: the coordinates and the random fields."""
        ...

    def value(self, given: Any, key: str, without: Set[str] = ..., own: str = ...) -> Node:
        """An expression that uses none of the names `without`, with T for the lump `own`.

        `LUMP` bars all lumps, and so does the time.
        """
        ...

    def partner(self, given: str, key: str, *kinds: str) -> Partner:
        """The lump of this name, which must be of one of these kinds."""
        ...

    def tensor(self, given: Any, key: str) -> Tensor: ...

    def place(self, given: list[Any], key: str) -> Place: ...


class Origin(NamedTuple):
    """The entry, the key and the place with which a case states a term."""

    entry: str  # such as "boundary[2]"
    name: str  # the key within that entry, such as "convection"
    place: Place = ()
    side: Literal["front", "back"] | None = None  # of free shells; None is both


def dot(first: Sequence[Node], second: Sequence[Node]) -> Node:
    return reduce(plus, map(times, first, second))


@dataclass(frozen=True)
class Entry:
    """A checked table, such as the second [[boundary]]. Names may be dotted: "convection.h"."""

    key: str
    table: Schema
    reader: Reader

    def has(self, name: str) -> bool:
        return name in self.table.model_fields_set

    def given(self, name: str) -> Any:
        """The unparsed content of a key."""
        return reduce(getattr, name.split("."), self.table)

    def value(self, name: str, without: Set[str] = frozenset(), own: str = "") -> Node:
        return self.reader.value(self.given(name), f"{self.key}.{name}", without, own)

    def partner(self, name: str, *kinds: str) -> Partner:
        return self.reader.partner(self.given(name), f"{self.key}.{name}", *kinds)

    def initial(self, without: Set[str] = frozenset()) -> Node | None:
        """The entry's temperature at the time 0, if it has one and the problem is in time."""
        if not (self.has("initial") and self.reader.has_time):
            return None
        if start := self.reader.start:
            raise InputError(
                f"{self.key}.initial: the run starts from the {start} state, which sets every "
                "temperature. Remove this key, or give a temperature for initial under [time]."
            )
        return substituted(self.value("initial", {TEMPERATURE, LUMP, *without}), {TIME: 0.0})

    def conductivity(self) -> Tensor:
        """The entry's conductivity, turned onto its `axes` if it has any."""
        tensor = self.reader.tensor(self.given("conductivity"), f"{self.key}.conductivity")
        if not self.has("axes"):
            return tensor
        if any(entry != ZERO for k, row in enumerate(tensor) for entry in row[:k]):
            raise InputError(
                f"{self.key}.axes: they are the directions of a diagonal conductivity. Give one "
                "value for each, or remove axes."
            )
        shares = [
            (apply("/", tensor[k][k], dot(axis, axis)), axis) for k, axis in enumerate(self.axes())
        ]

        def entry(i: int, j: int) -> Node:
            return reduce(plus, (times(k, times(axis[i], axis[j])) for k, axis in shares))

        size = range(len(tensor))
        return tuple(tuple(entry(min(i, j), max(i, j)) for j in size) for i in size)

    def axes(self) -> Tensor:
        """The directions of the material, of any lengths; none if the entry gives none."""
        if not self.has("axes"):
            return ()
        rows, key, size = self.given("axes"), f"{self.key}.axes", len(self.reader.axes)
        if (
            not isinstance(rows, list)
            or [isinstance(k, list) and len(k) for k in rows] != [size] * size
        ):
            raise InputError(f"{key}: on this mesh give {size} directions of {size} values each.")
        without = {TEMPERATURE, TIME}
        return tuple(tuple(self.reader.value(each, key, without) for each in row) for row in rows)

    def origin(self, name: str) -> Origin:
        """The origin of the term under a name, with the entry's `region` or `on` as its place."""
        for key in ("region", "on"):
            if key in type(self.table).model_fields:
                given = self.given(key) if self.has(key) else ["all"]
                place = self.reader.place(given, f"{self.key}.{key}")
                return Origin(self.key, name, place, getattr(self.table, "side", None))
        return Origin(self.key, name)
