"""Each output's statistics at many points of the parameters, for a page that interpolates."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats, Ints, spaced
from heatrb.common.errors import InputError
from heatrb.common.interval import Interval, in_total, reach
from heatrb.control_variates.results import Estimate
from heatrb.estimation import Basis
from heatrb.estimation.basis import source_of
from heatrb.model.parameters import ParameterSpace, Point
from heatrb.model.sampling import generator, sobol_points
from heatrb.statistics import history
from heatrb.statistics.grids import Grid, GridTable, RiskTable, Series
from heatrb.statistics.history import History
from heatrb.statistics.sensitivity import SobolIndices
from heatrb.statistics.summaries import Analysis, Summary

SCORES = np.linspace(-3.5, 3.5, 57)  # normal scores of the quantiles' levels
_MOST_NUMBERS = 120_000  # in the outputs' tables, and again in the histories'
_MOST_TIMES, _MOST_RISKS = 256, 128
_RESOLVED = 20  # the ratio of the ends of an interval, past which a probability is a mere bound


def spread_points(space: ParameterSpace, count: int, seed: int) -> list[Point]:
    """Parameter points to interpolate between.

    Even steps for one parameter. For more, the centre and the corners come first.
    """
    if len(space) < 2:
        return list(space.sweep(count)) if space else [{}]
    corners = (
        list(itertools.product((0.0, 1.0), repeat=len(space)))
        if 2 ** (len(space) + 1) <= count
        else []
    )
    inside = (1 - np.cos(np.pi * sobol_points(len(space), count, generator(seed, "explore")))) / 2
    return [space.centre(), *map(space.at, np.vstack([*corners, inside])[: count - 1])]


def _table(space: ParameterSpace, points: Sequence[Point], found: Iterable[Floats]) -> GridTable:
    """An interpolation table, whose errors include that of interpolating.

    Each of `found` is (2, times, statistics): the values, and their own errors.
    """
    grid = Grid.through(space, points)
    values, errors = np.swapaxes(list(found), 0, 1)
    return GridTable(grid, values, errors + grid.errors(values))


def _pair(found: Interval) -> tuple[float, float]:
    return in_total(found).value, reach(in_total(found))


def output_series(
    basis: Basis,
    points: Sequence[Point],
    rows: int,
    few: Sequence[Point],
    sobol: Mapping[str, Callable[[Point], SobolIndices]],
) -> list[Series]:
    """Tables of the statistics of as many outputs as a page can hold.

    The Sobol indices are found at the `few` points.
    """
    space, failures = basis.model.parameters, source_of(basis).failures
    outputs, series = basis.model.outputs[: _MOST_NUMBERS // (len(points) * len(SCORES))], []
    estimates = basis.sweep(points)
    for k, name in enumerate(outputs):
        own: Sequence[Estimate] = estimates[k :: len(basis.model.outputs)]
        found, sizes = [], []
        for mu, estimate in zip(points, own, strict=True):
            law = basis.distribution(mu, output=name, samples=rows)
            quantiles, error, size = law._sketch(ndtr(SCORES))
            failed = failures.share(mu).high + failures.misjudged(mu) if failures else 0.0
            pairs = [_pair(estimate.interval), _pair(law.std()), (0, failed)]
            found.append(
                np.vstack([pairs, np.column_stack([quantiles, [error] * len(SCORES)])]).T[:, None]
            )
            sizes.append(size)
        table, inputs, indices = (
            _table(space, points, found),
            list(basis.model.random.groups()),
            None,
        )
        if name in sobol:
            indices = _table(space, few, [_indices(sobol[name], mu, inputs) for mu in few])
        is_lumpy = _is_lumpy(table.values[:, :, 3:])
        series.append(Series(name, None, SCORES, min(sizes), is_lumpy, table, inputs, indices))
    return series


def _indices(find: Callable[[Point], SobolIndices], mu: Point, inputs: list[str]) -> Floats:
    """The total and first-order indices with their errors, or 0 ± 1 if they are not known."""
    try:
        found = find(mu)
    except InputError:  # it does not vary here
        return np.tile([[[0.0]], [[1.0]]], 2 * len(inputs))
    return np.transpose(
        [_pair(part[name]) for part in (found.total, found.first) for name in inputs]
    )[:, None]


def _is_lumpy(quantiles: Floats) -> bool:
    """Whether the law seems to have atoms or gaps.

    The sign is a step between the middle quantiles, which are sharp, far longer than the next.
    """
    steps = np.diff(quantiles[..., quantiles.shape[-1] // 5 : -quantiles.shape[-1] // 5])
    before, after = steps[..., :-1], steps[..., 1:]
    return bool((np.maximum(before, after) > 4 * np.minimum(before, after)).any())


def risk_tables(space: ParameterSpace, analysis: Analysis, output: str) -> list[RiskTable]:
    """For each threshold of an output, the probabilities that the analysis has found."""
    known = itertools.chain(analysis.scattered, analysis.statistics, *analysis.curves.values())
    by_point = {
        tuple(one.estimate.parameters.values()): one
        for one in known
        if one.estimate.output == output and one.exceedances
    }
    own = [one for one in by_point.values() if not space.outside(one.estimate.parameters)]
    if len(space) > 1 and not analysis.scattered:  # the axes alone say nothing of the corners
        return []
    own = own[: len(analysis.scattered)] + _thinned(own[len(analysis.scattered) :])
    tables = []
    for threshold in own[0].exceedances if own else ():
        chances = [(one.estimate.parameters, in_total(one.exceedances[threshold])) for one in own]
        sharp = [(mu, p) for mu, p in chances if p.high / _RESOLVED < p.low <= p.high < 1]
        scores = [
            [[[-ndtri(p.value)]], [[np.abs(ndtri([p.low, p.high]) - ndtri(p.value)).max()]]]
            for _, p in sharp
        ]
        rough = [(mu, p) for mu, p in chances if (mu, p) not in sharp]
        is_enough = len(sharp) > 2 * len(space)  # else they would not show their own error
        tables.append(
            RiskTable(
                threshold,
                _table(space, [mu for mu, _ in sharp], np.array(scores)) if is_enough else None,
                [(space.fractions(mu), p.high) for mu, p in (rough if is_enough else chances)],
            )
        )
    return tables


def _thinned(summaries: list[Summary]) -> list[Summary]:
    return summaries[:: 1 + len(summaries) // _MOST_RISKS]


def tabulated_times(histories: Mapping[str, History], points: int) -> Ints:
    """As many of the histories' times as a page can hold, by their places. Each peak is one."""
    first = next(iter(histories.values()))
    width = 3 + len(history.SCORES) + len(first.sobol)
    count = int(np.clip(_MOST_NUMBERS / (points * len(histories) * width), 2, _MOST_TIMES))
    peaks = [each.in_total().peak for each in histories.values()]
    return np.union1d(spaced(first.times, count), peaks)


def history_series(
    space: ParameterSpace,
    points: Sequence[Point],
    histories: Sequence[dict[str, History]],
    times: Ints,
) -> list[Series]:
    """Tables of each curve's statistics over the parameters, at these places among its times."""
    series = []
    for name, first in histories[0].items():
        own, indices = [each[name] for each in histories], None
        table = _table(space, points, [_over_time(each)[:, times] for each in own])
        if first.sobol:
            found = np.array([list(each.sobol.values()) for each in own]).transpose(0, 2, 3, 1)
            found = np.where(np.isnan(found), [[[0.0]], [[1.0]]], found)
            indices = _table(space, points, list(found[:, :, times]))
        parts = history.SCORES, first.runs, False, table, list(first.sobol), indices
        series.append(Series(name, first.times[times], *parts))
    return series


def _over_time(found: History) -> Floats:
    found = found.in_total()
    none, error = np.zeros_like(found.mean), found.half_width + found.misfit
    values = [found.mean, found.std, none, *found.quantiles]
    errors = [found.half_width, error + 0.01 * found.std, none, *[error] * len(found.quantiles)]
    return np.array([values, errors]).swapaxes(1, 2)
