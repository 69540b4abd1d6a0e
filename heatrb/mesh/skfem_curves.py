"""Detection of polygons that stand for curves in a scikit-fem mesh."""

from typing import Any

import numpy as np
import skfem

from heatrb.mesh.mesh import Mesh
from heatrb.mesh.smoothing import cell_labels, has_curves

_QUAD_HALVES = [[0, 1, 2], [0, 2, 3]]


def has_faceted_curves(mesh: Any) -> bool:
    """Test the boundary and the subdomains of straight triangles, quadrilaterals or tetrahedra."""
    labels = cell_labels(mesh.nelements, list((mesh.subdomains or {}).values()))
    if mesh.elem in (skfem.ElementTriP1, skfem.ElementTetP1):
        cells = mesh.t.T
    elif mesh.elem is skfem.ElementQuad1:
        cells, labels = mesh.t.T[:, _QUAD_HALVES].reshape(-1, 3), labels.repeat(2)
    else:
        return False
    return has_curves(Mesh(mesh.p.T, cells.astype(np.int64)), labels)
