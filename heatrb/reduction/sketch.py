"""Random sketches, by which the residuals of many samples are compared at little cost."""

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Bools, Floats, Sparse

SKETCH = 96  # sums


def residual_sketch(diagonal: Floats, is_free: Bools) -> Sparse:
    """A few random sums of the free equations, each equation scaled by its diagonal entry."""
    rng, roots, size = np.random.default_rng(0), np.sqrt(np.abs(diagonal)), len(diagonal)
    signs = rng.choice([-1.0, 1.0], size) * is_free / np.where(roots > 0, roots, roots.max() or 1)
    places = rng.integers(SKETCH, size=size), np.arange(size)
    return sp.csr_array((signs, places), shape=(SKETCH, size))
