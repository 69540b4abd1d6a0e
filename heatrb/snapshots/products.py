"""Products: what is kept of a full solve at a sample that has parameters of its own."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.model.parameters import Point, split_point
from heatrb.model.protocol import Model, evaluate_counted
from heatrb.model.traits import Wrapper, strict, traits_of
from heatrb.snapshots.store import Store, chunk_key

Compute: TypeAlias = Callable[[Model, Floats], Floats]

_LANES = 8  # a smaller batch would cost the solver as much


class Product:
    """A vector for each solve, such as the outputs or the whole solution.

    `compute` gives those of a model at rows of the parameters and then the random inputs, and must
    be able to travel to a worker. Each vector is stored by itself in `family`, if there is one.
    """

    def __init__(self, model: Model, compute: Compute, width: int, family: str | None) -> None:
        self.model, self.compute, self.width, self.family = strict(model), compute, width, family
        self.batch_size = _LANES
        self.takes_solves = True  # one for each row; if not, their time is no forecast

    @property
    def families(self) -> list[str]:
        """The parts of the store that it uses."""
        return [self.family] if self.family else []

    @property
    def failures_family(self) -> str:
        """Failed runs are stored apart, so that the others also serve work that stops at one."""
        program = traits_of(self.model).program
        return digest(self.family, "failed", program and program.timeout)

    def key(self, family: str, row: Floats) -> str:
        return chunk_key(family, *split_point(self.model.parameters, row))

    def read(self, store: Store, row: Floats) -> Floats | None:
        found = store.get(self.key(self.families[0], row))
        return found[0] if found is not None and found.size == self.width else None

    def write(self, store: Store, row: Floats, values: Floats) -> None:
        store.put(self.key(self.families[0], row), values[None])

    def work(self) -> Model:
        """What the workers run."""
        return _OfRows(self.model, self.compute, self.width)


def outputs_product(model: Model, family: str | None) -> Product:
    """The model's own outputs."""
    product = Product(model, _outputs, len(model.outputs), family)
    if traits_of(product.model).at_rows is None:  # each is then stored as soon as it is done
        product.batch_size = 1
    return product


def _outputs(model: Model, rows: Floats) -> Floats:
    if at_rows := traits_of(model).at_rows:
        return at_rows(rows)
    samples = map(partial(split_point, model.parameters), rows)
    return np.ma.vstack([evaluate_counted(model, mu, z) for mu, z in samples])


class _OfRows(Wrapper):
    """A product as a model. Each sample holds its own parameters, so that a batch can mix them."""

    def __init__(self, original: Model, compute: Compute, width: int) -> None:
        super().__init__(original)
        self._compute = compute
        self.outputs: Any = range(width)

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self._compute(self.original, z).reshape(len(z), -1)
