"""What a model shows of its equations, so that they can be projected on a few solutions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from heatrb.common.arrays import Floats, Ints
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.solvers.equations import Equations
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
