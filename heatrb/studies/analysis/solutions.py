"""What whole solutions give: histories in time, and maps in space."""

from heatrb.model.parameters import Point
from heatrb.reduction.reduced_model import ReducedModel
from heatrb.statistics.history import (
    CHECKS,
    History,
    find_histories,
    find_peaks,
    measured_error,
    surrogate_error,
)
from heatrb.statistics.maps import default_samples, has_sobol_maps
from heatrb.studies.analysis.state import SURROGATE_WORK, AnalysisState, power_below
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.galerkin.shortcut import SLOW

_HISTORY_RUNS = 512  # the most runs behind a history


def history_source(state: AnalysisState) -> tuple[Approximation | None, int]:
    """The surrogate that can give histories, if any, and the number of runs."""
    surrogate = state.source.choice.surrogate
    if state.is_reduced and surrogate and surrogate.reduced:
        return surrogate, affordable_runs(surrogate.reduced, 1)
    return None, min(state.direct_solves(), _HISTORY_RUNS)


def affordable_runs(reduced: ReducedModel, sets: int) -> int:
    """How many reduced runs each of so many sets may have."""
    return power_below(
        min(max(SURROGATE_WORK / (4 * sets * reduced.solved.cost), 64), _HISTORY_RUNS)
    )


def add_histories(state: AnalysisState) -> None:
    """Add the histories at the focus, with the surrogate's error if the budget can measure it."""
    reduced, full, settings = history_source(state)[0], state.source.full, state.basis.settings
    if reduced and (measured_error(reduced) is not None or full.budget.can_afford(CHECKS)):
        state.history_bias = surrogate_error(full, reduced, settings)
    elif reduced:
        state.result.history_caveat = (
            "The intervals of the histories lack the surrogate's error. Measuring it at all times "
            f"takes {CHECKS} more full runs; raise max_solves."
        )
        state.result.left_out.append(state.result.history_caveat)
    state.peaks = find_peaks(reduced, state.focus, settings.seed) if reduced else []
    state.result.histories = histories_at(state, state.focus)
    state.result.histories_are_reduced = reduced is not None


def histories_at(state: AnalysisState, mu: Point) -> dict[str, History]:
    (reduced, runs), source = history_source(state), state.source
    known = state.history_bias, source.correction, state.peaks
    return find_histories(source.full, reduced, mu, runs, state.basis.settings, *known)


def add_maps(state: AnalysisState) -> None:
    """Add the maps at the focus, from a Galerkin stand-in or else from full solves."""
    basis, result, full, surrogate = (
        state.basis,
        state.result,
        state.source.full,
        state.source.stand_in,
    )
    if state.is_reduced and surrogate and surrogate.reduced:
        is_slow = full.traits.history or surrogate.reduced.solved.cost > SLOW
        sets = 2 + len(basis.model.random.groups())
        samples = affordable_runs(surrogate.reduced, sets) if is_slow else None
        result.maps, result.maps_are_reduced = basis.maps(state.focus, samples=samples), True
        return
    samples = min(default_samples(full), state.direct_solves())
    result.maps = maps = basis.maps(state.focus, samples=samples)
    if not maps.sobol and has_sobol_maps(basis.model):
        result.reached.append(
            f"The {samples:,} solves behind the maps are too few to map the Sobol indices."
        )
