"""The memory that setting up a heat problem takes at its peak."""

from heatrb.common.memory import require_memory

_BYTES_PER_CELL = {2: 650, 3: 420}  # measured with one material, which needs the least
_RULE_POINTS = {2: 3, 3: 4}  # of the default quadrature
_COPIES_OF_MODES = 2.5


def require_room(cells: int, dimension: int, terms: int, remedy: str) -> None:
    """`terms` are those of the random fields that cover the mesh, whose modes are kept at every
    quadrature point."""
    plain = cells * _BYTES_PER_CELL[dimension]
    modes = cells * _RULE_POINTS[dimension] * terms * 8 * _COPIES_OF_MODES
    what = f"a mesh of {cells:,} cells" + (f" with {terms} terms of fields" if terms else "")
    fewer_terms = "Lower terms of the fields under [random]. " * (modes > plain)
    require_memory(plain + modes, what, fewer_terms + remedy)
