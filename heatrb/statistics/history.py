"""An output's mean, quantile band and Sobol indices over a run in time.

All come from a polynomial in the random inputs, fitted to a few whole runs at each time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats, Ints
from heatrb.common.blas import single_threaded
from heatrb.common.ledger import count_solves
from heatrb.control_variates.intervals import student
from heatrb.control_variates.polynomials import Terms
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.correction import Correction
from heatrb.model.abilities import SHOWN_TIMES, Histories, shown_curves, shown_times
from heatrb.model.design import design
from heatrb.model.failing import alongside
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.model.traits import strict, traits_of
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.snapshots.products import Product
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.errors import ErrorBound

BAND = (0.05, 0.95)
SCORES = np.linspace(-3, 3, 25)  # normal scores of the levels of more quantiles

_TERMS, _BAND_ROWS, _SHIFTED_RUNS = 64, 4096, 128
CHECKS = 8  # full runs that measure a surrogate's error at all times: one batch
_MOST_UNEXPLAINED = 0.1  # of the variance; past it, a fit gives neither a band nor indices


@dataclass(frozen=True, eq=False)
class History:
    """The statistics of one output over time.

    Each array has an entry for each time. An index is NaN where it is not known.
    """

    times: Floats
    mean: Floats
    half_width: Floats  # of the mean, from the sample and the surrogate
    band: Floats  # (2, times): the quantiles `BAND`
    sobol: dict[str, Floats]  # for each input, (2, times): the total index and its half-width
    runs: int
    std: Floats
    quantiles: Floats  # (scores, times): at `SCORES`
    misfit: Floats  # the root mean square of what the fit misses
    total: Floats | None = None  # (3, times): the mean for the exact equation, and its two ends

    def in_total(self) -> "History":
        """The history for the exact equation if it is known, and else this one."""
        if self.total is None:
            return self
        mean, low, high = self.total
        band, quantiles = (each + mean - self.mean for each in (self.band, self.quantiles))
        error = np.maximum(high - mean, mean - low)
        return replace(self, mean=mean, half_width=error, band=band, quantiles=quantiles)

    @property
    def peak(self) -> int:
        """The place of the highest mean among the times: the first, unless it clearly rises."""
        k = int(self.mean.argmax())
        return k if self.mean[k] - self.half_width[k] > self.mean[0] else 0

    def columns(self, name: str) -> dict[str, list[Any]]:
        found = {"time": self.times, "mean": self.mean}
        found |= {"low": self.mean - self.half_width, "high": self.mean + self.half_width}
        found |= {f"{level:.0%} quantile": at for level, at in zip(BAND, self.band, strict=True)}
        for key, (value, error) in self.sobol.items():
            found |= {f"total index of {key}": value, f"half-width for {key}": error}
        if self.total is not None:
            found |= zip(("total", "total_low", "total_high"), self.total, strict=True)
        listed = {k: [None if np.isnan(x) else x for x in v.tolist()] for k, v in found.items()}
        return {"output": [name] * len(self.times), **listed}


class _Histories(Model):
    """What the workers run: the first few curves of a model or of its surrogate, over time."""

    threaded, batch_size = True, 8

    def __init__(
        self, model: Model, surrogate: Approximation | None = None, peaks: Sequence[int] = ()
    ) -> None:
        history = _history_of(model)
        self.curves, self._peaks, self.stops = shown_curves(history), peaks, stops_of(model, peaks)
        self.times = history.grid.times[self.stops]
        self._model, self._surrogate = strict(model), surrogate
        self.parameters, self.random = model.parameters, model.random
        self.outputs: Any = range(len(self.times) * len(self.curves))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        if self._surrogate is None:
            return _full_curves(self._model, with_point(mu, z))
        count_solves(0)
        return self.reduced_curves(with_point(mu, self._surrogate.succeeding(mu, z)))

    def reduced_curves(self, rows: Floats) -> Floats:
        assert self._surrogate is not None
        assert self._surrogate.reduced is not None
        found = self._surrogate.reduced.histories(rows, SHOWN_TIMES, self._peaks)
        return found[:, :, list(self.curves.values())].reshape(len(rows), -1)


def _history_of(model: Model) -> Histories:
    history = traits_of(model).history
    assert history is not None
    return history


def stops_of(model: Model, peaks: Sequence[int]) -> Ints:
    """The places in the time grid that a history has: evenly spaced ones, and those of `peaks`."""
    return np.array(sorted({*shown_times(_history_of(model)), *peaks}))


@single_threaded()
def find_peaks(surrogate: Approximation, mu: Point, seed: int) -> list[int]:
    """The step at which each curve's mean is highest, from a batch of reduced runs."""
    assert surrogate.reduced is not None
    history = _history_of(surrogate.model)
    if (steps := len(history.grid.times)) <= SHOWN_TIMES:
        return []
    z = Sample(surrogate.random, "sobol", 1, (seed, "histories", 0)).first(CHECKS)
    curves = surrogate.reduced.histories(with_point(mu, surrogate.succeeding(mu, z)), steps)
    return [int(curves[:, :, k].mean(axis=0).argmax()) for k in shown_curves(history).values()]


def _full_curves(model: Model, rows: Floats) -> Floats:
    history = _history_of(model)
    found = history.histories(rows, SHOWN_TIMES)
    return found[:, :, list(shown_curves(history).values())].reshape(len(rows), -1)


def measured_error(surrogate: Approximation) -> Floats | None:
    """The bound on the error of each probe's history, if the build has measured it."""
    found = surrogate.reduced.field().history_error if surrogate.reduced else np.zeros(0)
    return found if found.size else None


@single_threaded()
def surrogate_error(full: Evaluator, surrogate: Approximation, settings: Settings) -> Floats:
    """A bound on the surrogate's error over the ranges, as (times, curves), from a few full runs.

    Those are the runs that tested the build, or else new ones. None of them shaped the surrogate.
    """
    if (known := measured_error(surrogate)) is not None:
        return known[:, list(shown_curves(_history_of(full.model)).values())]
    rows = design(full.model, 4 * CHECKS, settings.seed, "checks").inputs
    rows = rows[np.isfinite(surrogate.at(rows)).all(axis=1)][:CHECKS]
    curves_model = _Histories(full.model, surrogate)
    product = Product(full.model, _full_curves, len(curves_model.outputs), family=None)
    values = full.solve(rows, product, purpose="statistics", label="Histories")
    bound = ErrorBound.of(values - curves_model.reduced_curves(rows), settings.confidence, values)
    return bound.worst.reshape(len(curves_model.times), -1)


@single_threaded()
def find_histories(
    full: Evaluator,
    surrogate: Approximation | None,
    mu: Point,
    runs: int,
    settings: Settings,
    bias: Floats | None = None,
    correction: Correction | None = None,
    peaks: Sequence[int] = (),
) -> dict[str, History]:
    """Each curve's history, from `runs` runs of the model or of a surrogate.

    `bias` bounds the surrogate's error at the times that are shown. At the steps `peaks`, where it
    was not measured, its largest value does.
    """
    model, curves_model = full.model, _Histories(full.model, surrogate, peaks)
    sample = Sample(model.random, "sobol", 1, (settings.seed, "histories", 0))
    evaluator = (
        Evaluator(curves_model) if surrogate else full.beside(alongside(model, curves_model))
    )
    (values,) = evaluator.fresh([Request(mu, sample.first(runs))], "Histories", "statistics")
    values = values.reshape(runs, len(curves_model.times), -1)
    bounds = np.zeros(values.shape[1:])
    if bias is not None:
        bounds[:] = bias.max(axis=0)
        bounds[np.isin(curves_model.stops, stops_of(model, ()))] = bias
    found = {
        name: _fitted(
            curves_model.times, values[:, :, k], bounds[:, k], sample, model, settings.confidence
        )
        for k, name in enumerate(curves_model.curves)
    }
    if correction is None:
        return found
    rows = with_point(mu, sample.first(min(runs, _SHIFTED_RUNS)))
    shift = correction.of_histories(rows, curves_model.times, values[: len(rows)])
    for k, (name, own) in enumerate(found.items()):
        mean = own.mean + shift.value[:, k]
        ends = mean - own.half_width - shift.below[:, k], mean + own.half_width + shift.above[:, k]
        own = replace(own, total=np.array([mean, *ends]))
        found[name] = own.in_total() if correction.is_leading else own
    return found


def _fitted(
    times: Floats, values: Floats, bias: Floats, sample: Sample, model: Model, confidence: float
) -> History:
    """A curve's history from a polynomial chaos fit at each time, with leave-one-out errors."""
    runs, terms = len(values), Terms(sample, values[None])
    matrix = terms.on(sample.cube(0, runs), min(runs // 3, _TERMS)).T
    projection, count = np.linalg.pinv(matrix), matrix.shape[1]
    coefficients = projection @ (values - values[0])
    leverages = np.einsum("ij,ji->i", matrix, projection)[:, None]
    held_out = (values - values[0] - matrix @ coefficients) / np.maximum(1 - leverages, 1e-3)
    misfit, squares = (held_out**2).mean(axis=0), coefficients**2
    variance, factor = squares[1:].sum(axis=0), student(confidence, runs - count) / np.sqrt(runs)
    is_close = misfit <= _MOST_UNEXPLAINED * variance
    many = terms.on(sample.cube(0, _BAND_ROWS), count).T @ coefficients + values[0]
    rows = many if is_close.mean() > 0.9 else values
    band, quantiles = np.split(np.quantile(rows, [*BAND, *ndtr(SCORES)], axis=0), [len(BAND)])
    whole = np.where(is_close & (variance > (1e-9 * np.abs(values).max()) ** 2), variance, np.nan)
    sobol, groups = {}, model.random.groups()
    # The inputs of the runs that succeed depend on each other, and so have no indices.
    has_indices = len(groups) > 1 and traits_of(model).strict is None
    for name, columns in groups.items() if has_indices else ():
        share, rest = squares[terms.using(columns, count)[1]].sum(axis=0) / whole, misfit / whole
        # The coefficients' own error, what the fit leaves to any input, and the surrogate's error.
        moved, slope = bias / np.sqrt(whole), 2 * np.sqrt(np.abs(share * (1 - share)))
        error = slope * (factor * np.sqrt(rest) + moved) + rest + moved**2
        sobol[name] = np.array([share, error])
    mean, misfit = values[0] + coefficients[0], np.sqrt(misfit)
    return History(
        times, mean, factor * misfit + bias, band, sobol, runs, rows.std(axis=0), quantiles, misfit
    )
