"""What a model shows of its equations, so that they can be projected on a few solutions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.program import Program
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.evolution import Evolution, Reading
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.outputs import Functional, Maximum

Excerpt: TypeAlias = dict[str, Any]  # says how to compute a few coefficients; JSON can hold it


class Statement(NamedTuple):
    equations: Equations
    is_half: bool  # the matrix is symmetric, and only its lower half is listed
    outputs: Sequence[Functional | Maximum] | None  # None if only `read` can find them
    groups: Ints  # the first coefficient of each run that comes from one expression or form
    identity: str | None  # of the solutions, whatever the outputs
    adjoints: int  # how many adjoint solutions a solve can add at little cost
    overhead: float  # of `read` and of an excerpt, in multiplications per sample


class Reducible(Protocol):
    """`inputs` has a row for each sample: the parameters, and then the random inputs."""

    def statement(self) -> Statement: ...

    def coefficients(self, inputs: Floats, wanted: Ints) -> Floats:
        """(samples, wanted), at a cost that may grow with the mesh."""
        ...

    def excerpt(self, wanted: Ints) -> Excerpt: ...

    def excerpt_function(self, excerpt: Excerpt) -> Callable[[Floats], Floats]:
        """Maps inputs to those coefficients, with NaN for an invalid sample."""
        ...

    def states(self, inputs: Floats, with_adjoints: bool) -> Floats:
        """(samples, 1 + adjoints, unknowns): the solution less its level, then the adjoints."""
        ...

    def read(self, inputs: Floats, unknowns: Floats) -> Floats:
        """The outputs of solutions, given less their level."""
        ...

    def check_sample(self, mu: Point, sample: Floats) -> None:
        """Raise the model's own error if a sample is invalid, without solving."""
        ...


def reducible_of(model: Model) -> Reducible | None:
    """That of a heat or form model. Any other model is only a function."""
    method = getattr(model, "_reducible", None)
    return method() if method else None


class InTime(Reducible, Protocol):
    """A linear problem in time. Its coefficients take three more inputs, those of the clock."""

    @property
    def times(self) -> Floats: ...

    @property
    def system(self) -> EvolvingSystem: ...

    def evolving(self) -> tuple[Evolution, Sequence[Reading]]: ...

    def compiled(self, excerpts: Sequence[Excerpt]) -> tuple[Program, list[Ints]]:
        """A program for these coefficients alone, and their slots."""
        ...

    def require_solved(self, inputs: Floats, values: Floats) -> Floats:
        """The values, or the model's own error for the first sample that has a NaN."""
        ...

    def noting_unreached(self, values: Floats) -> Floats:
        """The outputs, with a warning if a level was not reached."""
        ...


def in_time_of(model: Model) -> InTime | None:
    method = getattr(model, "_in_time", None)
    return method() if method else None
