"""The interface that steady and transient reduced models share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.model.parameters import Point

WORK_PER_BATCH = 2e8  # multiplications, so that the calls around a batch cost little beside it


class FieldModes(NamedTuple):
    """The only part of a reduced model that has the size of the mesh."""

    modes: Floats  # (N + L, unknowns): the basis functions, and the lifts of the fixed values
    error: Floats  # (unknowns,): a bound on the root mean square of the error
    # (times, probes): a bound on the error of a history at the times that are shown, if measured.
    history_error: Floats = np.zeros((0, 0))


class ReducedModel:
    """A model's equations, projected on a few of its own solutions.

    Its rows hold the parameters and then the random inputs.
    """

    size: int  # of the basis
    cost: float  # of one solve, in multiplications
    batch_size: int
    threaded: bool
    # Called only for maps, and for outputs that are any function of the solution.
    field: Callable[[], FieldModes]

    @property
    def solved(self) -> "ReducedModel":
        """The model that solves the reduced equations: this one, unless it is only a fit."""
        return self

    def at(self, rows: Floats) -> Floats:
        """The outputs, with NaN for a sample that fails."""
        raise NotImplementedError

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        """The outputs, or an error that names the first sample that fails."""
        raise NotImplementedError

    def levelled_states(self, rows: Floats) -> Floats:
        """The weights of the field's modes, and then the added level; in time, at the end."""
        raise NotImplementedError

    def levelled_states_at(self, rows: Floats, stops: Ints) -> Floats:
        """The same at these places of the time grid, as (times, samples, weights)."""
        raise NotImplementedError

    def histories(self, rows: Floats, most: int, also: Sequence[int] = ()) -> Floats:
        """The curves in time as `Histories.histories` gives them, and at the steps `also`."""
        raise NotImplementedError

    def pack(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What to store: values that JSON can hold, and arrays."""
        raise NotImplementedError
