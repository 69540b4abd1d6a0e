"""The bounds of Blel, Ehrlacher and Lelièvre (2025, sections 2.2 and 3.2), as functions.

Their theorem says how many samples each step of the greedy needs to be weakly greedy, which means
that it chooses a function whose residual is at least gamma times the largest. `kappa` and
`sample_size` give that number. `weak_greedy_bound` then bounds the residuals by the Kolmogorov
widths d_n, where d_n is the least worst-case residual that any space of n dimensions leaves.

Examples
--------
>>> from heatrb import theory
>>> distance = theory.kappa(5, residual=0.2, gamma=0.9, std=0.42, sup=2.5, lipschitz=10)
>>> print(f"{theory.sample_size(distance, dimension=1, delta=0.01, c=1, C=1):.1e}")
1.4e+12
"""

import math
from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import require
from heatrb.control_variates import concentration

__all__ = ["kappa", "log_phi", "phi", "sample_size", "weak_greedy_bound", "width_lower_bound"]


def phi(kappa: float, dimension: int, alpha: float = 2.0, *, printed: bool = False) -> float:
    """Compute the rate at which the empirical law of a sample nears the true law.

    For M independent samples, the Wasserstein distance W_1 between the two laws obeys
    P[W_1 >= kappa] <= C exp(-c M phi(kappa)), by Theorem 2 of Fournier and Guillin (2015). For
    kappa up to 1, phi is kappa^2 in one dimension, (kappa / log(2 + 1/kappa))^2 in two, and
    kappa^d in d > 2 dimensions. For a larger kappa it is kappa^alpha.

    Parameters
    ----------
    kappa : float
        The distance, at least 0.
    dimension : int
        The number d of random inputs, at least 1.
    alpha : float, default 2
        The exponent of the law's tails, above 1: ``E[exp(b |Z|^alpha)]`` must be finite for some
        b > 0. The default holds for normal and for bounded laws.
    printed : bool, default False
        Whether to use kappa / log(2 + 1/kappa)^2 in two dimensions, as Blel, Ehrlacher and
        Lelièvre print it. Choose it only to reproduce their numbers.

    Returns
    -------
    float
        The rate. It underflows to 0 for many inputs, where `log_phi` still serves.

    Raises
    ------
    InputError
        If an argument is outside its range.
    """
    return _exp(log_phi(kappa, dimension, alpha, printed=printed))


def log_phi(kappa: float, dimension: int, alpha: float = 2.0, *, printed: bool = False) -> float:
    """Compute the natural logarithm of `phi`, which itself underflows for many inputs.

    Parameters
    ----------
    kappa, dimension, alpha, printed
        As for `phi`.

    Returns
    -------
    float
        The logarithm, which is minus infinity for kappa = 0.

    Raises
    ------
    InputError
        If an argument is outside its range.
    """
    return concentration.log_phi(kappa, dimension, alpha, printed=printed)


def kappa(
    n: int, residual: float, *, gamma: float, std: float, sup: float, lipschitz: float
) -> float:
    """Compute how far the sample of step n may lie from the law, for a weakly greedy step.

    This Wasserstein distance is the paper's kappa_{n-1}. With s = (1 - gamma^2) theta_n^2, it is::

        s / (8 K_inf K_L)                                             for n = 1,
        min(1 / (2 (n - 1)), s / (n (9 K_2^2 + 4))) / (6 K_inf K_L)   for n > 1.

    Parameters
    ----------
    n : int
        The step, counted from 1.
    residual : float
        theta_n, the largest standard deviation of a residual after n - 1 functions.
    gamma : float
        The share of that residual which the choice must reach, strictly between 0 and 1.
    std : float
        K_2, the largest standard deviation of any function of the family.
    sup : float
        K_inf, a bound on the absolute values of the centred functions and of the first n - 1
        orthonormal ones.
    lipschitz : float
        K_L, a bound on the Lipschitz constants of the same functions.

    Returns
    -------
    float
        The distance, which `sample_size` turns into a number of samples.

    Raises
    ------
    InputError
        If `n` or `gamma` is outside its range, `residual` or `std` is negative, or `sup` or
        `lipschitz` is not positive.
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
    """Compute the theorem's sample size for one step, M_n = log(C / delta) / (c phi(kappa)).

    Parameters
    ----------
    kappa : float
        The distance that the sample may lie from the law, as the function `kappa` gives it.
    dimension : int
        The number of random inputs.
    delta : float
        The accepted probability that the step is not weakly greedy, strictly between 0 and 1.
    c, C : float
        The positive constants of the inequality in `phi`. They depend on the law, and their
        values are not known.
    alpha : float, default 2
        The exponent of the law's tails, as for `phi`.

    Returns
    -------
    float
        The size, rounded up to a whole number of at least 1. It is infinite on overflow.

    Raises
    ------
    InputError
        If an argument is outside its range.
    """
    _check_share("delta", delta)
    require(c > 0 and C > 0, "c or C is not positive. Give the inequality's constants.")
    if delta >= C:
        return 1.0
    size = math.log(C / delta) / c * _exp(-log_phi(kappa, dimension, alpha))
    return max(1.0, float(np.ceil(size)))


def weak_greedy_bound(widths: Sequence[float] | Floats, gamma: float) -> Floats:
    """Bound the largest residual of a weakly greedy run by the Kolmogorov widths.

    The bound after n functions is sqrt(2) / gamma times the least d_m^((n - m) / n) for m < n.
    That form holds for a set inside the unit ball, so a larger set is scaled to it and back.

    Parameters
    ----------
    widths : sequence of float
        The widths d_0, d_1, ... in order.
    gamma : float
        The share of the largest residual that every choice reaches, above 0 and at most 1.

    Returns
    -------
    ndarray
        The bounds after 1, 2, ... functions, one for each width given.

    Raises
    ------
    InputError
        If `gamma` is outside its range, or the widths are none, negative or not finite.
    """
    _check_share("gamma", gamma, or_one=True)
    d = np.asarray(widths, dtype=float)
    is_valid = d.ndim == 1 and d.size > 0 and np.isfinite(d).all() and d.min() >= 0
    require(bool(is_valid), "widths must be finite and not negative. Give d_0, d_1, ... in order.")
    scale = max(1.0, d[0])
    least = [((d[:n] / scale) ** (1 - np.arange(n) / n)).min() for n in range(1, len(d) + 1)]
    return np.asarray(math.sqrt(2) / gamma * scale * np.array(least))


def width_lower_bound(singular_values: Sequence[float] | Floats, functions: int) -> Floats:
    """Bound the Kolmogorov widths of a finite set of functions from below.

    Let s_1 >= s_2 >= ... be the singular values. No space of n dimensions leaves a mean square
    residual below sum(s_k^2 for k > n) / functions, so d_n is at least the root of that.

    Parameters
    ----------
    singular_values : sequence of float
        All singular values of the table with a row for each sample and a column for each
        function, after its columns are centred and divided by the root of the number of rows.
    functions : int
        The number of columns of that table.

    Returns
    -------
    ndarray
        The bounds on d_0, d_1, ..., one for each singular value.

    Raises
    ------
    InputError
        If there are no singular values, or more of them than functions.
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
