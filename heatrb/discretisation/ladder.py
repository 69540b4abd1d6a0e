"""The ladder: a model, and ever more accurate versions of it that solve the same few samples."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heatrb.common.arrays import Bools, Floats
from heatrb.common.errors import InputError
from heatrb.common.richardson import remainder
from heatrb.discretisation.correction import Correction, Extrapolation
from heatrb.discretisation.rung import Rung
from heatrb.discretisation.shifts import Cause, Source
from heatrb.kernels.lanes import LANES
from heatrb.surrogates.regression.coordinates import Coordinates

# In multiplications, of which a core does about 1e10 in a second. They bound the time that a rung
# takes: one that only narrows the bound, and one for which a coarser mesh could stand in.
SPARE_WORK, PROPORTIONATE_WORK = 1e10, 1e11
THINNING_WORK = 3e11  # above which a mesh is thinned, which is worth its wider bound only then
_LEAST_SAMPLES = 3  # that show how a correction varies
_GROWTH = 8  # of the unknowns from one rung to the next, at most
_RUNGS_PAST_RESOLVED = 3
_STEP_ORDER = 2  # of the time stepping
_LEAST_SHAPE_ERROR = 0.35  # of a change of shape, in which the curves' shares may partly cancel
# Two rungs' noise may agree by chance, so this many times the change under other rays is added.
_OF_RAYS = 2.0
_FAILS_WHEN_CURVED = (
    "its flat facets stand for a curve, and most of the samples fail on that curve. Make the "
    "case's values valid a little beyond the facets, or use a second-order mesh with order = 2."
)


class Ladder:
    """A base rung, and the more accurate ones that measure its error.

    They rise from the `foot`. That is the base, unless its mesh is large. Then it is a thinned
    version, or the mesh from which a curve was refined. `below` is the ladder from which `converge`
    has climbed to this one.
    """

    def __init__(self, base: Rung, confidence: float, below: "Ladder | None" = None) -> None:
        doubts = [*(below.lasting_doubts if below else ()), *base.levels.lasting_doubts()]
        self.lasting_doubts: list[str] = list(dict.fromkeys(doubts))
        self.base, self._confidence = base, confidence
        self.may_thin = below is None and base.sharper_work > THINNING_WORK
        self.foot = base
        if self._coarser and self._coarser[-1].reshaped:
            self.foot, self.may_thin = self._coarser[-1], False
        elif self.may_thin and not self._coarser and base.thinned:
            self.foot = base.thinned[1]
        self._coordinates = Coordinates.of(base.model, for_powers=False)
        self.families: list[str] = []
        self._above: list[Rung] = []
        self._curved: list[Rung] = []
        self.bisections: list[Bools] = []  # from the foot to `resolved`, which hides no feature
        self.resolved = self.foot

    def sample_count(self, share: float = 1.0) -> int:
        """How many samples to solve on each rung, on this share of what the budget has left.

        A second batch is taken only where it costs little.
        """
        count = 2 * LANES if self.base.sharper_work <= SPARE_WORK else LANES
        if (left := self.base.evaluator.budget.left) is None:
            return count
        rungs = self._least_solves
        return min(count, left // rungs, max(int(share * left) // rungs, _LEAST_SAMPLES))

    def measure(self, rows: Floats) -> Correction:
        """The correction that these samples give."""
        base, foot, outputs = self.base, self.foot, len(self.base.model.outputs)
        if not len(rows):
            return self._unknown("max_solves leaves no solves to measure it. Raise max_solves.")
        doubts = foot.levels.doubts(rows)
        if doubts and not self._above:
            self.bisections, self.resolved = foot.resolved(rows)
        try:
            rungs = self._mesh_rungs(len(rows))
            self._curved = self._curved or self._shape_rungs(len(rows))
        except InputError as error:
            return self._unknown(f"no more accurate solve fits in memory: {error}")
        if self.bisections and rungs == self._past_resolved:
            doubts = self.resolved.levels.doubts(rows)
        values, doubts = base.values(rows), [*self.lasting_doubts, *doubts]
        sequences: dict[Cause, Sequence[Rung]] = {"mesh": rungs}
        if halved := foot.finely_read.halved:
            sequences["time"] = [halved]
        causes: dict[Source, Extrapolation] = {}
        for cause, own in sequences.items():
            # Steps are compared with the outputs read alike, since a false spot changes with them.
            first = foot if cause == "mesh" else foot.finely_read
            solves = [values, first.values(rows), *(self._on_polygon(rung, rows) for rung in own)]
            self.families += [family for rung in (base, first, *own) for family in rung.families]
            while len(solves) > 3 and 2 * _solved(solves).sum() < _solved(solves[:1]).sum():
                solves.pop()
            if not (kept := _solved(solves)).any() or 2 * kept.sum() < _solved(solves[:1]).sum():
                return self._unknown(
                    "most of the samples fail when they are solved more accurately."
                )
            expected = _expected_remainder(cause, [foot, *own][: len(solves) - 1])
            x, (sampled, *solves) = self._coordinates(rows[kept]), [each[kept] for each in solves]
            if cause == "time":
                solves = [sampled, sampled + solves[1] - solves[0]]
            if cause == "mesh" and self._coarser and own[0] is self._coarser[0]:
                causes[cause] = Extrapolation.from_coarser(x, solves, expected, self._confidence)
            else:
                causes[cause] = Extrapolation.of(x, sampled, solves, expected, self._confidence)
        if other := foot.resampled:
            before, after = foot.values(rows), other.values(rows)
            self.families += other.families
            if (kept := _solved([values, before, after])).any():
                parts = values[kept], 0 * values[kept], _OF_RAYS * (after - before)[kept]
                x = self._coordinates(rows[kept])
                causes["rays"] = Extrapolation.of_shape(x, *parts, self._confidence)
        if self._curved and (shape := self._shape_error(rows, values)):
            causes["shape"] = shape
        elif self._curved:
            doubts.append(_FAILS_WHEN_CURVED)
        return Correction(self._coordinates, causes, outputs, len(rows), doubts, base.shown_times)

    def _shape_error(self, rows: Floats, values: Floats) -> Extrapolation | None:
        """The change from the polygon to the curve, or None if most samples fail there.

        Without a second curved rung, the change is taken to be as wrong as the worst sagitta.
        """
        smooth = self._curved[0]
        flat = self._flat or smooth
        rungs = [flat, smooth, self._curved[1] if self._curved[1:] else flat]
        before, after, other = (rung.values(rows) for rung in rungs)
        self.families += [family for rung in rungs for family in rung.families]
        kept = _solved([values, before, after, other])
        if 2 * kept.sum() < _solved([values]).sum():
            return None
        error, shapes = after - other, self.foot.levels.shapes()
        if shapes and not self._curved[1:]:
            error *= max(shapes.error, _LEAST_SHAPE_ERROR)
        changes = values[kept], (after - before)[kept], error[kept]
        return Extrapolation.of_shape(self._coordinates(rows[kept]), *changes, self._confidence)

    @cached_property
    def _flat(self) -> Rung | None:
        """The rung that differs from the curved ones only in its shape, if there is one."""
        foot = self.foot
        if not foot.reshaped or foot.levels.is_reshaped:
            return None
        return foot if foot.levels.order == foot.reshaped[0].levels.order else foot.sharper

    def _after(self, rung: Rung) -> Rung:
        """The next rung. It follows the curves, since a polygon's corners slow the convergence."""
        return (self.foot.reshaped[0] if rung is self._flat else rung).sharper

    def _on_polygon(self, rung: Rung, rows: Floats) -> Floats:
        """A rung's values without the change of shape, which is counted apart."""
        if self._flat is None or not rung.levels.is_reshaped:
            return rung.values(rows)
        return rung.values(rows) - self._curved[0].values(rows) + self._flat.values(rows)

    def _shape_rungs(self, samples: int) -> list[Rung]:
        """The curved rungs. The second only narrows the bound, unless the foot is curved too."""
        foot, left = self.foot, self.base.evaluator.budget.left
        has_room = left is None or left >= (self._least_solves + len(self._above)) * samples
        shapes = foot.levels.shapes()
        is_rough = shapes is not None and shapes.error > 1
        is_worthwhile = has_room and (is_rough or foot.sharper_work <= SPARE_WORK)
        return foot.reshaped if is_worthwhile or foot.levels.is_reshaped else foot.reshaped[:1]

    @property
    def _least_solves(self) -> int:
        """For each sample: the base, the foot, a sharper rung, and those for steps and curves."""
        foot, rungs = self.foot, len({self.base, self.foot}) + 1
        rungs += foot.resampled is not None
        return rungs + self._step_solves + bool(foot.reshaped) + foot.levels.is_reshaped

    @property
    def _step_solves(self) -> int:
        return (1 + (self.foot.finely_read is not self.foot)) if self.foot.halved else 0

    def _unknown(self, why: str) -> Correction:
        return Correction(self._coordinates, {}, len(self.base.model.outputs), 0, [why])

    def _mesh_rungs(self, samples: int) -> list[Rung]:
        """The rungs above the base, which stay the same for all later samples."""
        self._above = self._above or self._affordable_rungs(samples)
        return self._above

    def _affordable_rungs(self, samples: int) -> list[Rung]:
        """The rungs to compare with: sharper ones, or for a large model any coarser ones."""
        base, foot = self.base, self.foot
        left, solves = base.evaluator.budget.left, self._least_solves + 1
        has_room = left is None or left >= solves * samples
        if self.bisections and has_room and not foot.reshaped and self._past_resolved:
            return self._past_resolved
        if self._coarser and foot is base:
            return self._coarser[: 2 if has_room else 1]
        first = self._after(foot)
        if foot is base:
            goes_on = base.sharper_work <= SPARE_WORK and first.sharper_work <= SPARE_WORK
        else:  # up to the size of the base, since the first rung's bound is that of a coarse mesh
            is_smaller = _GROWTH * first.levels.unknowns <= base.levels.unknowns
            goes_on = is_smaller or first.sharper_work <= PROPORTIONATE_WORK
        return [first, self._after(first)] if has_room and goes_on else [first]

    @cached_property
    def _past_resolved(self) -> list[Rung]:
        """Two rungs on which a narrow feature is well resolved, if they are affordable.

        The cells of `resolved` only just show it, and their quadrature may still be off by half.
        """
        rungs = [self.resolved]
        for _ in range(_RUNGS_PAST_RESOLVED):
            if rungs[-1].sharper_work > PROPORTIONATE_WORK:
                return []
            rungs.append(rungs[-1].sharper)
        return rungs[-2:]

    @property
    def solves_per_sample(self) -> int:
        rungs = {
            self.base,
            self.foot,
            self.foot.resampled or self.foot,
            *self._above,
            *self._curved,
        }
        return max(len(rungs) + self._step_solves, self._least_solves)

    @cached_property
    def _coarser(self) -> list[Rung]:
        """The coarser rungs, which a large model takes in place of sharper ones."""
        if self.base.sharper_work <= PROPORTIONATE_WORK:
            return []
        rewrap = self.base.evaluator.traits.rewrap
        return [self.base.of(rewrap(model)) for model in self.base.levels.coarser()]


def _solved(solves: Sequence[Floats]) -> Bools:
    return np.asarray(np.isfinite(np.array(solves)[:, :, 0]).all(axis=0))


def _expected_remainder(cause: Cause, rungs: Sequence[Rung]) -> float:
    """Richardson's, as a multiple of the last change. A higher order leaves next to none."""
    if cause == "time":
        return remainder(1.0, 2, _STEP_ORDER)
    before, last = (rung.levels for rung in rungs[-2:])
    return remainder(1.0, 2, last.order) if last.order == before.order else 0.0
