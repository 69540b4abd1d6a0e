"""The heat experiment's exact mean, its share of invalid samples, and its pictured solutions."""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import Fields
from heatrb.model.protocol import Model
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.studies.paper.results import Solutions

_PICTURED = [(9.0, 1.0, 0.0), (9.0, 1.777, 0.2062)]  # mu, z1, z2
_QUADRATURE, _IN_T1 = 2, np.array([0.53, 0.52])  # as in heat_paper.toml


def gauss_mean(model: Model, mu: float) -> float:
    """The mean by Gauss quadrature, with 256 Legendre points in z1 and 12 Hermite points in z2."""
    x, u = np.polynomial.legendre.leggauss(256)
    y, v = np.polynomial.hermite_e.hermegauss(12)
    z = np.column_stack([np.repeat(1.25 + 0.75 * x, len(y)), np.tile(y, len(x))])
    (values,) = Evaluator(model).fresh([Request({"mu": mu}, z)], "The exact mean", "statistics")
    return float(np.average(values[:, 0], weights=np.outer(u, v).ravel()))


def non_positive_share(mesh: Mesh, mus: Floats, z: Floats) -> Floats:
    """The share of samples whose conductivity fails at a quadrature point, at each mu >= 0."""
    points = geometry.quadrature(mesh, mesh.cells, _QUADRATURE).points
    trough = np.ones(len(z))
    for coordinate in np.unique(points.round(12)):
        np.minimum(trough, np.sin(2 * np.pi * coordinate / z[:, 0]), out=trough)
    return np.array([np.mean(13 + mu * trough + 0.5 * z[:, 1] <= 0) for mu in mus])


def pictured_solutions(fields: Fields) -> Solutions:
    requests = [Request({"mu": mu}, np.array([z])) for mu, *z in _PICTURED]
    solved = Evaluator(fields.nodal).fresh(requests, "Solving", "statistics")
    temperatures = {
        f"mu={mu:g}, z=({z1:g}, {z2:g})": values[0]
        for (mu, z1, z2), values in zip(_PICTURED, solved, strict=True)
    }
    mesh = fields.mesh
    return Solutions(
        mesh.points, mesh.cells, mesh.cells[geometry.locate(mesh, _IN_T1)[0]], temperatures
    )
