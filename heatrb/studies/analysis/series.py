"""Each output's statistics at many points of the parameters, for a page that interpolates."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.common.interval import Interval, in_total, reach
from heatrb.control_variates.results import Estimate
from heatrb.estimation import Basis
from heatrb.estimation.basis import source_of
from heatrb.model.parameters import ParameterSpace, Point
from heatrb.model.sampling import generator, sobol_points
from heatrb.statistics import history
from heatrb.statistics.grids import Grid, GridTable, Series
from heatrb.statistics.history import History
from heatrb.statistics.sensitivity import SobolIndices

SCORES = np.linspace(-3.5, 3.5, 57)  # normal scores of the quantiles' levels
_MOST_NUMBERS = 120_000  # in the outputs' tables, and again in the histories'
_MOST_TIMES = 61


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


def _table(space: ParameterSpace, points: Sequence[Point], found: Sequence[Floats]) -> GridTable:
    """An interpolation table, whose errors include that of interpolating.

    Each of `found` is (2, times, statistics): the values, and their own errors.
    """
    grid = Grid(np.reshape([space.fractions(mu) for mu in points], (len(points), len(space))))
    values, errors = np.swapaxes(found, 0, 1)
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


def history_series(
    space: ParameterSpace, points: Sequence[Point], histories: Sequence[dict[str, History]]
) -> list[Series]:
    """Tables of each curve's statistics over time and the parameters."""
    series = []
    for name, first in histories[0].items():
        width = 3 + len(history.SCORES) + len(first.sobol)
        count = int(
            np.clip(_MOST_NUMBERS / (len(points) * len(histories[0]) * width), 2, _MOST_TIMES)
        )
        times = np.unique(np.linspace(0, len(first.times) - 1, count).round().astype(int))
        own = [each[name] for each in histories]
        table = _table(space, points, [_over_time(each)[:, times] for each in own])
        indices = None
        if first.sobol:
            found = np.array([list(each.sobol.values()) for each in own]).transpose(0, 2, 3, 1)[
                :, :, times
            ]
            found = np.where(np.isnan(found), [[[0.0]], [[1.0]]], found)
            indices = _table(space, points, list(found))
        series.append(
            Series(
                name,
                first.times[times],
                history.SCORES,
                first.runs,
                False,
                table,
                list(first.sobol),
                indices,
            )
        )
    return series


def _over_time(found: History) -> Floats:
    found = found.in_total()
    none, error = np.zeros_like(found.mean), found.half_width + found.misfit
    values = [found.mean, found.std, none, *found.quantiles]
    errors = [found.half_width, error + 0.01 * found.std, none, *[error] * len(found.quantiles)]
    return np.array([values, errors]).swapaxes(1, 2)
