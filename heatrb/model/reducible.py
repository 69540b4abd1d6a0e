"""The affine form of a model's equations, which a Galerkin surrogate projects."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.program import Program
from heatrb.model.parameters import Point
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.outputs import Extremum, Functional

Excerpt: TypeAlias = dict[str, Any]  # says how to compute a few coefficients; JSON can hold it


class AffineForm(NamedTuple):
    """Equations and outputs that are linear in a sample's coefficients."""

    equations: Equations
    is_symmetric: bool  # only the matrix's lower half is then listed
    outputs: Sequence[Functional | Extremum] | None  # None if only `read` can find them
    groups: Ints  # the first coefficient of each run that comes from one expression or form
    identity: str | None  # of the solutions, whatever the outputs; None is the model's own
    adjoints: int  # how many adjoint solutions a solve can add at little cost
    overhead: float  # of `read` and of an excerpt, in multiplications per sample


class Reducible(Protocol):
    """Linear equations that can be projected on a few of their solutions.

    `inputs` has a row for each sample: the parameters, and then the random inputs.
    """

    @property
    def in_time(self) -> "InTime | None":
        """What time adds to the equations, or None if they are steady."""
        return None

    def affine_form(self) -> AffineForm: ...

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
        """Raise the model's own error if a sample is invalid, without solving."""
        ...

    def tolerating(self) -> "Reducible":
        """A version whose coefficients are NaN for every sample on which the model would fail.

        An excerpt alone looks at a few places, which is not enough to count the failures.
        """
        ...


class InTime(Protocol):
    """The capacity and the steps of a linear problem in time.

    Its coefficients take three more inputs, those of the clock.
    """

    @property
    def times(self) -> Floats: ...

    @property
    def system(self) -> EvolvingSystem: ...

    def evolving(self) -> tuple[Evolution, Sequence[HistoryOutput]]: ...

    def states_along(self, row: Floats, stored: Floats, most: int) -> Floats:
        """One stored run's solutions less their level, at up to `most` of the times."""
        ...

    def compiled(self, excerpts: Sequence[Excerpt]) -> tuple[Program, list[Ints]]:
        """A program for these coefficients alone, and their slots."""
        ...

    def require_solved(self, inputs: Floats, values: Floats) -> Floats:
        """The values, or the model's own error for the first sample that has a NaN."""
        ...

    def noting_unreached(self, values: Floats) -> Floats:
        """The outputs, with a caution if a level was not reached."""
        ...
