"""A hash of sample points that does not depend on their last bits.

Processors round the laws' quantiles differently, so an exact hash would differ between them.
"""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest

_BITS = 36  # that are kept. About one hash in a million still differs, and is only not reused
_NARROW = 1e-4  # with less spread than this share of its size, rounding could confuse two samples
_MULTIPLIERS = np.array([[7919], [104_729], [1_299_709], [15_485_863]])


def fingerprint(rows: Floats) -> str:
    """Four weighted means of each column, rounded. So each row counts, and so does their order."""
    columns = np.ascontiguousarray(rows.T)
    low, high = columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)
    size = np.maximum(np.abs(low), np.abs(high))
    if not rows.size or ((low < high) & (high - low < _NARROW * size)).any():
        return digest(rows)
    numbers = np.arange(1, len(rows) + 1) % 65_521
    weights = 1 + (numbers * numbers * _MULTIPLIERS % 65_521) / 65_521
    exponents = np.frexp(1.1 * size)[1]  # 1.1 keeps a bound such as 1 or 2 off a step
    means = np.ldexp(np.einsum("cr,kr->kc", columns, weights) / len(rows), _BITS - exponents)
    return digest(len(rows), exponents, np.round(means).astype(np.int64))
