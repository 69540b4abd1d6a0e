"""The tables for the page with sliders, and the choice of their parameter points."""

from functools import partial

from heatrb.statistics.history import find_histories
from heatrb.studies.analysis.indices import CURVE_POINTS, Indices
from heatrb.studies.analysis.series import history_series, output_series, spread_points
from heatrb.studies.analysis.solutions import history_source
from heatrb.studies.analysis.state import MOST_CURVES, SURROGATE_WORK, AnalysisState


def add_series(state: AnalysisState, indices: Indices) -> None:
    """Add the tables that the page with sliders interpolates."""
    basis, result = state.basis, state.result
    space, seed, count = basis.model.parameters, basis.settings.seed, _affordable_points(state)
    few = min(count, CURVE_POINTS if len(space) == 1 else 16 * len(space))
    sobol = {name: partial(indices.at, name) for name in list(result.sobol)[:MOST_CURVES]}
    points, for_indices = (spread_points(space, size, seed) for size in (count, few))
    result.series = output_series(basis, points, result.samples, for_indices, sobol)
    if result.histories:
        _add_history_series(state)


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


def _add_history_series(state: AnalysisState) -> None:
    """Add the tables of the histories: at the focus alone, unless other points are cheap."""
    basis, result, full = state.basis, state.result, state.source.full
    space, (reduced, runs) = basis.model.parameters, history_source(state)
    points = spread_points(space, 9 if len(space) == 1 else 8 * len(space), basis.settings.seed)
    cost = (
        len(points) * runs * (reduced.reduced.solved if reduced and reduced.reduced else full).cost
    )
    if space and cost <= SURROGATE_WORK and (reduced or full.budget.limit is None):
        found = [
            find_histories(
                full, reduced, mu, runs, basis.settings, state.history_bias, state.source.correction
            )
            for mu in points
        ]
    else:
        points, found = [state.focus], [result.histories]
    result.series = history_series(space, points, found) + result.series
