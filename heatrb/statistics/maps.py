"""The mean and standard deviation of the solution at every point of the mesh.

A basis serves its model's outputs, not the whole field, so these come from direct sampling, or from
the reduced solutions of a Galerkin surrogate.
"""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.blas import single_threaded
from heatrb.common.display import Drawable, Tabular
from heatrb.common.errors import InputError
from heatrb.control_variates.polynomials import Terms
from heatrb.control_variates.settings import power_of_two
from heatrb.mesh.files import write_vtu
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import Fields
from heatrb.model.failing import alongside
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.snapshots.executors import Workers
from heatrb.surrogates.approximation import Approximation

_REPLICATES = 16
_WORK = 2e9  # multiplications for the default sample
_REDUCED_SAMPLES = 4096  # reduced solutions behind a map, by default
_MOST_SOBOL_MAPS = 12  # inputs; with more, no indices are mapped
_MOST_TERMS, _MOST_UNEXPLAINED = 64, 0.05  # of the polynomials behind Sobol maps from full solves
_BATCHES_HELD = 4


@dataclass(frozen=True, eq=False, repr=False)
class TemperatureMaps(Drawable, Tabular):
    """Statistics of the temperature at every mesh point, as `heatrb.temperature_maps` gives them.

    For a form model they are of its solution, at the vertices of its mesh. If that has several
    components, each array has a column for each.

    Attributes
    ----------
    mesh : Mesh
        The mesh. Its `points` are the coordinates, and its `cells` are rows of point numbers.
        A mesh that moves has its shape for the medians of the random inputs.
    parameters : dict of str to float
        The parameter point that the maps are for.
    samples : int
        The number of solves behind them.
    mean : ndarray of shape (points,)
        The mean temperature.
    std : ndarray of shape (points,)
        The standard deviation of the temperature.
    stderr : ndarray of shape (points,)
        The standard error of `mean`, which falls as `samples` grows.
    sobol : dict of str to ndarray
        From `Basis.maps`, for two to twelve inputs, each input's total Sobol index. Without a
        Galerkin surrogate it comes from polynomials, and is left out if they miss over 5% of the
        variance.
    quantity : str
        "temperature", or "solution" for a form model.
    components : tuple of str
        The names of the columns, such as "u^1". A scalar solution has none.
    """

    mesh: Mesh
    parameters: dict[str, float]
    samples: int
    mean: Floats
    std: Floats
    stderr: Floats
    sobol: dict[str, Floats] = dataclasses.field(default_factory=dict)
    quantity: str = "temperature"
    components: tuple[str, ...] = ()

    def fields(self) -> dict[str, Floats]:
        """Return the arrays "mean", "std" and "stderr", and each "total index of NAME", by name."""
        indices = {f"total index of {name}": values for name, values in self.sobol.items()}
        return {"mean": self.mean, "std": self.std, "stderr": self.stderr} | indices

    def write_vtu(self, path: str | os.PathLike[str]) -> None:
        """Write the mesh and the fields to a VTU file, which ParaView opens.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.
        """
        write_vtu(Path(path), self.mesh, self.fields())

    def shown(self) -> dict[str, list[str]]:
        fields = self.fields()
        return {
            "field": list(fields),
            "least": [f"{values.min():.4g}" for values in fields.values()],
            "greatest": [f"{values.max():.4g}" for values in fields.values()],
        }


def has_sobol_maps(model: Model) -> bool:
    """Whether the Sobol indices can be mapped: for a few inputs, and only if no run may fail.

    The inputs of the runs that succeed depend on each other, and so have no indices.
    """
    return 1 < len(model.random.groups()) <= _MOST_SOBOL_MAPS and traits_of(model).strict is None


def default_samples(evaluator: Evaluator) -> int:
    """The default sample size, smaller for a costly model. A picture shows only two digits."""
    return power_of_two(np.clip(_WORK / evaluator.cost, 64, 1024))


@single_threaded()
def temperature_maps(
    model: Model,
    mu: Point | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    workers: Workers = None,
) -> TemperatureMaps:
    """Estimate the mean and the standard deviation of the temperature over the whole mesh.

    This needs no basis. It solves the model directly, on 16 independently scrambled Sobol point
    sets, and holds only a few batches of solutions in memory at a time.

    Parameters
    ----------
    model : Model
        The model of a heat case, ``heatrb.load_case(path).model``, or a `FormModel`.
    mu : dict of str to float, optional
        A value for every parameter. Leave it out only if the model has no parameters.
    samples : int, optional
        The number of solves, which is rounded up to a power of two and to at least 16. The
        default is 1,024, and falls to 64 on large meshes.
    seed : int, default 0
        The seed of the sample.
    workers : int, str or dask.distributed.Client, optional
        Where to solve, as for `heatrb.build`.

    Returns
    -------
    TemperatureMaps
        The maps, which `heatrb.draw_maps` draws.

    Raises
    ------
    InputError
        If the model is no heat or form model with random inputs, or `mu`, `samples` or `seed` is
        wrong.
    ComputationError
        If a sample cannot be solved, as when its conductivity is not positive.

    Examples
    --------
    >>> from pathlib import Path
    >>> import heatrb
    >>> _ = Path("plate.toml").write_text('''
    ... mesh = { rectangle = [[0, 0], [2, 1]], cells = [8, 4] }
    ... random = { k = { law = "lognormal", mean = 1, std = 0.2 } }
    ... material = [{ conductivity = "k", source = 5 }]
    ... boundary = [{ temperature = 20 }]
    ... outputs = { peak = { maximum = "all" } }
    ... ''')
    >>> maps = heatrb.temperature_maps(heatrb.load_case("plate.toml").model, samples=64)
    >>> maps.mean.shape, round(float(maps.mean.min()), 6)
    ((45,), 20.0)
    >>> heatrb.draw_maps(maps, {"temperature": "°C"}).savefig("plate.png")
    """
    _checked(model, samples, seed)
    return sampled_maps(Evaluator(model, workers), mu, samples, seed)


def _checked(model: Model, samples: int | None, seed: int) -> Fields:
    """The model's whole solutions, if it has some and the arguments are sound."""
    if (fields := traits_of(model).fields) is None:
        raise InputError("maps need a heat or form model. Pass heatrb.load_case(path).model.")
    if not model.random:
        raise InputError("the model has no random inputs. For its one field, use `heatrb solve`.")
    if samples is not None and not (isinstance(samples, int) and 1 <= samples <= 2**24):
        raise InputError(f"samples must be a whole number from 1 to 2^24, not {samples!r}.")
    if not (isinstance(seed, int) and seed >= 0):
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
    return fields


def _maps(
    model: Model, mu: Point, count: int, moments: Sequence[Floats], sobol: Mapping[str, Floats]
) -> TemperatureMaps:
    """Shape the mean, standard deviation and standard error in `moments` into maps."""
    fields = traits_of(model).fields
    assert fields is not None
    shape = (-1, len(fields.components)) if fields.components else (-1,)
    mean, std, stderr = (each.reshape(shape) for each in moments)
    indices = {name: each.reshape(shape) for name, each in sobol.items()}
    mesh, components = fields.sample_mesh(mu, model.random.median()), tuple(fields.components)
    return TemperatureMaps(
        mesh, dict(mu), count, mean, std, stderr, indices, fields.quantity, components
    )


@single_threaded()
def reduced_maps(
    surrogate: Approximation, mu: Point, samples: int | None, seed: int
) -> TemperatureMaps:
    """The maps from a Galerkin surrogate, without a full solve.

    A solution is linear in its few reduced coefficients, so their moments give its own.
    """
    model, reduced = surrogate.model, surrogate.reduced
    fields = _checked(model, samples, seed)
    assert reduced is not None
    count = max(power_of_two(samples or _REDUCED_SAMPLES), _REPLICATES)
    z = Sample(model.random, "sobol", _REPLICATES, (seed, "maps", 0)).first(count)
    modes, error = fields.at_points(reduced.field().modes), fields.at_points(reduced.field().error)

    def states_at(rows: Floats) -> Floats:
        rows = surrogate.succeeded(mu, rows)[0]  # which names or replaces an invalid sample
        return reduced.levelled_states(with_point(mu, rows))

    def size_of(changes: Floats, freedom: int) -> Floats:
        root = np.asarray(np.linalg.qr(changes, mode="r"))
        return np.asarray(
            np.linalg.norm(root[:, :-1] @ modes + root[:, -1:], axis=0) / np.sqrt(freedom)
        )

    states = states_at(z)
    centre = states.mean(axis=0)
    means = states.reshape(-1, _REPLICATES, len(centre)).mean(axis=0)
    stderr = size_of(means - centre, _REPLICATES * (_REPLICATES - 1)) + np.abs(error)
    mean, std = centre[:-1] @ modes + centre[-1], size_of(states - centre, count)
    sobol, groups = {}, model.random.groups()
    if has_sobol_maps(model):
        z, other = np.hsplit(
            Sample(model.random, "sobol", _REPLICATES, (seed, "maps", 1), 2).first(count), 2
        )
        states, varies = states_at(z), std > 1e-11 * np.abs(mean).max()
        for name, columns in groups.items():
            changes = (
                states_at(np.where(np.isin(np.arange(z.shape[1]), columns), other, z)) - states
            )
            sobol[name] = (
                np.minimum(size_of(changes, 2 * count) / np.where(varies, std, np.inf), 1) ** 2
            )
    return _maps(model, mu, count, (mean, std, stderr), sobol)


@single_threaded()
def sampled_maps(
    full: Evaluator, mu: Point | None, samples: int | None, seed: int, terms: Terms | None = None
) -> TemperatureMaps:
    """The maps from full solves, by randomised quasi-Monte Carlo.

    A fit of the same solutions by `terms` adds the maps of the Sobol indices.
    """
    model, nodal = full.model, _checked(full.model, samples, seed).nodal
    point = model.parameters.point(mu)
    count = max(power_of_two(samples or default_samples(full)), _REPLICATES)
    sample = Sample(model.random, "sobol", _REPLICATES, (seed, "maps", 0))
    z, groups, fit = sample.first(count), model.random.groups(), None
    if terms and has_sobol_maps(model) and count <= _REDUCED_SAMPLES:
        fit = _FieldFit(terms, sample.cube(0, count), len(nodal.outputs))

    full.budget.require(count)
    evaluator = full.beside(alongside(model, nodal))
    block = max(_BATCHES_HELD * evaluator.model.batch_size, _REPLICATES)
    sums, squares = np.zeros((_REPLICATES, len(nodal.outputs))), np.zeros(len(nodal.outputs))
    with progress.task("Temperature maps", count) as advance:
        for start in range(0, count, block):
            request = Request(point, z[start : start + block])
            (values,) = evaluator.fresh([request], "Solving", "statistics")
            if start == 0:
                origin = values[0].copy()  # sums about it keep a small spread's digits
            values -= origin
            sums += values.reshape(-1, *sums.shape).sum(axis=0)
            squares += np.einsum("ij,ij->j", values, values)
            if fit:
                fit.add(start, values)
            advance(len(values))

    means = sums * (_REPLICATES / count)
    offset, stderr = means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(_REPLICATES)
    variance = np.maximum(squares / count - offset**2 + stderr**2, 0)
    varies = variance > (1e-11 * np.abs(origin + offset).max()) ** 2
    sobol = fit.total_indices(groups, squares, varies) if fit else {}
    return _maps(model, point, count, (origin + offset, np.sqrt(variance), stderr), sobol)


class _FieldFit:
    """A polynomial in the random inputs at each mesh point, fitted as the solutions pass."""

    def __init__(self, terms: Terms, cube: Floats, points: int) -> None:
        count = min(len(cube) // 4, _MOST_TERMS)
        self._terms, (self._q, self._r) = terms, np.linalg.qr(terms.on(cube, count).T)
        self._projected = np.zeros((len(self._r), points))

    def add(self, start: int, values: Floats) -> None:
        self._projected += self._q[start : start + len(values)].T @ values

    def total_indices(
        self, groups: Mapping[str, Ints], squares: Floats, varies: Bools
    ) -> dict[str, Floats]:
        """Each input's map of total Sobol indices. Empty if too much variance is unexplained."""
        (rows, count), parts = self._q.shape, np.linalg.solve(self._r, self._projected) ** 2
        explained = parts[1:].sum(axis=0)
        rest = (squares - (self._projected**2).sum(axis=0)) / (rows - count)
        if not rest.sum() < _MOST_UNEXPLAINED * explained.sum():
            return {}
        whole = np.where(varies & (explained > 0), explained, np.inf)
        return {
            name: parts[self._terms.using(own, count)[1]].sum(axis=0) / whole
            for name, own in groups.items()
        }
