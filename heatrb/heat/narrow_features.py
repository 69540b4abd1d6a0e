"""The search for layers and peaks of a coefficient that are too narrow for the mesh.

A *feature* is where a coefficient passes a level well above its medians on the cells around. A step
has none, since the cells beside it take both of its values. Interval arithmetic clears most cells
at once. In the others the feature is integrated by bisection, however thin it is.
"""

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.expressions.tree import ZERO, apply
from heatrb.heat.profiles import SHARPER_RULE, Profile, bounds_on
from heatrb.mesh import geometry
from heatrb.mesh.quadratic import edge_ends

_RULES = SHARPER_RULE, 7  # the orders of two quadrature rules, of which one checks the other
# A level passes the greatest median by so many spans of the medians, and by this share of it.
_SPANS, _LEAST_HEIGHT = 2.0, 0.25
_NEGLIGIBLE = 1e-4  # of the integral of the coefficient's magnitude
_SMOOTH = 0.02  # of a coefficient's span in a cell; two rules agree so well on a smooth one
_BISECTIONS = 20  # for each dimension, which reaches a millionth of a cell's width
_PIECES, _LEAST_PIECES = 4096, 4  # that are followed at a time: in all, and in each cell
_MOST_SUSPECTS = 20_000  # cells that are searched; the next mesh shows the others


def hidden_shares(profile: Profile) -> Floats:
    """Each cell's narrow peaks and dips as a share of the whole integral; 0 if negligible."""
    if profile.role == "resistance":  # its dips are the conductivity's peaks
        return _peak_shares(profile)
    dips = profile._replace(node=apply("-", ZERO, profile.node))
    return _peak_shares(profile) + _peak_shares(dips)


def _peak_shares(profile: Profile) -> Floats:
    node, role, mesh, cells = profile
    corners, shares = mesh.points[cells], np.zeros(len(cells))
    first, second = (geometry.quadrature(mesh, cells[:1], order) for order in _RULES)
    seen = profile.at(first.shapes @ corners)
    medians = np.median(seen, axis=1)
    origin = profile.origin(medians)
    # A cell conducts by its mean conductivity, so only one that lies wholly in a barrier resists.
    top = _greatest_around(cells, seen.min(axis=1) if role == "resistance" else medians)
    bottom = -_greatest_around(cells, -medians)
    levels = top + np.maximum(_SPANS * (top - bottom), _LEAST_HEIGHT * np.abs(top - origin))
    levels += 1e-9 * np.abs(medians).max()
    suspects = np.flatnonzero(bounds_on(node, corners)[1] > levels)
    if not len(suspects := suspects[:: 1 + len(suspects) // _MOST_SUSPECTS]):
        return shares
    excess, peaks = _excess_means(profile, corners[suspects], levels[suspects])
    own, finer = seen[suspects], profile.at(second.shapes @ corners[suspects])
    span = np.ptp(np.hstack([own, finer]), axis=1)
    change = np.average(own, 1, first.weights[0]) - np.average(finer, 1, second.weights[0])
    is_smooth = (np.abs(change) <= _SMOOTH * span) & (peaks <= own.max(axis=1) + span / 2)
    sizes = mesh.measures(cells)
    shares[suspects] = np.where(is_smooth, 0, excess) * sizes[suspects]
    whole = sizes @ np.abs(medians - origin) + shares.sum()
    return np.asarray(shares / whole) if shares.sum() > _NEGLIGIBLE * whole else 0 * shares


def _excess_means(profile: Profile, pieces: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The mean over each simplex of the excess above its level, and the greatest value met.

    Pieces are bisected while they may hold an excess that varies. Where a simplex has too many, a
    random few stand for all, which keeps the mean unbiased.
    """
    count, generator = len(pieces), np.random.default_rng(0)
    owners, weights = np.arange(count), np.ones(count)
    means, peaks = np.zeros(count), np.full(count, -np.inf)
    for left in reversed(range(_BISECTIONS * (pieces.shape[1] - 1))):
        level, (low, high) = levels[owners], bounds_on(profile.node, pieces)
        values = profile.at(pieces.mean(axis=1))
        np.maximum.at(peaks, owners, values)
        is_open = (high > level) & (high - low > (low - level) / 2) & (left > 0)
        means += np.bincount(owners, ~is_open * weights * np.maximum(values - level, 0), count)
        if not is_open.any():
            break
        kept, factors = _thinned(owners, is_open, generator)
        pieces, owners = _halves(pieces[kept]), np.tile(owners[kept], 2)
        weights = np.tile(weights[kept] * factors / 2, 2)
    return means, peaks


def _thinned(owners: Ints, is_open: Bools, generator: np.random.Generator) -> tuple[Ints, Floats]:
    """A random few of each owner's open pieces, and how many pieces each of them stands for."""
    chosen = generator.permutation(np.flatnonzero(is_open))
    chosen = chosen[np.argsort(owners[chosen], kind="stable")]
    own, counts = owners[chosen], np.bincount(owners[chosen])
    most = max(_LEAST_PIECES, _PIECES // int(np.count_nonzero(counts)))
    is_kept = np.arange(len(own)) - own.searchsorted(own) < most
    return chosen[is_kept], np.maximum(counts[own[is_kept]] / most, 1)


def _halves(pieces: Floats) -> Floats:
    """Simplices cut through the middles of their longest edges: all first halves, then the rest."""
    ends, each = edge_ends(pieces.shape[1]), np.arange(len(pieces))
    a, b = ends[:, ((pieces[:, ends[0]] - pieces[:, ends[1]]) ** 2).sum(axis=2).argmax(axis=1)]
    halves = np.array([pieces, pieces])
    halves[0, each, a] = halves[1, each, b] = (pieces[each, a] + pieces[each, b]) / 2
    return halves.reshape(-1, *pieces.shape[1:])


def _greatest_around(cells: Ints, values: Floats) -> Floats:
    """The greatest value among the cells that share a point with each cell."""
    at_points = np.full(cells.max() + 1, -np.inf)
    np.maximum.at(at_points, cells.ravel(), values.repeat(cells.shape[1]))
    return np.asarray(at_points[cells].max(axis=1))
