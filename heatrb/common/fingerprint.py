"""A hash of sample points that does not depend on their last bits.

Processors round the laws' quantiles differently, so an exact hash would differ between them.
"""

import functools

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest

# Bits kept of each mean. About one hash in a million still differs, which only prevents a reuse.
_BITS = 36
# Least spread of a column, relative to its size. Below it, rounding could confuse two samples, so
# the hash is exact.
_NARROW = 1e-4
_MOST_CACHED_BYTES = 2**18  # of one array, so that the cache's keys stay small
_MULTIPLIERS = np.array([[7919], [104_729], [1_299_709], [15_485_863]])


def fingerprint(samples: Floats) -> str:
    """Hash of (samples, inputs) points, from four rounded weighted means of each column.

    Every sample counts, and so does their order.
    """
    if samples.nbytes > _MOST_CACHED_BYTES:
        return _fingerprint(samples)
    return _cached_fingerprint(samples.tobytes(), samples.dtype.str, samples.shape)


@functools.lru_cache(32)  # the same few chunks of a sample are met at every trial point
def _cached_fingerprint(data: bytes, kind: str, shape: tuple[int, ...]) -> str:
    return _fingerprint(np.frombuffer(data, kind).reshape(shape))


def _fingerprint(samples: Floats) -> str:
    columns = np.ascontiguousarray(samples.T)
    low, high = columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)
    size = np.maximum(np.abs(low), np.abs(high))
    if not samples.size or ((low < high) & (high - low < _NARROW * size)).any():
        return digest(samples)
    numbers = np.arange(1, len(samples) + 1) % 65_521
    weights = 1 + (numbers * numbers * _MULTIPLIERS % 65_521) / 65_521
    exponents = np.frexp(1.1 * size)[1]  # 1.1 keeps a bound such as 1 or 2 off a power of two
    means = np.ldexp(np.einsum("cr,kr->kc", columns, weights) / len(samples), _BITS - exponents)
    return digest(len(samples), exponents, np.round(means).astype(np.int64))
