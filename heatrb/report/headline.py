"""The sentences of a report's first box: the answer, its spread, the limits and the errors."""

import math

import numpy as np

from heatrb.common.display import plus_minus, rounded
from heatrb.common.interval import Interval, reach
from heatrb.discretisation.verdict import CAUSES
from heatrb.report.labels import Labels
from heatrb.statistics.history import History
from heatrb.statistics.summaries import Analysis, LimitVerdict, Summary


def answer(summary: Summary, analysis: Analysis, labels: Labels) -> str:
    """The headline of one output: its mean, its spread and its exceedance probabilities."""
    estimate, name = summary.estimate, summary.estimate.output
    mean = labels.quantity(name, plus_minus(estimate.mean, reach(estimate.interval)))
    sentences = [f"The mean of {name}{labels.at(estimate.parameters)} is {mean}."]
    if analysis.mesh_advice and (error := analysis.mesh_errors.get(name)):
        change = labels.quantity(name, f"{error.estimate:+.2g}")
        sentences.append(f"That holds a correction of {change} for the mesh.")
    sentences += _spread(summary, labels)
    for threshold, chance in summary.exceedances.items():
        limit = labels.quantity(name, f"{threshold:.12g}")
        sentences.append(f"The probability that it is above {limit} is {probability(chance)}.")
    return " ".join(sentences)


def _spread(summary: Summary, labels: Labels) -> list[str]:
    if summary.std is None or not summary.std.value:
        return []
    name, std = summary.estimate.output, summary.std.value
    known = {k: rounded(v.value, std) for k, v in summary.quantiles.items() if not v.note}
    sentence = f"Its standard deviation is {labels.quantity(name, rounded(std, std))}"
    if known and (last := max(known)) > 0.5:
        first, upper = min(known), labels.quantity(name, known[last])
        if first < 0.5:
            sentence += (
                f", and {100 * (last - first):.6g}% of cases lie from {known[first]} to {upper}"
            )
        else:
            sentence += f", and {100 * last:.10g}% of cases stay below {upper}"
    return [f"{sentence}."]


def probability(chance: Interval) -> str:
    """A probability with its error, or its bound, rounded outward, if it rests on few samples."""
    if not chance.note and 0 < chance.value < max(1e-4, 3 * reach(chance)) and chance.high < 0.1:
        parts = chance.value, chance.low, chance.high
        value, low, high = (f"{p:.2g}" if chance.high < 1e-6 else _percent(p) for p in parts)
        return f"{value} ({low} to {high})"
    if not chance.note:
        error = 100 * reach(chance)
        return f"{rounded(100 * chance.value, error)}% ± {error:.2g}%"
    if chance.high < 1e-6:
        return f"at most {1.05 * chance.high:.2g}"
    is_small = chance.value < 0.5
    margin = 100 * (chance.high if is_small else 1 - chance.low)
    step = 10.0 ** (math.floor(math.log10(margin)) - 1)
    margin = math.ceil(margin / step) * step
    return f"at most {margin:.3g}%" if is_small else f"at least {100 - margin:.12g}%"


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def limit_in_words(limit: LimitVerdict) -> str:
    """What was found for a limit, as the sentences that follow its verdict."""
    doubt = f" It is not settled here, as {limit.doubt}." if limit.doubt else ""
    if (found := limit.found) is None:
        return doubt.strip()
    if limit.is_probability:
        return f"It is {probability(found)}, against a bound of {100 * limit.bound:.6g}%.{doubt}"
    value = plus_minus(found.value, reach(found)) if reach(found) else f"{found.value:.6g}"
    return f"It is {value}, against a bound of {limit.bound:.6g}.{doubt}"


def errors_held(**is_held: object) -> str:
    """The causes of error that the intervals hold beside sampling, as a list in words."""
    *others, last = (text for key, text in CAUSES.items() if is_held.get(key, True))
    return f"{', '.join(others)} and {last}" if others else last


def peak(name: str, history: History, labels: Labels) -> str:
    """When a history's mean is highest, among the times that it has."""
    k = history.peak
    value = labels.quantity(name, plus_minus(history.mean[k], history.half_width[k]))
    return f"{name} at t = {labels.quantity('time', f'{history.times[k]:.4g}')}, with {value}"
