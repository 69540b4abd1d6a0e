"""A hot steel plate quenched in oil: the temperature of its core after a given time."""

import numpy as np
from scipy import stats

import heatrb

HALF_THICKNESS, CAPACITY = 0.02, 3.8e6  # m, J/(m^3 K)
START, OIL = 850.0, 60.0  # degrees Celsius
CELLS, STEPS = 16, 512


def quench(time, conductivity, h):
    """Finite volumes from the core to the surface, Crank-Nicolson in time, all samples at once."""
    width = HALF_THICKNESS / CELLS
    volumes = np.diag(np.r_[0.5, np.ones(CELLS - 1), 0.5] * width * CAPACITY)
    differences = np.diff(np.eye(CELLS + 1), axis=0)
    losses = conductivity[:, None, None] * (differences.T @ differences) / width
    losses[:, -1, -1] += h

    half_step = time / STEPS / 2
    step = np.linalg.solve(volumes + half_step * losses, volumes - half_step * losses)
    temperature = OIL + (START - OIL) * np.linalg.matrix_power(step, STEPS).sum(axis=2)
    return {"core": temperature[:, 0], "surface": temperature[:, -1]}


model = heatrb.FunctionModel(
    quench,
    parameters={"time": (10, 300, "log")},
    random={"conductivity": stats.uniform(25, 15), "h": stats.lognorm(0.25, scale=1200)},
)
