"""The form in which a problem in time, or a nonlinear one, reaches the solvers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.kernels.program import Linear
from heatrb.solvers.equations import Equations


@dataclass(frozen=True, eq=False)
class StorageCurve:
    """A nonlinear storage term, weight * C(u + level) on each unknown, with C piecewise cubic.

    In a reduced model, u is the value at a sampled node, and `modes` carries it there and back.
    """

    weights: Linear  # its rows are the numbers of unknowns, or of the rows of `modes`
    pieces: Callable[[Floats], Floats]  # from a sample's inputs, as `curves.integrated` gives them
    modes: Floats | None = None  # (nodes, unknowns)

    @cached_property
    def compact(self) -> tuple[Ints, Sparse]:
        return self.weights.compact()


def _nothing() -> Linear:
    return Linear.total([])


@dataclass(frozen=True, eq=False)
class Evolution:
    """The semi-discrete problem d/dt (M u + curves) + A u = b, where A and b may use t and u.

    The program reads those from the slots `clock` and `state`. Matrices are symmetric, and listed
    as in `Equations`.
    """

    equations: Equations
    state: Ints  # consecutive slots, one for each unknown
    clock: int  # the first of three slots: the time, and the two ends of its span
    tangent: Linear = field(default_factory=_nothing)  # A plus this approximates the Jacobian
    capacity: Linear = field(default_factory=_nothing)  # M
    curves: Sequence[StorageCurve] = ()
    initial: Linear | None = None  # None starts from the steady state
    tolerance: float = 1e-10  # on Newton's last correction, relative to the largest unknown


class Kind(IntEnum):
    """How a history is reduced to a number: its value at a time, an extreme, or a crossing time."""

    AT = 0
    GREATEST = 1
    LEAST = 2
    REACHES = 3


class HistoryOutput(NamedTuple):
    """A number to take from the history of a *probe*, which is a functional or a maximum."""

    probe: int
    kind: Kind = Kind.AT
    time: float = float("inf")  # for AT; the end, unless it is given
    level: int = 0  # for REACHES, the probe that gives the level
