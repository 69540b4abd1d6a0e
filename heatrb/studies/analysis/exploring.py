"""The tables for the page with sliders, and the choice of their parameter points."""

from functools import partial

from heatrb.common.arrays import Ints
from heatrb.model.parameters import Point
from heatrb.statistics.field_series import find_field_series
from heatrb.statistics.history import stops_of
from heatrb.statistics.summaries import Statistics, Summary
from heatrb.studies.analysis.indices import CURVE_POINTS, Indices
from heatrb.studies.analysis.series import (
    history_series,
    output_series,
    risk_tables,
    spread_points,
    tabulated_times,
)
from heatrb.studies.analysis.solutions import affordable_runs, histories_at, history_source
from heatrb.studies.analysis.state import MOST_CURVES, SURROGATE_WORK, AnalysisState

_FEW_FOR_EACH, _MOST_FEW = 16, 128  # points for a costly table: for each parameter, and in all


def add_scattered_risks(state: AnalysisState) -> None:
    """Add the probabilities off the parameters' axes, so that their tails can be sampled too."""
    basis, thresholds = state.basis, state.request.thresholds
    if len(basis.model.parameters) < 2 or not state.source.stand_in or not any(thresholds.values()):
        return
    found = []
    for estimate in basis.sweep(_few_points(state)):
        if own := thresholds.get(estimate.output):
            law = basis.distribution(
                estimate.parameters, output=estimate.output, samples=state.result.samples
            )
            found.append(Summary(estimate, law.std(), {}, {at: law.exceedance(at) for at in own}))
    state.result.scattered = Statistics(found)


def add_series(state: AnalysisState, indices: Indices) -> None:
    """Add the tables that the page with sliders interpolates."""
    basis, result = state.basis, state.result
    space, seed, count = basis.model.parameters, basis.settings.seed, _affordable_points(state)
    few = min(count, CURVE_POINTS if len(space) == 1 else _FEW_FOR_EACH * len(space))
    sobol = {name: partial(indices.at, name) for name in list(result.sobol)[:MOST_CURVES]}
    points, for_indices = (spread_points(space, size, seed) for size in (count, few))
    result.series = [
        each._replace(risks=risk_tables(space, result, each.name))
        for each in output_series(basis, points, result.samples, for_indices, sobol)
    ]
    stand_in = state.source.stand_in
    result.risks_are_fitted = stand_in is not None and not stand_in.knows_the_equations
    if result.histories:
        _add_history_series(state)


def add_field_series(state: AnalysisState) -> None:
    """Add the reduced fields from which the page's picture follows the sliders."""
    result, surrogate, history = (
        state.result,
        state.source.stand_in,
        state.source.full.traits.history,
    )
    if not (surrogate and surrogate.reduced and result.maps and result.maps_are_reduced):
        return
    if result.maps.components or result.maps.mesh.dimension == 1:
        return
    points, stops = _few_points(state), None
    if history:
        if not result.histories:
            return
        points = _history_points(state)
        stops = stops_of(surrogate.model, state.peaks)[_times(state, points)]
    runs = affordable_runs(surrogate.reduced, len(points))
    if len(points) * runs * surrogate.reduced.solved.cost > 4 * SURROGATE_WORK:
        points = [state.focus]
    if len(points) > 1 or history:
        result.field_series = find_field_series(
            surrogate, points, stops, runs, state.basis.settings.seed
        )


def _few_points(state: AnalysisState) -> list[Point]:
    space = state.basis.model.parameters
    count = min(_FEW_FOR_EACH * len(space) + 1, _MOST_FEW)
    return spread_points(space, count, state.basis.settings.seed)


def _affordable_points(state: AnalysisState) -> int:
    """The number of parameter points that the allowance covers."""
    basis, failures, before = state.basis, state.source.failures, state.spent()
    for name in basis.model.outputs:  # across a jump, a distribution takes solves of its own
        basis.distribution(state.focus, output=name, samples=state.result.samples)
    each = state.spent() - before + (failures.cost if failures else 0)
    dimension = len(basis.model.parameters)
    if not (state.swept and dimension == 1):  # else the points are the sweep's, and have answers
        each += state.query_cost()
    count = (101 if state.swept else 41) if dimension == 1 else min(48 * dimension, 256)
    return max(min(count, int(state.allowance / max(each, 1))), 2 * dimension + 3)


def _history_points(state: AnalysisState) -> list[Point]:
    """The points that get histories: the focus alone, unless others are cheap."""
    space, full = state.basis.model.parameters, state.source.full
    reduced, runs = history_source(state)
    count = 9 if len(space) == 1 else 8 * len(space)
    cost = count * runs * (reduced.reduced.solved if reduced and reduced.reduced else full).cost
    if space and cost <= SURROGATE_WORK and (reduced or full.budget.limit is None):
        return spread_points(space, count, state.basis.settings.seed)
    return [state.focus]


def _times(state: AnalysisState, points: list[Point]) -> Ints:
    return tabulated_times(state.result.histories, len(points))


def _add_history_series(state: AnalysisState) -> None:
    basis, result, points = state.basis, state.result, _history_points(state)
    found = [histories_at(state, mu) for mu in points] if points[1:] else [result.histories]
    tables = history_series(basis.model.parameters, points, found, _times(state, points))
    result.series = tables + result.series
