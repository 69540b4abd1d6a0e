"""The gain over plain Monte Carlo, at equal total error.

Each estimate knows how many plain samples would give its standard error, the reference sample's
part included. The paper's M_MC counts the online error alone, which overstates the gain.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

from heatrb.control_variates.results import Estimate


@dataclass(frozen=True)
class Gain:
    """An output's speed-up over plain Monte Carlo. Costs are in solves, averaged over queries."""

    output: str
    queries: int
    plain_solves: float
    online_solves: float
    without_offline: float
    with_offline: float  # spread over these queries
    break_even: int | None  # queries; None if a query saves nothing


def gains(estimates: Iterable[Estimate], offline: int) -> list[Gain]:
    """The gain of each output. Each is charged the whole cost, though all share their solves."""
    by_output: dict[str, list[Estimate]] = {}
    for estimate in estimates:
        by_output.setdefault(estimate.output, []).append(estimate)
    return [_gain(own, offline) for own in by_output.values()]


def _plain_solves(estimate: Estimate) -> float:
    """The plain Monte Carlo solves for as narrow an interval, a surrogate's error included."""
    share = estimate.surrogate_error / (estimate.half_width or 1)
    return max(1.0, estimate.plain_samples * (1 - share) ** 2) if share else estimate.plain_samples


def _gain(estimates: list[Estimate], offline: int) -> Gain:
    plain, online = fmean(map(_plain_solves, estimates)), fmean(e.solves for e in estimates)
    return Gain(
        output=estimates[0].output,
        queries=len(estimates),
        plain_solves=plain,
        online_solves=online,
        without_offline=plain / online if online else math.inf,
        with_offline=plain / (online + offline / len(estimates)),
        break_even=max(1, math.ceil(offline / (plain - online))) if plain > online else None,
    )
