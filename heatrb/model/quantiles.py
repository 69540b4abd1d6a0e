"""The quantile functions of laws.

SciPy checks a law's arguments at every call, which takes a hundred times as long as a few quantiles
do. A search of the tail makes thousands of such calls, so it takes the closed forms here. They may
differ from SciPy's in the last bits, on which the keys of format 1 depend.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from heatrb.common.arrays import Floats

_FAR = 8.0  # standard deviations; a normal law cut off farther out needs SciPy's logarithms


def quantiles(law: Any, levels: Floats) -> Floats:
    return np.asarray(law.ppf(levels) if hasattr(law, "ppf") else law.icdf(levels), dtype=float)


def quick_quantiles(law: Any) -> Callable[[Floats], Floats]:
    """The law's quantile function for levels strictly between 0 and 1, in closed form if any."""
    dist = getattr(law, "dist", None)
    is_scipys = type(dist).__module__.startswith("scipy.stats")
    if dist is None or not is_scipys or dist.name not in _STANDARD:
        return partial(quantiles, law)
    names = [*(dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, law.args, strict=False)) | law.kwds
    *shapes, loc, scale = (given[name] for name in names)
    if dist.name == "truncnorm" and (shapes[0] > _FAR or shapes[1] < -_FAR):
        return partial(quantiles, law)
    return partial(_scaled, dist.name, shapes, loc, scale)


def _scaled(name: str, shapes: list[float], loc: float, scale: float, levels: Floats) -> Floats:
    return np.asarray(loc + scale * _STANDARD[name](*shapes, levels))


def _truncated_normal(low: float, high: float, levels: Floats) -> Floats:
    """Each half is found from its own tail, where no digits are lost."""
    below = ndtr(low) * (1 - levels) + ndtr(high) * levels
    above = ndtr(-low) * (1 - levels) + ndtr(-high) * levels
    return np.asarray(np.copysign(ndtri(np.minimum(below, above)), below - above).clip(low, high))


_STANDARD: dict[str, Callable[..., Any]] = {
    "norm": ndtri,
    "uniform": np.asarray,
    "lognorm": lambda sigma, levels: np.exp(sigma * ndtri(levels)),
    "beta": betaincinv,
    "truncnorm": _truncated_normal,
}
