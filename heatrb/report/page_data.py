"""Arrays and interpolation tables in the form that explore.html unpacks."""

import base64
from typing import Any

import numpy as np

from heatrb.statistics.grids import Grid, GridTable


def packed(array: Any, kind: str) -> str:
    """An array's bytes in base64, as the NumPy type `kind`."""
    return base64.b64encode(np.ascontiguousarray(array, dtype=kind).tobytes()).decode()


class Tables:
    """A packer of tables, which holds each of their grids once."""

    def __init__(self) -> None:
        self.grids: list[dict[str, Any]] = []

    def pack(self, table: GridTable | None) -> dict[str, Any] | None:
        if table is None:
            return None
        return {
            "grid": self._number_of(table.grid),
            "shape": table.values.shape,
            "values": packed(table.values, "<f8"),
            "errors": packed(table.errors.clip(max=1e38), "<f4"),
        }

    def _number_of(self, grid: Grid) -> int:
        own = {"nodes": grid.nodes.tolist(), "degree": grid.degree}
        own["inverse"] = packed(grid.inverse, "<f8")
        if own not in self.grids:
            self.grids.append(own)
        return self.grids.index(own)
