"""A mesh of triangles or tetrahedra with named groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from heatrb.common.arrays import Bools, Floats, Ints, blocks
from heatrb.mesh.facets import Facets
from heatrb.mesh.sheets import Rims


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points, cells and groups. Every point belongs to a cell or a sheet.

    Cells have any orientation, and groups may overlap. A group without a name goes by its number,
    as text.
    """

    points: Floats  # (points, dimension)
    cells: Ints  # (cells, dimension + 1) point numbers
    regions: Mapping[str, Ints] = field(default_factory=dict)  # cell numbers
    boundaries: Mapping[str, Ints] = field(default_factory=dict)  # (facets, dimension) points
    region_numbers: Mapping[int, str] = field(default_factory=dict)  # of groups that have both
    boundary_numbers: Mapping[int, str] = field(default_factory=dict)
    point_groups: Mapping[str, Ints] = field(default_factory=dict)  # point numbers
    point_numbers: Mapping[int, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what the reader changed or noticed, for the user
    cautions: tuple[str, ...] = ()  # what the file says that the mesh cannot hold, with remedies
    hidden: Ints | None = None  # the numbers of outer facets that lie against others, in a contact
    bends: Floats | None = None  # (cells, edges, dimension), if any is curved: see quadratic.py
    polygon: "Mesh | None" = None  # the straight mesh from which the bends were inferred, if so
    is_revolved: bool = False  # it is the section of a body of revolution, whose axis is x = 0
    # (sheets, dimension) point numbers of the facets that no cell has: see sheets.py
    sheets: Ints = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    lines: Mapping[str, Ints] = field(default_factory=dict)  # (rims, 2) points, of sheets in 3D
    line_numbers: Mapping[int, str] = field(default_factory=dict)
    thicknesses: Mapping[str, float] = field(default_factory=dict)  # of boundaries, from the file

    def __post_init__(self) -> None:
        if not len(self.sheets):
            object.__setattr__(self, "sheets", np.zeros((0, self.cells.shape[1] - 1), np.int64))

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def skfem(self) -> Any:
        """The same points and cells, in the same order, as a scikit-fem mesh."""
        kind = skfem.MeshTri if self.dimension == 2 else skfem.MeshTet
        return kind(np.ascontiguousarray(self.points.T), np.ascontiguousarray(self.cells.T))

    @cached_property
    def facets(self) -> Facets:
        return Facets(self.cells, self.sheets)

    @cached_property
    def rims(self) -> Rims:
        return Rims.of(self.sheets)

    @property
    def elements(self) -> list[Ints]:
        """The cells and the sheets, or whichever of the two it has."""
        return [each for each in (self.cells, self.sheets) if len(each)]

    @property
    def element_count(self) -> int:
        return len(self.cells) + len(self.sheets)

    def on_axis(self, facets: Ints) -> Bools:
        """Which of these facets, by number, lie on the axis of a body of revolution."""
        if not self.is_revolved:
            return np.zeros(len(facets), dtype=bool)
        radii = np.abs(self.points[self.facets.points(facets), 0])
        return np.asarray(radii.max(axis=1) <= 1e-7 * np.abs(self.points[:, 0]).max())

    def measures(self, simplices: Ints) -> Floats:
        """The length, area or volume of each row of point numbers. A point counts as 1."""
        if not (order := simplices.shape[1] - 1):
            return np.ones(len(simplices))
        if order == self.dimension:
            return np.abs(self.signed_measures(simplices))
        edges = self.points[simplices[:, 1:]] - self.points[simplices[:, :1]]
        spanned = np.linalg.norm(
            edges[:, 0] if order == 1 else np.cross(*edges.swapaxes(0, 1)), axis=1
        )
        return np.asarray(spanned / math.factorial(order))

    def signed_measures(self, cells: Ints) -> Floats:
        """Each cell's area or volume, negative if its orientation is.

        The formula is written out, which is several times quicker than a determinant for each cell.
        """
        result = np.empty(len(cells))
        for block in blocks(len(cells)):
            a, b, *rest = self.edges(cells[block])
            if rest:
                result[block] = (rest[0] * np.cross(a, b, axis=0)).sum(axis=0) / 6
            else:
                result[block] = (a[0] * b[1] - a[1] * b[0]) / 2
        return result

    def edges(self, cells: Ints) -> Floats:
        """The vectors from each cell's first corner to its others: (edges, dimension, cells)."""
        corners = np.take(self.points, cells.T, axis=0)
        return np.ascontiguousarray((corners[1:] - corners[0]).swapaxes(1, 2))

    def centres(self, simplices: Ints) -> Floats:
        return np.asarray(self.points[simplices].mean(axis=1))
