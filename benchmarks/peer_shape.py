"""A problem on a moving mesh, and its solve by plain scikit-fem on the moved one."""

import numpy as np
import skfem
from skfem.helpers import dot, grad


def bulging(cells: int) -> str:
    return f"""
        mesh.rectangle = [[0, 0], [1, 1]]
        mesh.cells = [{cells}, {cells}]
        mesh.map = ["x * (1 + s * sin(3 * y))", "y + s * x^2"]
        random.s = {{ law = "uniform", low = -0.2, high = 0.3 }}
        material = [{{ conductivity = "1 + x", source = 2 }}]
        boundary = [{{ on = "left", temperature = "y" }},
            {{ on = "right", convection = {{ h = 3, ambient = 1 }} }}]
        outputs.t = {{ average = "all" }}
        """


class Bulging:
    """What no sample changes is found once."""

    def __init__(self, mesh):
        self.mesh, self.right = mesh, mesh.facets_satisfying(lambda x: x[0] == 1)
        self.left = np.flatnonzero(mesh.p[0] == 0)

    def solve(self, s):
        """The temperatures, and their average."""
        x, y = self.mesh.p
        moved = skfem.MeshTri(np.array([x * (1 + s * np.sin(3 * y)), y + s * x**2]), self.mesh.t)
        basis = skfem.Basis(moved, skfem.ElementTriP1())
        side = skfem.FacetBasis(moved, skfem.ElementTriP1(), facets=self.right)
        matrix, volumes = (
            _conduction.assemble(basis) + 3 * _mass.assemble(side),
            _unit.assemble(basis),
        )
        load = 2 * volumes + 3 * _unit.assemble(side)
        u = skfem.solve(*skfem.condense(matrix, load, x=moved.p[1].copy(), D=self.left))
        return u, volumes @ u / volumes.sum()


_conduction = skfem.BilinearForm(lambda u, v, w: (1 + w.x[0]) * dot(grad(u), grad(v)))
_mass = skfem.BilinearForm(lambda u, v, w: u * v)
_unit = skfem.LinearForm(lambda v, w: v)
