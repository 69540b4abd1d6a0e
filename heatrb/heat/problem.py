"""The statement of a heat problem, c du/dt - div(K grad u) = f, before any numbers are computed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from heatrb.common.arrays import Floats
from heatrb.expressions.fields import GaussianField
from heatrb.expressions.tree import TEMPERATURE, Node, names
from heatrb.mesh.joints import Joint
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P1Space, P2Space
from heatrb.model.abilities import TimeGrid
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.solvers.linear_solvers import SolverChoice

# The union of groups, by name or number, and of the cells or facets where a condition holds.
Place: TypeAlias = Sequence[str | int | Node]
Tensor: TypeAlias = tuple[tuple[Node, ...], ...]


class Limit(NamedTuple):
    """An expression that must be positive wherever its entry applies."""

    key: str
    node: Node
    complaint: str


@dataclass(frozen=True)
class Material:
    """It leaves what it does not give as it was, but a conductivity also resets the source."""

    key: str  # how messages name it
    region: Place
    conductivity: Tensor | None
    source: Node | None
    capacity: Node | None = None
    thickness: Node | None = None
    is_total: bool = False  # the source is a power, to be spread over the cells


@dataclass(frozen=True)
class Boundary:
    """Entries with one key stand together. Radiation is convection with an h that depends on T."""

    key: str
    on: Place
    kind: Literal["temperature", "flux", "convection"]
    value: Node  # the temperature, the inward flux, or the ambient temperature
    h: Node | None = None
    given_as: str = ""  # "power" or "radiation", if the case did not give it as its kind
    limits: tuple[Limit, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.key}.{self.given_as or self.kind}"


@dataclass(frozen=True)
class Contact:
    key: str
    between: tuple[Place, Place]
    resistance: Node


@dataclass(frozen=True, eq=False)
class Output:
    """`kind` is a key of the case file. "point" averages over its points if it has several."""

    kind: str
    place: Place = ()
    points: Floats | None = None
    asked: Floats | None = None  # the points as given, before any was moved onto the mesh
    to: Place = ()  # for the heat flow from the region `place` into this one
    time: float | Literal["max", "min"] | None = None  # None is the end
    reaches: Node | None = None


@dataclass(frozen=True, eq=False)
class Time:
    key: str  # how messages name it, with its file, as the steps are chosen long after that is read
    end: float
    initial: Node | None  # None is the steady state
    steps: int | None
    rtol: float
    atol: float
    trial_mesh: Mesh | None = None  # a coarser one, on which to choose the steps
    preferred: Floats | None = None  # times to keep, if they are accurate enough
    grid: TimeGrid | None = None  # once the steps are chosen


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
    axisymmetric: bool = False
    time: Time | None = None
    tables: Mapping[str, Node] = field(default_factory=dict)  # their rows, by name
    contacts: Sequence[Contact] = ()
    map: tuple[Node, ...] | None = None  # where each point moves
    joints: Sequence[tuple[Contact, Joint]] = ()  # where the contacts lie on this mesh
    order: int = 1  # of the elements
    conduction_quadrature: int | None = None  # a smaller rule for the costliest term

    @cached_property
    def space(self) -> P1Space:
        return P1Space(self.mesh) if self.order == 1 else P2Space(self.mesh)

    def values(self) -> list[Node]:
        """Every expression in the equations."""
        found = [k for each in self.materials for row in each.conductivity or () for k in row]
        others = [v for m in self.materials for v in (m.source, m.capacity, m.thickness)]
        others += [v for each in self.boundaries for v in (each.value, each.h)]
        others += [each.resistance for each in self.contacts]
        others += [self.time.initial] if self.time else []
        return found + [value for value in others if value] + list(self.map or ())

    @property
    def is_linear(self) -> bool:
        return not any(TEMPERATURE in names(value) for value in self.values())
