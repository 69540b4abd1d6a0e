"""The likelihood of the readings, on the standard normal scores of all that is unknown."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.special import log_ndtr, ndtr

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import ComputationError, InputError, suggest
from heatrb.discretisation.correction import Correction
from heatrb.model.finding_regimes import rare_regimes
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import Point, with_point
from heatrb.model.regimes import Regimes
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.studies.calibration.experiments import Experiments

_MOST_SCATTERED = 5000  # experiments times the inputs that scatter
_MOST_FAILURES = 100  # samples, each of which takes a dozen calls to single out


def shared_columns(random: RandomInputs, fit: Sequence[str] | None) -> Ints:
    """The columns of the fitted inputs, which all experiments share."""
    if fit is None:
        return np.arange(random.size)
    for name in fit or [""]:
        if name not in random:
            raise InputError(f"fit: '{name}' is no random input. {suggest(name, random)}")
    columns = np.unique(np.r_[tuple(random.columns[name] for name in fit)])
    for group, own in random.groups().items():
        if len(set(np.isin(own, columns))) > 1:
            raise InputError(f"fit: the inputs {group} depend on each other. Fit all or none.")
    return np.asarray(columns)


def known_noise(data: Experiments, noise: Mapping[str, float] | float | None) -> Floats:
    """Each gauge's standard deviation, or NaN."""
    given = noise if isinstance(noise, Mapping) else dict.fromkeys(data.gauges, noise)
    for name, std in given.items():
        if name not in data.gauges:
            raise InputError(f"noise: the data hold no '{name}'. {suggest(name, data.gauges)}")
        if std is not None and not (isinstance(std, int | float | np.number) and 0 < std < np.inf):
            raise InputError(
                f"noise: give a positive standard deviation for '{name}', not {std!r}."
            )
    return np.array([given.get(name) for name in data.gauges], dtype=float)


class Likelihood:
    """The Gaussian likelihood of the readings, as a function of standard normal scores.

    The *common* scores are those of the fitted inputs, and then of each unknown noise. Each
    experiment has its *own* scores for the inputs that scatter. An unknown noise's variance is
    uniform between 0 and the mean square of its readings.

    A `correction` takes the outputs to those of the exact equation. `bias` is a standard deviation
    for each reading, which adds to the noise and stands for what the correction may miss.
    """

    def __init__(
        self,
        source: Evaluator,
        data: Experiments,
        shared: Ints,
        noise: Floats,
        correction: Correction | None = None,
        bias: Floats | float = 0.0,
    ) -> None:
        self.source, self.data, self.shared, self.known = source, data, shared, noise
        self.correction, self.bias = correction, bias
        self._random, count = source.model.random, len(data.points)
        self._scattered = np.setdiff1d(np.arange(self._random.size), shared)
        self.unknown = np.flatnonzero(np.isnan(noise))
        self.common_size, self.own_shape = (
            len(shared) + len(self.unknown),
            (count, len(self._scattered)),
        )
        if count * len(self._scattered) > _MOST_SCATTERED:
            raise InputError(
                f"fit: {len(self._scattered):,} inputs would scatter in each of {count:,} "
                f"experiments; the limit is {_MOST_SCATTERED:,} in all. Fit more, or keep fewer "
                "rows."
            )
        squares = np.bincount(data.gauge, data.values**2) / np.bincount(data.gauge)
        self._largest = np.sqrt(np.where(squares > 0, squares, 1))
        # Without scatter, experiments at one point share their solves.
        self._runs, self._run_of = np.arange(count), np.arange(count)
        if not len(self._scattered):
            _, self._runs, self._run_of = np.unique(
                data.points, axis=0, return_index=True, return_inverse=True
            )
        readings = np.arange(len(data.values))
        self._sums = sp.csr_array((np.ones(len(readings)), (readings, data.experiment)))
        runs = self._run_of.ravel()[data.experiment]
        self._readings_of = np.split(
            np.argsort(runs, kind="stable"), np.bincount(runs).cumsum()[:-1]
        )
        self.failures = 0

    def __call__(self, common: Floats, own: Floats) -> Floats:
        """The log-likelihood up to a constant, as (samples, experiments)."""
        stds = self.scatter(common)
        with np.errstate(over="ignore"):
            terms = ((self.predictions(common, own) - self.data.values) / stds) ** 2 / 2
        return np.asarray(
            -np.nan_to_num(terms + np.log(stds), nan=1e200).clip(max=1e200) @ self._sums
        )

    def ceiling(self, common: Floats) -> Floats:
        """The log-likelihood of a perfect fit: an upper bound, which takes no solve."""
        return np.asarray(-np.log(self.scatter(common)) @ self._sums)

    def scatter(self, common: Floats) -> Floats:
        """The standard deviation about the prediction, as (samples, readings)."""
        stds = self.noise(common)[:, self.data.gauge]
        return np.asarray(np.hypot(stds, self.bias)) if np.any(self.bias) else stds

    def noise(self, common: Floats) -> Floats:
        """The standard deviation of the noise, as (samples, gauges)."""
        stds, scores = np.tile(self.known, (len(common), 1)), common[:, len(self.shared) :]
        stds[:, self.unknown] = self._largest[self.unknown] * np.exp(log_ndtr(scores.clip(-12)) / 2)
        return stds

    def inputs(self, common: Floats, own: Floats) -> Floats:
        """The random inputs, for `own` of one experiment."""
        scores = np.empty((len(common), self._random.size))
        scores[:, self.shared], scores[:, self._scattered] = common[:, : len(self.shared)], own
        return self._random.from_cube(ndtr(scores))

    def predictions(self, common: Floats, own: Floats) -> Floats:
        """The predicted readings, as (samples, readings). NaN marks a sample that fails."""
        data, names = self.data, list(self.source.model.parameters)
        same = None if len(self._scattered) else self.inputs(common, own[:, 0])
        requests = [
            Request(
                dict(zip(names, data.points[k].tolist(), strict=True)),
                self.inputs(common, own[:, k]) if same is None else same,
            )
            for k in self._runs
        ]
        try:
            solved = self.source.attempted(requests, "Calibrating", "statistics")
            self.failures += sum(int(np.isnan(values[:, 0]).sum()) for values in solved)
        except ComputationError:
            solved = [self._where_possible(mu, z) for mu, z, _ in requests]
        found = np.empty((len(data.values), len(common)))
        for (mu, z, _), own, readings in zip(requests, solved, self._readings_of, strict=False):
            values = self.correction.corrected(with_point(mu, z), own) if self.correction else own
            found[readings] = values.T[data.output[readings]]
        return found.T

    def regimes(self) -> Regimes:
        """The rare regimes of the fitted inputs, on the common scores."""
        return Regimes(
            [
                each._replace(direction=np.append(each.direction[self.shared], 0 * self.unknown))
                for each in rare_regimes(self.source.model)
                if not each.direction[self._scattered].any()
            ]
        )

    def _where_possible(self, mu: Point, z: Floats) -> Floats:
        """The outputs, with NaN for each failing sample, which bisection singles out.

        The experiment did give a value, so inputs that give none are not the true ones.
        """
        try:
            return self.source.fresh([Request(mu, z)], "Calibrating", "statistics")[0]
        except ComputationError:
            if len(z) > 1:
                return np.vstack([self._where_possible(mu, half) for half in np.array_split(z, 2)])
            self.failures += 1
            if self.failures > _MOST_FAILURES * len(self._runs):
                raise
            return np.full((1, len(self.source.model.outputs)), np.nan)
