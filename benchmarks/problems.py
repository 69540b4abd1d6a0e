"""Problems with known answers, which the tests share."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import heatrb
from heatrb.studies.paper.heat import gauss_mean
from heatrb.studies.paper.problems import PROBLEMS

CASES = Path(__file__).resolve().parents[1] / "cases"


class Problem(NamedTuple):
    model: heatrb.Model
    mean: Callable[..., float]  # of the parameters, in declared order
    queries: tuple[float | tuple[float, ...], ...]


def edited_case(name: str, **replacements: str) -> heatrb.Case:
    """A bundled case with the values of some keys replaced."""
    lines = (CASES / f"{name}.toml").read_text("utf-8").splitlines()
    keys = [line.partition(" = ")[0] for line in lines]
    assert set(replacements) <= set(keys)
    text = "\n".join(
        f"{key} = {replacements[key]}" if key in replacements else line
        for key, line in zip(keys, lines, strict=True)
    )
    return case_from_text(text.replace("../meshes", (CASES.parent / "meshes").as_posix()))


def refined_text(name: str, times: int) -> str:
    """A bundled case that answers for its mesh, which is refined and found from any folder."""
    text = (CASES / f"{name}.toml").read_text("utf-8")
    text = text.replace("[mesh]", f"[mesh]\nrefine = {times}")
    text = text.replace("converge = true", "converge = false\nmesh_error = false")
    return text.replace("../meshes", (CASES.parent / "meshes").as_posix())


def case_from_text(text: str) -> heatrb.Case:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.toml"
        path.write_text(text, "utf-8")
        return heatrb.load_case(path)


def heat_model(cells: int) -> heatrb.Model:
    return edited_case("heat", cells=f"[{cells}, {cells}]").model


def heat(model: heatrb.Model) -> Problem:
    return Problem(model, partial(gauss_mean, model), (1, 4, 7.3, 9.7))


def coarse_heat() -> Problem:
    return heat(heat_model(8))


def _explicit(name: str, queries: tuple[float, ...]) -> Problem:
    model = heatrb.load_case(CASES / f"{name}.toml").model
    return Problem(model, partial(PROBLEMS[name].exact_mean, model), queries)


def hat() -> Problem:
    return _explicit("hat", (0.1, 0.9, 1.7, 2.9))


def root() -> Problem:
    return _explicit("sqrt", (0.03, 0.3, 0.6, 0.95))


def lognormal() -> Problem:
    """Skewed: a sample that misses the tail looks precise."""
    model = heatrb.FunctionModel(lambda mu, z: np.exp(mu * z), {"mu": (0, 1)}, {"z": stats.norm()})
    return Problem(model, lambda mu: np.exp(mu**2 / 2), (0.1, 0.4, 0.8, 1.0))


def put() -> Problem:
    """The residual lives on a short interval, which few rows can miss."""

    def mean(mu):
        return mu * stats.norm.cdf(np.log(mu)) - np.exp(0.5) * stats.norm.cdf(np.log(mu) - 1)

    model = heatrb.FunctionModel(
        lambda mu, z: np.maximum(mu - np.exp(z), 0), {"mu": (0.5, 2)}, {"z": stats.norm()}
    )
    return Problem(model, mean, (0.53, 0.9, 1.3, 1.9))


def two_lognormals() -> Problem:
    """Skewed, with several inputs and parameters."""
    weights = 1 / np.arange(1, 7)
    weights /= np.linalg.norm(weights)
    model = heatrb.FunctionModel(
        lambda a, b, **z: np.exp(b * (weights @ np.array(list(z.values())))) + np.exp(-a * z["z1"]),
        {"a": (0, 1), "b": (0.2, 1)},
        {f"z{k}": stats.norm() for k in range(6)},
    )
    queries = ((0.1, 0.3), (0.5, 0.6), (0.9, 0.85), (1, 1))
    return Problem(model, lambda a, b: np.exp(a**2 / 2) + np.exp(b**2 / 2), queries)


def switch() -> Problem:
    """A parameter is the chance that the output is ten times its usual value."""
    model = heatrb.FunctionModel(
        lambda p, u: np.where(u < p, 10.0, 1.0), {"p": (0.001, 0.05)}, {"u": stats.uniform()}
    )
    return Problem(model, lambda p: 1 + 9 * p, (0.001, 0.0039, 0.02, 0.05))


def thermostat() -> Problem:
    """A smooth output that drops once it passes a set point, which is the parameter."""

    def temperature(point, load, air):
        free = 4 * load + 3 * air
        return 50 + free - 6 * (free > point)

    laws = dict.fromkeys(("load", "air"), stats.norm())
    model = heatrb.FunctionModel(temperature, {"point": (0, 15)}, laws)
    return Problem(model, lambda point: 50 - 6 * stats.norm.sf(point / 5), (0, 6, 11, 15))


def fixed_switch() -> Problem:
    """The switch lies just beside the edge of a stratum, so that all replicates tend to agree."""
    laws = dict.fromkeys("uv", stats.uniform())
    model = heatrb.FunctionModel(lambda mu, u, v: 1 + v + mu * (u < 0.1255), {"mu": (1, 5)}, laws)
    return Problem(model, lambda mu: 1.5 + 0.1255 * mu, (1, 2, 3.5, 5))


def fin_formula() -> Problem:
    """The heat that a fin of length mu carries. No constant of the method was set on it."""

    def heat_flow(mu, h, k):
        return np.sqrt(h * k) * np.tanh(mu * np.sqrt(h / k))

    def mean(mu):
        scores, by_score = special.roots_hermitenorm(60)
        k, by_k = special.roots_genlaguerre(60, 11)
        values = heat_flow(mu, np.exp(0.4 * scores[:, None]), k / 12)
        return by_score @ values @ by_k / (by_score.sum() * by_k.sum())

    laws = {"h": stats.lognorm(0.4), "k": stats.gamma(12, scale=1 / 12)}
    return Problem(
        heatrb.FunctionModel(heat_flow, {"mu": (0.2, 3)}, laws), mean, (0.2, 0.9, 1.8, 3)
    )


def weibull_power() -> Problem:
    """Skewed at the far corner. No constant of the method was set on it."""
    laws = {"w": stats.weibull_min(2), "b": stats.beta(2, 5), "u": stats.uniform()}
    model = heatrb.FunctionModel(
        lambda n, c, w, b, u: w**n * (1 + c * b) + u**n, {"n": (0.5, 3), "c": (0, 4)}, laws
    )

    def mean(n, c):
        return special.gamma(1 + n / 2) * (1 + 2 * c / 7) + 1 / (n + 1)

    return Problem(model, mean, ((0.5, 0), (1.3, 3), (2.2, 1), (3, 4)))


def fuse() -> Problem:
    """Joule heating, which a current past the rating cuts off. No constant was set on it."""
    laws = {"current": stats.lognorm(0.3), "air": stats.uniform(0.5, 1)}
    model = heatrb.FunctionModel(
        lambda rating, current, air: air + current**2 * (current < rating),
        {"rating": (1, 2.5)},
        laws,
    )

    def mean(rating):
        return 1 + np.exp(0.18) * stats.norm.cdf(np.log(rating) / 0.3 - 0.6)

    return Problem(model, mean, (1, 1.45, 2, 2.5))


def sobol_sample(model: heatrb.Model, count: int, seed: int) -> np.ndarray:
    """By SciPy's scrambling, which shares nothing with heatrb's."""
    cube = stats.qmc.Sobol(model.random.size, rng=seed).random(count)
    return model.random.from_cube(cube + 2.0**-31)


def forty_inputs() -> Problem:
    """The last point is the corner where the output varies most, and is most skewed."""
    model = heatrb.load_case(CASES / "field40.toml").model

    def mean(*values):
        mu = dict(zip(model.parameters, values, strict=True))
        return np.mean([model.evaluate(mu, sobol_sample(model, 2**17, k)) for k in range(4)])

    return Problem(model, mean, ((0.2, 3, 0.3), (0.5, 1, 1), (0.8, 0.4, 4), (1, 0.1, 10)))


def ishigami() -> heatrb.Model:
    def function(b, x1, x2, x3):
        return np.sin(x1) + 7 * np.sin(x2) ** 2 + b * x3**4 * np.sin(x1)

    inputs = dict.fromkeys(("x1", "x2", "x3"), stats.uniform(-np.pi, 2 * np.pi))
    return heatrb.FunctionModel(function, {"b": (0.05, 0.2)}, inputs)


def ishigami_variances(b: float) -> dict[str, float]:
    """The terms of its variance: of x1, of x2, and of x1 with x3."""
    return {"1": (1 + b * np.pi**4 / 5) ** 2 / 2, "2": 49 / 8, "13": 8 * b**2 * np.pi**8 / 225}
