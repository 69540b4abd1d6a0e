"""Problems with exact answers that set no constant of heatrb's, and are reported apart.

They are of other families than those in `exact_problems`. Do not tune anything on them.
"""

import numpy as np
import skfem
from numpy import exp, log, pi, sin, sqrt, tanh
from scipy import special
from skfem.helpers import dot, grad
from skfem.models import unit_load

import heatrb
from benchmarks.exact_tools import STD, Problem, lognormal, normal, problem, ring_mesh, uniform

PROBLEMS: dict[str, Problem] = {}


def _graded_model(random):
    return heatrb.FormModel(
        skfem.MeshTri.init_tensor(np.linspace(0, 1, 8), np.linspace(0, 1, 8)),
        skfem.ElementTriP1(),
        [skfem.BilinearForm(lambda u, v, w: exp(w.grade * w.x[0]) * dot(grad(u), grad(v)))],
        random=random,
        fixed={"all": lambda w: w.hot * sin(pi * w.x[1]) * (w.x[0] < 1e-9)},
        outputs={"average": unit_load},
    )


def _graded(hot, grade):
    # u = hot X(x) sin(pi y), where X'' + grade X' = pi^2 X, X(0) = 1 and X(1) = 0.
    a, b = (-grade / 2 + sign * sqrt(grade**2 / 4 + pi**2) for sign in (1, -1))
    integral = (exp(a) * np.expm1(b) / b - exp(b) * np.expm1(a) / a) / (exp(a) - exp(b))
    return hot * 2 / pi * integral


PROBLEMS["graded plate, form"] = problem(
    "smooth", _graded_model, _graded, hot=normal(100, 10), grade=uniform(0.5, 2.5)
)

PROBLEMS["constriction"] = problem(
    "corner",
    """
    mesh = { rectangle = [[0, 0], [1, 2]], cells = [8, 12] }
    parameters.q = [5, 50]
    material = [{ conductivity = "k" }]
    boundary = [{ on = { where = "y < 1e-6 and x < 0.375" }, temperature = 0 },
        { on = "top", flux = "q" }]
    outputs.far = { boundary_average = "top" }""",
    # The conformal map of a strip with a slit. The finite length adds about exp(-4 pi).
    lambda k, q: q / k * (2 - 2 / pi * log(sin(0.375 * pi / 2))),
    at={"q": 20},
    k=lognormal(3, 0.2),
)


def _touching(hot, gap):
    # By symmetry, each half-space sees the mean temperature through h = 2 / gap.
    depth, biot = 0.15 / (2 * sqrt(0.04)), 2 / gap * sqrt(0.04)
    return hot / 2 * (special.erfc(depth) - exp(-(depth**2)) * special.erfcx(depth + biot))


PROBLEMS["blocks brought into touch"] = problem(
    "contact",
    """
    mesh = { rectangle = [[-1, 0], [1, 0.1]], cells = [20, 1] }
    time = { end = 0.04, initial = "hot * (1 - sign(x)) / 2", steps = 10 }
    material = [{ conductivity = 1, capacity = 1 }]
    contact = [{ between = [{ where = "x < 0" }, { where = "x > 0" }], resistance = "gap" }]
    outputs.probe = { point = [0.15, 0.05] }""",
    _touching,
    hot=normal(300, 20),
    gap=lognormal(0.2, 0.3),
)

PROBLEMS["induction skin, P2"] = problem(
    "thin layer",
    """
    mesh = { rectangle = [[0, 0], [1, 0.125]], cells = [8, 1], order = 2 }
    material = [{ conductivity = 1, source = "q / skin * exp(-x / skin)" }]
    boundary = [{ on = "right", temperature = 0 }]
    outputs.face = { boundary_average = "left" }""",
    lambda q, skin: q * (1 + skin * np.expm1(-1 / skin)),  # the flux is q (1 - exp(-x / skin))
    q=normal(100, 10),
    skin=uniform(0.01, 0.03),
)

PROBLEMS["eccentric pipe"] = problem(
    "curve",
    """
    mesh = { file = "part.msh" }
    material = [{ conductivity = "k" }]
    boundary = [{ temperature = "hot" }, { on = { where = "hypot(x, y) > 0.85" }, temperature = 0 }]
    outputs.loss = { heat_flow = { where = "hypot(x, y) > 0.85" } }""",
    # The shape factor of two eccentric circles, from bipolar coordinates.
    lambda hot, k: 2 * pi * k * hot / np.arccosh((1 + 0.3**2 - 0.35**2) / (2 * 0.3)),
    STD,
    mesh=lambda finer=0: [ring_mesh(0.3, 1, 4 * 2**finer, 18 * 2**finer, offset=0.35)],
    hot=normal(80, 6),
    k=uniform(0.03, 0.05),
)


def _rippled(q, tilt):
    # The top is at q / 2 + a cos(pi x) - b cos(2 pi x), which peaks where cos(pi x) = a / (4 b).
    a, b = q * tilt * tanh(pi / 2) / pi, q * tanh(pi) / (2 * pi)
    return q / 2 + b + a**2 / (8 * b)


PROBLEMS["hot line on a block"] = problem(
    "maximum",
    """
    mesh = { box = [[0, 0, 0], [1, 0.4, 0.5]], cells = [9, 3, 4] }
    parameters.q = [10, 100]
    material = [{ conductivity = 1 }]
    boundary = [{ on = "bottom", temperature = 0 },
        { on = "top", flux = "q * (1 + tilt * cos(pi*x) - cos(2*pi*x))" }]
    outputs.peak = { boundary_maximum = "top" }""",
    _rippled,
    at={"q": 45},
    tilt=uniform(0.1, 1.2),
)

PROBLEMS["flow round a bend"] = problem(
    "flow",
    """
    mesh.rectangle = [[0.5, 0], [1.5, 1]]
    mesh.cells = [3, 6]
    mesh.map = ["x * cos(angle * y)", "x * sin(angle * y)"]
    material = [{ conductivity = "k" }]
    boundary = [{ on = "bottom", temperature = 0 }, { on = "top", temperature = 50 }]
    outputs.flow = { heat_flow = "bottom" }""",
    lambda k, angle: 50 * k * log(3) / angle,  # the temperature is linear in the angle
    k=lognormal(2, 0.1),
    angle=uniform(1.3, 1.8),
)

PROBLEMS["spreading hot spot, P2"] = problem(
    "time",
    """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [5, 5], order = 2 }
    time = { end = 0.02, initial = "hot * exp(-(x^2 + y^2) / 0.04)", steps = 4 }
    material = [{ conductivity = "k", capacity = 1 }]
    outputs.centre = { point = [0, 0] }""",
    lambda hot, k: hot / (1 + 2 * k),  # the heat kernel; the walls' images add under 1e-12
    ("quantile", 0.05),
    hot=normal(500, 50),
    k=uniform(0.8, 1.2),
)


def _self_heating(rate):
    # Liouville's solution u = 2 log((1 + b) / (1 + b r^2)), where 8 b = rate (1 + b)^2.
    b = (4 - rate - sqrt(16 - 8 * rate)) / rate
    return 2 * log(1 + b)


PROBLEMS["self-heating cylinder"] = problem(
    "nonlinear",
    """
    mesh = { rectangle = [[0, 0], [1, 0.2]], cells = [6, 1], axisymmetric = true }
    material = [{ conductivity = 1, source = "rate * exp(T)" }]
    boundary = [{ on = "right", temperature = 0 }]
    outputs.axis = { point = [0, 0.1] }""",
    _self_heating,
    rate=uniform(1, 1.7),
)

PROBLEMS["tapered strap, 1e-5"] = problem(
    "tail",
    """
    mesh = { rectangle = [[0, 0], [1, 0.2]], cells = [5, 1] }
    material = [{ conductivity = "k", thickness = "1 + 4 * x" }]
    boundary = [{ on = "left", flux = "q" }, { on = "right", temperature = 0 }]
    outputs.tip = { boundary_average = "left" }""",
    lambda q, k: q / k * log(5) / 4,  # the integral of the resistance along the strap
    ("above", 69),
    q=lognormal(100, 0.11),
    k=lognormal(1, 0.06),
)
