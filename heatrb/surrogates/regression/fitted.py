"""The regression surrogate: for each output, a cross-validated average of a few fits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from heatrb.common.arrays import Floats
from heatrb.model.failing import redrawn
from heatrb.model.finding_regimes import rare_regimes
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates.approximation import CHECKS, Approximation, Check
from heatrb.surrogates.goal import Goal
from heatrb.surrogates.regression.coordinates import Coordinates
from heatrb.surrogates.regression.polynomials import Polynomial, fit_polynomial
from heatrb.surrogates.regression.process import Process, fit_process
from heatrb.surrogates.regression.region import FailureRegion

_FOLDS, _MOST_DRAWS = 5, 40
_MOST_FOR_PROCESSES = 32  # coordinates, and outputs; beyond that their fits take too long
# A fit with less than this share of the largest weight is dropped, to spare its evaluations.
_LEAST_WEIGHT = 0.1
_SOLVES_FOR_A_REGIME = 32  # of which a quarter lie in it
_LEAST_TO_CHECK = 4  # solves; a refit takes none of its own
# The stored arrays of a `FailureRegion`, in the order of its fields. Old folders fix these names.
_REGION_KEYS = ("weights_region", "doubt_region", "reach_region", "inputs_region", "failed_region")


class StackMember(NamedTuple):
    """A polynomial or Gaussian process in a stacked regression, with its weight."""

    function: Polynomial | Process
    scale: int  # the number of its coordinates: 0 for the plain ones, 1 for those for powers
    sign: float  # if not zero, the function is the logarithm of sign * output
    limits: tuple[float, float]  # of such a logarithm, which stop it from running wild far out
    weight: float = 1.0

    def output(self, values: Floats) -> Floats:
        return self.sign * np.exp(np.clip(values, *self.limits)) if self.sign else values


class Regression(Approximation):
    """A function of the parameters and inputs, fitted to the outputs of full solves."""

    kind, noun, knows_the_equations = "regression", "regression", False
    batch_size, threaded = 2048, True

    def __init__(
        self, model: Model, scales: list[Coordinates], fits: list[list[StackMember]], size: int
    ) -> None:
        super().__init__(model)
        self._scales, self._fits, self.size = scales, fits, size
        self.known: tuple[Floats, Floats] | None = None  # its rows and values, unless it was loaded
        self.cost = 1e-3 * traits_of(model).cost()

    @property
    def description(self) -> str:
        return f"A regression on {self.size} solves"

    def caveat(self, solves: int) -> str:
        if solves < _SOLVES_FOR_A_REGIME * len(regimes := rare_regimes(self.model)):
            return (
                f"Its solves are too few to learn the rare regimes, such as {regimes[-1].name}; no "
                "interval holds that. Raise max_solves."
            )
        if traits_of(self.model).switches and not self.goes_on:  # which its design holds
            return ""
        return (
            f"An event rarer than about 1 in {max(2, round(solves / 3))}, such as a switch, may "
            "have escaped all of its solves; no interval holds that."
        )

    @property
    def logarithmic_shares(self) -> Floats:
        """The weight of the fits to each output's logarithm."""
        return np.array([sum(fit.weight for fit in own if fit.sign) for own in self._fits])

    def at(self, rows: Floats) -> Floats:
        x = {k: self._scales[k](rows) for k in {fit.scale for own in self._fits for fit in own}}
        values = np.zeros((len(rows), len(self._fits)))
        for output, own in enumerate(self._fits):
            for fit in own:
                values[:, output] += fit.weight * fit.output(fit.function(x[fit.scale]))
        return values

    def attempt(self, mu: Point, z: Floats) -> Floats:
        rows = with_point(mu, z)
        if self.failure_region is None:
            return self.at(rows)
        fails = self.failure_region.fails(self._scales[0](rows))
        return np.where(fails[:, None], np.nan, self.at(rows))

    def succeeded(self, mu: Point, z: Floats) -> tuple[Floats, Floats]:
        """The samples, with predicted failures replaced, and the outputs there.

        Where nearly all runs are taken to fail, the fit is taken as it is.
        """
        both = redrawn(
            lambda own: np.hstack([own, self.attempt(mu, own)]), self.random, z, _MOST_DRAWS
        )
        if (is_left := np.isnan(both).any(axis=1)).any():
            both[is_left] = np.hstack([z[is_left], self.at(with_point(mu, z[is_left]))])
        return both[:, : z.shape[1]], both[:, z.shape[1] :]

    def check_count(self, left: int | None, attempts: int) -> int:
        """How many full solves to check with. A regression takes more, as it learns from them."""
        return 4 * CHECKS if left is None else min(left // attempts, 16 * CHECKS)

    def can_refit(self, left: int | None) -> bool:
        return left is None or left >= _LEAST_TO_CHECK

    def refit(
        self, draw: Callable[[int], Floats], check: Check, goal: Goal, evaluator: Evaluator
    ) -> Approximation:
        """A fit to the solves of the check too. They come first, and so count most."""
        rows, values = map(np.vstack, zip(self.known or check, check, strict=True))
        fitted = fit_regression(self.model, rows[::-1], values[::-1])[0]
        fitted.failure_region = self.failure_region
        return fitted

    def _true_values(self, rows: Floats, evaluator: Evaluator) -> Floats:
        return evaluator.outputs_at(rows)  # "offline", since a refit is made of them

    def pack(self) -> tuple[dict[str, Any], dict[str, Floats]]:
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
        if self.failure_region is not None:
            arrays |= dict(zip(_REGION_KEYS, self.failure_region, strict=True))
        fits = [
            [fit._asdict() | {"function": type(fit.function).__name__} for fit in own]
            for own in self._fits
        ]
        return {"fits": fits}, arrays

    @staticmethod
    def unpack(
        model: Model, header: dict[str, Any], arrays: dict[str, Any], *_: object
    ) -> "Regression":
        def parts(kind: Any, suffix: str) -> Any:
            return kind(*(arrays[f"{name}_{suffix}"] for name in kind._fields))

        kinds = {"Polynomial": Polynomial, "Process": Process}
        fits = [
            [
                StackMember(**fit | {"function": parts(kinds[fit["function"]], f"{output}_{k}")})
                for k, fit in enumerate(own)
            ]
            for output, own in enumerate(header["fits"])
        ]
        surrogate = Regression(model, [parts(Coordinates, k) for k in "01"], fits, header["size"])
        if _REGION_KEYS[0] in arrays:
            surrogate.failure_region = FailureRegion(*(arrays[key] for key in _REGION_KEYS))
        return surrogate


def fit_regression(
    model: Model, inputs: Floats, values: Floats, *, is_quick: bool = False
) -> tuple[Regression, Floats]:
    """The surrogate, and its cross-validated residuals on these rows.

    A quick fit does without the polynomials where it can, as they take most of the time.
    """
    scales = [Coordinates.of(model, for_powers=is_so) for is_so in (False, True)]
    count, dimension = inputs.shape
    with_processes = (
        max(dimension, values.shape[1]) <= _MOST_FOR_PROCESSES and count >= 2 * dimension + 4
    )
    kinds = (not (is_quick and with_processes), with_processes)
    found = [_averaged(_candidates(scales, inputs, y, *kinds)) for y in values.T]
    fits, residuals = zip(*found, strict=True)
    surrogate = Regression(model, scales, list(fits), count)
    surrogate.known = inputs, values
    return surrogate, np.column_stack(residuals)


def _candidates(
    scales: list[Coordinates],
    inputs: Floats,
    y: Floats,
    with_polynomials: bool,
    with_processes: bool,
) -> list[tuple[StackMember, Floats]]:
    """The candidate fits of one output, each with its cross-validated residual on every row."""
    ways = [(0, 0.0)]
    if ((y > 0).all() or (y < 0).all()) and np.abs(y).max() > 1.1 * np.abs(y).min():
        ways.append((0, float(np.sign(y[0]))))
    if (scales[0].is_logarithmic != scales[1].is_logarithmic).any():
        ways.append((1, ways[-1][1]))
    found: list[tuple[StackMember, Floats]] = []
    fold = np.arange(len(y)) % _FOLDS
    for scale, sign in ways:
        x, is_bounded = scales[scale](inputs), scales[scale].is_bounded
        target, predicted = np.log(sign * y) if sign else y, np.empty(len(y))
        margin = 2 * float(np.ptp(target))
        limits = float(target.min()) - margin, min(float(target.max()) + margin, 700)
        if with_polynomials or not np.ptp(y):
            fit = StackMember(fit_polynomial(x, target, is_bounded), scale, sign, limits)
            for held in (fold == k for k in np.unique(fold)):
                predicted[held] = fit_polynomial(x[~held], target[~held], is_bounded)(x[held])
            found.append((fit, y - fit.output(predicted)))
            if np.abs(found[-1][1]).max() <= 1e-11 * np.abs(y).max():
                return found[-1:]
        if with_processes:
            process, residuals = fit_process(x, target)
            fit = StackMember(process, scale, sign, limits)
            found.append((fit, y - fit.output(target - residuals)))
    return found


def _averaged(candidates: list[tuple[StackMember, Floats]]) -> tuple[list[StackMember], Floats]:
    """Positive weights that add up to one, and leave the least residual: Breiman's stacking."""
    fits, residuals = [fit for fit, _ in candidates], np.column_stack([r for _, r in candidates])
    least = np.linalg.norm(residuals, axis=0).min() or 1.0
    rows = np.vstack([np.clip(residuals / least, -1e8, 1e8), np.ones(len(fits))])
    weights = nnls(rows, np.append(np.zeros(len(residuals)), 1))[0]
    weights[weights < _LEAST_WEIGHT * weights.max()] = 0
    weights /= weights.sum()
    kept = [fit._replace(weight=w) for fit, w in zip(fits, weights.tolist(), strict=True) if w]
    return kept, residuals[:, weights > 0] @ weights[weights > 0]
