"""Contact resistance between two parts, by the mortar method. `heat/joints.py` has the geometry."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.lowering import Values
from heatrb.expressions.tree import ONE, ZERO, Node, apply, named, number, times
from heatrb.heat.blocks import Integral
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.element_arrays import Coupling, ElementArrays
from heatrb.heat.entry import Entry, Places, Value
from heatrb.heat.joints import lies_on, parted
from heatrb.heat.motion import STRETCH
from heatrb.heat.problem import HeatProblem, Place
from heatrb.heat.support import Requirement, Support, not_negative
from heatrb.mesh.joints import Joint
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.quadratic_joints import quadratic_jumps
from heatrb.mesh.space import P2Space

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly


@dataclass(frozen=True, eq=False)
class Contact(Contribution):
    """Heat crosses a joint at the rate of the jump in temperature over the resistance."""

    table = "contact"
    keys = (
        ("between", Annotated[list[Places], Field(min_length=2, max_length=2)]),
        ("resistance", Value),
    )

    between: tuple[Place, Place]
    resistance: Node
    joint: Joint | None = None  # on the problem's mesh; none if the sides share all their nodes

    @classmethod
    def read(cls, entry: Entry) -> Self:
        key = f"{entry.key}.between"
        first, second = (entry.reader.place(each, key) for each in entry.given("between"))
        return cls(entry.origin("resistance"), (first, second), entry.value("resistance"))

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.resistance)

    @classmethod
    def fit_mesh(
        cls, mesh: Mesh, terms: Sequence[Contribution]
    ) -> tuple[Mesh, Sequence[Contribution]]:
        mesh, joints = parted(mesh, [term for term in terms if isinstance(term, cls)])
        return mesh, [replace(t, joint=joints.get(t)) if isinstance(t, cls) else t for t in terms]

    def claim(self, domain: Domain) -> None:
        if self.joint:
            domain.cover(domain.mesh.facets.numbers(self.joint.facets), self.joint.shares)

    def on(self, domain: Domain) -> Iterable[Self]:
        return [replace(self, support=Support("points", self.joint.nodes))] if self.joint else []

    def assemble(self, into: Builder) -> None:
        assert self.joint is not None
        into.add(Mortar(self.key, self.support, self.resistance, self.joint))

    def cautions(self, problem: HeatProblem, is_placed: bool) -> Iterable[str]:
        if self.joint is None or self.resistance == ZERO:
            return []
        return [
            f"{key}: the point lies on {self.origin.entry}, where the temperature jumps, "
            "and may be read on either side. Move it a little into one."
            for key, output in problem.probes
            if output.kind == "point"
            and output.points is not None
            and lies_on(problem.mesh, self.joint, output.points[0])
        ]


@dataclass(frozen=True, eq=False)
class Mortar(Integral):
    """The integral of [v] [T] / resistance over a joint, where [ ] is the jump across it.

    In the resistance, T is the mean of the two sides.
    """

    checks_in_place = True

    resistance: Node
    joint: Joint

    def conditions(self) -> Iterable[Requirement]:
        return [not_negative(self.key, self.resistance, self.support)]

    def compile(self, into: "Assembly") -> None:
        least = number(into.scales.least_resistance(self.joint))
        stretch = named(STRETCH) if into.motion else ONE
        conductance = apply("/", stretch, apply("max", self.resistance, least))
        if isinstance(into.space, P2Space):
            into.couplings += self._on_facets(into, conductance, into.space)
        else:
            into.couplings += self._at_nodes(into, conductance)

    def _at_nodes(self, into: "Assembly", conductance: Node) -> Iterator[Coupling]:
        """P1 couplings: the dual basis gives each node of the finer side a jump of its own."""
        joint = self.joint
        moved = into.motion.of_joint(joint) if into.motion else {}
        jumps, widths = joint.jumps, np.diff(joint.jumps.indptr)
        for depth, own in _groups(into, joint.cells, widths):
            entries = jumps.indptr[own, None] + np.arange(widths[own[0]])
            nodes, weights = jumps.indices[entries], jumps.data[entries]
            is_near = nodes == joint.nodes[own, None]
            sites = joint.centres[own, None], nodes, (is_near - weights / 2)[:, None]
            known = {name: slots[own, None] for name, slots in moved.items()}
            slots, factors = self._checked(into, times(depth, conductance), sites, known)
            local = np.einsum("ok,oi,oj->okij", factors * joint.areas[own, None], weights, weights)
            yield Coupling(ElementArrays(own, nodes, slots, local), joint.cells[own], is_near)

    def _on_facets(self, into: "Assembly", conductance: Node, space: P2Space) -> Iterator[Coupling]:
        """P2 couplings: the jump is integrated over each facet of the finer side."""
        found = quadratic_jumps(self.joint, space)
        for depth, own in _groups(into, found.cells, found.widths):
            (nodes, jumps), facets = found.on(own), found.facets[own]
            rule = space.rule(facets, into.problem.quadrature)
            near = facets[:, :, None] == nodes[:, None]
            sites = rule.points, nodes, rule.shapes @ (near - jumps / 2)
            known = into.motion.of(facets, rule.shapes) if into.motion else {}
            slots, factors = self._checked(into, times(depth, conductance), sites, known)
            products = np.where(
                found.is_whole[own, None, None, None],
                rule.shapes[:, :, None] * rule.shapes[:, None],
                found.masses[own, None],
            )
            local = (factors * rule.weights)[..., None, None] * products
            if (slots == slots[:, :1]).all():
                slots, local = slots[:, :1], local.sum(axis=1, keepdims=True)
            local = jumps.swapaxes(1, 2)[:, None] @ local @ jumps[:, None]
            arrays = ElementArrays(own, nodes, slots, local)
            yield Coupling(arrays, found.cells[own], near.any(axis=1))

    def _checked(
        self,
        into: "Assembly",
        node: Node,
        sites: tuple[Floats, Ints, Floats],
        known: Mapping[str, Ints],
    ) -> Values:
        """Compile the conditions, and then an expression, at points of the joint."""
        for condition in self.conditions():
            into.compiler.at(condition.node, *sites, positive=True, known=known)
        return into.compiler.at(node, *sites, known=known)


def _groups(into: "Assembly", cells: Ints, widths: Ints) -> Iterator[tuple[Node, Ints]]:
    """Elements with one depth and one number of nodes. The thinner side gives the depth."""
    extent = into.form.extent
    for near, some in extent.grouped(np.flatnonzero(widths), cells[widths > 0, 0]):
        for far, own in extent.grouped(some, cells[some, 1]):
            depth = near if near == far else apply("min", near, far)
            for width in np.unique(widths[own]):
                yield depth, own[widths[own] == width]
