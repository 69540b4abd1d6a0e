"""What a surrogate is built for."""

from collections.abc import Callable
from typing import NamedTuple

from heatrb.common.arrays import Floats
from heatrb.model.design import DesignPoints

ENOUGH_WHERE_ASKED = "it was close enough at the points asked for"


class Goal(NamedTuple):
    """The accuracy that a surrogate should reach, and what it may spend."""

    tolerance: Callable[[Floats, Floats], Floats]  # of an output's mean and standard deviation
    confidence: float
    seed: int
    budget: int | None  # the most full solves, stored ones included
    must_pay: bool  # give up where it would not save time
    sharpness: float = 1.0  # aim this many times closer than the tolerance needs
    minds_spread: bool = True  # be close beside each output's standard deviation too
    minds_tails: bool = False  # be trained on the far tail of each input too
    # Where to be accurate, in place of the whole of the laws and ranges.
    focus: DesignPoints | None = None
    # Says of a surrogate's outputs whether they serve the question at hand. That may take solves.
    is_enough: Callable[[Callable[[Floats], Floats]], bool] = lambda at: False
    # Gives so many rows at the few points that are asked about, if there are such.
    rows_where_asked: Callable[[int], Floats] | None = None
