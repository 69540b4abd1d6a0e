"""How far a 2D problem extends out of its plane: a thickness, or a full turn around the axis."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.expressions.algebra import separated
from heatrb.expressions.tree import (
    AXES,
    ONE,
    Node,
    coordinates,
    evaluate,
    named,
    names,
    number,
    plus,
    times,
)
from heatrb.heat.problem import HeatProblem

SIZE = "#size"  # with a number, it names the size of a place that moves
_TURN = times(number(2 * math.pi), named("x"))


class Depth:
    """`owners` has, for each cell, the number of the material that gives its thickness, or -1."""

    def __init__(self, problem: HeatProblem, owners: Ints) -> None:
        self._problem, self._mesh = problem, problem.mesh
        given = [material.thickness or ONE for material in problem.materials]
        self._nodes = [*given, _TURN if problem.axisymmetric else ONE]
        self._owners = owners if (owners >= 0).any() else None
        self.moving: dict[str, Sequence[tuple[Node, Ints]]] = {}  # the parts behind each such name

    @property
    def is_plain(self) -> bool:
        """Whether each simplex has the measure that its corners give it."""
        problem = self._problem
        is_fixed = problem.map is None and problem.order == 1
        return self._owners is None and not problem.axisymmetric and is_fixed

    def thicknesses(self) -> list[tuple[str, Node, Ints]]:
        """The key, the value and the cells of each that is given."""
        owners, materials = self._owners, self._problem.materials
        return [
            (f"{materials[k].key}.thickness", self._nodes[k], np.flatnonzero(owners == k))
            for k in (() if owners is None else np.unique(owners[owners >= 0]))
        ]

    def of_cells(self, cells: Ints) -> list[tuple[Node, Ints]]:
        """Each depth, with those of the cells that have it."""
        return self.grouped(cells, cells)

    def of_facets(self, facets: Ints) -> list[tuple[Node, Ints]]:
        return self.grouped(facets, self._mesh.facets.cells(facets)[0])

    def grouped(self, items: Ints, cells: Ints) -> list[tuple[Node, Ints]]:
        """Each depth, with the items whose cell has it."""
        if self._owners is None:
            return [(self._nodes[-1], items)]
        owners = self._owners[cells]
        return [(self._nodes[k], items[owners == k]) for k in np.unique(owners)]

    def volume(self, cells: Ints) -> Node:
        return self.measure([(w, self._mesh.cells[own]) for w, own in self.of_cells(cells)])

    def area(self, facets: Ints) -> Node:
        return self.measure(
            [(w, self._mesh.facets.points(own)) for w, own in self.of_facets(facets)]
        )

    def measure(self, parts: Sequence[tuple[Node, Ints]]) -> Node:
        """The integral of each depth over its simplices, as an expression in the inputs."""
        problem, terms = self._problem, []
        if problem.map:
            self.moving[name := f"{SIZE}{len(self.moving)}"] = parts
            return named(name)
        for depth, simplices in parts:
            products = separated(depth, set(AXES), {*problem.parameters, *problem.random})
            if products is None or not names(depth).isdisjoint(problem.fields):
                raise InputError(
                    "this needs the size of its place, so the thickness there must be a sum of "
                    "products, each of a function of position and one of scalar inputs. Write it "
                    "so, or use a source or a flux, and an output at a point."
                )
            rule = problem.space.rule(problem.space.nodes(simplices), problem.quadrature)
            for factor, shape in products:
                size = float((rule.weights * evaluate(shape, coordinates(rule.points))).sum())
                # The last bits differ between processors, and would change the model's identity.
                terms += [times(factor, number(float(f"{size:.13e}")))] if size else []
        if not terms:
            raise InputError("the place lies on the axis, where it has no area. Choose another.")
        return functools.reduce(plus, terms)
