"""The form in which a problem in time, or a nonlinear one, reaches the solvers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.kernels.program import Linear
from heatrb.solvers.equations import Equations

GAMMA = 1 - math.sqrt(0.5)  # the share of a step that each of its two stages solves for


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


class SwitchRule(NamedTuple):
    """An unknown of the border that is 0 or 1, with the probes that flip it once they are positive.

    Its equation is that it equals its load, which the steps supply.
    """

    unknown: int
    turns_on: int
    turns_off: int


class Supply(Protocol):
    """A source of coefficients outside the program. `rows` has a sample for each lane."""

    @property
    def is_timed(self) -> bool: ...

    def fill(self, rows: Floats, space: Floats) -> None:
        """Write those that do not use the time."""

    def fill_stages(self, rows: Floats, first: Floats, second: Floats, space: Floats) -> None:
        """Write the others, so that they are right at these two times."""


class Logic(NamedTuple):
    """What a system has besides its equations. A reduced model shares it with the full one."""

    switches: Sequence[SwitchRule] = ()
    algebraic: Sequence[int] = ()  # the unknowns that store nothing, and follow the others at once
    has_algebraic: bool = False  # the full system has such; a reduced one may blend them in
    is_periodic: bool = False  # a run starts from the state in which it ends
    may_run_away: bool = False  # a load grows with the state
    # Adds the stages of further probes, given the slots of the others and of the readings.
    formulas: Callable[[Ints, Ints], Ints] | None = None
    hidden: int = 0  # so many readings at the end only serve formulas
    softness: int = 0  # the slot that widens the loads' jumps in the state, if they have any
    has_hidden_coupling: bool = False  # between places, which the Jacobian leaves out
    supply: Supply | None = None


@dataclass(frozen=True, eq=False)
class Evolution:
    """The semi-discrete problem d/dt (M u + curves) + A u = b, where A and b may use t and u.

    The program reads those from the slots `clock` and `state`. Matrices are listed as in
    `Equations`.
    """

    equations: Equations
    state: Ints  # consecutive slots, one for each unknown
    clock: int  # the first of three slots: the time, and the two ends of its span
    tangent: Linear = field(default_factory=_nothing)  # A plus this approximates the Jacobian
    capacity: Linear = field(default_factory=_nothing)  # M
    curves: Sequence[StorageCurve] = ()
    initial: Linear | None = None  # None starts from the steady state
    tolerance: float = 1e-10  # on Newton's last correction, relative to the largest unknown
    logic: Logic = field(default_factory=Logic)
    is_reduced: bool = False  # its runs are no full solves


class Kind(IntEnum):
    """How a history is reduced to a number."""

    AT = 0
    GREATEST = 1
    LEAST = 2
    REACHES = 3  # the time at which it first crosses a level
    INTEGRAL = 4
    MEAN = 5
    FINAL = 6  # a formula in other readings, which has no history. Such probes come last


class HistoryOutput(NamedTuple):
    """A number to take from the history of a *probe*, which is a functional or a maximum."""

    probe: int
    kind: Kind = Kind.AT
    time: float = float("inf")  # for AT; the end, unless it is given
    level: int = 0  # for REACHES, the probe that gives the level
