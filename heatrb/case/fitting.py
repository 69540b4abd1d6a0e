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


def _weibull(values: Floats) -> Law:
    """The maximum likelihood fit, on values scaled to near 1, where SciPy's search is at home."""
    typical, start = np.median(values), 1.28 / np.log(values).std()
    shape, _, scale = stats.weibull_min.fit(values / typical, start, floc=0, scale=1)
    return stats.weibull_min(shape, scale=scale * typical)


def _uniform(values: Floats) -> Law:
    """The uniform law with unbiased ends, which lie one mean gap beyond the extremes."""
    gap = np.ptp(values) / (len(values) - 1)
    return stats.uniform(values.min() - gap, np.ptp(values) + 2 * gap)


FITS: dict[str, Callable[[Floats], Law]] = {
    "normal": lambda x: stats.norm(x.mean(), x.std(ddof=1)),
    "lognormal": lambda x: stats.lognorm(np.log(x).std(ddof=1), scale=np.exp(np.log(x).mean())),
    "gamma": lambda x: stats.gamma(*stats.gamma.fit(x, floc=0)),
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
    if kind != "best":
        return kind, FITS[kind](values)
    kinds = ("normal", *_POSITIVE) if values.min() > 0 else ("normal",)
    laws = {name: FITS[name](values) for name in kinds}
    return max(laws.items(), key=lambda each: each[1].logpdf(values).sum())


def fits_badly(values: Floats, law: Law) -> bool:
    """Test a fit by the Cramér-von Mises statistic.

    Values that were rounded to a few digits tie, so each counts at its mean rank.
    """
    gaps = law.cdf(values) - (stats.rankdata(values) - 0.5) / len(values)
    return bool(gaps @ gaps > _MISFIT and np.abs(gaps).max() > _VISIBLE)
