"""What whole solutions give: histories in time, and maps in space."""

from heatrb.statistics.history import CHECKS, find_histories, surrogate_error
from heatrb.statistics.maps import default_samples, has_sobol_maps
from heatrb.studies.analysis.state import AnalysisState
from heatrb.surrogates.approximation import Approximation

_HISTORY_RUNS = 512


def history_source(work: AnalysisState) -> tuple[Approximation | None, int]:
    """The surrogate that can give histories, if any, and the number of runs."""
    surrogate = work.route.choice.surrogate
    if work.is_reduced and surrogate and surrogate.reduced:
        return surrogate, _HISTORY_RUNS
    return None, min(work.direct_solves(), _HISTORY_RUNS)


def add_histories(work: AnalysisState) -> None:
    """Add the histories at the focus, with the surrogate's error if the budget can measure it."""
    (reduced, runs), full, settings = history_source(work), work.route.full, work.basis.settings
    if reduced and full.budget.can_afford(CHECKS):
        work.history_bias = surrogate_error(full, reduced, settings)
    elif reduced:
        work.result.history_caveat = (
            "The intervals of the histories lack the surrogate's error. Measuring it at all times "
            f"takes {CHECKS} more full runs; raise max_solves."
        )
        work.result.left_out.append(work.result.history_caveat)
    work.result.histories = find_histories(
        full, reduced, work.focus, runs, settings, work.history_bias
    )
    work.result.histories_are_reduced = reduced is not None


def add_maps(work: AnalysisState) -> None:
    """Add the maps at the focus, from a Galerkin stand-in or else from full solves."""
    basis, result, full, surrogate = work.basis, work.result, work.route.full, work.route.stand_in
    if work.is_reduced and surrogate and surrogate.reduced:
        samples = _HISTORY_RUNS if full.traits.history else None
        result.maps, result.maps_are_reduced = basis.maps(work.focus, samples=samples), True
        return
    samples = min(default_samples(full), work.direct_solves())
    result.maps = maps = basis.maps(work.focus, samples=samples)
    if not maps.sobol and has_sobol_maps(basis.model):
        result.reached.append(
            f"The {samples:,} solves behind the maps are too few to map the Sobol indices."
        )
