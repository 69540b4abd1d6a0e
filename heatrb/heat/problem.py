"""The statement of a heat problem, -div(K grad u) = f, before any numbers are computed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from heatrb.common.arrays import Floats
from heatrb.expressions.fields import GaussianField
from heatrb.expressions.tree import Node
from heatrb.mesh.mesh import Mesh
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.solvers.methods import SolverChoice

# The union of groups, by name or number, and of the cells or facets where a condition holds.
Place: TypeAlias = Sequence[str | int | Node]
Tensor: TypeAlias = tuple[tuple[Node, ...], ...]


@dataclass(frozen=True)
class Material:
    """Without a conductivity it changes the source alone."""

    key: str  # how messages name it
    region: Place
    conductivity: Tensor | None
    source: Node


@dataclass(frozen=True)
class Boundary:
    key: str
    on: Place
    kind: Literal["temperature", "flux", "convection"]
    value: Node  # the temperature, the inward flux, or the ambient temperature
    h: Node | None = None


@dataclass(frozen=True, eq=False)
class Output:
    """`kind` is a key of the case file. "point" averages over its points if it has several."""

    kind: str
    place: Place = ()
    points: Floats | None = None
    asked: Floats | None = None  # the points as given, before any was moved onto the mesh


@dataclass(frozen=True, eq=False)
class HeatProblem:
    mesh: Mesh
    parameters: ParameterSpace
    random: RandomInputs
    materials: Sequence[Material]
    boundaries: Sequence[Boundary]
    outputs: Mapping[str, Output]
    fields: Mapping[str, GaussianField] = field(default_factory=dict)
    quadrature: int = 2
    solver: SolverChoice = "auto"

    def values(self) -> list[Node]:
        """Every expression in the equations."""
        found = [k for each in self.materials for row in each.conductivity or () for k in row]
        found += [material.source for material in self.materials]
        return found + [v for each in self.boundaries for v in (each.value, each.h) if v]
