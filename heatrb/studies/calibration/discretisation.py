"""What a calibration asks of the mesh and the steps, and how their error enters the posterior.

A bias b in readings of the noise s moves no posterior mean by more than the norm of b / s, in
standard deviations. That holds in a linear problem, and is the measure used here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.discretisation.checking import MeshCheck
from heatrb.discretisation.converging import Allowed
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.shifts import Cause
from heatrb.studies.calibration.experiments import Experiments

ACCEPTED = 0.5  # standard deviations
_GUESSED_NOISE = 3e-3  # of the readings' size


def guessed_noise(data: Experiments, noise: Floats) -> Floats:
    """Each gauge's standard deviation, with a guess for one that is not known."""
    sizes = np.sqrt(np.bincount(data.gauge, data.values**2) / np.bincount(data.gauge))
    return np.where(np.isnan(noise), _GUESSED_NOISE * np.where(sizes > 0, sizes, 1), noise)


def mesh_allowance(data: Experiments, noise: Floats) -> Allowed:
    """The error of the measured outputs that would move the posterior by what is accepted."""

    def allowed(rows: Floats, outputs: Floats) -> Floats:
        most = np.full(outputs.shape, np.inf)
        most[:, data.output] = guessed_noise(data, noise)[data.gauge]
        return np.asarray(most * ACCEPTED / np.sqrt(len(data.values)))

    return allowed


class ReadingErrors(NamedTuple):
    """A correction, and the bounds on the error of each reading's prediction, by cause."""

    correction: Correction | None = None  # None if the posterior is for the given mesh
    bounds: dict[Cause, Floats] | None = None

    @staticmethod
    def over_the_prior(mesh: MeshCheck | None, data: Experiments) -> "ReadingErrors":
        if mesh is None or not mesh.correction.is_leading:
            return ReadingErrors()
        return ReadingErrors(mesh.correction, {"mesh": mesh.first_bounds()[data.output]})

    @staticmethod
    def at(
        mesh: MeshCheck,
        data: Experiments,
        rows: Floats,
        stand_in: Callable[[Floats], Floats] | None,
    ) -> tuple["ReadingErrors", Floats]:
        """The errors at rows of the posterior, and how much each reading's correction changes."""
        found, rows, values = mesh.again(rows, stand_in)
        if not len(rows):
            return ReadingErrors(None, {"mesh": np.full(len(data.values), np.inf)}), 0 * data.values
        is_leading, bounds = found.is_leading, dict[Cause, Floats]()
        for cause, shift in found.at(rows, values).items():
            bounds[cause] = _rms(shift.reach + (0 if is_leading else np.abs(shift.value)))[
                data.output
            ]
        change = _rms(found.corrected(rows, values) - mesh.correction.corrected(rows, values))
        return ReadingErrors(found if is_leading else None, bounds), change[data.output]

    def bias(self) -> Floats | float:
        """The standard deviation that stands for the bounds in the likelihood.

        Readings share their error, so it must not average out over them.
        """
        if self.correction is None or self.bounds is None:
            return 0.0
        bound = np.sum(list(self.bounds.values()), axis=0)
        return np.asarray(np.sqrt(len(bound)) * bound) if np.isfinite(bound).all() else 0.0

    def shifts(self, stds: Floats) -> dict[Cause, float]:
        """How far each cause may move the posterior, in its standard deviations."""
        return {k: float(np.linalg.norm(own / stds)) for k, own in (self.bounds or {}).items()}


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt((values**2).mean(axis=0)))
