"""Problems on coarse meshes and time steps, with statistics for the exact equation and shape.

Each response is a closed form or a series from separation of variables, unless it names a source.
A series runs along the first axis of its arrays, and the samples along the second.
"""

import numpy as np
import skfem
from numpy import cos, exp, log, pi, sin, sinh, sqrt, tanh
from scipy import special
from skfem.models import laplace, mass, unit_load

import heatrb
from benchmarks.exact_tools import (
    STD,
    Problem,
    bisect,
    lognormal,
    normal,
    problem,
    ring_mesh,
    uniform,
)

_N = np.arange(1, 1001)[:, None]
_ODD = np.arange(1, 400, 2)[:, None]
_J0_ZEROS = special.jn_zeros(0, 200)[:, None]


def _sech(x):
    return 2 * exp(-x) / (1 + exp(-2 * x))


def _slab_modes(biot, terms):
    """The roots m of m tan m = Bi, and the coefficients of 1 in the modes cos(m x) on [0, 1]."""
    start = pi * np.arange(terms)[:, None]
    m = bisect(lambda m: m * sin(m) - biot * cos(m), start, start + pi / 2)
    return m, 2 * sin(m) / (m + sin(m) * cos(m))


def _impedance(wave, layers):
    """Temperature over flux on top of a stack that stands on 0, for a flux cos(wave x).

    The layers go upward, each as (depth, conductivity, contact resistance below it).
    """
    z = 0
    for depth, k, resistance in layers:
        z, t = z + resistance, tanh(wave * depth)
        z = (z + t / (k * wave)) / (1 + k * wave * z * t)
    return z


def _under_heater(share, width, layers):
    """The mean temperature under a unit flux on 0 < x < share * width, on top of such a stack."""
    plain = sum(depth / k + resistance for depth, k, resistance in layers)
    weights = 2 * sin(_N * pi * share) ** 2 / (share * (_N * pi) ** 2)
    return share * plain + (weights * _impedance(_N * pi / width, layers)).sum(0)


def _torsion_centre(width):
    """u at the centre of a width x 1 rectangle, where -div grad u = 1, with u = 0 on the rim."""
    return 1 / 8 - (4 * sin(_ODD * pi / 2) / (_ODD * pi) ** 3 * _sech(_ODD * pi * width / 2)).sum(0)


def _grid(xs, ys):
    return skfem.MeshTri.init_tensor(np.asarray(xs, float), np.asarray(ys, float))


PROBLEMS: dict[str, Problem] = {}

# Smooth solutions


def _cooled_plate(k, h, q):
    m, c = _slab_modes(h / k, 40)  # in y; each mode is sinh(m (2 - x)) in x
    along = (exp(-0.3 * m) - exp(-3.7 * m)) / (1 + exp(-4 * m))
    return q / k * (c * cos(0.6 * m) * along / m).sum(0)


PROBLEMS["cooled plate"] = problem(
    "smooth",
    """
    mesh = { rectangle = [[0, 0], [2, 1]], cells = [8, 4] }
    parameters.q = [10, 100]
    material = [{ conductivity = "k" }]
    boundary = [{ on = "left", flux = "q" }, { on = "right", temperature = 0 },
        { on = "top", convection = { h = "h", ambient = 0 } }]
    outputs.probe = { point = [0.3, 0.6] }""",
    _cooled_plate,
    STD,
    at={"q": 40},
    k=lognormal(1, 0.1),
    h=uniform(1, 4),
)


def _orthotropic_cube(q, kz):
    i, j = _ODD[:40, None], _ODD[None, :40]  # sines in x and y, solved exactly in z
    square = pi**2 * (i**2 + j**2)
    half = sqrt(square / kz) / 2
    return q * (64 / (pi**4 * i**2 * j**2 * square) * (1 - tanh(half) / half)).sum((0, 1))


PROBLEMS["orthotropic cube, P2"] = problem(
    "smooth",
    """
    mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [4, 4, 4], order = 2 }
    material = [{ conductivity = [1, 1, "kz"], source = "q" }]
    boundary = [{ temperature = 0 }]
    outputs.average = { average = "all" }""",
    _orthotropic_cube,
    q=normal(100, 10),
    kz=lognormal(0.5, 0.3),
)


def _sheet_model(random):
    return heatrb.FormModel(
        skfem.MeshTri().refined(2),
        skfem.ElementTriP2(),
        [heatrb.Term(laplace, "k"), heatrb.Term(mass, "loss"), heatrb.Term(unit_load, "q")],
        {"q": (10, 100)},
        random,
        fixed={"all": 0},
        outputs={"average": unit_load},
    )


def _sheet(k, loss, q):
    m = sqrt((_ODD * pi) ** 2 + loss / k)
    return q / k * (8 / (_ODD * pi * m) ** 2 * (1 - 2 * tanh(m / 2) / m)).sum(0)


PROBLEMS["sheet with cooled faces, P2 form"] = problem(
    "smooth", _sheet_model, _sheet, at={"q": 70}, k=lognormal(1, 0.15), loss=uniform(10, 30)
)

PROBLEMS["bar of random width"] = problem(
    "smooth",
    """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [6, 6], map = ["x * width", "y"] }
    material = [{ conductivity = 1, source = "q" }]
    boundary = [{ temperature = 0 }]
    outputs.centre = { point = [0.5, 0.5] }""",
    lambda q, width: q * _torsion_centre(width),
    ("quantile", 0.95),
    q=normal(100, 8),
    width=uniform(1.2, 1.6),
)

# Corners


def _motz(point):
    """Motz's problem with 1 on x = 1, by least squares in the modes r^(n+1/2) cos((n+1/2) phi).

    The modes meet the conditions on y = 0. The first coefficient is 401.16245 / 500.
    """
    power = np.arange(30) + 0.5
    s = np.linspace(0, 1, 60)[:, None]
    rows = [
        ((1 + 1j * s) ** power).real,
        (power * (2 * s - 1 + 1j) ** (power - 1)).imag / 30,
        (power * (-1 + 1j * s) ** (power - 1)).real / 30,
    ]
    weights = np.linalg.lstsq(np.vstack(rows), np.repeat([1.0, 0, 0], len(s)))[0]
    return (point**power).real @ weights


PROBLEMS["Motz"] = problem(
    "corner",
    """
    mesh = { rectangle = [[-1, 0], [1, 1]], cells = [16, 8] }
    material = [{ conductivity = 1 }]
    boundary = [{ on = { where = "y < 1e-6 and x < 0" }, temperature = "cold" },
        { on = "right", temperature = "hot" }]
    outputs.probe = { point = [0.25, 0.25] }""",
    lambda hot, cold: cold + (hot - cold) * _motz(0.25 + 0.25j),
    hot=normal(500, 25),
    cold=uniform(-20, 20),
)

# The integral of u where -div grad u = 1 on the L of three unit squares, with u = 0 on the rim. It
# is the usual reference value of adaptive finite elements, the squared energy norm. P4 elements in
# plain scikit-fem, graded towards the corner, give the lower bound 0.21407576.
_L_INTEGRAL = 0.2140758

PROBLEMS["heated L, P2"] = problem(
    "corner",
    """
    mesh = { file = "part.msh", order = 2 }
    parameters.q = [1, 20]
    material = [{ conductivity = "k", source = "q" }]
    boundary = [{ temperature = 0 }]
    outputs.average = { average = "all" }""",
    lambda k, q: q / k * _L_INTEGRAL / 3,
    at={"q": 12},
    mesh=lambda: [skfem.MeshTri.init_lshaped().refined(1)],
    k=lognormal(2, 0.2),
)


def _corner_modes(x, y, a, b):
    """Two harmonic modes that vanish on both sides of the L's missing first quadrant."""
    r, angle = np.hypot(x, y), np.arctan2(x - y, -x - y) + 3 * pi / 4
    return a * r ** (2 / 3) * sin(2 * angle / 3) + b * r ** (4 / 3) * sin(4 * angle / 3)


def _corner_model(random):
    return heatrb.FormModel(
        skfem.MeshTri.init_lshaped().refined(2),
        skfem.ElementTriP1(),
        [laplace],
        random=random,
        fixed={"all": lambda w: _corner_modes(*w.x, w.a, w.b)},
        outputs={"probe": lambda w: (w.basis.probes(np.array([[-0.3], [-0.1]])) @ w.u)[0]},
    )


PROBLEMS["re-entrant corner, form"] = problem(
    "corner",
    _corner_model,
    lambda a, b: _corner_modes(-0.3, -0.1, a, b),
    a=normal(10, 1),
    b=uniform(0, 6),
)

# Contact resistance

_JOINT = """
    mesh = { rectangle = [[0, 0], [1, 0.5]], cells = [6, 4] }
    material = [{ conductivity = 1 }, { region = { where = "y > 0.25" }, conductivity = 4 }]
    contact = [{ between = [{ where = "y < 0.25" }, { where = "y > 0.25" }], resistance = "gap" }]
    boundary = [{ on = "bottom", temperature = 0 }, { on = "top", flux = "q * (1 + cos(pi*x))" }]
    outputs.probe = { point = [0, 0.5] }"""


def _joint(q, gap):
    return q * (0.25 + gap + 0.25 / 4 + _impedance(pi, [(0.25, 1, 0), (0.25, 4, gap)]))


PROBLEMS["joint, matching"] = problem(
    "contact", _JOINT, _joint, q=normal(50, 4), gap=lognormal(0.1, 0.4)
)

PROBLEMS["joint, not matching"] = problem(
    "contact",
    """
    mesh = { file = "part.msh" }
    parameters.k = [2, 10]
    material = [{ conductivity = 1 }, { region = "piece2", conductivity = "k" }]
    contact = [{ between = ["piece1", "piece2"], resistance = "gap" }]
    boundary = [{ on = { where = "y < 1e-6" }, temperature = 0 },
        { on = { where = "y > 0.49999 and x < 0.25" }, flux = "q" }]
    outputs.heater = { boundary_average = { where = "y > 0.49999 and x < 0.25" } }""",
    lambda q, gap, k: q * _under_heater(0.25, 1, [(0.3, 1, 0), (0.2, k, gap)]),
    at={"k": 3},
    mesh=lambda: [
        _grid(np.linspace(0, 1, 6), np.linspace(0, 0.3, 3)),
        _grid(np.linspace(0, 1, 9), np.linspace(0.3, 0.5, 3)),
    ],
    q=uniform(80, 120),
    gap=lognormal(0.05, 0.5),
)

PROBLEMS["pipe in a sleeve"] = problem(
    "contact",
    """
    mesh = { rectangle = [[0.01, 0], [0.05, 0.01]], cells = [4, 1], axisymmetric = true }
    material = [{ conductivity = 15 }, { region = { where = "x > 0.02" }, conductivity = 2 }]
    contact = [{ between = [{ where = "x < 0.02" }, { where = "x > 0.02" }], resistance = "gap" }]
    boundary = [{ on = "left", flux = "q" }, { on = "right", temperature = 20 }]
    outputs.bore = { boundary_average = "left" }""",
    # Resistances in series.
    lambda q, gap: 20 + q * 0.01 * (log(2) / 15 + gap / 0.02 + log(2.5) / 2),
    ("quantile", 0.9),
    atol=0.1,
    q=lognormal(2e4, 0.1),
    gap=uniform(1e-3, 4e-3),
)

# Thin layers

PROBLEMS["foil, one cell across"] = problem(
    "thin layer",
    """
    mesh = { file = "part.msh" }
    material = [{ conductivity = 1 }, { region = { where = "y > 0.38" }, conductivity = "foil" },
        { region = { where = "0.38 < y < 0.39" }, conductivity = "glue" }]
    boundary = [{ on = { where = "y < 1e-6" }, temperature = 0 },
        { on = { where = "y > 0.39999 and x < 0.2" }, flux = 100 }]
    outputs.heater = { boundary_average = { where = "y > 0.39999 and x < 0.2" } }""",
    lambda foil, glue: (
        100 * _under_heater(0.2, 1, [(0.38, 1, 0), (0.01, glue, 0), (0.01, foil, 0)])
    ),
    mesh=lambda: [_grid(np.linspace(0, 1, 11), [0, 0.13, 0.26, 0.38, 0.39, 0.4])],
    foil=uniform(15, 25),
    glue=lognormal(0.05, 0.3),
)

PROBLEMS["long fin"] = problem(
    "thin layer",
    """
    mesh = { rectangle = [[0, 0], [0.3, 0.02]], cells = [12, 1] }
    parameters.h = [20, 200]
    material = [{ conductivity = "k", thickness = 0.002, source = "-2 * h * T / 0.002" }]
    boundary = [{ on = "left", flux = "q" }]
    outputs.root = { boundary_average = "left" }""",
    # The fin equation with m^2 = 2 h / (k d): the heat is gone within a tenth of the length.
    lambda k, q, h: q / sqrt(1000 * h * k) / tanh(0.3 * sqrt(1000 * h / k)),
    at={"h": 60},
    k=lognormal(45, 0.1),
    q=normal(1e5, 1e4),
)

PROBLEMS["barrier in an expression"] = problem(
    "thin layer",
    """
    mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [10, 1] }
    material = [{ conductivity = "where(abs(x - 0.5) < 0.001, barrier, 1)" }]
    boundary = [{ on = "left", flux = "q" }, { on = "right", temperature = 0 }]
    outputs.hot = { boundary_average = "left" }""",
    lambda q, barrier: q * (0.998 + 0.002 / barrier),
    q=normal(1, 0.05),
    barrier=lognormal(0.02, 0.3),
)

PROBLEMS["narrow source in an expression"] = problem(
    "thin layer",
    """
    mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [10, 1] }
    constants.bell = "exp(-((x - 0.5) / 0.0005)^2) / (0.0005 * sqrt(pi))"
    material = [{ conductivity = 1, source = "q + wire * bell" }]
    boundary = [{ on = ["left", "right"], temperature = 0 }]
    outputs.average = { average = "all" }""",
    # A unit source at s adds s (1 - s) / 2 to the average. The bell's variance is 0.0005^2 / 2.
    lambda q, wire: q / 12 + wire * (1 / 8 - 0.0005**2 / 4),
    q=normal(10, 1),
    wire=uniform(0.4, 1),
)

# Polygons that stand for curves

PROBLEMS["disc"] = problem(
    "curve",
    """
    mesh = { file = "part.msh" }
    parameters.h = [1, 10]
    material = [{ conductivity = "k", source = "q" }]
    boundary = [{ convection = { h = "h", ambient = 0 } }]
    outputs.average = { average = "all" }""",
    lambda q, k, h: q / (2 * h) + q / (8 * k),
    at={"h": 4},
    mesh=lambda finer=0: [skfem.MeshTri.init_circle(2 + finer)],
    q=uniform(80, 120),
    k=lognormal(1, 0.2),
)

PROBLEMS["annulus, P2"] = problem(
    "curve",
    """
    mesh = { file = "part.msh", order = 2 }
    material = [{ conductivity = "k" }]
    boundary = [{ temperature = 0 }, { on = { where = "hypot(x, y) < 0.7" }, flux = "q" }]
    outputs.bore = { boundary_average = { where = "hypot(x, y) < 0.7" } }""",
    lambda q, k: q * 0.4 * log(2.5) / k,
    mesh=lambda finer=0: [ring_mesh(0.4, 1, 3 * 2**finer, 20 * 2**finer)],
    q=normal(100, 10),
    k=uniform(0.8, 1.4),
)

PROBLEMS["ball"] = problem(
    "curve",
    """
    mesh = { file = "part.msh" }
    material = [{ conductivity = "k", source = 60 }]
    boundary = [{ convection = { h = "h", ambient = 0 } }]
    outputs.centre = { point = [0, 0, 0] }""",
    lambda k, h: 20 / h + 10 / k,
    mesh=lambda finer=0: [skfem.MeshTet.init_ball(3 + finer)],
    k=lognormal(1, 0.15),
    h=uniform(3, 7),
)

# Maxima between nodes

PROBLEMS["cubic's peak, P2"] = problem(
    "maximum",
    """
    mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [5, 1], order = 2 }
    material = [{ conductivity = 1, source = "6 * q * x" }]
    boundary = [{ on = ["left", "right"], temperature = 0 }]
    outputs.peak = { maximum = "all" }""",
    lambda q: q * 2 / sqrt(27),  # u = q (x - x^3)
    q=normal(1, 0.1),
)

PROBLEMS["skewed hill"] = problem(
    "maximum",
    """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 7] }
    parameters.q = [10, 100]
    material = [{ conductivity = "k", source = "q * (6*x + pi^2 * (x - x^3)) * sin(pi*y)" }]
    boundary = [{ temperature = 0 }]
    outputs.peak = { maximum = "all" }""",
    lambda k, q: q / k * 2 / sqrt(27),  # u = q / k (x - x^3) sin(pi y)
    at={"q": 30},
    k=uniform(0.7, 1.3),
)


def _wall_model(random):
    sides = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 1 - 1e-9}
    return heatrb.FormModel(
        _grid(np.linspace(0, 1, 6), [0, 0.2]).with_boundaries(sides),
        skfem.ElementTriP1(),
        [laplace, heatrb.Term(unit_load, "q")],
        random=random,
        fixed={"left": 0, "right": "warm"},
        outputs={"peak": lambda w: w.u.max()},
    )


PROBLEMS["wandering peak, form"] = problem(
    "maximum",
    _wall_model,
    lambda q, warm: q / 8 + warm / 2 + warm**2 / (2 * q),  # at x = 1/2 + warm / q
    q=uniform(80, 120),
    warm=uniform(0, 20),
)

# Heat flows

PROBLEMS["flow across a plate"] = problem(
    "flow",
    """
    mesh = { rectangle = [[0, 0], [1, 0.75]], cells = [8, 6] }
    material = [{ conductivity = [1, "ky"] }]
    boundary = [{ on = ["left", "bottom"], temperature = 0 },
        { on = "top", temperature = "hot * sin(pi*x/2)" }]
    outputs.flow = { heat_flow = "bottom" }""",
    # u = hot sin(pi x / 2) sinh(m y) / sinh(0.75 m), with m = pi / (2 sqrt(ky)).
    lambda hot, ky: hot * sqrt(ky) / sinh(0.375 * pi / sqrt(ky)),
    hot=normal(100, 5),
    ky=lognormal(1, 0.2),
)


def _thick_fin(k, h, root):
    m, c = _slab_modes(0.25 * h / k, 150)
    return k * root * (c * sin(m) * tanh(4 * m)).sum(0)


PROBLEMS["flow from a thick fin, P2"] = problem(
    "flow",
    """
    mesh = { rectangle = [[0, 0], [1, 0.25]], cells = [5, 2], order = 2 }
    parameters.root = [20, 100]
    material = [{ conductivity = "k" }]
    boundary = [{ on = "left", temperature = "root" },
        { on = "top", convection = { h = "h", ambient = 0 } }]
    outputs.flow = { heat_flow = "top" }""",
    _thick_fin,
    at={"root": 60},
    k=uniform(0.8, 1.2),
    h=lognormal(3, 0.2),
)


def _billet_end(q, h):
    # Modes J0(m r) in the radius. Each is 1 - b cosh(m y) along the axis, with b from the cooling.
    m = _J0_ZEROS
    slope = h * tanh(m / 2) / (m * tanh(m / 2) + h)
    return q * (4 * pi / m**3 * slope).sum(0)


PROBLEMS["flow from a billet's end"] = problem(
    "flow",
    """
    mesh = { rectangle = [[0, 0], [1, 0.5]], cells = [8, 4], axisymmetric = true }
    material = [{ conductivity = 1, source = "q" }]
    boundary = [{ on = "right", temperature = 0 },
        { on = "top", convection = { h = "h", ambient = 0 } }]
    outputs.flow = { heat_flow = "top" }""",
    _billet_end,
    STD,
    q=normal(100, 10),
    h=uniform(1, 5),
)

# Time

PROBLEMS["sudden start, P2"] = problem(
    "time",
    """
    mesh = { rectangle = [[0, 0], [0.1, 0.01]], cells = [6, 1], order = 2 }
    time = { end = 20, initial = 20 }
    material = [{ conductivity = "k", capacity = 4e6 }]
    boundary = [{ on = "left", temperature = "hot" }]
    outputs.probe = { point = [0.012, 0.005] }""",
    # A half-space. The far end's image adds under 1e-10 of the rise.
    lambda hot, k: 20 + (hot - 20) * special.erfc(0.012 / (2 * sqrt(k / 4e6 * 20))),
    atol=0.25,
    hot=normal(520, 20),
    k=uniform(34, 46),
)

PROBLEMS["least after a sudden start, P2"] = problem(
    "time",
    """
    mesh = { rectangle = [[0, 0], [1, 0.05]], cells = [20, 1], order = 2 }
    time = { end = 0.01, initial = "start", steps = 100 }
    material = [{ conductivity = 1, capacity = 1 }]
    boundary = [{ on = "left", temperature = "hot" }]
    outputs.least = { minimum = "all", time = "min" }""",
    lambda start, hot: start,  # the maximum principle
    atol=0.1,
    start=uniform(15, 25),
    hot=normal(200, 10),
)


def _cooling_bar(h, capacity, start):
    m, c = _slab_modes(h, 12)  # the product of two slabs
    return start * (c * sin(m) / m * exp(-(m**2) * 0.4 / capacity)).sum(0) ** 2


PROBLEMS["cooling bar, four steps"] = problem(
    "time",
    """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [6, 6] }
    parameters.start = [100, 900]
    time = { end = 0.4, initial = "start", steps = 4 }
    material = [{ conductivity = 1, capacity = "capacity" }]
    boundary = [{ on = ["right", "top"], convection = { h = "h", ambient = 0 } }]
    outputs.average = { average = "all" }""",
    _cooling_bar,
    at={"start": 600},
    h=lognormal(3, 0.25),
    capacity=uniform(0.9, 1.1),
)


def _quench_time(k, start):
    m = _J0_ZEROS[:20]
    c = 2 / (m * special.j1(m))
    fourier = bisect(lambda f: start * (c * exp(-(m**2) * f)).sum(0) - 300, 0.02, 2)
    return fourier * 0.02**2 * 4e6 / k


PROBLEMS["time to quench a rod"] = problem(
    "time",
    """
    mesh = { rectangle = [[0, 0], [0.02, 0.004]], cells = [6, 1], axisymmetric = true }
    time = { end = 30, initial = "start" }
    material = [{ conductivity = "k", capacity = 4e6 }]
    boundary = [{ on = "right", temperature = 0 }]
    outputs.cooled = { point = [0, 0.002], reaches = 300 }""",
    _quench_time,
    k=uniform(25, 35),
    start=uniform(800, 900),
)


def _pulse_peak(q, k):
    """A unit flux into an insulated slab until t = 0.05. The probe peaks where its rate is 0."""
    rate = k * (_N[:30] * pi) ** 2

    def modes(t):
        return 2 * cos(0.3 * pi * _N[:30]) * (exp(-rate * (t - 0.05)) - exp(-rate * t))

    peak = bisect(lambda t: modes(t).sum(0), 0.053, 0.3)
    return q * (0.05 + (modes(peak) / rate).sum(0))


PROBLEMS["peak after a pulse, 15 steps"] = problem(
    "time",
    """
    mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [10, 1] }
    time = { end = 0.25, initial = 0, steps = 15 }
    material = [{ conductivity = "k", capacity = 1 }]
    boundary = [{ on = "left", flux = "q * (t < 0.05)" }]
    outputs.peak = { point = [0.3, 0.05], time = "max" }""",
    _pulse_peak,
    q=normal(1000, 100),
    k=uniform(0.7, 1.3),
)

# Nonlinearity


def _from_kirchhoff(potential, slope):
    """The temperature whose Kirchhoff transform, T + slope T^2 / 2, is given."""
    return 2 * potential / (1 + sqrt(1 + 2 * slope * potential))


PROBLEMS["Kirchhoff square"] = problem(
    "nonlinear",
    """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8] }
    parameters.q = [500, 3000]
    material = [{ conductivity = "k * (1 + slope * T)", source = "q" }]
    boundary = [{ temperature = 0 }]
    outputs.centre = { point = [0.5, 0.5] }""",
    lambda k, slope, q: _from_kirchhoff(q / k * _torsion_centre(1), slope),
    at={"q": 2000},
    k=lognormal(1, 0.1),
    slope=uniform(0.005, 0.02),
)


def _radiating_rod(q, eps, k):
    skin = (q * 0.02 / 2 / (eps * 5.670374419e-8) + 300**4) ** 0.25  # the heat balance
    return skin + q * 0.02**2 / (8 * k)


PROBLEMS["radiating rod"] = problem(
    "nonlinear",
    """
    mesh = { rectangle = [[0, 0], [0.02, 0.005]], cells = [4, 1], axisymmetric = true }
    material = [{ conductivity = "k", source = "q" }]
    boundary = [{ on = "right", radiation = { emissivity = "eps", ambient = 300, unit = "K" } }]
    outputs.average = { average = "all" }""",
    _radiating_rod,
    atol=0.5,
    q=normal(3e6, 2e5),
    eps=uniform(0.6, 0.9),
    k=lognormal(1.2, 0.1),
)


def _kirchhoff_wall(q, slope):
    # The diffusivity is constant, so the transform solves the linear equation.
    m = _ODD[:20] * pi / 2
    return _from_kirchhoff(q * (1 - (2 / m**2 * exp(-(m**2) * 0.1)).sum(0)), slope)


PROBLEMS["Kirchhoff wall in time, P2"] = problem(
    "nonlinear",
    """
    mesh = { rectangle = [[0, 0], [1, 0.25]], cells = [2, 1], order = 2 }
    time = { end = 0.1, initial = 0, steps = 5 }
    material = [{ conductivity = "1 + slope * T", capacity = "1 + slope * T" }]
    boundary = [{ on = "left", flux = "q" }, { on = "right", temperature = 0 }]
    outputs.face = { boundary_average = "left" }""",
    _kirchhoff_wall,
    q=uniform(8, 12),
    slope=uniform(0.3, 0.7),
)

# Tails

PROBLEMS["sine on a square, 1e-4"] = problem(
    "tail",
    """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8] }
    material = [{ conductivity = "1 / resistivity", source = "2*pi^2 * sin(pi*x) * sin(pi*y)" }]
    boundary = [{ temperature = 0 }]
    outputs.average = { average = "all" }""",
    lambda resistivity: 4 / pi**2 * resistivity,
    ("above", 0.48811),
    resistivity=lognormal(1, 0.05),
)

PROBLEMS["hot joint, 1e-6"] = problem(
    "tail", _JOINT, _joint, ("above", 43.8), q=lognormal(50, 0.1), gap=lognormal(0.1, 0.2)
)

PROBLEMS["heated face in time, 1e-2"] = problem(
    "tail",
    """
    mesh = { rectangle = [[0, 0], [0.1, 0.01]], cells = [16, 1] }
    parameters.capacity = [3e6, 5e6]
    time = { end = 20, initial = 0, steps = 8 }
    material = [{ conductivity = "k", capacity = "capacity" }]
    boundary = [{ on = "left", flux = "q" }]
    outputs.face = { boundary_average = "left" }""",
    lambda q, k, capacity: 2 * q * sqrt(20 / (pi * k * capacity)),  # a half-space
    ("above", 255),
    at={"capacity": 3.6e6},
    q=normal(5e5, 4e4),
    k=uniform(34, 46),
)
