"""Names for the array types in signatures, and a way through long arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types


def blocks(count: int, size: int = 2**15) -> list[slice]:
    """Working a block at a time keeps temporary arrays small, and in the cache."""
    return [slice(start, start + size) for start in range(0, count, size)]
