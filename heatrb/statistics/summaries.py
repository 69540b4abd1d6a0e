"""The results of analysing a sweep."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from heatrb.common.display import Tabular, as_columns, rounded
from heatrb.common.interval import Interval, in_total, reach
from heatrb.control_variates.results import (
    Estimate,
    Estimates,
    total_columns,
    total_estimate,
    with_parameters,
)
from heatrb.discretisation.verdict import Verdict
from heatrb.model.abilities import HeatBalance
from heatrb.statistics.distribution import Density
from heatrb.statistics.failures import FailureReport
from heatrb.statistics.field_series import FieldSeries
from heatrb.statistics.grids import Series
from heatrb.statistics.history import History
from heatrb.statistics.maps import TemperatureMaps
from heatrb.statistics.sensitivity import SobolIndices
from heatrb.statistics.tails.causes import FailureCause

# A spread below this share of the mean is a solver's noise, which has no density or indices.
_ROUND_OFF = 1e-11


@dataclass(frozen=True)
class Summary:
    """The mean of one output at one point, and whichever statistics were computed."""

    estimate: Estimate
    std: Interval | None = None
    quantiles: Mapping[float, Interval] = field(default_factory=dict)
    exceedances: Mapping[float, Interval] = field(default_factory=dict)

    def listed(self) -> Iterator[tuple[str, float | None, Interval]]:
        """Each statistic's kind, its level or threshold, and its value."""
        if self.std is not None:
            yield "std", None, self.std
        yield from (("quantile", *item) for item in self.quantiles.items())
        yield from (("exceedance", *item) for item in self.exceedances.items())

    def named(self) -> dict[str, Interval]:
        return {statistic_name(kind, at): value for kind, at, value in self.listed()}

    def with_mean(self) -> dict[str, Interval]:
        return {"mean": self.estimate.interval} | self.named()

    def in_total(self) -> "Summary":
        """The summary for the exact equation, as far as that is known."""
        return Summary(
            total_estimate(self.estimate),
            self.std and in_total(self.std),
            {level: in_total(found) for level, found in self.quantiles.items()},
            {threshold: in_total(found) for threshold, found in self.exceedances.items()},
        )


def statistic_name(kind: str, at: float | None) -> str:
    if at is None:
        return kind
    return f"{100 * at:.10g}% quantile" if kind == "quantile" else f"P(> {at:.12g})"


class Statistics(Tabular, tuple[Summary, ...]):
    """A `Summary` for each estimate, as a table."""

    def __new__(cls, summaries: Iterable[Summary]) -> "Statistics":
        return tuple.__new__(cls, summaries)

    def columns(self) -> dict[str, list[Any]]:
        """A row for each statistic, as plain lists by name."""
        return as_columns(
            with_parameters(
                one.estimate.parameters,
                {"output": one.estimate.output, "statistic": kind, "at": at}
                | {"value": value.value, "low": value.low, "high": value.high, "note": value.note}
                | total_columns(value.total),
            )
            for one in self
            for kind, at, value in one.listed()
        )

    def beside_estimates(self) -> dict[str, list[Any]]:
        """The estimates' columns, and three more for each statistic."""
        table, named = self._estimates().columns(), [one.named() for one in self]
        for name in _names(named):
            for part in ("value", "low", "high"):
                table[f"{name} {part}"] = [getattr(row.get(name), part, None) for row in named]
            totals = [total_columns(row[name].total) if name in row else {} for row in named]
            for part in _names(totals):
                table[f"{name} {part}"] = [row.get(part) for row in totals]
        return table

    def shown(self) -> dict[str, list[str]]:
        """The estimates' table, with a column for each statistic."""
        table, named = self._estimates().shown(), [one.named() for one in self]
        for name in _names(named):
            heading = f"{name} (output)" if name in table else name
            table[heading] = [_brief(in_total(row[name])) if name in row else "" for row in named]
        return table

    def _estimates(self) -> Estimates:
        return Estimates(one.estimate for one in self)


def _names(rows: Iterable[Mapping[str, object]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _brief(statistic: Interval) -> str:
    """A statistic as a table's cell. One with a note is shown by its bounds alone."""
    error = reach(statistic)
    if statistic.note:
        return f"[{statistic.low:.4g}, {statistic.high:.4g}]*"
    return rounded(statistic.value, error) + (f" ± {error:.2g}" if error else "")


@dataclass(frozen=True)
class MeshError:
    """The estimated discretisation error of one output's mean."""

    parameters: dict[str, float]
    output: str
    estimate: float  # to add to the mesh's mean, to reach the limit
    tolerance: float
    samples: int


class LimitVerdict(NamedTuple):
    """Whether one of a case's limits holds at the focus."""

    text: str
    bound: float
    found: Interval | None  # for the exact equation, as far as that is known
    is_met: bool | None  # None if it is undecided
    doubt: str = ""  # why it is undecided, and the remedy
    is_probability: bool = False
    is_for_the_mesh: bool = False  # the mesh's error is not in the interval
    output: str = ""  # whose charts can show the bound
    threshold: float | None = None  # if the bound is on the risk that `output` is above it

    @property
    def word(self) -> str:
        if self.is_met is None:
            return "undecided"
        return ("met" if self.is_met else "NOT met") + " on this mesh" * self.is_for_the_mesh


@dataclass(eq=False)
class Analysis:
    """All statistics of a run, and the reasons for any that were left out.

    `densities`, `sobol` (both by output) and `maps` are at `focus`; `curves` pass through it.
    """

    focus: dict[str, float]
    statistics: Statistics  # one for each estimate
    samples: int  # behind each statistic
    curves: dict[str, Statistics] = field(default_factory=dict)  # along each parameter
    densities: dict[str, Density] = field(default_factory=dict)
    sobol: dict[str, SobolIndices] = field(default_factory=dict)
    # By output and parameter: the indices at some values of that parameter.
    sobol_curves: dict[tuple[str, str], list[tuple[float, SobolIndices]]] = field(
        default_factory=dict
    )
    # By output and threshold, for the probabilities at the focus whose tails were sampled.
    causes: dict[tuple[str, float], list[FailureCause]] = field(default_factory=dict)
    checked_tails: set[tuple[str, float]] = field(default_factory=set)  # for a hidden cause too
    # The statistics that are rougher than their targets.
    reached: list[str] = field(default_factory=list)
    maps: TemperatureMaps | None = None
    maps_are_reduced: bool = False  # they come from a surrogate, not from full solves
    histories: dict[str, History] = field(default_factory=dict)  # at the focus, for a run in time
    histories_are_reduced: bool = False
    history_caveat: str = ""  # what their intervals lack
    mesh_errors: dict[str, MeshError] = field(default_factory=dict)  # at the focus, by output
    mesh_advice: str = ""  # if one exceeds the tolerance
    verdict: Verdict = Verdict("")  # noqa: RUF009  a tuple cannot change
    limits: list[LimitVerdict] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)  # for a page with sliders
    risks_are_fitted: bool = False  # by a regression, which may lack a rare cause
    field_series: FieldSeries | None = None  # for its picture
    scattered: Statistics = Statistics([])  # noqa: RUF009  its probabilities off the axes
    failures: FailureReport | None = None  # if the statistics are conditional on success
    balance: HeatBalance | None = None  # at the focus, of a whole system
    left_out: list[str] = field(default_factory=list)
    solves: int = 0

    def at_focus(self) -> dict[str, Summary]:
        here = (one for one in self.statistics if one.estimate.parameters == self.focus)
        return {one.estimate.output: one for one in here}

    def in_total(self) -> "Analysis":
        """The analysis for the exact equation, as far as that is known. The pages show this."""

        def whole(statistics: Statistics) -> Statistics:
            return Statistics(one.in_total() for one in statistics)

        return replace(
            self,
            statistics=whole(self.statistics),
            curves={name: whole(line) for name, line in self.curves.items()},
            histories={name: found.in_total() for name, found in self.histories.items()},
        )


def is_constant(estimate: Estimate) -> bool:
    """Whether the output varies by no more than round-off."""
    spread = estimate.stderr * estimate.plain_samples**0.5 + estimate.surrogate_error
    return bool(spread <= _ROUND_OFF * abs(estimate.mean))
