"""A hot steel plate quenched in oil, from its core to its surface, as forms in time."""

import numpy as np
import skfem
from scipy import stats

import heatrb

HALF_THICKNESS, CAPACITY = 0.02, 3.8e6  # m, J/(m^3 K)

mesh = skfem.MeshLine(np.linspace(0, HALF_THICKNESS, 17)).with_boundaries(
    {"core": lambda x: x[0] == 0, "surface": lambda x: x[0] == HALF_THICKNESS}
)
conduction = skfem.BilinearForm(lambda u, v, w: u.grad[0] * v.grad[0])
mass = skfem.BilinearForm(lambda u, v, w: u * v)
value = skfem.LinearForm(lambda v, w: 1.0 * v)

model = heatrb.FormModel(
    mesh,
    skfem.ElementLineP2(),
    [
        heatrb.Term(conduction, "conductivity"),
        heatrb.Term(mass, "h", boundary="surface"),
        heatrb.Term(value, lambda w: w.h * w.oil, boundary="surface"),
    ],
    parameters={"oil": (20, 120)},
    random={"conductivity": stats.uniform(25, 15), "h": stats.lognorm(0.25, scale=1200)},
    storage=[heatrb.Term(mass, CAPACITY)],
    time={"end": 120, "initial": 850},
    outputs={name: heatrb.Term(value, boundary=name) for name in ("core", "surface")},
)
