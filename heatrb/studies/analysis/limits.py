"""The verdict on a case's own limits, which are the constraints of its [design] table."""

from heatrb.common.interval import Interval, in_total
from heatrb.expressions.tree import Node, evaluate, names
from heatrb.statistics.summaries import LimitVerdict
from heatrb.studies.analysis.state import AnalysisState
from heatrb.studies.design.problem import DesignProblem, Inequality, Statistic
from heatrb.studies.risk import LIKELY

_JUST_BELOW = 1e-9  # relative; a value that equals a threshold is above one that is this much lower
_NOT_JUDGED = "it is no mean, std, quantile or probability of one output; heatrb optimize judges it"
_TOO_WIDE = "its interval holds the bound"
_UNCHECKED = "a regression may lack a rare cause"


def judge_limits(state: AnalysisState, problem: DesignProblem) -> list[LimitVerdict]:
    """Judge each limit at the focus. It is met only if its whole interval is within its bound."""
    return [_judged(state, problem, limit) for limit in problem.limits]


def _judged(state: AnalysisState, problem: DesignProblem, limit: Inequality) -> LimitVerdict:
    bound = float(evaluate(limit.bound, state.focus))
    used = [int(name[1:]) for name in names(limit.value) if name.startswith("#")]
    known = {k: own for k in used if (own := _statistic(state, problem.statistics[k]))}
    if len(known) < len(used):
        return LimitVerdict(limit.text, bound, None, None, _NOT_JUDGED)
    found = problem.interval(limit.value, state.focus, {k: in_total(v) for k, v in known.items()})
    best, worst = sorted(limit.sign * (end - bound) for end in (found.low, found.high))
    is_met, doubt = (True if worst <= 0 else False if best > 0 else None), _TOO_WIDE
    is_risk, surrogate = limit.chance is not None, state.source.stand_in
    is_rare = is_risk and min(bound, 1 - bound) < LIKELY
    drawn = _drawn_as(problem, limit, used)
    is_guessed = surrogate and not surrogate.knows_the_equations
    if is_met and is_rare and is_guessed and drawn not in state.result.checked_tails:
        is_met, doubt = None, _UNCHECKED
    remedy = "heatrb risk can settle it" if is_risk else "tighten the tolerance to settle it"
    return LimitVerdict(
        limit.text,
        bound,
        found,
        is_met,
        f"{doubt}; {remedy}" if is_met is None else "",
        is_risk,
        state.source.full.traits.levels is not None and not all(k.total for k in known.values()),
        *drawn,
    )


def _drawn_as(
    problem: DesignProblem, limit: Inequality, used: list[int]
) -> tuple[str, float | None]:
    """The output whose charts can show the limit, if any, and the threshold of its risk."""
    if limit.value.op != "name" or not used or names(limit.bound):
        return "", None
    statistic = problem.statistics[used[0]]
    if statistic.kind in ("mean", "quantile"):
        return str(statistic.argument.args[0]), None
    passing = statistic.event and _passing(statistic.event)
    return passing[:2] if passing and passing[2] and limit.sign > 0 else ("", None)


def _statistic(state: AnalysisState, statistic: Statistic) -> Interval | None:
    """A statistic of one output at the focus, or None for any other."""
    passing = statistic.event and _passing(statistic.event)
    output = passing[0] if passing else _name_of(statistic.argument)
    summary = state.result.at_focus().get(output)
    if summary is None or output in state.source.full.traits.censored:
        return None
    if statistic.kind == "mean":
        return summary.estimate.interval
    law = state.basis.distribution(state.focus, output=output, samples=state.result.samples)
    if statistic.kind == "std":
        return summary.std or law.std()
    if statistic.kind == "quantile":
        return summary.quantiles.get(statistic.level) or law.quantile(statistic.level)
    if not (passing and statistic.event):
        return None
    _, threshold, is_above = passing
    if is_above == (statistic.event.op == "<="):  # the threshold itself counts as above
        threshold -= _JUST_BELOW * abs(threshold) + 1e-300
    above = summary.exceedances.get(threshold) or law.exceedance(threshold)
    return above if is_above else _complement(above)


def _passing(event: Node) -> tuple[str, float, bool] | None:
    """The name, the threshold and whether it is the side above, if an event compares those."""
    if event.op not in ("<", "<="):
        return None
    for side, (own, other) in enumerate([event.args, event.args[::-1]]):
        if _name_of(own) and not names(other):
            return _name_of(own), float(evaluate(other, {})), bool(side)
    return None


def _name_of(node: Node) -> str:
    return str(node.args[0]) if node.op == "name" else ""


def _complement(chance: Interval) -> Interval:
    total = chance.total and _complement(chance.total)
    ends = 1 - chance.high, 1 - chance.low
    return Interval(1 - chance.value, *ends, chance.note, chance.errors, total)
