"""The memory that setting up a heat problem takes at its peak."""

from heatrb.common.memory import require_memory

# By dimension and order. Measured with one material, which needs the least.
_BYTES_PER_CELL = {(2, 1): 650, (3, 1): 420, (2, 2): 5000, (3, 2): 7000}
_RULE_POINTS = {(2, 1): 3, (3, 1): 4, (2, 2): 6, (3, 2): 11}  # of the default quadrature
_COPIES_OF_MODES = 2.5  # that are alive at once while a program is compiled


def require_room(cells: int, dimension: int, terms: int, remedy: str, order: int = 1) -> None:
    """Refuse a mesh whose set-up would not fit in memory.

    `terms` are those of the random fields that cover the mesh, whose modes are kept at every
    quadrature point.
    """
    plain = cells * _BYTES_PER_CELL[dimension, order]
    modes = cells * _RULE_POINTS[dimension, order] * terms * 8 * _COPIES_OF_MODES
    what = f"a mesh of {cells:,} cells" + (f" with {terms} terms of fields" if terms else "")
    if modes > plain:
        remedy = f"Lower terms of the fields under [random]. {remedy}"
    require_memory(plain + modes, what, remedy)
