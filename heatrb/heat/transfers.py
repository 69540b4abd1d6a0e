"""The blocks that pass heat to a node or a stream, and that carry it along a stream.

A stream is cut into segments, on each of which its temperature is linear: a discontinuous Galerkin
method with upwind fluxes. It conserves heat, it is linear in h and in the rate, and the outlet's
error falls with the cube of the segments' length.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.tree import TEMPERATURE, ZERO, Node, apply, named, names, number, times
from heatrb.heat.blocks import LEAST_SLOPE, Integral, Storage
from heatrb.heat.element_arrays import ElementArrays
from heatrb.heat.lumps import Lump
from heatrb.heat.support import Requirement, not_negative
from heatrb.kernels.program import Phase
from heatrb.mesh.polylines import along_polyline

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly

# For a segment's start and end, by the end of the one before, and its own start and end.
_SLOPE, _UPWIND = np.array([[0, -0.5, 0.5], [0, -0.5, 0.5]]), np.array([[-1, 1, 0], [0, 0, 0]])


@dataclass(frozen=True, eq=False)
class Transfer(Integral):
    """The integral of (v - v') h (T - T'), where the prime marks a node or a stream."""

    joins = True

    h: Node
    partner: str
    temperature: Node | None  # that of a node, as values read it, if h uses the state

    @property
    def weighted(self) -> Node:
        return self.support.weighted(self.h)

    def conditions(self) -> list[Requirement]:
        key = self.key if self.support.kind == "lumps" else f"{self.key}.h"
        return [not_negative(key, self.weighted, self.support)]

    def compile(self, into: "Assembly") -> None:
        h = self.weighted
        into.matrices.append((self, self._arrays(into, h, 1, 1, Phase.STATE)))
        if self.temperature is None:
            return
        # The flow has unlike slopes in its two ends. The lesser joins them, and the rest of the
        # other goes on the diagonal, which keeps the Jacobian symmetric and definite.
        flow = times(h, apply("-", named(TEMPERATURE), self.temperature))
        least = times(number(LEAST_SLOPE), h)
        near = far = apply("max", into.slope(flow, self.support), least)
        if self.partner in names(flow):
            far = apply("max", apply("-", ZERO, into.compiler.slope_in(flow, self.partner)), least)
        both = apply("min", near, far)
        for slope, less, ends in ((both, h, (1, 1)), (near, both, (1, 0)), (far, both, (0, 1))):
            arrays = self._arrays(into, apply("-", slope, less), *ends, Phase.FACTOR)
            into.tangents.append((self, arrays))

    def _arrays(
        self, into: "Assembly", h: Node, near: int, far: int, phase: Phase
    ) -> ElementArrays:
        """Element matrices of h (near v - far v') (near T - far T')."""
        nodes, rule, (slots, factors) = into.at_points_of(h, self.support, phase)
        lump, owners = into.problem.lumps[self.partner], self.support.numbers
        partners, shares = _fluid_shapes(lump, rule.points)
        partners = into.unknowns_of(self.partner)[partners]
        own = np.broadcast_to(rule.shapes, (*slots.shape, nodes.shape[1]))
        jumps = np.concatenate([near * own, -far * shares], axis=2)
        local = np.einsum("oq,oqi,oqj->oqij", factors * rule.weights, jumps, jumps)
        if lump.kind == "stream":  # the points of one facet may lie on different segments
            count = slots.shape[1]
            nodes = np.hstack([nodes.repeat(count, axis=0), partners.reshape(-1, 2)])
            owners, slots = owners.repeat(count), slots.reshape(-1, 1)
            local = local.reshape(-1, 1, *local.shape[2:])
        else:
            nodes = np.hstack([nodes, partners[:, 0]])
            if (slots == slots[:, :1]).all():
                slots, local = slots[:, :1], local.sum(axis=1, keepdims=True)
        return into.exposed(ElementArrays(owners, nodes, slots, local), self.support)


def _fluid_shapes(lump: Lump, points: Floats) -> tuple[Ints, Floats]:
    """At each point, the lump's own unknowns that act there and their shares, on a last axis."""
    shape = (*points.shape[:-1], 1)
    if lump.path is None or lump.span is None:
        return np.zeros(shape, dtype=np.int64), np.ones(shape)
    (first, last), count = lump.span, lump.size // 2
    distances = along_polyline(lump.path, points.reshape(-1, points.shape[-1]))[0].reshape(shape)
    places = np.clip((distances - first) / (last - first), 0, 1) * count
    segments = np.minimum(places.astype(np.int64), count - 1)
    shares = np.concatenate([segments + 1 - places, places - segments], axis=-1)
    return 2 * segments + np.arange(2), shares


@dataclass(frozen=True, eq=False)
class Advection(Integral):
    """The heat that a stream carries from each segment to the next. An exchange is its inlet."""

    joins = True

    rate: Node

    def compile(self, into: "Assembly") -> None:
        starts, ends = self.support.numbers.reshape(-1, 2).T
        rates = into.load(self.rate, replace(self.support, numbers=starts))
        nodes = np.column_stack([np.append(starts[0], ends[:-1]), starts, ends])
        local = np.zeros((len(starts), 1, 3, 3))
        local[:, 0, 1:] = _SLOPE
        local[1:, 0, 1:] += _UPWIND
        local *= rates.local[..., None]
        into.matrices.append((self, ElementArrays(starts, nodes, rates.slots, local, False)))


class FluidStorage(Storage):
    """The heat in a stream's fluid. Lumped, it would smear the fronts that the stream carries."""

    may_be_lumped = False

    def mass(self, into: "Assembly", phase: Phase = Phase.STATE) -> ElementArrays:
        nodes = self.support.numbers.reshape(-1, 2)
        whole = into.load(self.capacity, replace(self.support, numbers=nodes[:, 0]), phase)
        local = whole.local[..., None] * (1 + np.eye(2)) / (6 * len(nodes))
        return replace(whole, nodes=nodes, local=local)
