"""Small probabilities with several causes, and their exact values.

The causes of each problem rest on separate inputs, so its probability is that of a union of
independent events, unless it says otherwise. Do not tune anything on those that are held out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import heatrb
from benchmarks.problems import case_from_text

_TAIL = stats.norm.sf


class Problem(NamedTuple):
    make: Callable  # gives the model or the case
    threshold: float
    exact: float
    options: dict  # of heatrb.probability


def _union(*chances):
    return -np.expm1(np.log1p(-np.array(chances)).sum())


def _function(function, count, **others):
    """A model of `count` standard normals, which it takes as columns, and of other inputs."""
    laws = {f"x{k}": stats.norm() for k in range(count)} | others

    def named(**inputs):
        x = np.column_stack([inputs.pop(f"x{k}") for k in range(count)])
        return function(x, **inputs)

    return lambda: heatrb.FunctionModel(named, random=laws, outputs=["f"])


def _total(x):
    """A standard normal that all columns share in."""
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def _two_spots(x):
    """The first is the hotter in the bulk, and the second only in the tail."""
    return np.maximum(95 + x[:, 0], 40 + 15 * _total(x[:, 1:]))


def _strip(body, normals, conductivity="1"):
    laws = "\n".join(
        f'random.x{k} = {{ law = "normal", mean = 0, std = 1 }}' for k in range(normals)
    )
    head = f"""
        mesh = {{ rectangle = [[0, 0], [1, 0.1]], cells = [20, 4] }}
        outputs.peak = {{ maximum = "all" }}
        method.mesh_error = false
        {laws}
        {body}
    """
    material = "" if "material" in body else f'material = [{{ conductivity = "{conductivity}" }}]'
    return lambda: case_from_text(head + material)


def _ends(left, right):
    """By the maximum principle, the hotter end is the peak."""
    return f"""boundary = [{{ on = "left", temperature = "{left}" }},
        {{ on = "right", temperature = "{right}" }}]"""


def _sum_of(numbers):
    return f"({' + '.join(f'x{k}' for k in numbers)}) / sqrt({len(numbers)})"


def _parabola(distance, bend):
    """P(a > distance + bend b^2), for standard normals a and b."""
    return integrate.quad(lambda b: stats.norm.pdf(b) * _TAIL(distance + bend * b**2), -12, 12)[0]


_NONE, _GALERKIN = {"surrogate": "none"}, {"surrogate": "galerkin"}
_REGRESSION = {"surrogate": "regression", "max_solves": 400}

# With a unit flux times q, the far end is at q (1 + resistance).
_DEBONDED = """
    random.w = { law = "discrete", values = [0, 1], weights = [0.9999, 0.0001] }
    constants.gap = "1e-7 + w / 5"
    contact = [{ between = [{ where = "x < 0.5" }, { where = "x > 0.5" }], resistance = "gap" }]
    boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = "100 + 5 * x0" }]"""

TUNED = {
    "two hot spots, 20 inputs": Problem(
        _function(_two_spots, 20), 100, _union(_TAIL(5), _TAIL(4)), _NONE
    ),
    "two hot spots, 100 inputs": Problem(
        _function(_two_spots, 100), 100, _union(_TAIL(5), _TAIL(4)), _NONE
    ),
    "a hidden jump beside a trend": Problem(
        _function(lambda x: x[:, 0] + 9 * (x[:, 1] + x[:, 2] < -5.6 * 2**0.5), 6),
        5.7,
        _TAIL(5.6) * _TAIL(-3.3) + _TAIL(-5.6) * _TAIL(5.7),
        _NONE,
    ),
    "twelve chips": Problem(
        _function(lambda x: (x * np.linspace(1, 0.9, 12)).max(axis=1), 12),
        4.8,
        _union(*_TAIL(4.8 / np.linspace(1, 0.9, 12))),
        _NONE,
    ),
    "a debonded joint": Problem(
        _strip(_DEBONDED, 1),
        122,
        0.9999 * _TAIL(4.4) + 1e-4 * _TAIL((122 / 1.2 - 100) / 5),
        _GALERKIN,
    ),
    "two heated ends": Problem(
        _strip(_ends("95 + x0", f"25 + 15 * {_sum_of(range(1, 10))}"), 10),
        100.4,
        _union(_TAIL(5.4), _TAIL(75.4 / 15)),
        _GALERKIN,
    ),
    "two chips, nonlinear": Problem(
        _strip(_ends("50 + 4 * x0", "exp(1.0485 + 0.8 * x1)"), 2, "1 + 1e-3 * T"),
        70,
        _union(_TAIL(5), _TAIL((np.log(70) - 1.0485) / 0.8)),
        _REGRESSION,
    ),
    "both signs of a product": Problem(
        _function(lambda x: (2 + x[:, 0] / 4) * x[:, 1] ** 2, 2),
        40,
        integrate.quad(lambda a: 2 * stats.norm.pdf(a) * _TAIL((160 / (8 + a)) ** 0.5), -7.9, 9)[0],
        _REGRESSION,
    ),
}

HELD_OUT = {
    "a bowl, a dome and a plane": Problem(
        _function(
            lambda x: np.max(
                [
                    x[:, 0] - 0.3 * x[:, 1] ** 2 + 0.5,
                    3 * (x[:, 2] + 0.04 * x[:, 3] ** 2) - 10.9,
                    8 * _total(x[:, 4:]) - 35,
                ],
                axis=0,
            ),
            40,
        ),
        5,
        _union(_parabola(4.5, 0.3), _parabola(5.3, -0.04), _TAIL(5)),
        _NONE,
    ),
    "a rare middle value": Problem(
        _function(
            lambda x, mode: x[:, 0] + 4 * (mode == 1) + 0.3 * (mode == 2),
            3,
            mode=stats.rv_discrete(values=([0, 1, 2], [0.6, 1e-6, 0.4 - 1e-6])),
        ),
        5.8,
        0.6 * _TAIL(5.8) + 1e-6 * _TAIL(1.8) + (0.4 - 1e-6) * _TAIL(5.5),
        _NONE,
    ),
    "a fan that trips": Problem(
        _strip(
            """random.u = { law = "uniform", low = 0, high = 1 }
            constants.film = "where(u < 3e-6, 0.5, 4)"
            boundary = [{ on = "left", convection = { h = "film", ambient = 0 } },
                { on = "right", flux = "10 * exp(0.2 * x0)" }]""",
            1,
        ),
        33,
        (1 - 3e-6) * _TAIL(np.log(3.3 / 1.25) / 0.2) + 3e-6 * _TAIL(np.log(1.1) / 0.2),
        _GALERKIN,
    ),
    "a clogged channel": Problem(
        _function(
            lambda x, clog: 60 + 3 * x[:, 0] + 2 * x[:, 1] + clog * (10 + x[:, 2]),
            3,
            clog=stats.bernoulli(2e-5),
        ),
        75,
        (1 - 2e-5) * _TAIL(15 / 13**0.5) + 2e-5 * _TAIL(5 / 14**0.5),
        _REGRESSION,
    ),
}
