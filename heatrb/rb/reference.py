"""The means of the basis functions on the reference sample.

The mean of g_n on the finest mesh is its mean on the coarsest plus that of each difference between
levels. Each such term has its own number of rows: `sizes`, (levels, functions).
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.model.parameters import Point
from heatrb.rb.intervals import replicate_means
from heatrb.rb.polynomials import Polynomials
from heatrb.rb.settings import Settings
from heatrb.rb.span import Frame
from heatrb.rb.validation import least_common_rows
from heatrb.snapshots.table import Table

_CLEAR_GAIN = 0.8  # polynomials are used where they leave less than this share of the variance
# A far outlier hides how fast a Sobol set's variance falls, and itself fades with the rate 2.
_SOBOL_RATES = 1.8, 2.5
_LABEL = "Reference sample"


@dataclass(frozen=True, eq=False)
class ReferenceMeans:
    tables: Sequence[Table]  # one for each mesh, coarsest first
    basis: Sequence[Point]
    settings: Settings
    polynomials: Polynomials | None

    @staticmethod
    def of(tables: Sequence[Table], basis: Sequence[Point], settings: Settings) -> "ReferenceMeans":
        table, polynomials = tables[0], None
        if basis and settings.sampling == "sobol":
            rows = least_common_rows(table.snapshots.model.parameters, settings, len(basis))
            polynomials = Polynomials(table.sample, table.values(basis, rows, _LABEL))
        return ReferenceMeans(tables, basis, settings, polynomials)

    def on(self, table: Table) -> "ReferenceMeans":
        """The same rule for another model on the same sample."""
        return replace(self, tables=[table])

    def means(self, sizes: Ints) -> tuple[Frame, Floats]:
        """The g_n, and (replicates, outputs, functions): each point set's estimate of E[g_n]."""
        frame, turn = self._frames(sizes)
        means = self.terms(sizes, frame.followed_by(turn)).sum(axis=2)
        return frame, np.einsum("rof,ofg->rog", means, np.linalg.pinv(turn))

    def sampled_frame(self, sizes: Ints) -> Frame:
        """The functions that `sizes` counts rows for. Each is made of f_1..f_n, as g_n is."""
        frame, turn = self._frames(sizes)
        return frame.followed_by(turn)

    def terms(self, sizes: Ints, frame: Frame) -> Floats:
        """(replicates, outputs, levels, functions): each term's mean over each point set."""
        means = np.zeros((self.settings.replicates, len(frame.centre), *sizes.shape))
        if not self.basis:
            return means
        for table, weights in zip(self.tables, self._mixing.T, strict=True):
            table.fill(self.basis, sizes[weights != 0].max(axis=0).tolist(), _LABEL)
        for term, counts in enumerate(sizes):
            ends = [*(np.flatnonzero(np.diff(counts)) + 1), len(counts)]
            for alike in itertools.starmap(slice, itertools.pairwise([0, *ends])):
                means[:, :, term, alike] = self._means(term, alike, counts[alike.start], frame)
        return means

    @property
    def costs(self) -> Floats:
        """Of one row of each level's term."""
        per_solve = [getattr(table.snapshots.model, "cost", 1.0) for table in self.tables]
        return np.asarray((self._mixing != 0) @ np.array(per_solve))

    def rate(self, sizes: Ints, frame: Frame) -> float:
        """The exponent with which the first function's variance has been falling."""
        rows = int(sizes[0, 0])
        fewer = max(self.settings.replicates, rows // 16)
        if self.settings.sampling == "iid" or fewer == rows:
            return 1.0
        before, now = (
            self._means(0, slice(1), count, frame).var(axis=0).sum() + 1e-300
            for count in (fewer, rows)
        )
        return float(np.clip(np.log(before / now) / np.log(rows / fewer), *_SOBOL_RATES))

    def _frames(self, sizes: Ints) -> tuple[Frame, Floats]:
        """The g_n, orthonormal on the rows that all terms have, and a map to the sampled functions.

        Sobol sets err on what is rough. A later function has fewer rows, so it is made orthogonal
        to the earlier ones in its rough part: they take over as much of that as they can.
        """
        values = self.tables[-1].values(self.basis, int(sizes.min()) if self.basis else 1, _LABEL)
        frame = Frame.of(values)
        if self.polynomials is None:
            return frame, np.tile(np.eye(len(self.basis)), (len(values), 1, 1))
        return frame, Frame.of(self.polynomials.rough_part(frame(values))).transform

    @functools.cached_property
    def _mixing(self) -> Floats:
        """(terms, levels): the weight of each level in each term. The terms add up to the finest.

        A difference between levels is close to a multiple of the one before, a quarter at order 2.
        Moving that multiple to the earlier, cheaper term leaves little to sample on the fine mesh.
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
            ratio = np.round(ratio * 64) / 64  # all but independent of the rows that it came from
            mixing[level] = weight * (mixing[level] - ratio * mixing[level - 1])
            weight = 1 + ratio * weight
        mixing[1] *= weight
        return mixing

    def _means(self, term: int, functions: slice, rows: int, frame: Frame) -> Floats:
        """(replicates, outputs, functions): one term on so many rows."""
        basis, weights = self.basis[: functions.stop], self._mixing[term]
        plain = errors = np.zeros(1)
        for level in np.flatnonzero(weights).tolist():
            values = self.tables[level].values(basis, rows, _LABEL)
            values -= frame.centre[:, None, : len(basis)]
            values *= weights[level]
            plain = plain + replicate_means(values.swapaxes(0, 1), self.settings.replicates)
            errors = errors + (self.polynomials.errors(values) if self.polynomials else 0)
        transform = frame.transform[:, : len(basis), functions]
        both = np.einsum("brof,ofg->brog", [plain, plain - errors], transform)
        # Polynomials can also harm: they give a bounded function the tails of a normal input.
        without, with_them = (both.var(axis=1) * frame.lengths[:, functions] ** 2).sum(axis=2)
        helps = with_them < _CLEAR_GAIN * without
        return np.asarray(np.where(helps[:, None], both[1], both[0]))
