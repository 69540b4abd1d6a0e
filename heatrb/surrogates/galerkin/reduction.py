"""What the greedy asks of a kind of problem: how to solve it, and how to project it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.model.protocol import Model
from heatrb.model.reducible import AffineForm
from heatrb.model.traits import strict
from heatrb.snapshots.budget import Purpose
from heatrb.surrogates.design import DesignPoints
from heatrb.surrogates.galerkin.reduced_model import ReducedModel

MOST_SNAPSHOTS = 320  # ends a greedy that converges too slowly to be of use
TOO_ROUGH = "its matrix varies in too many ways for a small basis, as under a rough random field"


class Snapshots(NamedTuple):
    """Full solves, with a row for each in every array. A run that has failed gives NaN."""

    outputs: Floats
    states: Floats  # the solution less its level; in time, at the end
    vectors: Floats  # (solves, vectors, unknowns): what each adds to the basis

    def take(self, which: object) -> "Snapshots":
        return Snapshots(*(part[which] for part in self))  # type: ignore[call-overload]


class Reduction(Protocol):
    """A reduced basis that grows, for steady problems or for those in time."""

    families: list[str]  # of the store
    most_solves: int  # without a budget
    most_snapshots: int  # of a basis that still saves time and fits in memory
    patience: int  # snapshots before which a slow round is no reason to stop

    def coefficients(self, rows: Floats) -> Floats:
        """The few coefficients that decide a reduced solve. An invalid sample gives NaN."""
        ...

    def solve(self, rows: Floats, purpose: Purpose = "offline") -> Snapshots: ...

    def begin(self, pool: DesignPoints, coefficients: Floats) -> None:
        """Take the valid samples that the greedy chooses among."""
        ...

    def choose(self, unused: Ints, snapshots: int, most: int) -> Ints:
        """Choose up to `most` unused pool samples, at which the basis is likely to be worst."""
        ...

    def add(self, vectors: Floats) -> None: ...

    def model(self, size: int | None = None, *, is_final: bool = False) -> ReducedModel:
        """The reduced model on the leading `size` POD modes, or on the whole basis.

        A final one may leave out whatever its outputs do not seem to need.
        """
        ...

    def smaller_sizes(self) -> Sequence[int]:
        """The sizes that are worth a try in place of the whole basis, in rising order."""
        ...


def family_of_solves(what: str, model: Model, form: AffineForm, *more: object) -> str:
    """The part of the store for a model's solutions, whatever its ranges and laws."""
    inputs = [(name, columns.stop) for name, columns in model.random.columns.items()]
    identity = form.identity or strict(model).identity
    return digest(what, identity, (list(model.parameters), inputs), *more)
