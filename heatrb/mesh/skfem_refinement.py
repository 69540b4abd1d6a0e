"""Uniform refinement of a scikit-fem mesh that keeps its named boundaries and subdomains."""

from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.spatial import KDTree
from skfem.generic_utils import OrientedBoundary

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh import refinement
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.simplices import row_numbers


class _Refinement(NamedTuple):
    """A refined scikit-fem mesh, with the maps between it and the coarse one."""

    mesh: Any
    parents: Ints  # the coarse cell of each fine one
    facets: Ints  # (coarse facets, the fine facets of each)


def refined_mesh(mesh: Any) -> Any:
    """Refine once. Facets inside the mesh keep the direction of their normals."""
    refinement.check_size(int(mesh.nelements), int(mesh.dim()))
    split = _split(mesh)

    def children(facets: Ints) -> Any:
        fine = split.facets[np.asarray(facets)]
        if not isinstance(facets, OrientedBoundary) and (mesh.f2t[1, facets] < 0).all():
            return fine.ravel()
        # Inside the mesh, the normal points away from one cell: keep it on the same side.
        inside = mesh.f2t[getattr(facets, "ori", 0), np.asarray(facets)]
        flipped = split.parents[split.mesh.f2t[0, fine]] != inside[:, None]
        return OrientedBoundary(fine.ravel(), flipped.ravel())

    boundaries = {name: children(facets) for name, facets in (mesh.boundaries or {}).items()}
    regions = {
        name: np.flatnonzero(np.isin(split.parents, cells))
        for name, cells in (mesh.subdomains or {}).items()
    }
    return split.mesh.with_boundaries(boundaries).with_subdomains(regions)


def _split(mesh: Any) -> _Refinement:
    kind = type(mesh)
    if kind in (skfem.MeshTri1, skfem.MeshTet1):
        return _split_simplices(mesh)
    if kind in (skfem.MeshQuad1, skfem.MeshHex1):
        return _split_boxes(mesh)
    if kind is skfem.MeshLine1:
        fine = kind(mesh.p, mesh.t).refined()
        return _Refinement(
            fine, np.arange(fine.nelements) // 2, row_numbers(fine.facets.T, mesh.facets.T)[:, None]
        )
    raise InputError(
        f"a {kind.__name__} cannot be refined without changing its shape. Use a mesh with "
        "straight sides, or make a model for each of your own meshes."
    )


def _split_simplices(mesh: Any) -> _Refinement:
    plain = refinement.refined(Mesh(mesh.p.T, mesh.t.T, boundaries={"every": mesh.facets.T}))
    parents = np.arange(len(plain.cells)) // 2**plain.dimension
    facets = row_numbers(plain.skfem.facets.T, plain.boundaries["every"])
    return _Refinement(plain.skfem, parents, facets.reshape(mesh.nfacets, -1))


def _split_boxes(mesh: Any) -> _Refinement:
    """Refine quadrilaterals or hexahedra, and find each child's parent.

    A child joins one corner of its parent, an old point, to the parent's centre.
    """
    fine = type(mesh)(mesh.p, mesh.t).refined()
    points = KDTree(fine.p.T)

    def parents(coarse: Ints, children: Ints) -> Ints:
        centre_of = np.full(fine.nvertices, -1)
        centre_of[points.query(mesh.p[:, coarse].mean(axis=1).T)[1]] = np.arange(coarse.shape[1])
        return np.where(children.min(axis=0) < mesh.nvertices, centre_of[children].max(axis=0), -1)

    owners = parents(mesh.facets, fine.facets)
    facets = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]
    return _Refinement(fine, parents(mesh.t, fine.t), facets.reshape(mesh.nfacets, -1))
