"""The means of the basis functions on the reference sample.

With one mesh, E[g_n] is a mean over the first rows of the sample. With several, it is the mean on
the coarsest mesh plus the mean of each difference between two meshes. Each of those *terms* has
its own number of rows for each function: the array `sizes`, of shape (levels, functions).
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.control_variates import tuning
from heatrb.control_variates.intervals import replicate_means
from heatrb.control_variates.polynomials import Polynomials
from heatrb.control_variates.settings import Settings
from heatrb.control_variates.span import Frame
from heatrb.control_variates.validation import least_common_rows
from heatrb.model.parameters import Point
from heatrb.snapshots.table import SnapshotTable

_LABEL = "Reference sample"


@dataclass(frozen=True, eq=False)
class ReferenceMeans:
    """The multilevel estimator of the means E[g_n], for any `sizes`. It solves missing rows."""

    tables: Sequence[SnapshotTable]  # one for each mesh, coarsest first
    basis: Sequence[Point]  # the basis points
    settings: Settings
    polynomials: Polynomials | None  # control variates, for Sobol samples only

    @staticmethod
    def of(
        tables: Sequence[SnapshotTable], basis: Sequence[Point], settings: Settings
    ) -> "ReferenceMeans":
        """Set up the estimator, with polynomial control variates if the sample is a Sobol one."""
        table, polynomials = tables[0], None
        if basis and settings.sampling == "sobol":
            rows = least_common_rows(table.evaluator.model.parameters, settings, len(basis))
            polynomials = Polynomials(table.sample, table.values(basis, rows, _LABEL))
        return ReferenceMeans(tables, basis, settings, polynomials)

    def on(self, table: SnapshotTable) -> "ReferenceMeans":
        """The same basis points and polynomials, for another model on the same sample."""
        return replace(self, tables=[table])

    def means(self, sizes: Ints) -> tuple[Frame, Floats]:
        """The g_n, and each replicate's estimate of E[g_n], as (replicates, outputs, functions)."""
        frame, triangle = self._frames(sizes)
        means = self.terms(sizes, frame.followed_by(triangle)).sum(axis=2)
        return frame, np.einsum("rof,ofg->rog", means, np.linalg.pinv(triangle))

    def sampled_frame(self, sizes: Ints) -> Frame:
        """The functions h_n whose means are sampled, on `sizes` rows. See `_frames`."""
        frame, triangle = self._frames(sizes)
        return frame.followed_by(triangle)

    def terms(self, sizes: Ints, frame: Frame) -> Floats:
        """Each term's mean over each replicate, as (replicates, outputs, levels, functions)."""
        means = np.zeros((self.settings.replicates, len(frame.centre), *sizes.shape))
        if not self.basis:
            return means
        for table, weights in zip(self.tables, self._level_weights.T, strict=True):
            table.fill(self.basis, sizes[weights != 0].max(axis=0).tolist(), _LABEL)
        for term, counts in enumerate(sizes):
            # Consecutive functions with equal sizes are done together.
            ends = [*(np.flatnonzero(np.diff(counts)) + 1), len(counts)]
            for alike in itertools.starmap(slice, itertools.pairwise([0, *ends])):
                means[:, :, term, alike] = self._term_means(term, alike, counts[alike.start], frame)
        return means

    @property
    def costs(self) -> Floats:
        """The cost of one row of each term, which may solve on several meshes."""
        per_solve = [table.evaluator.cost for table in self.tables]
        return np.asarray((self._level_weights != 0) @ np.array(per_solve))

    def decay_rate(self, sizes: Ints, frame: Frame) -> float:
        """The observed rate p at which the first function's mean loses variance, like rows^-p."""
        rows = int(sizes[0, 0])
        fewer = max(self.settings.replicates, rows // 16)
        if self.settings.sampling == "iid" or fewer == rows:
            return 1.0
        before, now = (
            self._term_means(0, slice(1), count, frame).var(axis=0).sum() + 1e-300
            for count in (fewer, rows)
        )
        return float(np.clip(np.log(before / now) / np.log(rows / fewer), *tuning.SOBOL_RATES))

    def _frames(self, sizes: Ints) -> tuple[Frame, Floats]:
        """The g_n, and the triangular map from them to the functions h_n whose means are sampled.

        The g_n are orthonormal on the rows that all terms have. But the error of a Sobol mean comes
        from a function's rough part, which the polynomials leave. A later function has fewer rows,
        so h_n is g_n less the combination of earlier functions that best fits its rough part. Those
        earlier functions then carry that part, on their larger samples.
        """
        values = self.tables[-1].values(self.basis, int(sizes.min()) if self.basis else 1, _LABEL)
        frame = Frame.of(values)
        if self.polynomials is None:
            return frame, np.tile(np.eye(len(self.basis)), (len(values), 1, 1))
        return frame, Frame.of(self.polynomials.rough_part(frame(values))).transform

    @functools.cached_property
    def _level_weights(self) -> Floats:
        """The weight of each mesh in each term, (terms, levels). The terms add up to the finest.

        The plain terms are f_0 and the differences d_l = f_l - f_(l-1). But d_l is close to r
        d_(l-1), with r = 1/4 at order 2. So the term for level l is d_l - r d_(l-1), which leaves
        little to sample on the fine mesh, and the cheaper term before it gains the weight r.
        """
        count, rows = len(self.tables), 2 * self.settings.replicates
        mixing = np.eye(count) - np.eye(count, k=-1)
        if count < 3:
            return mixing
        values = np.array([table.values(self.basis, rows, _LABEL) for table in self.tables])
        scale = values[-1].std(axis=1, keepdims=True)
        changes = np.diff(values, axis=0) / np.where(scale > 0, scale, np.inf)
        changes -= changes.mean(axis=2, keepdims=True)
        weight = 1.0
        for level in range(count - 1, 1, -1):
            now, before = changes[level - 1], changes[level - 2]
            ratio = np.clip((now * before).sum() / max((before**2).sum(), 1e-300), 0, 1)
            ratio = np.round(ratio * 64) / 64  # so that it hardly depends on these rows
            mixing[level] = weight * (mixing[level] - ratio * mixing[level - 1])
            weight = 1 + ratio * weight
        mixing[1] *= weight
        return mixing

    def _term_means(self, term: int, functions: slice, rows: int, frame: Frame) -> Floats:
        """The replicates' means of one term on `rows` rows, as (replicates, outputs, functions)."""
        basis, weights = self.basis[: functions.stop], self._level_weights[term]
        plain = errors = np.zeros(1)
        for level in np.flatnonzero(weights).tolist():
            values = self.tables[level].values(basis, rows, _LABEL)
            values -= frame.centre[:, None, : len(basis)]
            values *= weights[level]
            plain = plain + replicate_means(values.swapaxes(0, 1), self.settings.replicates)
            errors = errors + (self.polynomials.errors(values) if self.polynomials else 0)
        transform = frame.transform[:, : len(basis), functions]
        both = np.einsum("brof,ofg->brog", [plain, plain - errors], transform)
        # Use the polynomials only for the outputs whose variance they clearly cut.
        without, with_them = (both.var(axis=1) * frame.lengths[:, functions] ** 2).sum(axis=2)
        helps = with_them < tuning.POLYNOMIAL_GAIN * without
        return np.asarray(np.where(helps[:, None], both[1], both[0]))
