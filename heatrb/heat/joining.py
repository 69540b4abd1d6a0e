"""The terms of a contact: the square of the jump in temperature, over the resistance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Ints
from heatrb.expressions.tree import ONE, Node, apply, named, number, times
from heatrb.heat.depth import Depth
from heatrb.heat.motion import STRETCH, Motion
from heatrb.heat.problem import HeatProblem
from heatrb.heat.sampler import Sampler
from heatrb.heat.terms import Term
from heatrb.heat.validity import not_negative
from heatrb.mesh.joints import Joint
from heatrb.mesh.quadratic_joints import quadratic_jumps
from heatrb.mesh.space import P2Space


class Crossing(NamedTuple):
    term: Term
    cells: Ints  # (owners, 2): one on the finer side of the joint, and one across
    is_near: Bools  # which of the term's nodes are on the finer side


class Joiner:
    """In a resistance, T is the mean of the two sides."""

    def __init__(
        self, problem: HeatProblem, depth: Depth, sampler: Sampler, motion: Motion | None
    ) -> None:
        self._problem, self._depth, self._sampler, self._motion = problem, depth, sampler, motion

    def terms(self, resistance: Node, joint: Joint, least: float) -> Iterator[Crossing]:
        stretch, space = named(STRETCH) if self._motion else ONE, self._problem.space
        conductance = apply("/", stretch, apply("max", resistance, number(least)))
        if isinstance(space, P2Space):
            return self._on_facets(resistance, conductance, joint, space)
        return self._at_nodes(resistance, conductance, joint)

    def _groups(self, cells: Ints, widths: Ints) -> Iterator[tuple[Node, Ints]]:
        """Rows with one depth and one number of nodes. The thinner side gives the depth."""
        for near, some in self._depth.grouped(np.flatnonzero(widths), cells[widths > 0, 0]):
            for far, rows in self._depth.grouped(some, cells[some, 1]):
                for width in np.unique(widths[rows]):
                    yield (
                        near if near == far else apply("min", near, far),
                        rows[widths[rows] == width],
                    )

    def _at_nodes(self, resistance: Node, conductance: Node, joint: Joint) -> Iterator[Crossing]:
        moved = self._motion.of_joint(joint) if self._motion else {}
        jumps, widths = joint.jumps, np.diff(joint.jumps.indptr)
        for depth, own in self._groups(joint.cells, widths):
            entries = jumps.indptr[own, None] + np.arange(widths[own[0]])
            corners, weights = jumps.indices[entries], jumps.data[entries]
            is_near = corners == joint.nodes[own, None]
            place = joint.centres[own, None], corners, (is_near - weights / 2)[:, None]
            known = {name: slots[own, None] for name, slots in moved.items()}
            self._sampler.at(not_negative(resistance), *place, positive=True, known=known)
            slots, factors = self._sampler.at(times(depth, conductance), *place, known=known)
            local = np.einsum("ok,oi,oj->okij", factors * joint.areas[own, None], weights, weights)
            yield Crossing(Term(own, corners, slots, local), joint.cells[own], is_near)

    def _on_facets(
        self, resistance: Node, conductance: Node, joint: Joint, space: P2Space
    ) -> Iterator[Crossing]:
        found = quadratic_jumps(joint, space)
        for depth, own in self._groups(found.cells, found.widths):
            (nodes, jumps), facets = found.on(own), found.facets[own]
            rule, near = (
                space.rule(facets, self._problem.quadrature),
                facets[:, :, None] == nodes[:, None],
            )
            place = rule.points, nodes, rule.shapes @ (near - jumps / 2)
            known = self._motion.of(facets, rule.shapes) if self._motion else {}
            self._sampler.at(not_negative(resistance), *place, positive=True, known=known)
            slots, factors = self._sampler.at(times(depth, conductance), *place, known=known)
            products = np.where(
                found.is_whole[own, None, None, None],
                rule.shapes[:, :, None] * rule.shapes[:, None],
                found.masses[own, None],
            )
            local = (factors * rule.weights)[..., None, None] * products
            if (slots == slots[:, :1]).all():
                slots, local = slots[:, :1], local.sum(axis=1, keepdims=True)
            local = jumps.swapaxes(1, 2)[:, None] @ local @ jumps[:, None]
            yield Crossing(Term(own, nodes, slots, local), found.cells[own], near.any(axis=1))
