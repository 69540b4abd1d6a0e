"""What the distribution at each point gives: statistics, their curves, and densities."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from heatrb.common import progress
from heatrb.common.errors import InputError
from heatrb.control_variates.results import Estimate, Estimates
from heatrb.statistics.in_total import leading
from heatrb.statistics.summaries import Statistics, Summary
from heatrb.studies.analysis.state import ALLOWANCE, MOST_CURVES, AnalysisState, power_below


def summaries(state: AnalysisState, estimates: Estimates, what: str) -> Statistics:
    """Statistics at as many of the estimates as the allowance covers."""
    found = list(map(Summary, estimates))
    if not state.request.pointwise or state.has_failed:
        return Statistics(found)
    outputs = len(state.basis.model.outputs)
    online = sum(map(state.query_cost, estimates)) / outputs
    limit = np.inf
    # The focus first, then ever finer grids, so that stopping early still covers the range.
    order = sorted(
        range(len(found)),
        key=lambda k: (estimates[k].parameters != state.focus, f"{k // outputs:032b}"[::-1]),
    )
    state.has_failed = True
    with state.extra(what), progress.task("Statistics", len(found)) as advance:
        for done, k in enumerate(order):
            if done == outputs and state.request.samples is None:
                limit = state.spent() + ALLOWANCE * (state.build + online)
            if done % outputs == 0 and state.spent() > limit:
                state.result.left_out.append(
                    f"{what} are left out for {len(found) - done:,} of {len(found):,} "
                    "estimates: checking them would cost more than the build. Ask for all "
                    f"with --samples {state.result.samples}."
                )
                break
            found[k] = _summary(state, estimates[k])
            advance(1)
        state.has_failed = False
    return Statistics(found)


def _summary(state: AnalysisState, estimate: Estimate) -> Summary:
    request, output = state.request, estimate.output
    law = state.basis.distribution(estimate.parameters, output=output, samples=state.result.samples)
    return Summary(
        estimate,
        law.std() if request.std else None,
        {level: law.quantile(level) for level in sorted(request.quantiles)},
        {at: law.exceedance(at) for at in sorted(request.thresholds.get(output, ()))},
    )


def add_curves(state: AnalysisState) -> None:
    """Add the statistics along each parameter's axis through the focus."""
    space = state.basis.model.parameters
    names = list(space)[:MOST_CURVES]
    if len(names) < len(space):
        state.result.left_out.append(
            f"Curves against parameters after the first {MOST_CURVES} are left out. "
            "List the parameters that matter first."
        )
    known = state.result.statistics if state.swept or not names else _along_axes(state, names)
    for name in names:
        through = state.focus | {name: 0.0}
        line = (one for one in known if one.estimate.parameters | {name: 0.0} == through)
        state.result.curves[name] = Statistics(
            sorted(line, key=lambda one: one.estimate.parameters[name])
        )


def _along_axes(state: AnalysisState, names: Sequence[str]) -> Statistics:
    """The statistics on new points along these axes, at no more than the cost of the build."""
    space = state.basis.model.parameters
    count = min(int(state.build / (state.query_cost() * len(names))), 41 if len(names) == 1 else 13)
    if count < 3:
        raise InputError("they would cost more than the build. Run without --at for a sweep.")
    lines = (state.focus | {k: space[k].at(t)} for k in names for t in np.linspace(0, 1, count))
    points = {tuple(mu.values()): mu for mu in lines}
    return summaries(state, state.basis.sweep(points.values()), "Bands around the curves")


def add_densities(state: AnalysisState, outputs: Sequence[str]) -> None:
    rows = state.result.samples
    if state.source.is_alone and state.request.samples is None:  # a smooth histogram takes more
        rows = max(rows, power_below(min(state.per_function, 2**17)))
    for name in outputs:
        law = state.basis.distribution(state.focus, output=name, samples=rows)
        with suppress(InputError):  # all of its mass may lie on one value
            state.result.densities[name] = leading(law).density(40 if rows >= 4096 else 20)
