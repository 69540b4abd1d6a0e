"""Runs in time by plain scikit-fem and SciPy, with heatrb's scheme and steps, so at equal error."""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

GAMMA = 1 - np.sqrt(0.5)
SIGMA = 5.670374419e-8


def plain_factor(matrix):
    """As scikit-fem's own example of the heat equation has it."""
    return splu(matrix.tocsc())


def tuned_factor(matrix):
    """SuperLU's settings for a symmetric matrix, which make its solves quicker."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


class Plate:
    """`physics_problems.plate`. What no sample changes is made once."""

    def __init__(self, mesh):
        self.basis = skfem.Basis(mesh, skfem.ElementTriP1())
        self.free = self.basis.complement_dofs(self.basis.get_dofs())
        self.volumes = skfem.LinearForm(lambda v, w: v).assemble(self.basis)

    def average(self, z, times, factor=plain_factor):
        form = skfem.BilinearForm(lambda u, v, w: np.exp(z * w.x[0]) * dot(grad(u), grad(v)))
        stiffness, mass = (
            form.assemble(self.basis)[self.free][:, self.free],
            self.volumes[self.free],
        )
        u, factors = np.zeros(len(self.free)), {}
        for start, size in zip(times, np.diff(times), strict=False):
            if (key := f"{size:.10e}") not in factors:
                factors[key] = factor(sp.diags_array(mass) + GAMMA * size * stiffness)
            first, second = (
                GAMMA * size * (1 + np.sin(30 * (start + c * size))) for c in (GAMMA, 1)
            )
            middle = factors[key].solve(mass * (u + first))
            u = factors[key].solve(mass * (u + (1 - GAMMA) / GAMMA * (middle - u) + second))
        return mass @ u


class Fire:
    """SFPE case 8 by Newton's method, with the exact Jacobian and a linear predictor."""

    ROWS = ([0, 200, 1000], [1.5, 0.7, 0.5])

    def __init__(self, mesh):
        self.basis = skfem.Basis(mesh, skfem.ElementTriP1())
        exposed = mesh.facets_satisfying(lambda x: x.max(axis=0) > 0.1 - 1e-9, boundaries_only=True)
        self.surface = skfem.FacetBasis(mesh, skfem.ElementTriP1(), facets=exposed)
        self.mass = 2.4e6 * skfem.LinearForm(lambda v, w: v).assemble(self.basis)

    def temperatures(self, times):
        u, slope = np.zeros(self.basis.N), 0
        for start, size in zip(times, np.diff(times), strict=False):
            weight = GAMMA * size
            middle = self._stage(u + weight * slope, u, weight, start + weight)
            goal = u + (1 - GAMMA) / GAMMA * (middle - u)
            u = self._stage(u + (middle - u) / GAMMA, goal, weight, start + size)
            slope = (u - goal) / weight
        return u

    def _stage(self, u, goal, weight, time):
        gas = 345 * np.log10(8 * time / 60 + 1)
        for _ in range(50):
            inside, outside = self.basis.interpolate(u), np.asarray(self.surface.interpolate(u))
            k = np.interp(np.asarray(inside), *self.ROWS)
            known = {
                "T": inside,
                "k": k,
                "dk": (np.interp(np.asarray(inside) + 1e-4, *self.ROWS) - k) / 1e-4,
            }
            loss = 10 * (outside - gas) + 0.8 * SIGMA * (
                (outside + 273.15) ** 4 - (gas + 273.15) ** 4
            )
            flow = _flow.assemble(self.basis, **known) + _loss.assemble(self.surface, loss=loss)
            jacobian = _flow_change.assemble(self.basis, **known) + _loss_change.assemble(
                self.surface, h=10 + 3.2 * SIGMA * (outside + 273.15) ** 3
            )
            matrix = sp.diags_array(self.mass) + weight * jacobian
            step = tuned_factor(matrix).solve(self.mass * (goal - u) - weight * flow)
            u = u + step
            if np.abs(step).max() <= 1e-6 * np.abs(u).max():  # what is left is about its square
                return u
        raise RuntimeError("Newton's method did not converge")


_flow = skfem.LinearForm(lambda v, w: w.k * dot(grad(w["T"]), grad(v)))
_flow_change = skfem.BilinearForm(
    lambda u, v, w: dot(w.k * grad(u) + w.dk * u * grad(w["T"]), grad(v))
)
_loss = skfem.LinearForm(lambda v, w: w.loss * v)
_loss_change = skfem.BilinearForm(lambda u, v, w: w.h * u * v)
