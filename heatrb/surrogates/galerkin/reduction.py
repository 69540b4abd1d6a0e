"""What the greedy asks of a kind of problem: how to solve it, and how to project it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.model.design import DesignPoints
from heatrb.model.protocol import Model
from heatrb.model.reducible import AffineForm
from heatrb.model.traits import strict
from heatrb.reduction.reduced_model import ReducedModel
from heatrb.snapshots.budget import Purpose

MOST_SNAPSHOTS = 320  # ends a greedy that converges too slowly to be of use
VALIDATION = 16  # solves that only test a basis; fewer could all be lucky
TOO_ROUGH = (
    "its matrix varies in too many ways for a small basis, as under a rough random field or on a "
    "very large moving mesh"
)


class Snapshots(NamedTuple):
    """Full solves, with a row for each in every array. A run that has failed gives NaN."""

    outputs: Floats
    states: Floats  # the solution less its level; in time, at the end
    vectors: Floats  # (solves, vectors, unknowns): what each adds to the basis
    courses: Floats  # (solves, times, vectors): a run's states, as weights of those
    histories: Floats  # (solves, times, probes), at the times that are shown

    def take(self, which: object) -> "Snapshots":
        return Snapshots(*(part[which] for part in self))  # type: ignore[call-overload]


class Reduction(Protocol):
    """A reduced basis that grows, for any kind of problem."""

    families: list[str]  # of the store
    most_solves: int  # without a budget
    most_snapshots: int  # of a basis that still saves time and fits in memory
    patience: int  # snapshots before which a slow round is no reason to stop
    validation: int = VALIDATION
    other_solves: int = 0  # that it has made besides those of `solve`
    is_thrifty: bool = False  # its solves are so dear that few go to more than the tolerance

    def coefficients(self, rows: Floats) -> Floats:
        """The few coefficients that decide a reduced solve. An invalid sample gives NaN."""
        ...

    def solve(self, rows: Floats, purpose: Purpose = "offline") -> Snapshots: ...

    def begin(self, pool: DesignPoints, coefficients: Floats) -> None:
        """Take the valid samples that the greedy chooses among."""
        ...

    def model(self, size: int | None = None, *, is_final: bool = False) -> ReducedModel:
        """The reduced model on the leading `size` POD modes, or on the whole basis.

        A final one may leave out whatever its outputs do not seem to need.
        """
        ...

    def smaller_sizes(self) -> Sequence[int]:
        """The sizes that are worth a try in place of the whole basis, in rising order."""
        ...


class SnapshotReduction(Reduction, Protocol):
    """A reduction whose basis is made of the model's own solutions."""

    def choose(self, unused: Ints, snapshots: int, most: int) -> Ints:
        """Choose up to `most` unused pool samples, at which the basis is likely to be worst."""
        ...

    def add(self, rows: Floats, snapshots: Snapshots) -> None: ...


def family_of_solves(what: str, model: Model, form: AffineForm, *more: object) -> str:
    """The part of the store for a model's solutions, whatever its ranges and laws."""
    inputs = [(name, columns.stop) for name, columns in model.random.columns.items()]
    identity = form.identity or strict(model).identity
    return digest(what, identity, (list(model.parameters), inputs), *more)
