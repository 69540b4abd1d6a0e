"""Richardson extrapolation: the error that the change between two meshes or steps implies."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from heatrb.common.arrays import Floats

# An observed order below _SLOWEST, or over _FASTER above the formal one, is taken for chance.
_SLOWEST, _FASTER = 0.5, 2.5
SAFETY = 1.25  # on a correction, as in Roache's grid convergence index
# Observed orders that differ by more than this have not settled, so the limit is not trusted.
_DRIFT = 0.3


_Change = TypeVar("_Change", float, Floats)


class Extrapolation(NamedTuple):
    """The limit of a sequence of meshes, and how far to trust it."""

    order: float | None  # observed, on the last three meshes
    value: float
    mesh_error: float  # a half-width
    amplification: float  # value = last mean + amplification * last change
    caveat: str = ""  # why the meshes are not in the asymptotic range


def remainder(change: _Change, ratio: float, order: float) -> _Change:
    """The error of the finer of two results, if it falls with this order in the width.

    `change` is the finer less the coarser, and `ratio` is the coarser width over the finer.
    """
    return change / float(ratio**order - 1)


def observed_order(widths: Sequence[float], changes: Sequence[float]) -> float | None:
    """The observed order of convergence, or None if the changes show none.

    This is the p for which limit + C h^p makes these two changes over three widths.
    """
    from scipy.optimize import brentq  # slow to import, and the solvers need only `remainder`

    if changes[0] * changes[1] <= 0:
        return None
    a, b, c = (width / widths[1] for width in widths)

    def mismatch(p: float) -> float:
        return math.log((a**p - b**p) / (b**p - c**p) * changes[1] / changes[0])

    return float(brentq(mismatch, 1e-3, 30)) if mismatch(1e-3) < 0 < mismatch(30) else None


def extrapolate(
    widths: Sequence[float],
    finest: float,
    changes: Sequence[float],
    noise: Sequence[float],
    formal: float = 2.0,
) -> Extrapolation:
    """Richardson's limit, from the widths, the finest value, and each change with its half-width.

    `formal` is the order at which the elements should converge.

    The mesh error is an estimate, not a bound. In the asymptotic range it is 1.25 times the
    correction, the safety factor of Roache's grid convergence index. Otherwise it allows for
    convergence as slow as order 1/2 from the larger of the last two changes.
    """
    ratio = widths[-2] / widths[-1]
    orders = [
        observed_order(widths[k : k + 3], changes[k : k + 2]) for k in range(len(changes) - 1)
    ]
    order = orders[-1] if orders else None
    if all(abs(change) <= error for change, error in zip(changes[-2:], noise[-2:], strict=True)):
        caveat = "the meshes differ by less than the sampling error or round-off; no order shows"
        return Extrapolation(None, finest, abs(changes[-1]) + noise[-1], 0.0, caveat)
    caveat = _caveat(orders, changes, noise, formal)
    if order is None or not _SLOWEST <= order <= formal + _FASTER:
        amplification = 0.0 if orders else remainder(1.0, ratio, formal)
    else:
        amplification = remainder(1.0, ratio, order)
    correction = amplification * changes[-1]
    if caveat:
        error = remainder(max(abs(change) for change in changes[-2:]), ratio, _SLOWEST)
    else:
        error = SAFETY * max(abs(correction), remainder(abs(changes[-1]), ratio, formal))
    return Extrapolation(order, finest + correction, error, amplification, caveat)


def _caveat(
    orders: Sequence[float | None], changes: Sequence[float], noise: Sequence[float], formal: float
) -> str:
    """Why the meshes are not in the asymptotic range, or empty if they are."""
    if not orders:
        return f"two meshes show no order, so order {formal:g} is assumed; add a level"
    if noise[-1] > abs(changes[-1]) / 3:
        return "the last change is close to its sampling error; tighten the tolerance"
    not_yet = "the meshes are not yet in the asymptotic range"
    if orders[-1] is None:
        return f"{not_yet}: the changes alternate or do not shrink; add a level"
    if not _SLOWEST <= orders[-1] <= formal + _FASTER:
        return f"{not_yet}: an order of {orders[-1]:.2f} is not plausible; add a level"
    if len(orders) == 1 and orders[-1] > formal + _DRIFT:
        return f"{not_yet}, or converge faster than these elements should; add a level to tell"
    if len(orders) > 1 and (orders[-2] is None or abs(orders[-1] - orders[-2]) > _DRIFT):
        return f"{not_yet}: the order is still changing; add a level"
    return ""
