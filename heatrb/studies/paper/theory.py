"""The bounds of Blel, Ehrlacher and Lelievre (sections 2.2 and 3.2), as functions."""

import math
from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import require
from heatrb.rb.concentration import log_phi

__all__ = ["kappa", "log_phi", "phi", "sample_size", "weak_greedy_bound", "width_lower_bound"]


def phi(kappa: float, dimension: int, alpha: float = 2.0, *, printed: bool = False) -> float:
    """The rate in P[W_1(empirical law, law) >= kappa] <= C exp(-c M phi(kappa)).

    `alpha` is the exponent of the law's tails: E[exp(b |Z|^alpha)] is finite for some b > 0. In two
    dimensions the rate is (kappa / log(2 + 1/kappa))^2, as in Theorem 2 of Fournier and Guillin
    (2015); with `printed`, it is the paper's kappa / log(2 + 1/kappa)^2.
    """
    return _exp(log_phi(kappa, dimension, alpha, printed=printed))


def kappa(
    n: int, residual: float, *, gamma: float, std: float, sup: float, lipschitz: float
) -> float:
    """The Wasserstein distance that the sample of step n may lie from the law: kappa_{n-1}.

    `residual` is the largest one after n - 1 functions, theta_n. `std` is K_2, the largest standard
    deviation. `sup` and `lipschitz` are K_inf^{n-1} and K_L^{n-1}: bounds on the centred functions
    and on the first n - 1 orthonormal ones.
    """
    require(n >= 1, f"n is {n}. Steps count from 1.")
    _check_share("gamma", gamma)
    require(residual >= 0 and std >= 0, "residual or std is negative. Give standard deviations.")
    require(sup > 0 and lipschitz > 0, "sup or lipschitz is not positive. Give bounds above 0.")
    slack = (1 - gamma**2) * residual**2
    if n == 1:
        return slack / (8 * sup * lipschitz)
    return min(1 / (2 * (n - 1)), slack / (n * (9 * std**2 + 4))) / (6 * sup * lipschitz)


def sample_size(
    kappa: float, dimension: int, *, delta: float, c: float, C: float, alpha: float = 2.0
) -> float:
    """The theorem's M_n = log(C / delta) / (c phi(kappa)), rounded up; infinite on overflow.

    With that many samples the step is weakly greedy, but for a probability of `delta`. The
    constants `c` and `C` of the concentration inequality depend on the law, and are not known.
    """
    _check_share("delta", delta)
    require(c > 0 and C > 0, "c or C is not positive. Give the inequality's constants.")
    if delta >= C:
        return 1.0
    size = math.log(C / delta) / c * _exp(-log_phi(kappa, dimension, alpha))
    return max(1.0, float(np.ceil(size)))


def weak_greedy_bound(widths: Sequence[float] | Floats, gamma: float) -> Floats:
    """From the n-widths d_0, d_1, ..., bounds on the largest residual after 1, 2, ... functions.

    The bound after n is sqrt(2) / gamma times the least d_m^((n - m) / n) for m < n. That form
    holds for a set inside the unit ball, so a larger set is scaled to it and back.
    """
    _check_share("gamma", gamma, or_one=True)
    d = np.asarray(widths, dtype=float)
    is_valid = d.ndim == 1 and d.size > 0 and np.isfinite(d).all() and d.min() >= 0
    require(bool(is_valid), "widths must be finite and not negative. Give d_0, d_1, ... in order.")
    scale = max(1.0, d[0])
    least = [((d[:n] / scale) ** (1 - np.arange(n) / n)).min() for n in range(1, len(d) + 1)]
    return np.asarray(math.sqrt(2) / gamma * scale * np.array(least))


def width_lower_bound(singular_values: Sequence[float] | Floats, functions: int) -> Floats:
    """Lower bounds on d_0, d_1, ... of a set of `functions`, from their table's singular values.

    The table is centred, and divided by the root of its number of rows. No space of n dimensions
    leaves a mean square residual below sum(s_k^2 for k > n) / functions, nor then a largest one.
    """
    s = np.asarray(singular_values, dtype=float)
    require(
        s.ndim == 1 and 0 < s.size <= functions,
        f"{functions} functions have 1 to {functions} singular values. Give them all, as a list.",
    )
    return np.asarray(np.sqrt(np.cumsum(np.sort(s**2))[::-1] / functions))


def _exp(power: float) -> float:
    return math.exp(power) if power < 709 else math.inf


def _check_share(name: str, value: float, *, or_one: bool = False) -> None:
    is_inside = 0 < value < 1 or (or_one and value == 1)
    require(is_inside, f"{name} is {value}. Give a number between 0 and 1.")
