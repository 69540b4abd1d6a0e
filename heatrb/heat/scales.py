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
    lumps_in,
    names,
    substituted,
)
from heatrb.heat.blocks import Diffusion, Exchange, Fixed, Initial
from heatrb.heat.problem import HeatProblem, Tensor
from heatrb.heat.weak_form import WeakForm
from heatrb.mesh.joints import Joint
from heatrb.mesh.space import P1Space

_PROBED = 500  # cells or facets of each block that are looked at, so a large mesh costs no more


class Scales:
    """The sizes of the blocks in one sample, which gives a value to each parameter and input."""

    def __init__(self, problem: HeatProblem, form: WeakForm, sample: Mapping[str, Any]) -> None:
        self._problem, self._form, self._mesh = problem, form, problem.mesh
        self._sample = {**sample, TIME: 0.0, TEMPERATURE: 300.0}
        if problem.has_feedback:  # any temperature serves to rank the candidates for the reference
            self._sample[TEMPERATURE] = float(evaluate(self.reference, sample))

    @cached_property
    def reference(self) -> Node:
        """T0: the initial value, the fixed one by the best conductor, or the strongest ambient."""
        mesh, form = self._mesh, self._form
        first, candidates = self._centres(np.zeros((1, 1), dtype=int))[0], []
        for start in form.of(Initial):
            candidates.append((np.inf, start.temperature, first))
        for block, points in reversed(form.fixed_nodes(P1Space(mesh))):
            if block.support.kind == "lumps" or len(mesh.sheets):  # it may touch no cell
                candidates.append((0.0, block.temperature, self._centres(points[:1, None])[0]))
            if block.support.kind == "lumps":
                continue
            is_fixed = np.zeros(len(mesh.points), dtype=bool)
            is_fixed[points] = True
            touches = np.asarray(is_fixed[mesh.cells].any(axis=1))
            for diffusion in form.of(Diffusion):
                cells = diffusion.support.numbers
                if len(near := cells[touches[cells]]):
                    corners = mesh.cells[near[0]]
                    at = mesh.points[corners[is_fixed[corners]][0]]
                    best = self._diagonals(diffusion.weighted, near).max()
                    candidates.append((best, block.temperature, at))
        candidates = [each for each in candidates if not lumps_in(each[1])]
        for exchange in () if candidates else form.of(Exchange):
            at = self._centres(exchange.support.corners(mesh, slice(1)))[0]
            if not lumps_in(exchange.ambient):
                candidates.append((self._conductance(exchange), exchange.ambient, at))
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
        if not len((mesh := self._mesh).cells):
            return 1.0
        found = np.concatenate(self._conductivities())
        least = found.min()
        if not self._form.of(Fixed):
            conductance = sum(map(self._conductance, self._form.of(Exchange)))
            length = np.ptp(mesh.points[:: 1 + len(mesh.points) // 5000], axis=0).max()
            least = min(least, conductance / length ** (mesh.dimension - 2))
        return float(found.max() / least) if least > 0 else 1.0  # such a sample fails by itself

    def least_resistance(self, joint: Joint) -> float:
        """The resistance that stands for 0: a millionth of that of a cell beside the joint."""
        conductivities = [
            self._diagonals(block.conductivity, near).max()
            for block in self._form.of(Diffusion)
            if len(near := np.intersect1d(block.support.numbers, joint.cells))
        ]
        width = np.median(joint.areas) ** (1 / (self._mesh.dimension - 1))
        least = min((k for k in conductivities if k > 0), default=1.0)
        return float(2.0 ** np.round(np.log2(1e-6 * width / least)))

    def least_conductivities(self) -> Floats:
        """The least conductivity of each material."""
        return np.array([each.min() for each in self._conductivities()])

    def _conductance(self, block: Exchange) -> float:
        """A rough integral of h over its support."""
        count = len(block.support.numbers)
        corners = block.support.corners(self._mesh, slice(None, None, 1 + count // _PROBED))
        h = self._values(block.weighted, corners).mean()
        return float(h * self._mesh.measures(corners).mean() * count)

    def _conductivities(self) -> list[Floats]:
        blocks = self._form.of(Diffusion)
        return [self._diagonals(each.weighted, each.support.numbers) for each in blocks]

    def _diagonals(self, tensor: Tensor, cells: Ints) -> Floats:
        """A tensor's diagonal entries at the centres of some of these cells."""
        diagonal = dict.fromkeys(row[k] for k, row in enumerate(tensor))
        probed = self._mesh.cells[cells[:: 1 + len(cells) // _PROBED]]
        return np.concatenate([self._values(entry, probed) for entry in diagonal])

    def _values(self, node: Node, simplices: Ints) -> Floats:
        return self.at_centres(node, simplices[:: 1 + len(simplices) // _PROBED])

    def _centres(self, simplices: Ints) -> Floats:
        """The centres of simplices, or any place for the unknowns of lumps."""
        if simplices.max(initial=0) < len(self._mesh.points):
            return self._mesh.centres(simplices)
        return np.zeros((len(simplices), self._mesh.dimension))

    def at_centres(self, node: Node, simplices: Ints) -> Floats:
        """An expression's values in this sample, with every temperature at the reference."""
        centres = self._centres(simplices)
        values = {**self._sample, **coordinates(centres)}
        values |= self._problem.lumps.resting(node, self._sample[TEMPERATURE])
        for name in names(node) & self._problem.fields.keys():
            weights = self._sample[name]
            values[name] = self._problem.fields[name].modes(centres) @ weights
        return np.nan_to_num(np.broadcast_to(evaluate(node, values), len(centres)))
