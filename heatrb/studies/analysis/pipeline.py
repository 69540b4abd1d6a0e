"""The extras in their order, and what is said of them."""

from heatrb.common.ledger import muted
from heatrb.control_variates.results import Estimates
from heatrb.estimation import Basis
from heatrb.estimation.basis import is_round_off
from heatrb.statistics.summaries import Analysis, is_constant
from heatrb.studies.analysis.exploring import add_series
from heatrb.studies.analysis.indices import Indices
from heatrb.studies.analysis.pointwise import add_curves, add_densities, summaries
from heatrb.studies.analysis.sharpening import (
    LIKELY,
    LIKELY_TARGET,
    SMALL_TARGET,
    sharpen_probabilities,
)
from heatrb.studies.analysis.solutions import add_histories, add_maps
from heatrb.studies.analysis.state import AnalysisRequest, AnalysisState
from heatrb.studies.mesh_error import advice, has_mesh_error, mesh_errors_of
from heatrb.studies.scarcity import warn_of_scarce_data

_START, _REPORT = 1e10, 3e10  # as many multiplications take as long as these do
_STD_TARGET = 0.01  # a relative half-width


def analyse(
    basis: Basis, estimates: Estimates, wishes: AnalysisRequest, *, swept: bool
) -> Analysis:
    """Compute the requested statistics that go with these estimates.

    `swept` says that the estimates are the default sweep, whose centre is then the focus.
    """
    with muted():  # the estimates have given their warnings
        work = AnalysisState(basis, estimates, wishes, swept)
        found, before = work.result, work.route.full.budget.made - basis.checks
        _add_statistics(work)
        found.solves = work.route.full.budget.made - basis.checks - before
        _say_what_was_reached(found)
        if wishes.mesh_error is not False and has_mesh_error(basis.model):
            with work.extra("Estimates of the mesh error"):
                _add_mesh_errors(work)
    asked = found.at_focus().values() if swept else found.statistics
    chances = [chance.value for one in asked for chance in one.exceedances.values()]
    warn_of_scarce_data(basis.model.random, [*wishes.quantiles, *chances])
    return found


def _add_statistics(work: AnalysisState) -> None:
    """Add each requested statistic in turn. One that fails is left out, with the reason."""
    basis, result, wishes, indices = work.basis, work.result, work.wishes, Indices(work)
    result.statistics = summaries(work, work.estimates, "Statistics")
    varying = [
        name
        for name, one in result.at_focus().items()
        if not is_constant(one.estimate) and not is_round_off(basis, one.estimate)
    ]
    if wishes.curves:
        with work.extra("Curves against the parameters"):
            add_curves(work)
    if wishes.tails and not (work.has_failed or work.route.failures):
        with work.extra("Small probabilities"):
            sharpen_probabilities(basis, result, work.allowance)
    if wishes.density and not work.has_failed:
        with work.extra("Densities"):
            add_densities(work, varying)
    if wishes.sobol is not False:
        with work.extra("Sobol indices"):
            indices.add(varying)
    if wishes.curves and work.route.full.traits.history:
        with work.extra("Histories"):
            add_histories(work)
    if wishes.explore and not work.has_failed:
        with work.extra("The tables for explore.html"):
            add_series(work, indices)
    if wishes.maps and work.route.full.traits.fields:
        with work.extra("Temperature maps"):
            add_maps(work)
    if failures := work.route.failures:
        result.failures = failures.account(work.focus)


def _say_what_was_reached(result: Analysis) -> None:
    """Note each statistic at the focus whose interval is wider than its target."""
    for output, one in result.at_focus().items():
        wanted = [("standard deviation", one.std, _STD_TARGET)] if one.std else []
        wanted += [
            (f"probability above {t:g}", p, LIKELY_TARGET if p.value > LIKELY else SMALL_TARGET)
            for t, p in one.exceedances.items()
            if p.value > LIKELY or not p.note  # a note says more
        ]
        for what, found, target in wanted:
            if found.value and (share := (found.high - found.low) / (2 * found.value)) > target:
                result.reached.append(
                    f"The {what} of {output} is known to ± {share:.1%} of itself, "
                    f"not ± {target:.0%}."
                )


def _add_mesh_errors(work: AnalysisState) -> None:
    result, wishes = work.result, work.wishes
    estimates = [one.estimate for one in result.at_focus().values()]
    other = None if wishes.mesh_error else _START + (_REPORT if wishes.curves else 0)
    found, result.families = mesh_errors_of(work.basis, estimates, other)
    result.mesh_errors = {each.output: each for each in found}
    result.mesh_advice = advice(work.basis.model, found)
