"""A model's whole solutions, as the outputs of another model."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.model.parameters import Point, with_point
from heatrb.model.traits import Storage, Traits, Wrapper

_NUMBERS_PER_BATCH = 2**21  # keeps a stored chunk, and a worker's reply, to about 16 MB


class SolutionModel(Wrapper):
    """`solve` maps the original and rows of its parameters and inputs to the solutions."""

    def __init__(
        self,
        original: Any,
        solve: Callable[[Any, Floats], Floats],
        outputs: Sequence[Any],
        identity: str | None,
        storage: Storage,
    ) -> None:
        super().__init__(original)
        self._solve, self.outputs, self.identity, self._storage = solve, outputs, identity, storage
        self.batch_size = 2 ** int(np.clip(np.log2(_NUMBERS_PER_BATCH / len(outputs)), 3, 10))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self._solve(self.original, with_point(mu, z))

    def _traits(self) -> Traits:
        return Traits(at_rows=partial(self._solve, self.original), storage=self._storage)
