"""The limit-state function of an event, on the normal scores of the random inputs."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from heatrb.common.arrays import Floats
from heatrb.model.inputs import RandomInputs
from heatrb.model.regimes import Regimes

Margin: TypeAlias = Callable[[Floats], Floats]
FAR = 1e100  # the margin of a sample that is past any threshold, such as a failed run


class LimitState(NamedTuple):
    """How far samples lie past a threshold, and what is known of their inputs."""

    margin: Margin
    # The same for samples so far out that the model may not hold. Those give minus infinity.
    anywhere: Margin
    random: RandomInputs
    regimes: Regimes
