"""The online fit: which rows a query solves, and the regression on them with its error."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.control_variates.settings import Settings


def first_online_size(settings: Settings, functions: int) -> int:
    """The rows that a query solves first: by default four for each coefficient of the fit."""
    return max(settings.online_size or 4 * (functions + 1), functions + 3, 8)


def leverage_order(functions: Floats, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
    """Order the rows for leverage-score sampling, with their probabilities and priorities.

    A row's leverage score is 1 + g_1^2 + ... + g_N^2. Rows where it is high are the few that tell
    functions apart. Half of a row's probability p is uniform, and half is in proportion to its
    leverage.

    Each row gets the priority u / p, with u uniform on [0, 1], and rows are taken by rising
    priority. The first m are a priority sample (Duffield, Lund and Thorup, 2007): no row comes
    twice, and a row's chance to be among them counts as min(1, p * the priority of row m + 1).
    """
    leverage = 1 + (functions**2).sum(axis=2)
    shares = (leverage / leverage.sum(axis=1, keepdims=True)).mean(axis=0)
    probability = (1 / len(shares) + shares) / 2
    priority = rng.random(len(shares)) / probability
    order = np.argsort(priority)
    return order, probability[order], priority[order]


@dataclass(frozen=True, eq=False)
class OnlineFit:
    """The control-variate regression of f_mu on m rows, as c_0 + sum of c_n g_n.

    A fit at many points has those on a first axis, and gives an array in place of each number.
    """

    regression: "WeightedLeastSquares"
    coefficients: Floats  # c_0..c_N
    residuals: Floats  # (m,): the leave-one-out residuals
    floor: Any  # the residual's standard deviation is taken to be at least this

    def at(self, point: int) -> "OnlineFit":
        """The fit at one of its points."""
        own = self.coefficients[point], self.residuals[point], float(self.floor[point])
        return OnlineFit(self.regression, *own)

    @functools.cached_property
    def fitted_std(self) -> Any:
        """The standard deviation of the fitted function, which is |c| as the g are orthonormal."""
        return _norms(self.coefficients[..., 1:])

    @functools.cached_property
    def residual_std(self) -> Any:
        """The standard deviation of the residual."""
        weights = self.regression.weights
        return np.maximum(_norms(self.residuals * np.sqrt(weights / weights.sum())), self.floor)

    def influence(self, functional: Floats) -> Floats:
        """Each row's contribution to the error of a . c, where a is `functional`."""
        return self.regression.row_weights(functional) * self.residuals

    def stderr(self, functional: Floats) -> Any:
        """The standard error that the choice of rows leaves in a . c, where a is `functional`.

        It is the norm of the rows' influences, or what residuals of the size `floor` would give if
        that is more. A combination of coefficients that the rows leave open may be as large as the
        fit.
        """
        regression = self.regression
        least = np.linalg.norm(regression.row_weights(functional)) * self.floor
        seen = _norms(self.influence(functional))
        unseen = np.linalg.norm(regression.undetermined @ functional) * self.fitted_std
        return np.hypot(np.maximum(seen, least), unseen)


@dataclass(frozen=True, eq=False)
class WeightedLeastSquares:
    """Weighted least squares on fixed rows, factorised once for all queries."""

    functions: Floats  # (m, N): g_1..g_N on the rows
    used: Floats  # (N,): 1, or 0 for a function that is identically zero for this output
    weights: Floats  # (m,): each row's weight in the sum of squares
    inclusion: Floats  # (m,): each row's chance to be drawn, or 0 for draws from the law itself

    @functools.cached_property
    def matrix(self) -> Floats:
        """The design matrix, (m, N + 1): the constant and the functions, on the rows."""
        return np.column_stack([np.ones(len(self.functions)), self.functions])

    @functools.cached_property
    def inverse(self) -> Floats:
        """The weighted pseudo-inverse, (N + 1, m), from values on the rows to coefficients."""
        roots = np.sqrt(self.weights)
        return np.asarray(np.linalg.pinv(self.matrix * roots[:, None], rtol=1e-12) * roots)

    @functools.cached_property
    def undetermined(self) -> Floats:
        """The projector on the null space: combinations of coefficients the rows leave open."""
        projector = np.diag(np.append(1.0, self.used)) - self.inverse @ self.matrix
        return projector if np.trace(projector) > 0.5 else np.zeros_like(projector)

    @functools.cached_property
    def freedom(self) -> int:
        """The residual's degrees of freedom."""
        return len(self.functions) - int(self.used.sum()) - 1

    @functools.cached_property
    def _leave_one_out_factors(self) -> Floats:
        """The growth 1 / (1 - H_ii) of a residual if its row is left out; H is the hat matrix."""
        return np.asarray(1 / np.maximum(1 - (self.matrix * self.inverse.T).sum(axis=1), 1e-6))

    def row_weights(self, functional: Floats) -> Floats:
        """The weight of each row's value in a . c, where a is `functional`.

        Each has the finite-population correction sqrt(1 - inclusion), since a row that is always
        drawn adds no sampling error.
        """
        return np.asarray(functional @ self.inverse * np.sqrt(1 - self.inclusion))

    def fit(self, values: Floats, floor: Callable[[Floats], Floats]) -> OnlineFit:
        """Fit the values of f_mu on the rows, with the points on the first axis.

        `floor` maps the fitted functions' standard deviations to the least residuals to assume.
        """
        shifted = values - values[:, :1]  # a constant then gives exact zeros
        coefficients = applied(self.inverse, shifted)
        residuals = (shifted - applied(self.matrix, coefficients)) * self._leave_one_out_factors
        coefficients[:, 0] += values[:, 0]
        return OnlineFit(self, coefficients, residuals, floor(_norms(coefficients[:, 1:])))


def applied(matrix: Floats, vectors: Floats) -> Floats:
    """A matrix times each row of `vectors`. One product for all would round by their number."""
    return np.asarray((matrix @ vectors[..., None])[..., 0])


def _norms(vectors: Floats) -> Any:
    return np.sqrt((vectors**2).sum(axis=-1))
