"""Fitting a law of two parameters to measurements."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.model.inputs import Law

_LEAST_VALUES = 3
# A fitted law that is true passes this value of Cramér and von Mises' statistic about once in 200
# samples. With many values every law does, so the distributions must also differ by this much.
_MISFIT, _VISIBLE = 0.2, 0.04
_NARROW = 1e-4  # a relative spread under which the searches of SciPy lose their digits


def _weibull(values: Floats) -> Law:
    """The maximum likelihood fit, on values scaled to near 1, where SciPy's search is at home."""
    typical, width = np.median(values), np.log(values).std()
    # A power of a Weibull variable is one too, which brings an extreme shape within reach.
    power = 1.0 if _NARROW < width < 10 else 1 / width
    scaled = (values / typical) ** power
    shape, _, scale = stats.weibull_min.fit(scaled, 1.28 / (power * width), floc=0, scale=1)
    return stats.weibull_min(shape * power, scale=scale ** (1 / power) * typical)


def _gamma(values: Floats) -> Law:
    """The maximum likelihood fit. A narrow one is that of the moments, and at last a normal law."""
    variation = (values / values.mean()).std()
    if variation > _NARROW:
        return stats.gamma(*stats.gamma.fit(values, floc=0))
    if variation > _NARROW**1.5:
        return stats.gamma(variation**-2, scale=values.mean() * variation**2)
    return stats.norm(values.mean(), values.std())


def _uniform(values: Floats) -> Law:
    """The uniform law with unbiased ends, which lie one mean gap beyond the extremes."""
    gap = np.ptp(values) / (len(values) - 1)
    return stats.uniform(values.min() - gap, np.ptp(values) + 2 * gap)


FITS: dict[str, Callable[[Floats], Law]] = {
    "normal": lambda x: stats.norm(x.mean(), x.std(ddof=1)),
    "lognormal": lambda x: stats.lognorm(np.log(x).std(ddof=1), scale=np.exp(np.log(x).mean())),
    "gamma": _gamma,
    "weibull": _weibull,
    "uniform": _uniform,
}
_POSITIVE = ("lognormal", "gamma", "weibull")


def fit_law(values: Floats, kind: str) -> tuple[str, Law]:
    """The kind and the law. "best" is the likeliest of those that have tails."""
    if len(values) < _LEAST_VALUES:
        raise InputError(
            f"a fit needs at least {_LEAST_VALUES} values, not {len(values)}. Name a law instead."
        )
    if kind in _POSITIVE and values.min() <= 0:
        raise InputError(
            f"a {kind} law is positive, but the column holds {values.min():g}. Fit another law."
        )
    kinds = (kind,) if kind != "best" else ("normal", *(_POSITIVE if values.min() > 0 else ()))
    with np.errstate(all="ignore"):
        laws = {name: law for name in kinds if (law := _attempt(name, values)) is not None}
        if not laws:
            raise InputError(
                f"no {kinds[0]} law can be fitted to values from {values.min():.17g} to "
                f"{values.max():.17g}. Leave fit out, to draw the values as they are."
            )
        return max(laws.items(), key=lambda each: each[1].logpdf(values).sum())


def _attempt(kind: str, values: Floats) -> Law | None:
    """The fitted law, or None if the values are too alike or too extreme for it."""
    try:
        law = FITS[kind](values)
    except (ValueError, RuntimeError, OverflowError):
        return None
    return law if np.isfinite([*law.ppf([0.01, 0.99]), law.logpdf(values).sum()]).all() else None


def fits_badly(values: Floats, law: Law) -> bool:
    """Test a fit by the Cramér-von Mises statistic.

    Values that were rounded to a few digits tie, so each counts at its mean rank.
    """
    gaps = law.cdf(values) - (stats.rankdata(values) - 0.5) / len(values)
    return bool(gaps @ gaps > _MISFIT and np.abs(gaps).max() > _VISIBLE)
