"""The concentration rate of an empirical law, by which HMC-greedy grows its samples."""

import math

from heatrb.common.errors import require


def log_phi(kappa: float, dimension: int, alpha: float = 2.0, *, printed: bool = False) -> float:
    """The logarithm of the Fournier-Guillin rate `phi`, which underflows for many inputs."""
    require(kappa >= 0, f"kappa is {kappa}. Give a distance, which is not negative.")
    require(dimension >= 1, f"dimension is {dimension}. Give the number of random inputs.")
    require(alpha > 1, f"alpha is {alpha}. The bound needs tails with alpha above 1.")
    if kappa == 0:
        return -math.inf
    if kappa > 1:
        return alpha * math.log(kappa)
    if dimension == 2:
        return (1 if printed else 2) * math.log(kappa) - 2 * math.log(math.log(2 + 1 / kappa))
    return max(2, dimension) * math.log(kappa)
