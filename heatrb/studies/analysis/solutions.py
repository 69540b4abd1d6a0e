"""What whole solutions give: histories in time, and maps in space."""

from heatrb.heat.model import HeatModel
from heatrb.heat.transient import TransientModel
from heatrb.statistics.history import CHECKS, find_histories, surrogate_error
from heatrb.statistics.maps import MOST_SOBOL_MAPS, default_samples
from heatrb.studies.analysis.work import Work
from heatrb.surrogates.in_time.reduced import GalerkinInTime

_HISTORY_RUNS = 512


def history_source(work: Work) -> tuple[GalerkinInTime | None, int]:
    """The surrogate that can give histories, if any, and the number of runs."""
    surrogate = work.route.choice.surrogate
    if work.is_reduced and isinstance(surrogate, GalerkinInTime):
        return surrogate, _HISTORY_RUNS
    return None, min(work.direct_solves(), _HISTORY_RUNS)


def add_histories(work: Work) -> None:
    (reduced, runs), full, settings = history_source(work), work.route.full, work.basis.settings
    if reduced and full.can_afford(CHECKS):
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


def add_maps(work: Work, model: HeatModel) -> None:
    basis, result = work.basis, work.result
    if work.is_reduced and basis.surrogate and basis.surrogate["kind"] == "galerkin":
        samples = _HISTORY_RUNS if isinstance(model, TransientModel) else None
        result.maps, result.maps_are_reduced = basis.maps(work.focus, samples=samples), True
        return
    samples = min(default_samples(model), work.direct_solves())
    result.maps = maps = basis.maps(work.focus, samples=samples)
    if not maps.sobol and 1 < len(model.random.groups()) <= MOST_SOBOL_MAPS:
        result.reached.append(
            f"The {samples:,} solves behind the maps are too few to map the Sobol indices."
        )
