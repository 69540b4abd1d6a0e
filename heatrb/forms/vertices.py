"""The values of a finite element function at the vertices of its mesh, for pictures and files."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import skfem

from heatrb.common.arrays import Floats, Sparse
from heatrb.mesh.mesh import Mesh


class Vertices(NamedTuple):
    """A simplicial mesh of the vertices, and the map from the unknowns to the values there."""

    mesh: Mesh  # in simplices
    components: tuple[str, ...]  # none for a scalar
    matrix: Sparse  # from the unknowns to each vertex's components in turn


def vertices_of(mesh: Any, element: Any) -> Vertices:
    """The interpolation of an element's functions at the vertices of a mesh.

    Where an element is not continuous, a vertex takes the mean of its cells' values.
    """
    corners = mesh.refdom.p
    basis = skfem.CellBasis(mesh, element, quadrature=(corners, np.ones(corners.shape[1])))
    places = np.asarray(basis.global_coordinates()).reshape(len(corners), -1).T
    # On a periodic mesh, one vertex lies in several places.
    ticks = np.round(places / np.ptp(places, axis=0).max() * 1e9)
    keys = np.column_stack([mesh.t[: corners.shape[1]].T.ravel(), ticks])
    _, first, vertex = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    vertex = vertex.reshape(-1, corners.shape[1])
    values = np.array([_components(function, vertex.shape) for function in basis.basis])
    count = values.shape[1]
    rows = count * vertex + np.arange(count)[:, None, None]
    entries = np.broadcast_arrays(
        values / np.bincount(vertex.ravel())[vertex], rows, basis.element_dofs[:, None, :, None]
    )
    data, i, j = (each.ravel() for each in entries)
    matrix = sp.csr_array((data, (i, j)), shape=(count * len(first), basis.N))
    cells = vertex[:, _simplices(mesh)].reshape(-1, len(corners) + 1)
    names = tuple(f"u^{k + 1}" for k in range(count)) if count > 1 else ()
    return Vertices(Mesh(places[first], cells), names, matrix)


def _components(function: Any, shape: tuple[int, ...]) -> Floats:
    """Values of one basis function, as (components, cells, corners), over all of its parts."""
    return np.concatenate([np.asarray(part).reshape(-1, *shape) for part in function])


def _simplices(mesh: Any) -> Any:
    """The corners of the simplices that one cell is drawn as."""
    corners = mesh.refdom.p
    dimension, count = corners.shape
    if count == dimension + 1:
        return np.arange(count)[None]
    if count == 6:  # a wedge
        return np.array([[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]])
    cell = np.arange(count)[:, None]
    if dimension == 2:
        return skfem.MeshQuad(corners, cell).to_meshtri().t.T
    return skfem.MeshHex(corners, cell).to_meshtet().t.T
