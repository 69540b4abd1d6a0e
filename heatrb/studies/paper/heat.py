"""What the heat experiment needs beyond the model's values."""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.heat.model import HeatModel
from heatrb.heat.outputs import support
from heatrb.mesh import geometry
from heatrb.model.protocol import Model
from heatrb.studies.paper.results import Solutions

_PICTURED = [(9.0, 1.0, 0.0), (9.0, 1.777, 0.2062)]  # mu, z1, z2


def gauss_mean(model: Model, mu: float) -> float:
    """By 256 Legendre points in z1 and 12 Hermite points in z2."""
    x, u = np.polynomial.legendre.leggauss(256)
    y, v = np.polynomial.hermite_e.hermegauss(12)
    z = np.column_stack([np.repeat(1.25 + 0.75 * x, len(y)), np.tile(y, len(x))])
    return float(np.average(model.evaluate({"mu": mu}, z)[:, 0], weights=np.outer(u, v).ravel()))


def non_positive_share(model: HeatModel, mus: Floats, z: Floats) -> Floats:
    """At each mu >= 0, the share of samples whose conductivity fails at a quadrature point."""
    mesh = model.mesh
    points = geometry.quadrature(mesh, mesh.cells, model.problem.quadrature).points
    trough = np.ones(len(z))
    for coordinate in np.unique(points.round(12)):
        np.minimum(trough, np.sin(2 * np.pi * coordinate / z[:, 0]), out=trough)
    return np.array([np.mean(13 + mu * trough + 0.5 * z[:, 1] <= 0) for mu in mus])


def pictured_solutions(model: HeatModel) -> Solutions:
    temperatures = {
        f"mu={mu:g}, z=({z1:g}, {z2:g})": model.temperatures({"mu": mu}, np.array([[z1, z2]]))[0]
        for mu, z1, z2 in _PICTURED
    }
    (triangle,) = support(model.mesh, model.problem.outputs["T1"])
    return Solutions(model.mesh.points, model.mesh.cells, triangle, temperatures)
