"""Conduction along facets: the Laplace-Beltrami operator of a shell."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from heatrb.expressions.tree import ZERO, Node
from heatrb.heat.blocks import Integral, definiteness
from heatrb.heat.element_arrays import ElementArrays
from heatrb.heat.motion import pulled_back_along
from heatrb.heat.problem import Tensor
from heatrb.heat.support import Requirement

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly


@dataclass(frozen=True, eq=False)
class SurfaceDiffusion(Integral):
    """The integral of grad(v) . K grad(T) over facets, with the gradients along them."""

    joins = True

    conductivity: Tensor

    @property
    def weighted(self) -> Tensor:
        return tuple(tuple(map(self.support.weighted, row)) for row in self.conductivity)

    def coefficients(self) -> Iterable[Node]:
        return [entry for row in self.conductivity for entry in row]

    def conditions(self) -> Iterable[Requirement]:
        return definiteness(self.key, self.weighted, self.support)

    def compile(self, into: "Assembly") -> None:
        space, tensor = into.space, self.weighted
        nodes = space.nodes(self.support.corners(into.mesh))
        rule = space.rule(nodes, into.problem.quadrature)
        slopes = space.slopes(nodes, rule.shapes)[0]
        if into.motion:
            tensor = pulled_back_along(tensor)
        else:
            tangents = np.einsum("onx,oqna->oqax", space.points[nodes], slopes)
            slopes = slopes @ np.linalg.solve(tangents @ tangents.swapaxes(2, 3), tangents)
        for entry in dict.fromkeys(each for row in tensor for each in row if each != ZERO):
            pattern = np.array([[other == entry for other in row] for row in tensor], dtype=float)
            slots, factors = into.compiler.at(entry, rule.points, nodes, rule.shapes)
            weights, products = factors * rule.weights, slopes @ pattern @ slopes.swapaxes(2, 3)
            if not (slots == slots[:, :1]).all():
                local = weights[..., None, None] * products
            elif space.is_affine:
                slots, local = slots[:, :1], weights.sum(axis=1)[:, None, None, None] * products
            else:
                slots, local = slots[:, :1], np.einsum("oq,oqij->oij", weights, products)[:, None]
            into.matrices.append((self, ElementArrays(self.support.numbers, nodes, slots, local)))
