"""The law of f_mu, read off its fit on the reference sample.

Each statistic has two errors. The spread over the point sets gives the reference sample's. The
fit's follows from the regression, or from a few solves just where the statistic looks.
"""

import copy
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from heatrb.common.arrays import Bools, Floats
from heatrb.common.display import Drawable, Tabular, as_columns
from heatrb.common.errors import InputError
from heatrb.common.interval import Interval, clopper_pearson, extended, in_total, widened
from heatrb.control_variates.estimator import Answer
from heatrb.control_variates.intervals import (
    Error,
    least_widening,
    replicate_error,
    replicate_means,
    student,
    unseen_error,
)
from heatrb.control_variates.results import total_columns
from heatrb.control_variates.settings import Settings
from heatrb.statistics.expansion import MANY_ROWS, Expansion
from heatrb.statistics.strata import RareSample

_FEW = 10  # rows past a threshold, below which their count is treated as binomial
# Solves near a quantile or threshold, where the fit may be biased though it is right on average.
_CHECKED_ROWS = 16
_SHARP_VARIANCE = 0.005  # a relative half-width that needs no polynomial
_MOST_SOLVED = 4096  # rows, where the fit cannot be used
# The largest relative residuals at which a polynomial takes out more noise than it adds.
_MISFIT_FOR_VARIANCE, _MISFIT_FOR_BINS = 0.3, 0.03
# Relative. Without it, round-off would decide whether a value at a threshold is above it.
_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Density:
    """A histogram of an output, scaled as a probability density.

    Attributes
    ----------
    edges : ndarray of shape (bins + 1,)
        The edges of the bins, evenly spaced.
    value : ndarray of shape (bins,)
        The probability of each bin divided by its width, which is the average density there.
    low, high : ndarray of shape (bins,)
        The ends of a confidence interval for each bin by itself.
    """

    edges: Floats
    value: Floats
    low: Floats
    high: Floats

    def columns(self) -> dict[str, list[float]]:
        """Return the lists "from", "to", "value", "low" and "high", with an entry for each bin."""
        named = {"from": self.edges[:-1], "to": self.edges[1:], "value": self.value}
        return {k: v.tolist() for k, v in (named | {"low": self.low, "high": self.high}).items()}


class Distribution(Drawable, Tabular):
    """The probability distribution of one output at one parameter point.

    Get one from `Basis.distribution`. It prints as a table of the main statistics. A quantile or
    an exceedance may take 16 more solves, to check the fit just where that statistic looks.

    Examples
    --------
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(lambda mu, z: 10 + mu * z, {"mu": (1, 3)}, {"z": stats.norm()})
    >>> law = heatrb.build(model, rtol=1e-2).distribution({"mu": 2})
    >>> round(law.std().value, 1), round(law.quantile(0.5).value, 1)
    (2.0, 10.0)
    >>> round(law.exceedance(12).value, 2)
    0.16
    """

    def __init__(
        self,
        functions: Floats,
        answer: Answer,
        settings: Settings,
        solve: Callable[[list[int]], Floats],
        expand: Callable[[], Expansion],
    ) -> None:
        self._fit, self._estimate, self._solve = answer.fit, answer.estimate, solve
        self._confidence, self._replicates = settings.confidence, settings.replicates
        self._functions, self._expand = functions, functools.cache(expand)
        # A surrogate's error moves a standard deviation by at most its root mean square, and a
        # quantile by at most its largest value.
        self._bias, self._worst = answer.estimate.surrogate_error, answer.worst_surrogate_error
        self._values = answer.fit.coefficients[0] + functions @ answer.fit.coefficients[1:]
        self._spread, self._misfit = answer.fit.fitted_std, answer.fit.residual_std
        self._solved: dict[int, float] = {}
        self._is_fitted, self._mean = True, answer.estimate.interval
        self._rare: RareSample | None = None  # the regimes that these values leave out
        self._jump = answer.moving_jump
        if answer.moving_jump:
            self._solve_rows()

    def _solve_rows(self) -> None:
        """Take the model's own values. A fit blurs a jump, and a value that many rows share."""
        self._values = self._solve(list(range(min(len(self._values), _MOST_SOLVED))))
        self._spread, self._misfit, self._is_fitted = float(self._values.std()), 0.0, False
        vars(self).pop("_sorted", None)

    @functools.cached_property
    def _on_solved_rows(self) -> "Distribution":
        solved = copy.copy(self)
        solved._solve_rows()
        return solved

    def _sketch(self, levels: Floats) -> tuple[Floats, float, int]:
        """Plain quantiles that take no solve, the error of their values, and the rows behind."""
        error = self._estimate.half_width + self._worst + 2 * self._misfit
        ranks = (levels * len(self._values)).astype(int)
        return np.sort(self._values)[ranks], error, len(self._values)

    def _polynomial(self, most_misfit: float) -> Expansion | None:
        """The polynomial chaos expansion of the fit, for use as a control variate.

        None unless its misfit is below `most_misfit`, and the rows are few enough to need it.
        """
        if not self._is_fitted or self._spread == 0 or len(self._values) >= MANY_ROWS:
            return None
        return self._expand() if self._expand().misfit < most_misfit else None

    def std(self) -> Interval:
        """Estimate the standard deviation of the output.

        Returns
        -------
        Interval
            The spread of the output itself, which is not the standard error of its mean.
        """
        if not self._is_fitted:
            variance, error = self._solved_variance()
        elif self._spread == self._misfit == 0:
            variance, error = 0.0, Error(0.0, 0.0)
        else:
            variance, error = self._fitted_variance()
        low, high = max(variance - error.half_width, 0), variance + error.half_width
        found = Interval(math.sqrt(variance), math.sqrt(low), math.sqrt(high))
        return widened(found, "surrogate", self._bias, least=0.0)

    @overload
    def quantile(self, level: float) -> Interval: ...

    @overload
    def quantile(self, level: Iterable[float]) -> list[Interval]: ...

    def quantile(self, level: float | Iterable[float]) -> Interval | list[Interval]:
        """Estimate the value that the output stays below with a given probability.

        Parameters
        ----------
        level : float or list of float
            That probability, such as 0.95, or 0.5 for the median. A list gives a list.

        Returns
        -------
        Interval
            The quantile. If it lies too far in the tail for the sample, one end of the interval
            is infinite and the `note` says so. Raise `samples` in `Basis.distribution` then.

        Raises
        ------
        InputError
            If `level` is not strictly between 0 and 1.
        """
        is_single = isinstance(level, str) or getattr(level, "ndim", None) == 0
        if isinstance(level, Iterable) and not is_single:
            return [self.quantile(each) for each in level]
        try:
            number = float(level)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError(f"a quantile's level is a number, not {level!r:.60}.") from None
        return self._quantile(number)

    def _quantile(self, level: float) -> Interval:
        if not 0 < level < 1:
            raise InputError(f"a quantile's level lies between 0 and 1, such as 0.95, not {level}.")
        value, rows = self._at(level), len(self._values)
        if self._spread == 0:
            return widened(Interval(value, value, value), "surrogate", self._worst)
        share = self._share_error(self._values > value, least_rows=0.7)
        below, above = value - self._at(level - share), self._at(level + share) - value
        shift, error = self._local_residual(value, (below + above) / 2)
        value += shift
        low, high = value - math.hypot(below, error), value + math.hypot(above, error)
        found = widened(Interval(value, low, high), "surrogate", self._worst)
        if min(level, 1 - level) - share > 0.5 / rows:
            return found
        note = f"too far in the tail for {rows:,} samples, so one side is open; raise samples"
        low, high = (found.low, math.inf) if level > 0.5 else (-math.inf, found.high)
        return replace(found, low=low, high=high, note=note)

    def exceedance(self, threshold: float) -> Interval:
        """Estimate the probability that the output is above a threshold.

        Parameters
        ----------
        threshold : float
            The threshold, in the units of the output.

        Returns
        -------
        Interval
            P[f_mu > threshold]. With fewer than 10 samples on one side of the threshold, the
            interval is Clopper and Pearson's for a binomial count, and the `note` says to rely on
            its bound and not on the value.

        Raises
        ------
        InputError
            If `threshold` is not finite.
        """
        if not math.isfinite(threshold):
            raise InputError(f"a threshold must be a finite number, not {threshold}.")
        return self._exceedance(threshold, threshold)

    def _exceedance(self, threshold: float, near: float) -> Interval:
        """The probability above a threshold, with the fit checked at the value `near`."""
        # A value that equals the threshold but for round-off is not above it.
        threshold, near = (x + _ROUND_OFF * (abs(x) + self._spread) for x in (threshold, near))
        rows, level = len(self._values), 1 - self._above(near)
        share = self._share_error(self._values > near)
        reference_error = (self._at(level + share) - self._at(level - share)) / 2
        shift, error = self._local_residual(near, reference_error)
        if self._is_near_atom(near):
            return self._on_solved_rows.exceedance(threshold)
        threshold -= shift
        value = self._above(threshold)
        least, most = self._above(threshold + error), self._above(threshold - error)
        fewer = least - self._above(threshold + error + self._worst)
        more = self._above(threshold - error - self._worst) - most
        if rows * min(value, 1 - value) >= _FEW:
            share = self._share_error(self._values > threshold)
            low, high = (
                value - math.hypot(share, value - least),
                value + math.hypot(share, most - value),
            )
            found = Interval(value, max(low, 0), min(high, 1))
            return extended(found, "surrogate", max(low - fewer, 0), min(high + more, 1))
        count, side = round(rows * min(value, 1 - value)), "above" if value < 0.5 else "below"
        note = f"only {count}" if count else "none"
        note += f" of {rows:,} samples lie {side} the threshold: rely on the bound, not the value"
        found = Interval(value, self._binomial(least)[0], self._binomial(most)[1], note)
        low, high = self._binomial(least - fewer)[0], self._binomial(most + more)[1]
        return extended(found, "surrogate", low, high)

    def density(self, bins: int = 40) -> Density:
        """Estimate the probability density, between the 0.1% and the 99.9% quantile.

        Parameters
        ----------
        bins : int, default 40
            The number of bins of equal width. More bins show more detail, with wider intervals.

        Returns
        -------
        Density
            The average density over each bin, with an interval for each.

        Raises
        ------
        InputError
            If `bins` is not a whole number from 1 to 10,000, or the output is all but constant.
        """
        if not isinstance(bins, int) or not 1 <= bins <= 10_000:
            raise InputError(f"bins must be a whole number from 1 to 10,000, not {bins!r}.")
        first, last = self._at(0.001), self._at(0.999)
        if not first < last:
            raise InputError("the output is all but constant here, so it has no density.")
        edges, rows = np.linspace(first, last, bins + 1), len(self._values)
        shares, errors = self._bin_shares(edges)
        # A residual moves mass across the edges. Far from them it changes nothing.
        blur = self._fit_error(self._misfit).half_width
        near = np.searchsorted(self._sorted, edges + blur) - np.searchsorted(
            self._sorted, edges - blur
        )
        errors = np.hypot(errors, np.minimum(np.hypot(near[:-1], near[1:]) / (4 * rows), shares))
        below, at, above = (
            np.searchsorted(self._sorted, edges + k * self._worst) / rows for k in (-1, 0, 1)
        )
        gained = (at - below)[:-1] + (above - at)[1:]
        lost = (above - at)[:-1] + (at - below)[1:]
        low, high = np.maximum(shares - errors - lost, 0), shares + errors + gained
        for k in np.flatnonzero(shares * rows < _FEW):
            high[k] = max(high[k], self._binomial(shares[k])[1])
        if polynomial := self._polynomial(_MISFIT_FOR_VARIANCE):
            shares = np.clip(np.histogram(polynomial.smoothed(), edges)[0] / MANY_ROWS, low, high)
        return Density(edges, *(part / np.diff(edges) for part in (shares, low, high)))

    def columns(self) -> dict[str, list[Any]]:
        """Return the main statistics as a table, in the form that `pandas.DataFrame` takes.

        Returns
        -------
        dict of str to list
            The columns "statistic", "value", "low" and "high". The rows are the mean, the
            standard deviation, and the 5%, 50% and 95% quantiles. A total takes the columns
            "total", "total_low" and "total_high".
        """
        rows = self._summary().items()
        return as_columns(
            {"statistic": k, "value": s.value, "low": s.low, "high": s.high}
            | total_columns(s.total)
            for k, s in rows
        )

    def shown(self) -> dict[str, list[str]]:
        summary = self._summary()
        table = {
            "statistic": list(summary),
            self._estimate.output: [repr(in_total(s)) for s in summary.values()],
        }
        if any(in_total(s) != s for s in summary.values()):
            table["on this mesh"] = list(map(repr, summary.values()))
        return table

    def _summary(self) -> dict[str, Interval]:
        quantiles = {f"{level:.0%} quantile": self.quantile(level) for level in (0.05, 0.5, 0.95)}
        return {"mean": self._mean, "std": self.std(), **quantiles}

    def _fitted_variance(self) -> tuple[float, Error]:
        """The variance of the output from its fit, with the reference and the regression error."""
        fit, centred = self._fit, self._values - self._values.mean()
        variance = float(np.mean(centred**2)) + self._estimate.reference_stderr**2
        sampling = self._squares_error(centred**2)
        is_rough = sampling.half_width > _SHARP_VARIANCE * variance
        if is_rough and (polynomial := self._polynomial(_MISFIT_FOR_VARIANCE)):
            squares = polynomial.source.squares(polynomial.values)
            # Each replicate also helps to fit the others' polynomials. That can double the
            # variance which their spread shows.
            error = Error(*(math.sqrt(2) * part for part in self._mean_error(squares)))
            if error.half_width < sampling.half_width:
                variance, sampling = max(float(squares.mean()), 0.0), error
        slope = np.append(0, 2 * centred @ self._functions / len(centred))
        # On other rows than those fitted, the residual is only nearly orthogonal to the fit.
        unseen = self._misfit * self._spread / (2 * math.sqrt(len(fit.residuals)))
        stderr = math.hypot(fit.stderr(slope), self._misfit**2, unseen, _ROUND_OFF * variance)
        # The residual is orthogonal to the fit, so their variances add.
        return variance + self._misfit**2, Error.total(sampling, self._fit_error(stderr))

    def _solved_variance(self) -> tuple[float, Error]:
        """The variance of solved values, with an error that allows for unseen jumps."""
        squares = (self._values - self._values.mean()) ** 2
        unseen = unseen_error(max(self._jump**2, squares.max()) / len(squares), self._confidence)
        return float(squares.mean()), Error.total(self._squares_error(squares), unseen)

    def _mean_error(self, values: Floats) -> Error:
        return replicate_error(replicate_means(values, self._replicates), self._confidence)

    def _squares_error(self, squares: Floats) -> Error:
        """The error of a mean of squares. Those are skewed, most of all where a tail was missed."""
        least = float(least_widening(squares - squares.mean()))
        return replicate_error(replicate_means(squares, self._replicates), self._confidence, least)

    def _bin_shares(self, edges: Floats) -> tuple[Floats, Floats]:
        """The probability of each bin, and its half-width from the reference sample."""
        bins, place = range(1, len(edges)), np.digitize(self._values, edges)
        if (polynomial := self._polynomial(_MISFIT_FOR_BINS)) is None:
            inside = [(place == k).astype(float) for k in bins]
            return np.mean(inside, axis=1), np.array(list(map(self._share_error, inside)))
        place = place[: len(polynomial.values)]
        near = np.digitize(polynomial.values - polynomial.residuals, edges)
        many, shares, errors = np.digitize(polynomial.many, edges), [], []
        for k in bins:
            crossings = (place == k).astype(float) - (near == k)
            shares.append(max(np.mean(many == k) + crossings.mean(), 0))
            errors.append(math.hypot(self._share_error(many == k), self._share_error(crossings)))
        return np.array(shares), np.array(errors)

    @functools.cached_property
    def _sorted(self) -> Floats:
        return np.sort(self._values)

    def _at(self, level: float) -> float:
        """The empirical quantile, interpolated linearly."""
        rank = min(max(level * len(self._sorted) - 0.5, 0), len(self._sorted) - 1)
        pair = self._sorted[int(rank) : int(rank) + 2]
        return float(pair[0] + (rank % 1) * (pair[-1] - pair[0]))

    def _above(self, threshold: float) -> float:
        return 1 - int(np.searchsorted(self._sorted, threshold, side="right")) / len(self._sorted)

    def _share_error(self, holds: Bools | Floats, least_rows: float = 1.2) -> float:
        """The half-width for the share of rows where something holds.

        Stratified sets can all agree on a count, which leaves it unsure by about a row even so.
        """
        least = student(self._confidence, self._replicates - 1) * least_rows / len(holds)
        return math.hypot(self._mean_error(holds.astype(float)).half_width, least)

    def _binomial(self, share: float) -> tuple[float, float]:
        rows = len(self._values)
        return clopper_pearson(round(share * rows), rows, self._confidence)

    def _fit_error(self, stderr: float) -> Error:
        return Error(stderr, stderr * student(self._confidence, self._fit.regression.freedom))

    def _local_residual(self, value: float, reference_error: float) -> tuple[float, float]:
        """The mean residual on rows whose fit is near `value`, and a half-width for it.

        It takes solves only if a typical residual matters beside `reference_error`.
        """
        typical = self._fit_error(self._misfit).half_width
        beyond = max(self._sorted[0] - value, value - self._sorted[-1])
        if typical <= reference_error / 3 or beyond > 10 * typical or self._spread == 0:
            return 0.0, typical
        nearest = self._nearest(value)
        if new := [row for row in nearest if row not in self._solved]:
            self._solved.update(zip(new, self._solve(new), strict=True))
        residuals, count = (
            [self._solved[row] for row in nearest] - self._values[nearest],
            len(nearest),
        )
        scatter = float(residuals.std(ddof=1))
        # Scatter about the fit also widens the law, by its share of the variance.
        widening = (scatter / self._spread) ** 2 * abs(value - self._estimate.mean) / 2
        error = student(self._confidence, count - 1) * scatter / math.sqrt(count)
        return float(residuals.mean()), error + widening

    def _nearest(self, value: float) -> list[int]:
        count = min(_CHECKED_ROWS, len(self._values))
        return sorted(np.argpartition(np.abs(self._values - value), count - 1)[:count].tolist())

    def _is_near_atom(self, value: float) -> bool:
        """Whether the rows solved near `value` share one value, which the fit has scattered."""
        round_off = _ROUND_OFF * (abs(value) + self._spread)
        solved = sorted(self._solved[row] for row in self._nearest(value) if row in self._solved)
        return self._misfit > round_off / 10 and int((np.diff(solved) <= round_off).sum()) > 1
