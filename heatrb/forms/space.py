"""The finite element space, and its bases and unknowns on named places."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import skfem

from heatrb.common.arrays import Ints
from heatrb.common.digest import digest
from heatrb.common.errors import InputError, suggest
from heatrb.common.lazy import lazy
from heatrb.forms.terms import Term
from heatrb.forms.vertices import Vertices, vertices_of


class FunctionSpace:
    """A scikit-fem mesh and element, with the bases that terms are integrated on."""

    def __init__(self, mesh: Any, element: Any, intorder: int | None) -> None:
        if not (isinstance(mesh, skfem.Mesh) and isinstance(element, skfem.Element)):
            raise InputError(
                "give a scikit-fem mesh and element, such as skfem.MeshTri().refined(4) and "
                "skfem.ElementTriP1(); of a basis, give basis.mesh and basis.elem."
            )
        if mesh.refdom != element.refdom:
            raise InputError(
                f"{type(element).__name__} does not fit the cells of a {type(mesh).__name__}. "
                "Choose an element for those cells."
            )
        self.mesh, self._element, self._intorder = mesh, _unused(element), intorder
        try:
            self.basis = self._basis(skfem.CellBasis)
        except NotImplementedError as error:
            raise InputError(
                f"scikit-fem cannot set up this element with intorder={intorder}: {error} "
                "Lower the order."
            ) from None
        self.size = int(self.basis.N)

    @lazy
    def vertices(self) -> Vertices:
        return vertices_of(self.mesh, _unused(self._element))

    @property
    def degree(self) -> int:
        """The highest degree whose polynomials the element holds, in its poorest component."""
        return _degree(self._element)

    def basis_of(self, term: Term) -> Any:
        if term.boundary is not None:
            return self._basis(skfem.FacetBasis, facets=self._facets(term.boundary))
        if term.region is None:
            return self.basis
        groups = {"all": np.arange(self.mesh.nelements), **(self.mesh.subdomains or {})}
        return self._basis(skfem.CellBasis, elements=_members("region", term.region, groups))

    def unknowns_on(self, boundary: str) -> dict[str, Ints]:
        """The unknowns on a boundary by kind, such as "u^1" and "u^2" for a vector."""
        view = self.basis.get_dofs(np.asarray(self._facets(boundary)))
        kinds = {kind: view.all(kind) for kind in self._element.dofnames}
        return {kind: unknowns for kind, unknowns in kinds.items() if len(unknowns)}

    def identity(self) -> str:
        """Hash of the mesh, its named groups, the element and the quadrature."""
        mesh, element = self.mesh, self._element
        groups = [mesh.subdomains or {}, mesh.boundaries or {}]
        kind = type(element).__name__, element.dofnames, self.size, self._intorder
        return digest(mesh.doflocs, mesh.t, groups, kind)

    def _basis(self, kind: Any, **place: Ints) -> Any:
        return kind(self.mesh, self._element, intorder=self._intorder, **place)

    def _facets(self, place: str | Sequence[str]) -> Ints:
        groups = {"all": self.mesh.boundary_facets(), **(self.mesh.boundaries or {})}
        return _members("boundary", place, groups)


def _members(kind: str, place: str | Sequence[str], groups: dict[str, Ints]) -> Ints:
    """The cells or facets of the named groups, or an error for an unknown or empty one."""
    names = list(place) if isinstance(place, list | tuple) and place else [place]
    found = []
    for name in names:
        if not isinstance(name, str) or name not in groups:
            method = "with_subdomains" if kind == "region" else "with_boundaries"
            raise InputError(
                f"the mesh has no {kind} {name!r:.60}. {suggest(str(name), groups)} "
                f"Name others with mesh.{method}."
            )
        if not len(groups[name]):
            raise InputError(f"the {kind} '{name}' is empty. Check the test that selects it.")
        found.append(groups[name])
    return found[0] if len(found) == 1 else np.unique(np.concatenate(found))


def _degree(element: Any) -> int:
    if isinstance(element, skfem.ElementComposite):
        return min(map(_degree, element.elems))
    if hasattr(element, "elem"):
        return _degree(element.elem)
    cell = element.refdom
    dimension, corners = cell.p.shape
    # scikit-fem gives the total degree, which a bubble or a tensor product raises.
    most = element.maxdeg if corners == dimension + 1 else math.ceil(element.maxdeg / dimension)
    functions = element.nodal_dofs * corners + element.interior_dofs
    functions += element.facet_dofs * cell.nfacets if dimension > 1 else 0
    functions += element.edge_dofs * cell.nedges if dimension > 2 else 0
    held = (n for n in range(1, most + 1) if math.comb(n + dimension, n) <= functions)
    return max(held, default=1)


def _unused(element: Any) -> Any:
    """A copy without the table that Morley, Argyris and their kin keep of their first mesh."""
    element = copy.copy(element)
    if isinstance(element, skfem.element.ElementGlobal):
        element.V = None
    elif isinstance(element, skfem.ElementComposite):
        element.elems = tuple(map(_unused, element.elems))
    elif hasattr(element, "elem"):
        element.elem = _unused(element.elem)
    return element
