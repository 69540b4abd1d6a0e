"""The depth of a 2D problem out of its plane: a thickness, or a full turn around the axis."""

import functools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from heatrb.common.arrays import Bools, Ints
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
from heatrb.heat.support import Support

SIZE = "#size"  # with a number, it names the size of a place that moves
_TURN = times(number(2 * math.pi), named("x"))


class OutOfPlaneExtent:
    """The depth of each cell, and the true volumes and areas that follow from it."""

    def __init__(self, problem: HeatProblem) -> None:
        self._problem, self._mesh = problem, problem.mesh
        self._depths = [_TURN if problem.axisymmetric else ONE]
        self._choices: Ints | None = None  # each cell's index in those, once one has a thickness
        self._walls, self._wall_choices = [ONE], np.zeros(0, dtype=np.int64)  # likewise, by facet
        self.moving: dict[str, Sequence[Support]] = {}  # the places behind the names of sizes

    @property
    def is_plain(self) -> bool:
        """True if each simplex has the measure that its corners give it."""
        problem = self._problem
        is_fixed = problem.map is None and problem.order == 1
        return self._choices is None and not problem.axisymmetric and is_fixed

    def set_thickness(self, thickness: Node, cells: Ints) -> None:
        if self._choices is None:
            self._choices = np.zeros(len(self._mesh.cells), dtype=np.int64)
        self._choices[cells] = len(self._depths)
        self._depths.append(thickness)

    def set_wall(self, thickness: Node, facets: Ints) -> None:
        """Record the thickness of a shell on these facets."""
        if not len(self._wall_choices):
            self._wall_choices = np.zeros(len(self._mesh.facets), dtype=np.int64)
        self._wall_choices[facets] = len(self._walls)
        self._walls.append(thickness)

    def has_wall(self, facets: Ints) -> Bools:
        if not len(self._wall_choices):
            return np.zeros(len(facets), dtype=bool)
        return np.asarray(self._wall_choices[facets] > 0)

    def thicknesses(self) -> list[tuple[Node, Ints]]:
        """The thicknesses that are given, each with the cells that have it."""
        if (choices := self._choices) is None:
            return []
        return [(self._depths[k], np.flatnonzero(choices == k)) for k in np.unique(choices) if k]

    def supports(
        self, kind: Literal["cells", "facets", "shell", "rims"], numbers: Ints
    ) -> list[Support]:
        """Split these into supports that each have one depth, which holds a shell's thickness."""
        if not len(numbers):
            return []
        if kind in ("shell", "rims"):
            mesh = self._mesh
            facets = (
                numbers if kind == "shell" else mesh.facets.sheets[mesh.rims.sheets[0, numbers]]
            )
            walls, cells = self._wall_choices[facets], mesh.facets.cells(facets)[0]
            return [
                Support(kind, own, times(depth, self._walls[k]))
                for k in np.unique(walls)
                for depth, own in self.grouped(numbers[walls == k], cells[walls == k])
            ]
        cells = numbers if kind == "cells" else self._mesh.facets.cells(numbers)[0]
        return [Support(kind, own, depth) for depth, own in self.grouped(numbers, cells)]

    def grouped(self, items: Ints, cells: Ints) -> list[tuple[Node, Ints]]:
        """The distinct depths, each with the items whose cell has it."""
        if self._choices is None:
            return [(self._depths[0], items)]
        choices = np.where(cells < 0, 0, self._choices[cells])
        return [(self._depths[k], items[choices == k]) for k in np.unique(choices)]

    def measure(self, supports: Sequence[Support]) -> Node:
        """The true volume or area of all these supports, as an expression in the inputs."""
        problem = self._problem
        if problem.map:
            self.moving[name := f"{SIZE}{len(self.moving)}"] = supports
            return named(name)
        space, terms = problem.space, []
        for support in supports:
            products = separated(support.depth, set(AXES), {*problem.parameters, *problem.random})
            if products is None or not names(support.depth).isdisjoint(problem.fields):
                raise InputError(
                    "this needs the size of its place, so the thickness there must be a sum of "
                    "products, each of a function of position and one of scalar inputs. Write it "
                    "so, or use a source or a flux, and an output at a point."
                )
            rule = space.rule(space.nodes(support.corners(self._mesh)), problem.quadrature)
            for factor, shape in products:
                size = float((rule.weights * evaluate(shape, coordinates(rule.points))).sum())
                # The last bits differ between processors, and would change the model's identity.
                terms += [times(factor, number(float(f"{size:.13e}")))] if size else []
        if not terms:
            raise InputError("the place lies on the axis, where it has no area. Choose another.")
        return functools.reduce(plus, terms)
