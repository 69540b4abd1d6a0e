"""Problems with known limits on coarse meshes, which the tests share.

Each is scaled by a random `gain` of mean 1. Where that does not scale the answer, it hardly varies.
"""

import math

_GAIN = 'random.gain = { law = "uniform", low = 0.999, high = 1.001 }\n'


def _bar(length: float, cells: int) -> str:
    corner = [length, length / cells]
    return f"mesh = {{ rectangle = [[0, 0], {corner}], cells = [{cells}, 1] }}\n"


_SINE = """
    material = [{ conductivity = 1, source = "gain * %d * pi^2 * sin(pi*x) * sin(pi*y)%s" }]
    boundary = [{ temperature = 0 }]
    outputs.average = { average = "all" }
    outputs.peak = { maximum = "all" }
    """
_SQUARE = "mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8], order = %d }\n"

# name: (the case, the limit of each output)
_PROBLEMS = {
    "sine on a square": (
        _SQUARE % 1 + _SINE % (2, "") + "outputs.point = { point = [0.3, 0.55] }",
        [4 / math.pi**2, 1, math.sin(0.3 * math.pi) * math.sin(0.55 * math.pi)],
    ),
    "the same, order 2": (_SQUARE % 2 + _SINE % (2, ""), [4 / math.pi**2, 1]),
    "sine in a cube": (
        "mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [6, 6, 6] }\n"
        + _SINE % (3, " * sin(pi*z)"),
        [8 / math.pi**3, 1],
    ),
    "NAFEMS hollow cylinder": (
        """
        mesh = { rectangle = [[0.02, 0], [0.1, 0.14]], cells = [8, 14], axisymmetric = true }
        material = [{ conductivity = 52 }]
        boundary = [{ on = { where = "x < 0.0201 and 0.04 < y < 0.1" }, flux = "5e5 * gain" },
            { on = ["top", "bottom", "right"], temperature = 273.15 }]
        outputs.point = { point = [0.04, 0.04] }""",
        [332.9705],
    ),
    "NAFEMS solid cylinder": (
        """
        mesh = { rectangle = [[0, 0], [0.1, 0.05]], cells = [10, 5], axisymmetric = true }
        material = [{ conductivity = 52 }]
        boundary = [{ on = { where = "x > 0.0999 and y > 0.03" }, flux = "5e5 * gain" },
            { on = "bottom", temperature = 0 }]
        outputs.point = { point = [0.1, 0.03] }""",
        [213.618],
    ),
    "NAFEMS T3": (
        _bar(0.1, 20)
        + """
        time = { end = 32, initial = 0, steps = 200 }
        material = [{ conductivity = 35, capacity = "7200 * 440.5" }]
        boundary = [{ on = "left", temperature = 0 },
            { on = "right", temperature = "100 * gain * sin(pi * t / 40)" }]
        outputs.point = { point = [0.08, 0] }""",
        [36.6031],
    ),
    "Wilson, Rydin and Orivuori": (
        """
        mesh = { rectangle = [[0, 0], [3, 3]], cells = [4, 4] }
        time = { end = 17.25, initial = 0, steps = 100 }
        material = [{ conductivity = "1 + T/2", capacity = "1 + T/2" }]
        boundary = [{ on = ["left", "bottom"], flux = "gain" },
            { on = ["right", "top"], temperature = 1 }]
        outputs.near = { average = { where = "x < 1.5 and y < 1.5" } }
        outputs.far = { average = { where = "x > 1.5 and y > 1.5" } }
        outputs.side = { average = { where = "x > 1.5 and y < 1.5" } }""",
        [2.37956, 1.19689, 1.58532],
    ),
}
KNOWN = {name: (_GAIN + text, limits) for name, (text, limits) in _PROBLEMS.items()}
