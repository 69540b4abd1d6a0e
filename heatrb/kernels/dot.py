"""The inner product of two vectors in a workspace, for all lanes at once."""

from heatrb.kernels.compiling import bare_inlined
from heatrb.kernels.lanes import Lanes, Pointer, load, multiply_add, splat


@bare_inlined
def dot(work: Pointer, left: int, right: int, size: int) -> Lanes:
    total = splat(0.0)
    for i in range(size):
        total = multiply_add(load(work, left + i), load(work, right + i), total)
    return total
