"""A mesh while terms are placed on it: which entry holds each cell, facet and point."""

from typing import TypeAlias

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError, located
from heatrb.heat.entry import Origin
from heatrb.heat.out_of_plane import OutOfPlaneExtent
from heatrb.heat.places import cells_of, faces_of, surfaces_of
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Support
from heatrb.mesh.geometry import format_point

Layer: TypeAlias = str | type  # a name, or the class of a term
_UNCLAIMED = -1
_FACES, _BACKS, _RIMS = "boundary", "backs of sheets", "rims"  # the layers of [[boundary]]


class Domain:
    """The claims of a problem's entries on its mesh.

    Claims lie in *layers*, such as that of the conductivity. Within one, the last claim holds.
    """

    def __init__(self, problem: HeatProblem) -> None:
        self.problem, self.mesh = problem, problem.mesh
        self.extent = OutOfPlaneExtent(problem)
        self._owners: dict[Layer, Ints] = {}
        self._entries: dict[str, int] = {}
        self._selected: dict[str, Ints] = {}  # by entry, since its terms share one place
        self._surfaces: dict[str, tuple[Ints, Ints]] = {}
        self._covered: list[tuple[Ints, Floats]] = []

    def cells(self, origin: Origin) -> Ints:
        """The cells that an entry's `region` selects."""
        if origin.entry not in self._selected:
            with located(f"{origin.entry}.region"):
                self._selected = {origin.entry: cells_of(self.mesh, origin.place)}
        return self._selected[origin.entry]

    def surfaces(self, origin: Origin) -> tuple[Ints, Ints]:
        """The facets and the rims that an entry's `on` selects."""
        if origin.entry not in self._surfaces:
            with located(f"{origin.entry}.on"):
                self._surfaces = {origin.entry: surfaces_of(self.mesh, origin.place)}
        return self._surfaces[origin.entry]

    def lump(self, name: str) -> Support:
        return Support("lumps", self.problem.space.on_mesh + self.problem.lumps.unknowns(name))

    def claim_faces(self, origin: Origin, facets: Ints, rims: Ints) -> None:
        """Give a [[boundary]] these rims and facets. A sheet has a second face, on its back."""
        mesh = self.mesh
        with located(f"{origin.entry}.side"):
            fronts, backs = faces_of(mesh, origin.place, facets, origin.side)
        self.claim(_FACES, origin, fronts, len(mesh.facets))
        self.claim(_BACKS, origin, backs, len(mesh.facets))
        self.claim(_RIMS, origin, rims, len(mesh.rims.points))

    def faces_of(self, origin: Origin) -> tuple[Ints, Ints]:
        """The facets whose first face an entry still holds, and the sheets whose back it does."""
        return self.left_to(_FACES, origin), self.left_to(_BACKS, origin)

    def faces_left_to(self, origin: Origin) -> tuple[Ints, Ints, Ints]:
        """The facets of which an entry still holds one face, those with both, and its rims."""
        (fronts, backs), rims = self.faces_of(origin), self.left_to(_RIMS, origin)
        return np.setxor1d(fronts, backs, True), np.intersect1d(fronts, backs, True), rims

    def claim(self, layer: Layer, origin: Origin, numbers: Ints, size: int) -> None:
        """Give an entry these of a layer's `size` cells, facets or points."""
        if layer not in self._owners:
            self._owners[layer] = np.full(size, _UNCLAIMED)
        self._owners[layer][numbers] = self._entries.setdefault(origin.entry, len(self._entries))

    def release(self, layer: Layer, numbers: Ints) -> None:
        """Undo the earlier claims on these cells, facets or points."""
        if layer in self._owners:
            self._owners[layer][numbers] = _UNCLAIMED

    def left_to(self, layer: Layer, origin: Origin) -> Ints:
        """The cells, facets or points that an entry still holds in a layer."""
        return np.flatnonzero(self._owners[layer] == self._entries[origin.entry])

    def claimed(self, layer: Layer) -> Ints:
        """All that any entry holds in a layer."""
        return np.flatnonzero(self._owners.get(layer, np.zeros(0)) != _UNCLAIMED)

    def require_all_cells(self, layer: Layer, what: str) -> None:
        """Raise an InputError if a cell is unclaimed in this layer."""
        mesh, owners = self.mesh, self._owners.get(layer)
        bare = np.arange(len(mesh.cells)) if owners is None else np.flatnonzero(owners < 0)
        if len(bare):
            groups = [name for name, cells in mesh.regions.items() if np.isin(cells, bare).any()]
            within = f", in {', '.join(groups)}" if groups else ""
            raise InputError(
                f"material: {len(bare)} cells have no {what}{within}; one is at "
                f"{format_point(mesh.centres(mesh.cells[bare[:1]])[0])}. Add a [[material]] for "
                "them, or begin with one that has no region."
            )

    def cover(self, facets: Ints, shares: Floats) -> None:
        """Record that another part lies against these shares of the facets."""
        self._covered.append((facets, shares))

    def exposed(self) -> Floats | None:
        """The share of each facet that nothing covers, or None if that is all of each."""
        if not self._covered:
            return None
        exposed = np.ones(len(self.mesh.facets))
        for facets, shares in self._covered:
            exposed[facets] -= shares
        if self.mesh.hidden is not None:
            exposed[self.mesh.hidden] = 0
        return exposed
