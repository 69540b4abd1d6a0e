"""Laws, exact statistics and mesh files for the problems with exact answers.

A problem's *response* is its exact output, as a NumPy function of the parameters and random inputs.
Neither a response nor a statistic of it uses heatrb.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.stats and scipy.optimize on first use
import skfem
from scipy import special

import heatrb

MEAN, STD = ("mean",), ("std",)
GAUSS_POINTS = 10  # for each input of a mean or a standard deviation; a tail takes thrice as many


class Problem(NamedTuple):
    kind: str
    make: Callable[[Path], heatrb.Case | heatrb.Model]  # writes its files into an empty folder
    at: dict[str, float]
    statistic: tuple  # ("mean",), ("std",), ("quantile", level) or ("above", threshold)
    exact: float


class Law(NamedTuple):
    """The law of a random input, as a function of a standard variable."""

    toml: str
    frozen: Callable  # gives the SciPy distribution
    value: Callable  # of a standard normal, or of a uniform variable on [-1, 1]
    rule: Callable  # the Gauss rule for that variable


def uniform(low, high):
    return Law(
        f'{{ law = "uniform", low = {low}, high = {high} }}',
        lambda: scipy.stats.uniform(low, high - low),
        lambda s: low + (high - low) * (s + 1) / 2,
        special.roots_legendre,
    )


def normal(mean, std):
    return Law(
        f'{{ law = "normal", mean = {mean}, std = {std} }}',
        lambda: scipy.stats.norm(mean, std),
        lambda s: mean + std * s,
        special.roots_hermitenorm,
    )


def lognormal(median, log_std):
    return Law(
        f'{{ law = "lognormal", log_mean = {np.log(median)}, log_std = {log_std} }}',
        lambda: scipy.stats.lognorm(log_std, scale=median),
        lambda s: median * np.exp(log_std * s),
        special.roots_hermitenorm,
    )


def bisect(function, low, high):
    """The root of a function that changes sign once between two bounds, for arrays."""
    sign = np.sign(function(low))
    for _ in range(48):
        middle = (low + high) / 2
        is_past = np.sign(function(middle)) != sign
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return (low + high) / 2


def _gauss_grid(laws, points):
    """The tensor Gauss rule: the values of each input by name, and weights that sum to 1."""
    rules = [law.rule(points) for law in laws.values()]
    grids = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    values = {name: laws[name].value(grid.ravel()) for name, grid in zip(laws, grids, strict=True)}
    weights = functools.reduce(np.kron, (each for _, each in rules), np.ones(1))
    return values, weights / weights.sum()


def exact_statistic(response, laws, statistic, points=GAUSS_POINTS):
    """A statistic of a response, by Gauss quadrature.

    For a quantile or a probability, the first input must be normal or lognormal, and the response
    must rise with it. That input is integrated in closed form, from where the threshold is crossed.
    """
    if statistic in (MEAN, STD):
        inputs, weights = _gauss_grid(laws, points)
        values = response(**inputs)
        mean = weights @ values
        return float(mean if statistic == MEAN else np.sqrt(weights @ (values - mean) ** 2))

    first, *rest = laws
    assert laws[first].rule is special.roots_hermitenorm
    others, weights = _gauss_grid({name: laws[name] for name in rest}, 3 * points)
    edge = np.full(len(weights), 12.0)  # in standard deviations

    def along(s):
        return response(**{first: laws[first].value(s)}, **others)

    def above(threshold):
        crossing = bisect(lambda s: along(s) - threshold, -edge, edge)
        return weights @ special.ndtr(-np.where(along(-edge) > threshold, -edge, crossing))

    name, number = statistic
    if name == "above":
        return float(above(number))
    given_others = along(special.ndtri(number) + 0 * edge)  # these quantiles bracket the answer
    low, high = given_others.min(), given_others.max()
    return float(scipy.optimize.brentq(lambda v: above(v) - (1 - number), low, high, rtol=1e-10))


class CaseMaker(NamedTuple):
    """A case's text and mesh. The response and the laws are kept to check the exact value."""

    text: str
    mesh: Callable | None  # gives the pieces of part.msh, as scikit-fem meshes
    response: Callable
    laws: dict[str, Law]

    def __call__(self, folder):
        if self.mesh:
            write_gmsh(folder / "part.msh", self.mesh())
        (folder / "case.toml").write_text(self.text, "utf-8")
        return heatrb.load_case(folder / "case.toml")


class FormMaker(NamedTuple):
    """The same for a form model."""

    model: Callable  # of the SciPy laws
    response: Callable
    laws: dict[str, Law]

    def __call__(self, folder):
        return self.model({name: law.frozen() for name, law in self.laws.items()})


def problem(kind, source, response, statistic=MEAN, *, at=None, mesh=None, atol=None, **laws):
    """A problem from a case's text, or from a function that makes a form model of SciPy laws."""
    at = at or {}
    response = functools.partial(response, **at)
    if callable(source):
        make = FormMaker(source, response, laws)
    else:
        lines = [line.strip() for line in source.strip().splitlines()]
        lines += [f"random.{name} = {law.toml}" for name, law in laws.items()]
        lines += ["", "[method]", f"atol = {atol}" if atol else "rtol = 1e-3", ""]
        make = CaseMaker("\n".join(lines), mesh, response, laws)
    return Problem(kind, make, at, statistic, exact_statistic(response, laws, statistic))


def write_gmsh(path, pieces):
    """Write meshes as one Gmsh 2.2 text file, with the regions piece1, piece2 and so on."""
    dimension = pieces[0].dim()
    names, nodes, cells = [], [], []
    for tag, piece in enumerate(pieces, 1):
        names.append(f'{dimension} {tag} "piece{tag}"')
        for corners in piece.t.T + len(nodes) + 1:
            cells.append([len(cells) + 1, {2: 2, 3: 4}[dimension], 2, tag, tag, *corners])
        for point in piece.p.T:
            nodes.append([len(nodes) + 1, *point, *[0] * (3 - dimension)])
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for title, rows in ("PhysicalNames", zip(names)), ("Nodes", nodes), ("Elements", cells):
        body = [" ".join(map(str, row)) for row in rows]
        lines += [f"${title}", str(len(body)), *body, f"$End{title}"]
    path.write_text("\n".join(lines) + "\n", "utf-8")


def ring_mesh(inner, outer, across, around, offset=0.0):
    """Triangles between two circles, of which the inner one is centred at x = offset."""
    share = np.linspace(0, 1, across + 1)[:, None]
    turn = np.exp(2j * np.pi * np.arange(around) / around)
    points = ((1 - share) * (offset + inner * turn) + share * outer * turn).ravel()
    a = np.arange(across * around)
    b = a - a % around + (a + 1) % around
    cells = np.hstack([[a, b, b + around], [a, b + around, a + around]])
    return skfem.MeshTri(np.array([points.real, points.imag]), cells)
