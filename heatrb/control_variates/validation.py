"""The validation set: residuals of a basis at points outside the trial set."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from heatrb.common.arrays import Floats
from heatrb.control_variates import tuning
from heatrb.control_variates.greedy import Projections, overfit_correction
from heatrb.control_variates.settings import Settings, power_of_two
from heatrb.model.parameters import ParameterSpace, Point
from heatrb.model.sampling import spread_points
from heatrb.snapshots.table import SnapshotTable


def least_common_rows(space: ParameterSpace, settings: Settings, functions: int) -> int:
    """The fewest rows on which every basis function is solved.

    A model without parameters has a single point, so all solves of the validation go to its rows.
    """
    least = 512 if space else tuning.VALIDATION_SOLVES
    return settings.fixed_reference or max(least, power_of_two(12 * (functions + 1)))


def validation_rows(space: ParameterSpace, settings: Settings, functions: int) -> int:
    """The number of rows on which each validation point is solved."""
    wanted = max(
        tuning.VALIDATION_SOLVES // _validation_size(space), power_of_two(6 * (functions + 1))
    )
    return min(wanted, least_common_rows(space, settings, functions))


def _validation_size(space: ParameterSpace) -> int:
    """The number of validation points, for no parameter, one, and several."""
    return (1, 16, 32)[min(len(space), 2)]


class Validation:
    """Residuals at points outside the trial set, on more rows than a query will use."""

    def __init__(self, table: SnapshotTable, settings: Settings) -> None:
        space = table.evaluator.model.parameters
        self.points = spread_points(space, _validation_size(space), settings.seed, "validation")
        self._space, self._settings, self._on = space, settings, Projections(table, "Validation")

    def residuals(self, basis: Sequence[Point]) -> tuple[Floats, Floats, Floats]:
        """The residual's standard deviation, and the mean and standard deviation of f_mu.

        Each is of shape (outputs, points).
        """
        projection = self._on(validation_rows(self._space, self._settings, len(basis)))
        sizes = projection.distances(basis, self.points) * overfit_correction(
            projection.rows, len(basis)
        )
        columns = projection.columns(self.points)
        return sizes, columns.mean, columns.std

    def errors(self, basis: Sequence[Point]) -> Floats:
        """The online half-width from one row, over its share of the tolerance.

        The shape is (outputs, points). With m rows the half-width is smaller by sqrt(m).
        """
        residual, mean, std = self.residuals(basis)
        critical = ndtri((1 + self._settings.confidence) / 2) * tuning.FIT_INFLATION
        allowance = tuning.ONLINE_SHARE * self._settings.offline_tolerance(mean, std)
        return np.asarray(np.minimum(critical * residual / allowance, 1e100))

    def online_rows_needed(self, basis: Sequence[Point]) -> float:
        """The online sample size that meets the tolerance at the worst validation point."""
        return float(min(self.errors(basis).max(), 1e9) ** 2)
