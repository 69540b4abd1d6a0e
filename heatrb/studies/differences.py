"""The mean difference between two discretisations, from samples that both of them solve.

On common samples the two outputs differ far less than either varies, so a few samples find the mean
of their difference. `common/richardson.py` turns such a change into the error that remains.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.control_variates.intervals import replicate_errors, replicate_means, student
from heatrb.model.levels import sharper
from heatrb.model.parameters import Point
from heatrb.snapshots.table import SnapshotTable

_LABEL = "Mesh error"


class Change(NamedTuple):
    """The finer model's mean less the coarser one's, for each output, with its sampling error."""

    mean: Floats
    stderr: Floats
    half_width: Floats
    samples: int


class Difference(NamedTuple):
    """Two models' values on one sample."""

    coarse: SnapshotTable
    fine: SnapshotTable

    @staticmethod
    def from_sharper(table: SnapshotTable) -> "Difference":
        """The difference between a model and its version with a far smaller mesh error."""
        evaluator = table.evaluator.beside(sharper(table.evaluator.model))
        return Difference(table, SnapshotTable(evaluator, table.sample, table.purpose))

    def at(self, mu: Point, count: int, confidence: float) -> Change:
        """The mean change on the first `count` samples. A model without random inputs needs one."""
        coarse, fine = (table.column(mu, count, _LABEL) for table in self)
        changes, replicates = fine - coarse, self.coarse.sample.replicates
        stderr: Floats
        half_width: Floats
        if count == 1:
            stderr = half_width = np.zeros(changes.shape[1])
        elif replicates == 1:  # as if they were independent, which overstates the error
            stderr = changes.std(axis=0, ddof=1) / np.sqrt(count)
            half_width = student(confidence, count - 1) * stderr
        else:
            stderr, half_width = replicate_errors(replicate_means(changes, replicates), confidence)
        return Change(changes.mean(axis=0), stderr, half_width, count)
