"""The base of the physical terms in `heatrb.heat.terms`.

A term is first *stated*: read from a case, with its place given by names and conditions. On each
mesh it is then *placed*, as pieces that each have a support, and those assemble blocks of the weak
form. A stated term knows no cells, so it serves on every refinement.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from heatrb.common.arrays import Ints
from heatrb.expressions.tree import Node, number, times
from heatrb.heat.builder import Builder
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Origin
from heatrb.heat.lumps import Lump
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Requirement, Support
from heatrb.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Contribution:
    """A physical term of the heat equation, with its keys of the case file.

    A subclass gives `keys`, `read`, `expressions` and `assemble`. The other methods have defaults.
    """

    table: ClassVar[str]  # of the case file; an unknown name makes a new [[table]]
    keys: ClassVar[Sequence[tuple[str, Any]]]  # its keys in that table, each with its pydantic type
    optional: ClassVar[frozenset[str]] = frozenset()  # of the keys, in a table of its own
    is_named: ClassVar[bool] = False  # its table has entries by name, and is no [[list]]
    acts_at_a_distance: ClassVar[bool] = False  # and its tangent leaves that out
    rank: ClassVar[int] = 100  # the order among the terms of one entry, and in messages

    origin: Origin
    support: Support = field(default=Support("mesh"), kw_only=True)

    @property
    def key(self) -> str:
        """The term's name in messages, such as "boundary[2].convection"."""
        return f"{self.origin.entry}.{self.origin.name}"

    @classmethod
    def read(cls, entry: Entry) -> Self | None:
        """The term of an entry that has one of its keys, or None if that states no term."""
        raise NotImplementedError

    def expressions(self) -> Iterable[Requirement]:
        """The term's values, and the conditions on them.

        Linearity, continuity and the breakpoints in time follow from the values. Validity and the
        ranges of tables follow from the whole list.
        """
        raise NotImplementedError

    def assemble(self, into: Builder) -> None:
        """Add the blocks of a placed piece. Its identity and its heat flows follow from those."""
        raise NotImplementedError

    @classmethod
    def fit_mesh(
        cls, mesh: Mesh, terms: Sequence["Contribution"]
    ) -> tuple[Mesh, Sequence["Contribution"]]:
        """A new mesh and all terms, as the terms of this kind must change them."""
        return mesh, terms

    def lump(self, problem: HeatProblem) -> Lump | None:
        """The unknowns without a place that the term adds, if any."""
        return None

    def resampled(self) -> Self:
        """The term with other random numbers, if its discretisation draws any."""
        return self

    def claim(self, domain: Domain) -> None:
        """Take the term's place from earlier entries. All terms claim before any is placed."""

    @classmethod
    def check_claims(cls, domain: Domain) -> None:
        """Raise an InputError if the terms of this kind, perhaps none, are wrong as a whole."""

    def on(self, domain: Domain) -> Iterable[Self]:
        """The pieces of the term on a mesh; none if later entries have replaced it."""
        return [self]

    def cautions(self, problem: HeatProblem, is_placed: bool) -> Iterable[str]:
        """Reasons to doubt that the term does what the case means."""
        return ()

    def value(self, node: Node, name: str = "") -> Requirement:
        """A value of the term, under its key or under a name within that."""
        return Requirement(f"{self.key}.{name}" if name else self.key, node, self.support)

    def beside(self, node: Node, name: str) -> Requirement:
        """A value of the term under another key of its entry."""
        return Requirement(f"{self.origin.entry}.{name}", node, self.support)

    def load(self, node: Node, name: str = "") -> Requirement:
        """A value that is an inflow or an ambient. An affine one keeps the problem linear."""
        return self.value(node, name)._replace(is_load=True)

    def condition(self, node: Node, complaint: str, name: str = "") -> Requirement:
        """An expression that must be positive. A comparison is 1 where it holds."""
        return self.value(node, name)._replace(complaint=complaint)


class CellTerm(Contribution):
    """A term on the cells of a `region`. A later entry replaces only a term of the same kind."""

    table = "material"

    def claim(self, domain: Domain) -> None:
        domain.claim(type(self), self.origin, domain.cells(self.origin), len(domain.mesh.cells))

    def cells(self, domain: Domain) -> Ints:
        """The cells that later entries have left to the term."""
        return domain.left_to(type(self), self.origin)

    def on(self, domain: Domain) -> Iterable[Self]:
        supports = domain.extent.supports("cells", self.cells(domain))
        return [replace(self, support=each) for each in supports]


class FacetTerm(Contribution):
    """A term `on` facets, or on the rims of shells.

    The terms of one entry add up, and a later entry replaces them all.
    """

    table = "boundary"

    def claim(self, domain: Domain) -> None:
        domain.claim_faces(self.origin, *domain.surfaces(self.origin))

    def on(self, domain: Domain) -> Iterable[Self]:
        once, twice, rims = domain.faces_left_to(self.origin)
        supports = [*domain.extent.supports("facets", once), *domain.extent.supports("rims", rims)]
        for each in domain.extent.supports("facets", twice):
            supports.append(replace(each, depth=times(number(2), each.depth)))
        return [replace(self, support=each) for each in supports]
