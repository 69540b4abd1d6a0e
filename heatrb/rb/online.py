"""The online fit: which rows a query solves, and the regression on them with its error."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.rb.settings import Settings


def first_online_size(settings: Settings, functions: int) -> int:
    return max(settings.online_size or 4 * (functions + 1), functions + 3, 8)


def leverage_order(functions: Floats, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
    """An order in which to draw rows, with each one's probability and priority in that order.

    Half the probability is uniform, and half follows the leverage of [1, g_1..g_N]. The first m
    rows are a priority sample (Duffield, Lund and Thorup, 2007): no row comes twice, and a row's
    chance to be among them counts as its probability times the next row's priority.
    """
    leverage = 1 + (functions**2).sum(axis=2)
    shares = (leverage / leverage.sum(axis=1, keepdims=True)).mean(axis=0)
    probability = (1 / len(shares) + shares) / 2
    priority = rng.random(len(shares)) / probability
    order = np.argsort(priority)
    return order, probability[order], priority[order]


@dataclass(frozen=True, eq=False)
class Fit:
    """f_mu as c_0 + sum of c_n g_n, from a regression on m rows."""

    regression: "Regression"
    coefficients: Floats
    residuals: Floats  # each as if its row had been left out
    floor: float  # the residual's standard deviation is taken to be at least this

    @property
    def fitted_std(self) -> float:
        """The standard deviation of the fitted function."""
        return float(np.linalg.norm(self.coefficients[1:]))

    @property
    def residual_std(self) -> float:
        """The standard deviation of the residual."""
        seen = np.average(self.residuals**2, weights=self.regression.weights)
        return max(float(np.sqrt(seen)), self.floor)

    def influence(self, functional: Floats) -> Floats:
        """What each row adds to the error of `functional` times the coefficients."""
        return self.regression.row_weights(functional) * self.residuals

    def stderr(self, functional: Floats) -> float:
        """The error that the choice of rows leaves in `functional` times the coefficients."""
        regression = self.regression
        least = np.linalg.norm(regression.row_weights(functional)) * self.floor
        seen = np.linalg.norm(self.influence(functional))
        unseen = np.linalg.norm(regression.undetermined @ functional) * self.fitted_std
        return float(np.hypot(np.maximum(seen, least), unseen))


@dataclass(frozen=True, eq=False)
class Regression:
    """Weighted least squares on fixed rows, factorised once for all queries."""

    functions: Floats  # (m, N)
    used: Floats  # (N,) 1 for a function that is not identically zero
    weights: Floats
    inclusion: Floats  # each row's chance to be drawn; 0 for draws from the law itself

    @functools.cached_property
    def matrix(self) -> Floats:
        return np.column_stack([np.ones(len(self.functions)), self.functions])

    @functools.cached_property
    def inverse(self) -> Floats:
        roots = np.sqrt(self.weights)
        return np.asarray(np.linalg.pinv(self.matrix * roots[:, None], rtol=1e-12) * roots)

    @functools.cached_property
    def undetermined(self) -> Floats:
        """Projects on the combinations of coefficients that these rows cannot tell."""
        projector = np.diag(np.append(1.0, self.used)) - self.inverse @ self.matrix
        return projector if np.trace(projector) > 0.5 else np.zeros_like(projector)

    @functools.cached_property
    def freedom(self) -> int:
        return len(self.functions) - int(self.used.sum()) - 1

    @functools.cached_property
    def _leave_one_out_factors(self) -> Floats:
        return np.asarray(1 / np.maximum(1 - (self.matrix * self.inverse.T).sum(axis=1), 1e-6))

    def row_weights(self, functional: Floats) -> Floats:
        """Each row's weight in a functional, less what a row that had to be drawn cannot err."""
        return np.asarray(functional @ self.inverse * np.sqrt(1 - self.inclusion))

    def fit(self, values: Floats, floor: Callable[[float], float]) -> Fit:
        """`floor` gives the least residual to assume, from the fitted function's spread."""
        shifted = values - values[0]  # exact for a constant
        coefficients = self.inverse @ shifted
        residuals = (shifted - self.matrix @ coefficients) * self._leave_one_out_factors
        coefficients[0] += values[0]
        return Fit(self, coefficients, residuals, floor(float(np.linalg.norm(coefficients[1:]))))
