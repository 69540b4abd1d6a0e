"""Design and calibration problems with known answers, which the tests share."""

import numpy as np
from scipy import stats
from scipy.special import ndtr

import heatrb

CANTILEVER_AREA, CANTILEVER_RISK = 9.52027, 0.00135
CANTILEVER = {
    "minimize": "w * t",
    "subject_to": [
        f"probability(stress > R) <= {CANTILEVER_RISK}",
        f"probability(deflection > 2.2535) <= {CANTILEVER_RISK}",
    ],
}
BEAM_DATA = {"V": [12.84, 13.12, 12.13, 12.19, 12.67]}  # in millimetres


def cantilever() -> heatrb.Model:
    """From Dakota's manual."""

    def function(w, t, R, E, X, Y):
        return {
            "stress": 600 * Y / (w * t**2) + 600 * X / (w**2 * t),
            "deflection": 4e6 / (E * w * t) * np.hypot(Y / t**2, X / w**2),
        }

    normals = {"R": (40000, 2000), "E": (2.9e7, 1.45e6), "X": (500, 100), "Y": (1000, 100)}
    laws = {name: stats.norm(*each) for name, each in normals.items()}
    return heatrb.FunctionModel(function, {"w": (1, 4), "t": (1, 4)}, laws)


def cantilever_risks(w: float, t: float) -> tuple[float, float]:
    """The stress is normal. The deflection's follows by quadrature over both loads."""
    a, b = 600 / (w * t**2), 600 / (w**2 * t)
    stress = ndtr((1000 * a + 500 * b - 40000) / np.linalg.norm([100 * a, 100 * b, 2000]))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    loads = np.hypot((1000 + 100 * nodes[:, None]) / t**2, (500 + 100 * nodes) / w**2)
    least_modulus = 4e6 * loads / (w * t * 2.2535)
    return stress, weights @ ndtr((least_modulus - 2.9e7) / 1.45e6) @ weights / (2 * np.pi)


def beam() -> heatrb.Model:
    """From UQLab's examples. E is in GPa."""
    spread = np.sqrt(np.log(1 + 0.15**2))
    prior = stats.lognorm(spread, scale=30 * np.exp(-(spread**2) / 2))
    factor = 1e3 * 5 * 12000 * 5**4 / (32 * 1e9 * 0.15 * 0.3**3)
    return heatrb.FunctionModel(lambda E: {"V": factor / E}, random={"E": prior})


def cooling() -> heatrb.Model:
    """A body that cools, with a skewed prior, a bounded one and a normal one."""
    laws = {"rate": stats.lognorm(0.5), "start": stats.uniform(50, 50), "air": stats.norm(20, 3)}
    return heatrb.FunctionModel(
        lambda t, rate, start, air: {"T": air + (start - air) * np.exp(-rate * t)},
        {"t": (0, 3)},
        laws,
    )
