"""What the models of PDEs on a mesh have in common, whatever their equation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.model.parameters import Point
from heatrb.model.protocol import MeshModel, as_samples, describe_sample

_WORK_PER_BATCH = 1e9  # multiplications, well under a second
_LANES = 8  # a smaller batch would cost the solver as much


class DiscretisedModel(MeshModel):
    """A model that is set up from a *statement*: a mesh, or a problem that holds one.

    The statement is all that travels to a worker, and all that refinement changes. A subclass
    says how it is set up and refined, and solves.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        set_up, statement = self._recipe()
        return set_up, (statement,)

    def refined(self) -> Any:
        """Return a new model of the same problem and outputs, on a mesh of half the width."""
        set_up, statement = self._recipe()
        return set_up(self._refine(statement))

    def sharper(self) -> Any:
        """A model of the same problem with a far smaller mesh error."""
        return self.refined()

    @property
    def mesh_width(self) -> float:
        """The side of a square or cube with the measure of the average cell."""
        measure, cells, dimension = self.extent()
        return float((measure / cells) ** (1 / dimension))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self._outputs(*self._checked_arguments(mu, z))

    def _recipe(self) -> tuple[Callable[[Any], Any], Any]:
        """The function that sets this model up, and the statement that it takes."""
        raise NotImplementedError

    def _refine(self, statement: Any) -> Any:
        raise NotImplementedError

    def extent(self) -> tuple[float, int, int]:
        """The mesh's measure, its number of cells, and its dimension."""
        raise NotImplementedError

    def _outputs(self, mu: Point, z: Floats) -> Floats:
        raise NotImplementedError

    def _checked_arguments(self, mu: Point, z: Floats) -> tuple[Point, Floats]:
        return self.parameters.point(mu), as_samples(self, z)

    def _inputs(self, mu: Point, z: Floats) -> Floats:
        return np.hstack([np.broadcast_to(list(mu.values()), (len(z), len(mu))), z])

    def _split(self, row: Floats) -> tuple[Point, Floats]:
        """The parameters in one row of inputs, and its random inputs as a batch of one."""
        count = len(self.parameters)
        return dict(zip(self.parameters, row[:count].tolist(), strict=True)), row[None, count:]

    def _typical_sample(self) -> tuple[Point, Floats]:
        """The centre of the ranges, and one row with the medians of the laws."""
        return self.parameters.centre(), self.random.median()[None]

    def _fitting_batch_size(self, most: int) -> int:
        return int(2 ** int(np.log2(np.clip(_WORK_PER_BATCH / self.cost, _LANES, most))))

    def _require_finite(
        self, mu: Point, z: Floats, values: Floats, complaint: Callable[[str, Floats], str]
    ) -> Floats:
        """The values, unless a row of them is not finite.

        `complaint` words the error, from the description of that sample and from its inputs.
        """
        if (failed := ~np.isfinite(values).all(axis=1)).any():
            sample = z[failed.argmax()]
            raise ComputationError(complaint(describe_sample(self, mu, sample), sample))
        return values
