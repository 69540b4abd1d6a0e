"""The statement of a heat problem, c du/dt - div(K grad u) = f, before any numbers are computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from heatrb.common.arrays import Floats
from heatrb.expressions.algebra import affine_form
from heatrb.expressions.fields import GaussianField
from heatrb.expressions.tree import LUMP, TEMPERATURE, Node, lumps_in, switching_names, uses_state
from heatrb.heat.lumps import Lumps
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P1Space, P2Space
from heatrb.model.abilities import TimeGrid
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.solvers.equations import FULL_PRECISION
from heatrb.solvers.linear_solvers import SolverChoice

if TYPE_CHECKING:
    from heatrb.heat.contribution import Contribution

# The union of groups, by name or number, and of the cells or facets where a condition holds.
Place: TypeAlias = Sequence[str | int | Node]
Tensor: TypeAlias = tuple[tuple[Node, ...], ...]


@dataclass(frozen=True, eq=False)
class Output:
    """A quantity of interest. `kind` is its key in the case file.

    A "point" with several points averages over them. A "value" is a formula in the lumps.
    """

    kind: str
    place: Place = ()
    points: Floats | None = None
    asked: Floats | None = None  # the points as given, before any was moved onto the mesh
    to: Place = ()  # for the heat flow from the region `place` into this one
    time: float | Literal["max", "min", "mean", "integral"] | None = None  # None is the end
    reaches: Node | None = None
    value: Node | None = None
    with_shells: bool = False  # the case has some, so a region may be a shell

    @property
    def reads_extremes(self) -> bool:
        """Whether it is an extreme temperature in space, or one that a point passes in time."""
        if self.kind == "point":
            return self.time in ("max", "min") or self.reaches is not None
        return self.kind.endswith(("maximum", "minimum"))


OF_OUTPUT = f"{LUMP}>"  # how the name begins by which a formula reads another output


def sensor_key(name: str) -> str:
    """The key in the case of what a formula reads by this name."""
    if name.startswith(OF_OUTPUT):
        return f"outputs.{name.removeprefix(OF_OUTPUT)}"
    return f"sensors.{name.removeprefix(LUMP)}"


@dataclass(frozen=True, eq=False)
class TimeSpan:
    """The length of a run, and how its steps are to be chosen."""

    key: str  # how messages name it, with its file, as the steps are chosen long after that is read
    end: float
    steps: int | None
    rtol: float
    atol: float
    trial_mesh: Mesh | None = None  # a coarser one, on which to choose the steps
    preferred: Floats | None = None  # times to keep, if they are accurate enough
    grid: TimeGrid | None = None  # once the steps are chosen
    is_periodic: bool = False


@dataclass(frozen=True, eq=False)
class HeatProblem:
    """A mesh, the terms of the equation on it, the inputs that they use, and the outputs."""

    mesh: Mesh
    parameters: ParameterSpace
    random: RandomInputs
    terms: Sequence["Contribution"]  # in the order of their entries
    outputs: Mapping[str, Output]
    fields: Mapping[str, GaussianField] = field(default_factory=dict)
    quadrature: int = 2
    solver: SolverChoice = "auto"
    axisymmetric: bool = False
    time: TimeSpan | None = None
    tables: Mapping[str, Node] = field(default_factory=dict)  # their rows, by name
    map: tuple[Node, ...] | None = None  # where each point moves
    order: int = 1  # of the elements
    infers_curves: bool = True  # the exact shape is the smooth one through shallow kinks
    conduction_quadrature: int | None = None  # a smaller rule for the costliest term
    coarser: Sequence[Mesh] = ()  # from which a large mesh was refined, the finest first
    has_finer_readings: bool = False  # extremes are read as `with_finer_readings` says
    precision: float = FULL_PRECISION  # of CG
    # The problem that this one sharpens, on which Newton's start is far cheaper to find.
    given: "HeatProblem | None" = None
    # The sensors, and the outputs that formulas read, under the names that expressions use.
    sensors: Mapping[str, Output] = field(default_factory=dict)

    @cached_property
    def space(self) -> P1Space:
        return (P1Space if self.order == 1 else P2Space)(self.mesh, self.lumps.size)

    @cached_property
    def lumps(self) -> Lumps:
        loads = (each.node for term in self.terms for each in term.expressions() if each.is_load)
        return Lumps(filter(None, (term.lump(self) for term in self.terms)), loads)

    @property
    def probes(self) -> list[tuple[str, Output]]:
        """The outputs and the sensors, each with its key in the case."""
        outputs = [(f"outputs.{name}", each) for name, each in self.outputs.items()]
        return outputs + [(sensor_key(name), each) for name, each in self.sensors.items()]

    def with_probes(self, change: Callable[[str, Output], Output]) -> "HeatProblem":
        """The problem with each of the `probes` changed by a function of its key and itself."""
        changed = iter([change(key, each) for key, each in self.probes])
        outputs, sensors = ({k: next(changed) for k in own} for own in (self.outputs, self.sensors))
        return replace(self, outputs=outputs, sensors=sensors)

    def values(self) -> list[Node]:
        """Every value that the case states, even one that later entries replace."""
        listed = (each for term in self.terms for each in term.expressions())
        return [each.node for each in listed if not each.complaint] + list(self.map or ())

    @cached_property
    def has_feedback(self) -> bool:
        """Whether any value reads the temperature or a lump."""
        return any(map(uses_state, self.values()))

    @cached_property
    def is_linear(self) -> bool:
        """Whether only loads read the state, and those in proportion."""
        if self.lumps.switches and not self.time:
            return False
        listed = (each for term in self.terms for each in term.expressions() if not each.complaint)
        return all(
            not uses_state(each.node)
            or (
                each.is_load
                and self.lumps.in_border.issuperset(read := lumps_in(each.node))
                and affine_form(each.node, (TEMPERATURE, *read)) is not None
            )
            for each in listed
        )

    @cached_property
    def has_jumping_loads(self) -> bool:
        """Whether a load goes on and off with the state, other than by a switch."""
        loads = (each.node for term in self.terms for each in term.expressions() if each.is_load)
        return any(
            k == TEMPERATURE or k in self.lumps for load in loads for k in switching_names(load)
        )

    def on_mesh(self, mesh: Mesh) -> "HeatProblem":
        """The problem on another mesh, which its terms may change, as a contact parts it."""
        terms = self.terms
        for kind in dict.fromkeys(type(term) for term in terms):
            mesh, terms = kind.fit_mesh(mesh, terms)
        if self.axisymmetric and not mesh.is_revolved:
            mesh = replace(mesh, is_revolved=True)
        return replace(self, mesh=mesh, terms=terms, coarser=())

    def named_inputs(self, sample: Floats) -> dict[str, Any]:
        """A sample's parameters and then its random inputs, by name."""
        parameters = dict(zip(self.parameters, sample, strict=False))
        return parameters | self.random.by_name(sample[len(parameters) :])
