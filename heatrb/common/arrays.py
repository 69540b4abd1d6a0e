"""Type aliases for arrays, and slices for working through long ones."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types


def blocks(count: int, size: int = 2**15) -> list[slice]:
    """Slices that cover `count` items. Working by blocks keeps temporary arrays in the cache."""
    return [slice(start, start + size) for start in range(0, count, size)]


def spaced(times: Floats, most: int) -> Ints:
    """The indices of up to `most` times, ends included. They are dense where the steps are."""
    return np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))
