"""The sizes of a problem's coefficients, which decide how many digits a solve keeps.

heatrb solves for the rise u - T0 over a reference temperature T0. A heat flow is a conductivity
times small differences of u, so an offset such as 293.15 would otherwise take their digits.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.tree import (
    AXES,
    TEMPERATURE,
    TIME,
    ZERO,
    Node,
    coordinates,
    evaluate,
    names,
    substituted,
)
from heatrb.heat.layout import Layout
from heatrb.heat.problem import Boundary, HeatProblem, Material
from heatrb.mesh.joints import Joint
from heatrb.mesh.space import P1Space

_PROBED = 500  # cells or facets of each entry on which its coefficient is looked at


class Scales:
    """For one sample, which gives a value to each parameter and random input."""

    def __init__(self, problem: HeatProblem, layout: Layout, sample: Mapping[str, Any]) -> None:
        self._problem, self._layout, self._sample = (
            problem,
            layout,
            {**sample, TIME: 0.0, TEMPERATURE: 300.0},
        )
        self._mesh = problem.mesh
        if not problem.is_linear:  # any temperature serves to rank the candidates for the reference
            self._sample[TEMPERATURE] = float(evaluate(self.reference, sample))

    @cached_property
    def reference(self) -> Node:
        """T0: the initial value, the fixed one by the best conductor, or the strongest ambient."""
        mesh, layout, time = self._mesh, self._layout, self._problem.time
        candidates = [(np.inf, time.initial, mesh.points[0])] if time and time.initial else []
        for boundary, points in reversed(layout.fixed_points(P1Space(mesh))):
            is_fixed = np.zeros(len(mesh.points), dtype=bool)
            is_fixed[points] = True
            touches = np.asarray(is_fixed[mesh.cells].any(axis=1))
            for material, cells in layout.conductivities:
                if len(near := cells[touches[cells]]):
                    corners = mesh.cells[near[0]]
                    at = mesh.points[corners[is_fixed[corners]][0]]
                    candidates.append(
                        (self._conductivities(material, near).max(), boundary.value, at)
                    )
        for boundary, facets in () if candidates else layout.conditions("convection"):
            at = mesh.centres(mesh.facets.points(facets[:1]))[0]
            candidates.append((self._exchange(boundary, facets), boundary.value, at))
        if not candidates:
            return ZERO
        # Rounded, equal conductors tie on every processor.
        _, value, at = max(candidates, key=lambda candidate: float(f"{candidate[0]:.6g}"))
        fixed = dict(zip(AXES, at.tolist(), strict=False)) | dict.fromkeys(
            self._problem.fields, 0.0
        )
        level = substituted(value, fixed | {TIME: 0.0, TEMPERATURE: np.nan})
        return level if np.isfinite(evaluate(level, self._sample)) else ZERO

    def contrast(self) -> float:
        """The largest conductivity over the least, or over the convection that alone cools it."""
        mesh, layout = self._mesh, self._layout
        found = np.concatenate([self._conductivities(*each) for each in layout.conductivities])
        least = found.min()
        if not (layout.pins or any(layout.conditions("temperature"))):
            exchange = sum(self._exchange(*each) for each in layout.conditions("convection"))
            least = min(
                least,
                exchange
                / np.ptp(mesh.points[:: 1 + len(mesh.points) // 5000], axis=0).max()
                ** (mesh.dimension - 2),
            )
        return float(found.max() / least) if least > 0 else 1.0  # such a sample fails by itself

    def least_resistance(self, joint: Joint) -> float:
        """One that joins the two sides: it is a millionth of that of a cell beside the joint."""
        given = {each.key: each for each in self._problem.materials}
        conductivities = [
            self._conductivities(given[material.key], near).max()
            for material, cells in self._layout.conductivities
            if len(near := np.intersect1d(cells, joint.cells))
        ]
        width = np.median(joint.areas) ** (1 / (self._mesh.dimension - 1))
        least = min((k for k in conductivities if k > 0), default=1.0)
        return float(2.0 ** np.round(np.log2(1e-6 * width / least)))

    def least_conductivities(self) -> Floats:
        """One for each material."""
        return np.array([self._conductivities(*each).min() for each in self._layout.conductivities])

    def _exchange(self, boundary: Boundary, facets: Ints) -> float:
        """h times the area, roughly."""
        corners = self._mesh.facets.points(facets[:: 1 + len(facets) // _PROBED])
        h = self._values(boundary.h or ZERO, corners).mean()
        return float(h * self._mesh.measures(corners).mean() * len(facets))

    def _conductivities(self, material: Material, cells: Ints) -> Floats:
        diagonal = dict.fromkeys(row[k] for k, row in enumerate(material.conductivity or ()))
        probed = self._mesh.cells[cells[:: 1 + len(cells) // _PROBED]]
        return np.concatenate([self._values(entry, probed) for entry in diagonal])

    def _values(self, node: Node, simplices: Ints) -> Floats:
        centres = self._mesh.centres(simplices[:: 1 + len(simplices) // _PROBED])
        values = {**self._sample, **coordinates(centres)}
        for name in names(node) & self._problem.fields.keys():
            weights = self._sample[name]
            values[name] = self._problem.fields[name].modes(centres) @ weights
        return np.nan_to_num(np.broadcast_to(evaluate(node, values), len(centres)))
