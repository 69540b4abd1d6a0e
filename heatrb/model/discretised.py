"""The base of heatrb's finite element models, whatever their equation."""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.model.parameters import Point
from heatrb.model.protocol import as_samples, describe_sample
from heatrb.model.traits import DeclaredModel

_WORK_PER_BATCH = 1e9  # multiplications, well under a second, so that Ctrl-C and a kill lose little
_LANES = 8  # a smaller batch would cost the solver as much

# In multiplications, or their equal in time. They keep an estimate of the mesh error from costing
# more than the run that it is for. The benchmark "mesh-error-cost" checks them.
_SET_UP_PER_CELL = 2.5e5
_COST_RATIO = {1: 2, 2: 10, 3: 25}  # of a sharper solve to a plain one, by dimension


class Extent(NamedTuple):
    """The size of a mesh."""

    measure: float
    cells: int
    dimension: int

    @property
    def width(self) -> float:
        """The side of a square or cube with the measure of the average cell."""
        return float((self.measure / self.cells) ** (1 / self.dimension))

    def sharper_cost(self, cost: float) -> tuple[float, float]:
        """The multiplications to set a sharper model up, and to solve it once."""
        return _SET_UP_PER_CELL * self.cells, _COST_RATIO[self.dimension] * cost


class DiscretisedModel(DeclaredModel):
    """A PDE on a mesh, solved in batches."""

    def _checked_arguments(self, mu: Point, z: Floats) -> tuple[Point, Floats]:
        return self.parameters.point(mu), as_samples(self, z)

    def _typical_sample(self) -> tuple[Point, Floats]:
        """The centre of the ranges, and one row with the medians of the laws."""
        return self.parameters.centre(), self.random.median()[None]

    def _require_finite(self, mu: Point, z: Floats, values: Floats, complaint: str) -> Floats:
        """The values, unless a row is not finite. `complaint` has a {} for that sample."""
        if (failed := ~np.isfinite(values).all(axis=1)).any():
            raise ComputationError(complaint.format(describe_sample(self, mu, z[failed.argmax()])))
        return values


def fitting_batch_size(cost: float, most: int) -> int:
    """The power of two of solves that takes about `_WORK_PER_BATCH`."""
    return int(2 ** int(np.log2(np.clip(_WORK_PER_BATCH / cost, _LANES, most))))
