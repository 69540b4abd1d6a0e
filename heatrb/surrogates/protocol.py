"""What both kinds of surrogate are."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.surrogates.design import Rows


class Surrogate(Model):
    """Stands in for `model`. Its own values are never stored, as they cost next to nothing."""

    kind: str
    size: int  # of the reduced basis, or the number of solves that were fitted
    cost: float  # of one evaluation, in the unit of the model's

    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters, self.random, self.outputs = model.parameters, model.random, model.outputs

    def at(self, inputs: Floats) -> Floats:
        """The outputs for rows of parameters and then random inputs. NaN marks a failure."""
        raise NotImplementedError

    def packed(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What to store: values that JSON can hold, and arrays."""
        raise NotImplementedError

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        inputs = np.empty((len(z), len(mu) + z.shape[1]))
        inputs[:, : len(mu)], inputs[:, len(mu) :] = list(mu.values()), z
        return self.at(inputs)


class Goal(NamedTuple):
    """What a surrogate is built for."""

    tolerance: Callable[[Floats, Floats], Floats]  # of an output's mean and standard deviation
    confidence: float
    seed: int
    budget: int | None  # the most full solves, stored ones included
    must_pay: bool  # give up where it would not save time
    sharpness: float = 1.0  # aim this many times closer than the tolerance needs
    minds_spread: bool = True  # be close beside each output's standard deviation too
    focus: Rows | None = None  # where to be accurate, in place of the whole of the laws and ranges
