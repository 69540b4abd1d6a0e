"""The results of queries: estimates of means, with their confidence intervals."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from heatrb.common.display import Tabular, as_columns, plus_minus, rounded
from heatrb.common.interval import Bounded, ErrorParts, Interval
from heatrb.model.parameters import describe


@dataclass(frozen=True, repr=False)
class Estimate(Bounded):
    """The mean E[f_mu] of one output at one parameter point, with its confidence interval.

    The interval holds the sampling error, and that of a surrogate. `heatrb.refine` measures the
    error of the mesh.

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
        The ends of the interval, ``mean - half_width`` and ``mean + half_width``.
    reference_stderr : float
        The part of the standard error that comes from the reference sample of the build. A
        tighter build lowers it.
    online_stderr : float
        The part that comes from fitting to the few solves of this query.
    confidence : float
        The probability with which such an interval should hold the true mean.
    tolerance : float
        The half-width that was asked for, max(atol, rtol |mean|).
    tolerance_met : bool
        Whether `half_width` is at most `tolerance`.
    solves : int
        The number of full solves that this query took. It is 0 if a surrogate answered alone.
    plain_samples : float
        The number of solves that plain Monte Carlo would need for the same standard error,
        Var[f_mu] / stderr^2.
    surrogate_error : float
        The part of `half_width` that bounds the surrogate's error, or 0 without one.
    errors : ErrorParts
        Which errors the interval holds, and how much of its half-width each takes.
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

    @property
    def interval(self) -> Interval:
        """The mean with its interval."""
        return Interval(self.mean, self.low, self.high, errors=self.errors)

    def __repr__(self) -> str:
        where = f" at {describe(self.parameters)}" if self.parameters else ""
        missed = "" if self.tolerance_met else f"; the tolerance {self.tolerance:.2g} is not met"
        value = plus_minus(self.mean, self.half_width)
        return f"E[{self.output}] = {value}{where} ({100 * self.confidence:g}% interval{missed})"


def with_parameters(parameters: dict[str, float], row: dict[str, Any]) -> dict[str, Any]:
    """A table's line with the parameters in front. A name that is taken gets a prefix."""
    return {f"parameter_{k}" if k in row else k: v for k, v in parameters.items()} | row


class Estimates(Tabular, tuple[Estimate, ...]):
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
            A parameter that has the name of such a field gets the prefix ``parameter_``.
        """
        names = [
            each.name for each in fields(Estimate) if each.name not in ("parameters", "errors")
        ]
        rows = (with_parameters(e.parameters, {k: getattr(e, k) for k in names}) for e in self)
        return as_columns(rows)

    def shown(self) -> dict[str, list[str]]:
        return as_columns(map(_shown_row, self))


def _shown_row(estimate: Estimate) -> dict[str, str]:
    row = {
        "output": estimate.output,
        "mean": rounded(estimate.mean, estimate.half_width),
        f"± ({100 * estimate.confidence:g}%)": f"{estimate.half_width:.2g}",
        "solves": str(estimate.solves),
        "tolerance": "met" if estimate.tolerance_met else "NOT MET",
    }
    texts = with_parameters(estimate.parameters, row).items()
    return {name: text if isinstance(text, str) else f"{text:.6g}" for name, text in texts}
