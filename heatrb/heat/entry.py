"""An entry of a case file, as a term reads it."""

from collections.abc import Set
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, NamedTuple, Protocol

from pydantic import BeforeValidator

from heatrb.common.schema import Schema
from heatrb.expressions.tree import Node
from heatrb.heat.problem import Place, Tensor

# Types for the keys of a term. The reader checks both, with the mesh and the names at hand.
Value = Any
Places = Annotated[
    list[Any], BeforeValidator(lambda given: given if isinstance(given, list) else [given])
]


class Reader(Protocol):
    """Parser of a case's values and places. Its errors begin with `key`."""

    @property
    def position(self) -> Set[str]:
        """The names that vary in space: the coordinates and the random fields."""
        ...

    def value(self, given: Any, key: str, without: Set[str] = ...) -> Node:
        """An expression that uses none of the names `without`."""
        ...

    def tensor(self, given: Any, key: str) -> Tensor: ...

    def place(self, given: list[Any], key: str) -> Place: ...


class Origin(NamedTuple):
    """The entry, the key and the place with which a case states a term."""

    entry: str  # such as "boundary[2]"
    name: str  # the key within that entry, such as "convection"
    place: Place = ()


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

    def value(self, name: str, without: Set[str] = frozenset()) -> Node:
        return self.reader.value(self.given(name), f"{self.key}.{name}", without)

    def origin(self, name: str) -> Origin:
        """The origin of the term under a name, with the entry's `region` or `on` as its place."""
        for key in ("region", "on"):
            if key in type(self.table).model_fields:
                place = self.reader.place(self.given(key), f"{self.key}.{key}")
                return Origin(self.key, name, place)
        return Origin(self.key, name)
