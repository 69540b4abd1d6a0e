"""The results of queries: estimates of means, with their confidence intervals."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

from heatrb.common.display import Drawable, Tabular, as_columns, plus_minus, rounded
from heatrb.common.interval import Bounded, ErrorParts, Interval, reach
from heatrb.model.parameters import describe


@dataclass(frozen=True, repr=False)
class Estimate(Bounded):
    """The mean E[f_mu] of one output at one parameter point, with its confidence interval.

    The interval holds the sampling error, and that of a surrogate. `total` also holds the errors
    of the mesh and of the time steps. After a build with `converge`, the two are the same.

    Attributes
    ----------
    parameters : dict of str to float
        The point mu.
    output : str
        The name of the output.
    mean : float
        The estimate of the mean.
    stderr : float
        Its standard error, sqrt(reference_stderr^2 + online_stderr^2).
    low, high : float
        The ends of the interval. Only with `converge` may they lie unevenly about the mean.
    reference_stderr : float
        The part of the standard error that comes from the reference sample of the build. A
        tighter build lowers it.
    online_stderr : float
        The part that comes from fitting to the few solves of this query.
    confidence : float
        The probability with which such an interval should hold the true mean.
    tolerance : float
        The half-width that was asked for, ``max(atol, rtol |mean|)``.
    tolerance_met : bool
        Whether both ends lie within `tolerance` of the mean.
    solves : int
        The number of full solves that this query took. It is 0 if a surrogate answered alone.
    plain_samples : float
        The number of solves that plain Monte Carlo would need for the same standard error,
        Var[f_mu] / stderr^2.
    surrogate_error : float
        The part of `half_width` that bounds the surrogate's error, or 0 without one.
    errors : ErrorParts
        The parts of the half-width of `total`, or without one of this interval.
    total : Interval or None
        The mean for the exact equation, with `value`, `low` and `high`. It is None if the model has
        no mesh, or that error was not measured.
    """

    parameters: dict[str, float]
    output: str
    mean: float
    stderr: float
    low: float
    high: float
    reference_stderr: float
    online_stderr: float
    confidence: float
    tolerance: float
    tolerance_met: bool
    solves: int
    plain_samples: float
    surrogate_error: float = 0.0
    errors: ErrorParts = field(default=ErrorParts(), compare=False)
    total: Interval | None = field(default=None, compare=False)

    @property
    def interval(self) -> Interval:
        """The mean with its interval."""
        return Interval(self.mean, self.low, self.high, errors=self.errors, total=self.total)

    def __repr__(self) -> str:
        where = f" at {describe(self.parameters)}" if self.parameters else ""
        missed = "" if self.tolerance_met else f"; the tolerance {self.tolerance:.2g} is not met"
        value = plus_minus(self.mean, reach(self.interval))
        text = f"E[{self.output}] = {value}{where} ({100 * self.confidence:g}% interval{missed})"
        if self.total and not is_total(self):
            text += f" on this mesh, and {plus_minus(self.total.value, reach(self.total))} in total"
        return text


def is_total(estimate: Estimate) -> bool:
    """Whether the estimate itself is for the exact equation."""
    total = estimate.total
    return total is not None and (total.low, total.high) == (estimate.low, estimate.high)


def total_estimate(estimate: Estimate) -> Estimate:
    """The estimate for the exact equation if it is known, and else the given one."""
    if (total := estimate.total) is None:
        return estimate
    is_met = reach(total) <= estimate.tolerance and not total.note
    return replace(estimate, mean=total.value, low=total.low, high=total.high, tolerance_met=is_met)


def with_parameters(parameters: dict[str, float], row: dict[str, Any]) -> dict[str, Any]:
    """A table's line with the parameters in front. A name that is taken gets a prefix."""
    return {f"parameter_{k}" if k in row else k: v for k, v in parameters.items()} | row


class Estimates(Drawable, Tabular, tuple[Estimate, ...]):
    """A tuple of `Estimate` objects, as `Basis.sweep` returns it. It prints as a table.

    The estimates come in the order of the points asked for, and at each point in that of the
    outputs.
    """

    def __new__(cls, estimates: Iterable[Estimate]) -> "Estimates":
        return tuple.__new__(cls, estimates)

    def columns(self) -> dict[str, list[Any]]:
        """Return the estimates as a table, in the form that `pandas.DataFrame` takes.

        Returns
        -------
        dict of str to list
            A column for each parameter, and one for each other field of `Estimate` but `errors`.
            A `total` takes the columns "total", "total_low" and "total_high". A parameter that has
            the name of another column gets the prefix ``parameter_``.
        """
        return as_columns(with_parameters(e.parameters, _row(e)) for e in self)

    def shown(self) -> dict[str, list[str]]:
        has_both = any(each.total and not is_total(each) for each in self)
        return as_columns(_shown_row(each, has_both) for each in self)


def total_columns(total: Interval | None) -> dict[str, float]:
    """The cells that a table gives to a total."""
    return {"total": total.value, "total_low": total.low, "total_high": total.high} if total else {}


def _row(estimate: Estimate) -> dict[str, Any]:
    names = (each.name for each in fields(Estimate))
    own = {k: getattr(estimate, k) for k in names if k not in ("parameters", "errors", "total")}
    return own | total_columns(estimate.total)


def _shown_row(estimate: Estimate, has_both: bool) -> dict[str, str]:
    """A row that leads with the total, and may give the mesh's own mean beside it."""
    whole = total_estimate(estimate)
    error = reach(whole.interval)
    row = {
        "output": estimate.output,
        "mean": rounded(whole.mean, error),
        f"± ({100 * estimate.confidence:g}%)": f"{error:.2g}",
    }
    if has_both:
        row["on this mesh"] = plus_minus(estimate.mean, estimate.half_width)
    missed = "on this mesh" if estimate.tolerance_met else "NOT MET"
    row |= {"solves": str(estimate.solves), "tolerance": "met" if whole.tolerance_met else missed}
    texts = with_parameters(estimate.parameters, row).items()
    return {name: text if isinstance(text, str) else f"{text:.6g}" for name, text in texts}
