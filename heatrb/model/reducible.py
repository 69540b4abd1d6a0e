"""The affine form of a model's equations, which a Galerkin surrogate projects."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol, TypeAlias

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.program import Linear, Program
from heatrb.model.parameters import Point
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Logic
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.outputs import Extremum, Functional

Excerpt: TypeAlias = dict[str, Any]  # says how to compute a few coefficients; JSON can hold it
_LINEAR = "only a nonlinear problem has this"


class AffineForm(NamedTuple):
    """Equations and outputs that are linear in a sample's coefficients."""

    equations: Equations
    is_symmetric: bool  # only the matrix's lower half is then listed
    outputs: Sequence[Functional | Extremum] | None  # None if only `read` can find them
    groups: Ints  # the first coefficient of each run that comes from one expression or form
    identity: str | None  # of the solutions, whatever the outputs; None is the model's own
    adjoints: int  # how many adjoint solutions a solve can add at little cost
    overhead: float  # of `read` and of an excerpt, in multiplications per sample


class Sites(NamedTuple):
    """The grouping of nonlinear coefficients for an empirical quadrature, with an entry by slot."""

    terms: Ints  # the sum that a slot belongs to, such as conduction or a radiation; 0 for none
    sites: Ints  # a slot that stands for all of that sum at one point, which get one weight


class LoadShapes(NamedTuple):
    """The fixed spatial shapes that a linear problem's data are sums of, at every time."""

    loads: list[Linear]
    fixed: list[Linear]
    initial: list[Linear]
    coefficients: Callable[[Floats], Floats]  # of one sample, by slot; NaN if it is invalid


class Shelf(Protocol):
    """A place where solutions are kept for later."""

    def get(self, key: str) -> Floats | None: ...

    def put(self, key: str, values: Floats) -> None: ...


class MemoryShelf(dict[str, Floats]):
    """A shelf in memory."""

    def put(self, key: str, values: Floats) -> None:
        self[key] = values


class Reducible(Protocol):
    """Equations that can be projected on a few of their solutions.

    `inputs` has a row for each sample: the parameters, and then the random inputs.
    """

    @property
    def evolving(self) -> "Evolving | None":
        """The equations as an `Evolution`, or None if they are steady and linear."""
        return None

    @property
    def has_feedback(self) -> bool:
        """Whether the data depend on the solution, so that valid inputs may have no solution."""
        return False

    @property
    def obstacle(self) -> str:
        """Why no reduced model can be made, or nothing."""
        return ""

    def affine_form(self) -> AffineForm: ...

    def derived(self, inputs: Floats, values: Floats) -> Floats:
        """The model's outputs, from the values of those of a steady `AffineForm`."""
        return values

    def coefficients(self, inputs: Floats, wanted: Ints) -> Floats:
        """The wanted coefficients of each sample, at a cost that may grow with the mesh."""
        ...

    def excerpt(self, wanted: Ints) -> Excerpt:
        """A recipe for a few coefficients that needs no mesh."""
        ...

    def excerpt_function(self, excerpt: Excerpt) -> Callable[[Floats], Floats]:
        """The map from inputs to an excerpt's coefficients, with NaN for an invalid sample."""
        ...

    def states(self, inputs: Floats, with_adjoints: bool) -> Floats:
        """Full solves, as (samples, 1 + adjoints, unknowns). A solution comes less its level."""
        ...

    def read(self, inputs: Floats, unknowns: Floats) -> Floats:
        """The outputs of solutions, given less their level."""
        ...

    def check_sample(self, mu: Point, sample: Floats) -> None:
        """Raise the model's own error if a sample is invalid."""
        ...

    def tolerating(self) -> "Reducible":
        """A version whose coefficients are NaN for every sample on which the model would fail.

        An excerpt alone looks at a few places, which is not enough to count the failures.
        """
        ...


class Evolving(Reducible, Protocol):
    """A problem in time, or a nonlinear one. Its coefficients take three more inputs, a clock's.

    The coefficients and excerpts of `Reducible` are then those that do not use the state.
    """

    @property
    def is_linear(self) -> bool: ...

    @property
    def times(self) -> Floats: ...

    @property
    def system(self) -> EvolvingSystem: ...

    @property
    def border_size(self) -> int:
        """How many unknowns the equations have in their border. It takes no set-up."""
        ...

    @property
    def program(self) -> Program: ...

    @property
    def shelf(self) -> Shelf:
        """The solutions that were made to choose the steps."""
        ...

    def form(self) -> AffineForm:
        """The affine form without its identity, which would need the steps."""
        ...

    def evolution(self) -> tuple[Evolution, Sequence[HistoryOutput]]: ...

    def sites(self) -> Sites:
        """Only a nonlinear problem has this, `watched_slots`, `state_excerpt` and `curves`."""
        raise TypeError(_LINEAR)

    def load_shapes(self) -> LoadShapes | None:
        """The shapes of the data, or None if one changes in time, as a moving source does."""
        ...

    def states_along(self, row: Floats, stored: Floats, stops: Ints) -> Floats:
        """One stored run's solutions less their level, at these places of the time grid."""
        ...

    def watched_slots(self) -> Ints:
        """The coefficients that each depend on the whole state, such as radiosities."""
        raise TypeError(_LINEAR)

    def state_excerpt(
        self, wanted: Ints, watched: Floats, tolerance: float
    ) -> tuple[Excerpt, Ints]:
        """A recipe for a few coefficients that may use the state, and the nodes that it reads.

        It reproduces the values of the `watched_slots` on some states, within the tolerance.
        """
        raise TypeError(_LINEAR)

    def compiler(
        self,
    ) -> tuple[Program, Callable[[Excerpt, Mapping[int, int] | None], Ints], Logic]:
        """An empty program, a function that adds an excerpt to it, and a reduced model's logic.

        The function takes the slot of each node whose state the excerpt reads, and gives its slots.
        The logic is for a state that begins with the border.
        """
        ...

    def curves(self, excerpt: Excerpt) -> list[Callable[[Floats], Floats]]:
        """The pieces of each storage curve, from what `state_excerpt` gave. It needs no mesh."""
        raise TypeError(_LINEAR)

    def require_solved(self, inputs: Floats, values: Floats) -> Floats:
        """The values, or the model's own error for the first sample that has a NaN."""
        ...

    def noting_unreached(self, values: Floats) -> Floats:
        """The outputs, with a caution if a level was not reached."""
        ...


class Linearised(Protocol):
    """The system M dx/dt + K x = B v - E dv/dt, y = y0 + C x + F dx/dt + D v, from x = 0.

    v holds the inputs' changes from their point, and then 1. Vectors are rows, and 0 if fixed.
    """

    border: Ints  # the unknowns whose equations are not symmetric
    loads: Floats  # B
    rate_loads: Floats  # E
    direct: Floats  # D, as (outputs, inputs)
    start: Floats  # y0

    def conducted(self, vectors: Floats) -> Floats:
        """K times each."""
        ...

    def stored(self, vectors: Floats) -> Floats:
        """M times each."""
        ...

    def read(self, vectors: Floats) -> tuple[Floats, Floats]:
        """C and F times each, as (outputs, vectors)."""
        ...

    def solver(self, shift: float) -> AbstractContextManager[Callable[[Floats], Floats]]:
        """The solver for K + s M."""
        ...


class Linearising(Protocol):
    """A model's linear systems from some parameters to its outputs, one for each sample."""

    inputs: list[str]
    outputs: list[str]
    end: float  # of the model's own run
    obstacle: str  # the value that makes it nonlinear, so that these are only its slopes

    def at(self, row: Floats) -> Linearised: ...
