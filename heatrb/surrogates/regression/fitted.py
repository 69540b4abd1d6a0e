"""The regression surrogate: for each output, a cross-validated average of a few fits."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from heatrb.common.arrays import Bools, Floats
from heatrb.model.failing import redrawn
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.surrogates.protocol import Surrogate
from heatrb.surrogates.regression.coordinates import Coordinates
from heatrb.surrogates.regression.polynomials import Polynomial, fit_polynomial
from heatrb.surrogates.regression.process import Process, fit_process
from heatrb.surrogates.regression.region import Region

_FOLDS, _MOST_DRAWS = 5, 40
_MOST_FOR_PROCESSES = 32  # coordinates, and outputs; beyond that their fits take too long
_LEAST_WEIGHT = 0.1


class Fit(NamedTuple):
    function: Polynomial | Process
    scale: int  # the number of its coordinates: 0 for the plain ones, 1 for those for powers
    sign: float  # if not zero, the function is the logarithm of sign * output
    limits: tuple[float, float]  # of such a logarithm, which stop it from running wild far out
    weight: float = 1.0

    def output(self, values: Floats) -> Floats:
        return self.sign * np.exp(np.clip(values, *self.limits)) if self.sign else values


class Regression(Surrogate):
    kind, batch_size, threaded = "regression", 2048, True

    def __init__(
        self, model: Model, scales: list[Coordinates], fits: list[list[Fit]], size: int
    ) -> None:
        super().__init__(model)
        self._scales, self._fits, self.size = scales, fits, size
        self.known: tuple[Floats, Floats] | None = None  # its rows and values, unless it was loaded
        self.region: Region | None = None  # if some of its runs failed
        self.cost = 1e-3 * getattr(model, "cost", 1.0)

    @property
    def logarithmic_shares(self) -> Floats:
        """For each output, the weight of the fits to its logarithm."""
        return np.array([sum(fit.weight for fit in own if fit.sign) for own in self._fits])

    def at(self, inputs: Floats) -> Floats:
        x = {k: self._scales[k](inputs) for k in {fit.scale for own in self._fits for fit in own}}
        values = np.zeros((len(inputs), len(self._fits)))
        for output, own in enumerate(self._fits):
            for fit in own:
                values[:, output] += fit.weight * fit.output(fit.function(x[fit.scale]))
        return values

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        """Given success, if runs failed. Where nearly all do, the fit is taken as it is."""
        values = super().evaluate(mu, z)
        if self.region is None:
            return values

        def attempt(rows: Floats) -> Floats:
            found = values if rows is z else Surrogate.evaluate(self, mu, rows)
            return np.where(self.fails(mu, rows)[:, None], np.nan, found)

        given_success = redrawn(attempt, self.random, z, _MOST_DRAWS)
        return np.where(np.isnan(given_success), values, given_success)

    def fails(self, mu: Point, z: Floats) -> Bools:
        assert self.region is not None
        return self.region.fails(self._scales[0](with_point(mu, z)))

    def packed(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {
            f"{name}_{k}": part
            for k, scale in enumerate(self._scales)
            for name, part in scale._asdict().items()
        }
        for output, own in enumerate(self._fits):
            for k, fit in enumerate(own):
                arrays |= {
                    f"{name}_{output}_{k}": part for name, part in fit.function._asdict().items()
                }
        if self.region is not None:
            arrays |= {f"{name}_region": part for name, part in self.region._asdict().items()}
        fits = [
            [fit._asdict() | {"function": type(fit.function).__name__} for fit in own]
            for own in self._fits
        ]
        return {"fits": fits}, arrays

    @staticmethod
    def unpacked(model: Model, header: dict[str, Any], arrays: dict[str, Any]) -> "Regression":
        def parts(kind: Any, suffix: str) -> Any:
            return kind(*(arrays[f"{name}_{suffix}"] for name in kind._fields))

        kinds = {"Polynomial": Polynomial, "Process": Process}
        fits = [
            [
                Fit(**fit | {"function": parts(kinds[fit["function"]], f"{output}_{k}")})
                for k, fit in enumerate(own)
            ]
            for output, own in enumerate(header["fits"])
        ]
        surrogate = Regression(model, [parts(Coordinates, k) for k in "01"], fits, header["size"])
        surrogate.region = parts(Region, "region") if "doubt_region" in arrays else None
        return surrogate


def fit_regression(model: Model, inputs: Floats, values: Floats) -> tuple[Regression, Floats]:
    """The surrogate, and its cross-validated residuals on these rows."""
    scales = [Coordinates.of(model, for_powers=is_so) for is_so in (False, True)]
    count, dimension = inputs.shape
    with_processes = (
        max(dimension, values.shape[1]) <= _MOST_FOR_PROCESSES and count >= 2 * dimension + 4
    )
    found = [_averaged(_candidates(scales, inputs, y, with_processes)) for y in values.T]
    fits, residuals = zip(*found, strict=True)
    surrogate = Regression(model, scales, list(fits), count)
    surrogate.known = inputs, values
    return surrogate, np.column_stack(residuals)


def _candidates(
    scales: list[Coordinates], inputs: Floats, y: Floats, with_processes: bool
) -> list[tuple[Fit, Floats]]:
    """Each with its residual on every row, from a fit without that row."""
    ways = [(0, 0.0)]
    if ((y > 0).all() or (y < 0).all()) and np.abs(y).max() > 1.1 * np.abs(y).min():
        ways.append((0, float(np.sign(y[0]))))
    if (scales[0].is_logarithmic != scales[1].is_logarithmic).any():
        ways.append((1, ways[-1][1]))
    found: list[tuple[Fit, Floats]] = []
    fold = np.arange(len(y)) % _FOLDS
    for scale, sign in ways:
        x, is_bounded = scales[scale](inputs), scales[scale].is_bounded
        target, predicted = np.log(sign * y) if sign else y, np.empty(len(y))
        margin = 2 * float(np.ptp(target))
        limits = float(target.min()) - margin, min(float(target.max()) + margin, 700)
        fit = Fit(fit_polynomial(x, target, is_bounded), scale, sign, limits)
        for held in (fold == k for k in np.unique(fold)):
            predicted[held] = fit_polynomial(x[~held], target[~held], is_bounded)(x[held])
        found.append((fit, y - fit.output(predicted)))
        if np.abs(found[-1][1]).max() <= 1e-11 * np.abs(y).max():
            return found[-1:]
        if with_processes:
            process, residuals = fit_process(x, target)
            found.append((fit._replace(function=process), y - fit.output(target - residuals)))
    return found


def _averaged(candidates: list[tuple[Fit, Floats]]) -> tuple[list[Fit], Floats]:
    """Positive weights that add up to one, and leave the least residual: Breiman's stacking."""
    fits, residuals = [fit for fit, _ in candidates], np.column_stack([r for _, r in candidates])
    least = np.linalg.norm(residuals, axis=0).min() or 1.0
    rows = np.vstack([np.clip(residuals / least, -1e8, 1e8), np.ones(len(fits))])
    weights = nnls(rows, np.append(np.zeros(len(residuals)), 1))[0]
    weights[weights < _LEAST_WEIGHT * weights.max()] = 0
    weights /= weights.sum()
    kept = [fit._replace(weight=w) for fit, w in zip(fits, weights.tolist(), strict=True) if w]
    return kept, residuals[:, weights > 0] @ weights[weights > 0]
