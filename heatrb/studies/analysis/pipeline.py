"""The extras in their order, and what is said of them."""

from collections.abc import Callable

from heatrb.common.errors import caution
from heatrb.common.ledger import muted
from heatrb.control_variates.results import Estimates
from heatrb.discretisation.verdict import verdict_on
from heatrb.estimation import Basis
from heatrb.estimation.basis import answers_of, is_round_off, say_what_is_not_stratified
from heatrb.model.parameters import with_point
from heatrb.statistics.summaries import Analysis, MeshError, is_constant
from heatrb.studies.analysis.exploring import add_field_series, add_scattered_risks, add_series
from heatrb.studies.analysis.indices import Indices
from heatrb.studies.analysis.limits import judge_limits
from heatrb.studies.analysis.pointwise import add_curves, add_densities, summaries
from heatrb.studies.analysis.sharpening import (
    LIKELY_TARGET,
    SMALL_TARGET,
    sharpen_probabilities,
)
from heatrb.studies.analysis.solutions import add_histories, add_maps
from heatrb.studies.analysis.state import AnalysisRequest, AnalysisState
from heatrb.studies.design.problem import DesignProblem
from heatrb.studies.risk import LIKELY
from heatrb.studies.scarcity import warn_of_scarce_data

_STD_TARGET = 0.01  # a relative half-width


def analyse(
    basis: Basis,
    estimates: Estimates,
    request: AnalysisRequest,
    *,
    swept: bool,
    limits: Callable[[], DesignProblem] | None = None,
) -> Analysis:
    """Compute the requested statistics that go with these estimates.

    `swept` says that the estimates are the default sweep, whose centre is then the focus. `limits`
    reads the constraints to judge there.
    """
    with muted():  # the estimates have given their warnings
        state = AnalysisState(basis, estimates, request, swept)
        found, before = state.result, state.source.full.budget.made - basis.checks
        _add_statistics(state)
        if limits and not state.has_failed:
            with state.extra("The verdicts on the limits"):
                found.limits = judge_limits(state, limits())
        found.solves = state.source.full.budget.made - basis.checks - before
        _say_what_was_reached(found)
        found.verdict = verdict_on(basis.model, state.source.correction, estimates)
        _add_mesh_errors(state)
    asked = found.at_focus().values() if swept else found.statistics
    chances = [chance.value for one in asked for chance in one.exceedances.values()]
    warn_of_scarce_data(basis.model.random, [*request.quantiles, *chances])
    return found


def _add_statistics(state: AnalysisState) -> None:
    """Add each requested statistic in turn. One that fails is left out, with the reason."""
    basis, result, request, indices = state.basis, state.result, state.request, Indices(state)
    result.statistics = summaries(state, state.estimates, "Statistics")
    varying = [
        name
        for name, one in result.at_focus().items()
        if not is_constant(one.estimate) and not is_round_off(basis, one.estimate)
    ]
    if request.curves:
        with state.extra("Curves against the parameters"):
            add_curves(state)
    if request.curves or request.density:
        say_what_is_not_stratified(basis, state.focus)
    failures = state.source.failures
    if request.tails and not state.has_failed and (failures is None or failures.exceeds):
        with state.extra("Small probabilities"):
            if request.explore:
                add_scattered_risks(state)
            sharpen_probabilities(basis, result, state.allowance)
    if request.density and not state.has_failed:
        with state.extra("Densities"):
            add_densities(state, varying)
    if request.sobol is not False:
        with state.extra("Sobol indices"):
            indices.add(varying)
    if request.curves and state.source.full.traits.history:
        with state.extra("Histories"):
            add_histories(state)
    if request.explore and not state.has_failed:
        with state.extra("The tables for explore.html"):
            add_series(state, indices)
    if request.maps and state.source.full.traits.fields:
        with state.extra("Temperature maps"):
            add_maps(state)
        if result.series:
            with state.extra("The fields for explore.html"):
                add_field_series(state)
    if request.curves and (traits := state.source.full.traits).is_system and traits.balance:
        with state.extra("The heat balance"), state.source.full.spending(1, "statistics"):
            (row,) = with_point(state.focus, basis.model.random.median()[None])
            result.balance = traits.balance(row)
    if failures:
        result.failures = failures.account(state.focus)
        if failures.exceeds and state.source.correction and any(request.thresholds.values()):
            caution(
                "the mesh also moves the edge at which runs begin to fail, and no total here holds "
                "that. heatrb risk measures it."
            )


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


def _add_mesh_errors(state: AnalysisState) -> None:
    """Add how far the sampled mesh's own means are off at the focus."""
    result, correction = state.result, state.source.correction
    if correction is None or not correction.causes:
        return
    for answer in answers_of(state.basis, [state.focus]):
        own = answer.estimate
        total = result.at_focus()[own.output].estimate.total
        assert total is not None
        result.mesh_errors[own.output] = MeshError(
            own.parameters, own.output, total.value - own.mean, own.tolerance, correction.samples
        )
    large = [
        each for each in result.mesh_errors.values() if abs(each.estimate) > each.tolerance > 0
    ]
    if large and not correction.is_leading:
        worst = max(large, key=lambda each: abs(each.estimate) / each.tolerance)
        ratio = float(f"{abs(worst.estimate) / worst.tolerance:.2g}")
        others = f", and exceeds that of {len(large) - 1} more" if large[1:] else ""
        result.mesh_advice = (
            f"The mesh error of {worst.output} is {ratio:,g} times its tolerance{others}. In the "
            "files, only the total corrects it. With --converge, the mean itself does."
        )
