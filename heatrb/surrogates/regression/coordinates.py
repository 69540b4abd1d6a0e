"""The parameters and inputs on scales where a smooth output is close to a polynomial."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Bools, Floats
from heatrb.model.protocol import Model


class Coordinates(NamedTuple):
    """A standardising map of the inputs, with a logarithm for some.

    A bounded column comes to lie in about [-1, 1], and any other is about standard normal.
    """

    is_logarithmic: Bools
    is_bounded: Bools
    centre: Floats
    scale: Floats

    @staticmethod
    def of(model: Model, *, for_powers: bool) -> "Coordinates":
        """Choose each column's scale from its range or its law.

        `for_powers` takes the logarithm of all that is well above zero. The logarithm of a product
        of powers, as many formulas of physics are, is then linear.
        """
        ranges = model.parameters.values()
        levels = ndtr(np.array([[-7.0], [-3.0], [-1.0], [1.0], [3.0], [7.0]]))
        quantiles = model.random._marginal_quantiles(np.tile(levels, model.random.size))
        ends = np.reshape([[each.low] * 3 + [each.high] * 3 for each in ranges], (-1, 6)).T
        lowest, low, _, _, high, highest = quantiles = np.hstack([ends, quantiles])
        is_bounded = highest - lowest <= 1.5 * (high - low)
        # A law that is skewed to the right and stays positive, such as a lognormal.
        is_logarithmic = (
            ~is_bounded & (lowest > 0) & (high - quantiles[3] > 1.05 * (quantiles[2] - low))
        )
        is_logarithmic[: len(ranges)] = [each.scale == "log" for each in ranges]
        if for_powers:
            is_logarithmic |= (low > high / 100) & (lowest > 0)
        _, low, below, above, high, _ = np.log(
            quantiles, out=quantiles.copy(), where=is_logarithmic
        )
        low, high = np.where(is_bounded, low, below), np.where(is_bounded, high, above)
        return Coordinates(
            is_logarithmic, is_bounded, (low + high) / 2, np.where(high > low, (high - low) / 2, 1)
        )

    def __call__(self, inputs: Floats) -> Floats:
        logarithms = np.log(
            np.maximum(inputs, 1e-300), out=inputs.copy(), where=self.is_logarithmic
        )
        return np.asarray((logarithms - self.centre) / self.scale)
