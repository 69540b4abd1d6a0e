"""The options that ask for statistics beyond the mean."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from heatrb.common.errors import InputError, located, suggest
from heatrb.common.limits import MAX_SAMPLES

if TYPE_CHECKING:
    from heatrb.case.schema import StatisticsTable
    from heatrb.studies.analysis import AnalysisRequest

Std = Annotated[bool, Option("--std/--no-std", help="The standard deviation.")]
Quantiles = Annotated[
    list[float] | None,
    Option("--quantile", metavar="LEVEL", help="A quantile, such as 0.95; repeatable."),
]
Thresholds = Annotated[
    list[str] | None,
    Option(
        "--threshold",
        metavar="[OUTPUT=]VALUE",
        help="The probability of a value above this; repeatable.",
    ),
]
Sobol = Annotated[
    bool | None, Option("--sobol/--no-sobol", help="Sobol indices, at the first point.")
]
Samples = Annotated[
    int | None,
    Option(help="The sample behind the statistics; by default in proportion to the build."),
]


def overridden(
    table: "StatisticsTable",
    outputs: Sequence[str],
    quantiles: list[float] | None,
    thresholds: list[str] | None,
    samples: int | None,
) -> "StatisticsTable":
    """A case's [statistics] table, with the options in place of its entries."""
    for level in quantiles or []:
        if not 0 < level < 1:
            raise InputError(f"--quantile {level:g}: give a level between 0 and 1, such as 0.95.")
    if samples is not None and not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"--samples {samples}: give a count from 1 to {MAX_SAMPLES:,}.")
    limits: dict[str, list[float]] = {}
    for text in thresholds or []:
        with located(f"--threshold {text}"):
            names, value = parse_threshold(text, outputs)
        for name in names:
            limits.setdefault(name, []).append(value)
    return table.model_copy(
        update={
            "quantiles": quantiles or table.quantiles,
            "thresholds": table.thresholds | limits,
            "samples": samples or table.samples,
        }
    )


def request_of(
    table: "StatisticsTable", std: bool, sobol: bool | None, maps: bool | None, report: bool
) -> "AnalysisRequest":
    """The statistics that a run computes. An option of None leaves the choice to the table."""
    from heatrb.studies.analysis import AnalysisRequest

    if sobol is None and "sobol" in table.model_fields_set:  # its default insists on nothing
        sobol = table.sobol
    return AnalysisRequest(
        std=std,
        quantiles=table.quantiles,
        thresholds=table.thresholds,
        sobol=sobol,
        density=report,
        curves=report,
        maps=report and (table.maps if maps is None else maps),
        samples=table.samples,
        tails=True,
    )


def parse_threshold(text: str, outputs: Sequence[str]) -> tuple[Sequence[str], float]:
    """The outputs and the value of [OUTPUT=]VALUE. A value without a name is for every output."""
    name, is_named, number = text.rpartition("=")
    name = name if name in outputs else name.strip()
    if is_named and name not in outputs:
        raise InputError(f"unknown output '{name}'. {suggest(name, outputs)}")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"give a finite number, such as 85 or {outputs[0]}=85.")
    return [name] if is_named else outputs, value
