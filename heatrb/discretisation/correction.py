"""The correction from a discrete model's outputs to those of the exact equation, with its bounds.

It rests on a sequence of ever more accurate solves of a few samples. The last of them is not exact
either, and what it lacks is taken to lie between two multiples of the last change, d.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from heatrb.common.arrays import Floats
from heatrb.common.interval import Interval, in_total
from heatrb.common.richardson import SAFETY
from heatrb.discretisation.fitting import DifferenceFit, fit_differences
from heatrb.discretisation.shifts import Shift, Shifts, Source, averaged
from heatrb.model.protocol import Model
from heatrb.surrogates.regression.coordinates import Coordinates

# The remainder goes on in the direction of d by up to d itself. That is so at a crack, where the
# error only halves from one solve to the next, and no sound problem converges more slowly.
_ONWARD = 1.0
_BACK = 0.5  # of d; it guards against an error that changes its sign from one solve to the next
_SLOWEST = 0.75  # the greatest ratio of two changes that is extrapolated, which triples d
# A change may vanish by chance. So the bound is at least this share of d on the other samples...
_OF_TYPICAL = 0.3
_OF_EARLIER = 0.01  # ...and this share of the change before it
_ROUND_OFF = 1e-11  # of an output
UNVOUCHED = "heatrb cannot vouch for the mesh's error"
_PLAIN = ("samples", "doubts", "times", "is_leading", "shortfall", "overdraft")


class Extrapolation(NamedTuple):
    """The fits for one cause."""

    whole: DifferenceFit  # the last solve less the first
    last: DifferenceFit  # d
    expected: Floats  # (columns,): the likeliest remainder, as a multiple of d
    onward: Floats  # (columns,): the most
    back: Floats  # (columns,): the most against the direction of d
    least: Floats  # (columns,): the least bound, in the scale of `whole`

    @staticmethod
    def of(
        x: Floats, first: Floats, solves: Sequence[Floats], expected: float, confidence: float
    ) -> "Extrapolation":
        """The fits for a model's values `first`, from ever more accurate `solves`.

        All are (samples, columns). The solves begin with `first`, or on a coarser mesh.
        """
        changes = np.diff([first, *solves], axis=0)
        changes[np.abs(changes) <= _ROUND_OFF * np.abs(first).max(axis=0)] = 0
        whole, changes = fit_differences(x, first, changes.sum(axis=0), confidence), changes[1:]
        last = fit_differences(x, first, changes[-1], confidence)
        sizes, onward = np.sqrt((changes**2).mean(axis=1)), np.full(first.shape[1], _ONWARD)
        if expected:  # with the same elements a crack takes all of that, so it needs some room
            onward *= SAFETY
        likeliest, back = np.full_like(onward, expected), np.full_like(onward, _BACK)
        if len(changes) == 1:
            return Extrapolation(whole, last, likeliest, onward, back, 0 * onward)
        ratio = np.minimum(sizes[-1] / np.where(sizes[-2] > 0, sizes[-2], np.inf), _SLOWEST)
        onward = np.maximum(onward, SAFETY * ratio / (1 - ratio))
        return Extrapolation(whole, last, likeliest, onward, back, _OF_EARLIER * whole.typical)

    @staticmethod
    def from_coarser(
        x: Floats, solves: Sequence[Floats], expected: float, confidence: float
    ) -> "Extrapolation":
        """Richardson's, from `solves` on the model's own mesh and then on ever coarser ones."""
        first, changes = solves[0], -np.diff(solves, axis=0)
        changes[np.abs(changes) <= _ROUND_OFF * np.abs(first).max(axis=0)] = 0
        sizes, ones = np.sqrt((changes**2).mean(axis=1)), np.ones(first.shape[1])
        onward = SAFETY * _ONWARD * ones
        if len(changes) > 1:  # twice what the observed order leaves, or the elements' own
            ratio = np.minimum(sizes[0] / np.where(sizes[1] > 0, sizes[1], 1e-300), _SLOWEST)
            onward = 2 * np.maximum(ratio / (1 - ratio), expected)
        whole = fit_differences(x, first, expected * changes[0], confidence)
        return Extrapolation(whole, whole, 0 * ones, onward / expected - 1, ones, 0 * ones)

    @staticmethod
    def of_shape(
        x: Floats, values: Floats, shift: Floats, error: Floats, confidence: float
    ) -> "Extrapolation":
        """The fits for a shift that may be wrong by `error` in either direction."""
        noise, ones = _ROUND_OFF * np.abs(values).max(axis=0), np.ones(values.shape[1])
        whole, last = (
            fit_differences(x, values, np.where(np.abs(each) > noise, each, 0), confidence)
            for each in (shift, error)
        )
        return Extrapolation(whole, last, 0 * ones, ones, ones, 0 * ones)

    def value(self, x: Floats, values: Floats, columns: slice | list[int]) -> Floats:
        """The shift alone, which is quicker than with its bounds."""
        change = self.whole.columns(columns).at(x, values)
        if (expected := self.expected[columns]).any():
            change += expected * self.last.columns(columns).at(x, values)
        return change

    def at(self, x: Floats, values: Floats, columns: slice | list[int]) -> Shift:
        whole, last = self.whole.columns(columns), self.last.columns(columns)
        change, expected = last.at(x, values), self.expected[columns]
        ends = (self.onward[columns] - expected) * change, -(self.back[columns] + expected) * change
        least = np.maximum(
            _OF_TYPICAL * last.typical * last.scale(values),
            self.least[columns] * whole.scale(values),
        )
        noise = whole.error * whole.scale(values)
        below, above = np.maximum(-np.minimum(*ends), least), np.maximum(np.maximum(*ends), least)
        return Shift(self.value(x, values, columns), below + noise, above + noise, noise)


@dataclass(frozen=True, eq=False)
class Correction:
    """A fit of the discretisation error over the parameters and the random inputs.

    Its columns are the model's outputs, and then the values of any histories.
    """

    coordinates: Coordinates
    causes: Mapping[Source, Extrapolation]  # none if nothing could be measured
    outputs: int
    samples: int
    doubts: Sequence[str] = ()  # why its bounds may not hold
    times: Sequence[float] = ()  # of the histories
    is_leading: bool = False  # the answers themselves are for the exact equation
    shortfall: str = ""  # why `converge` ended early, and the remedy
    overdraft: float = 0.0  # the share of the tolerance that it takes beyond its own

    @property
    def note(self) -> str:
        """What each interval that rests on it says of itself."""
        return UNVOUCHED if self.doubts else ""

    def at(self, rows: Floats, values: Floats, columns: slice | list[int] | None = None) -> Shifts:
        """The shifts of these columns, by default the outputs, at rows of parameters and inputs."""
        if not self.causes:
            unknown = np.full(values.shape, np.inf)
            return Shifts(mesh=Shift(np.zeros(values.shape), unknown, unknown, unknown))
        x, own = self.coordinates(rows), slice(self.outputs) if columns is None else columns
        return Shifts.of({cause: each.at(x, values, own) for cause, each in self.causes.items()})

    def shape_bound(self, rows: Floats, outputs: Floats) -> Floats:
        """The part of the outputs' bounds that comes from curves, and that no refinement lowers."""
        if (shape := self.causes.get("shape")) is None:
            return np.zeros(outputs.shape)
        return shape.at(self.coordinates(rows), outputs, slice(self.outputs)).reach

    def corrected(self, rows: Floats, outputs: Floats) -> Floats:
        x, own = self.coordinates(rows), slice(self.outputs)
        return np.asarray(
            outputs + sum(each.value(x, outputs, own) for each in self.causes.values())
        )

    def of_histories(self, rows: Floats, times: Floats, curves: Floats) -> Shift:
        """The shift of the mean of these curves, which are (samples, times, curves)."""

        def resampled(values: Floats, old: Any, new: Any) -> Floats:
            return np.asarray(make_interp_spline(old, values, k=1, axis=-2)(new))

        if not self.times:
            unknown = np.full(curves.shape[1:], np.inf)
            return Shift(np.zeros_like(unknown), unknown, unknown, unknown)
        own = resampled(curves, times, self.times).reshape(len(rows), -1)
        shift = averaged(self.at(rows, own, slice(self.outputs, None))).summed()
        return Shift(*(resampled(k.reshape(len(self.times), -1), self.times, times) for k in shift))

    def bounds_on(
        self, quantity: Callable[[Floats, Floats], Floats], rows: Floats, outputs: Floats
    ) -> Shifts:
        """The bounds of a function of the rows and the corrected outputs. Its shift is then 0."""
        shifts, found = self.at(rows, outputs), Shifts()
        centre = outputs + shifts.summed().value
        here = quantity(rows, centre)
        for cause, shift in shifts.items():
            below, above, noise = np.zeros((3, *here.shape))
            for k, unit in enumerate(np.eye(outputs.shape[1])):
                moves = -shift.below[:, k], shift.above[:, k], shift.noise[:, k]
                steps = (np.outer(np.clip(move, -1e100, 1e100), unit) for move in moves)
                down, up, noisy = (quantity(rows, centre + step) - here for step in steps)
                below += np.maximum(-np.minimum(down, up), 0)
                above += np.maximum(np.maximum(down, up), 0)
                noise += np.abs(noisy)
            found[cause] = Shift(0 * here, below, above, noise)
        return found

    def attached(self, found: Interval, total: Interval) -> Interval:
        """An interval with its total, which takes its place if the correction leads."""
        both = replace(found, total=replace(total, note=self.note or total.note, total=None))
        return in_total(both) if self.is_leading else both

    def pack(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays: dict[str, Floats] = {}
        for cause, own in self.causes.items():
            for name, part in own._asdict().items():
                parts = part._asdict() if isinstance(part, DifferenceFit) else {"": part}
                arrays |= {f"{cause}_{name}_{key}".rstrip("_"): each for key, each in parts.items()}
        header = {name: getattr(self, name) for name in _PLAIN}
        return header | {"causes": list(self.causes)}, arrays

    @staticmethod
    def unpack(model: Model, header: dict[str, Any], arrays: Mapping[str, Floats]) -> "Correction":
        def part(cause: str, name: str) -> Any:
            if (key := f"{cause}_{name}") in arrays:
                return arrays[key]
            return DifferenceFit(*(arrays[f"{key}_{each}"] for each in DifferenceFit._fields))

        causes = {
            cause: Extrapolation(*(part(cause, name) for name in Extrapolation._fields))
            for cause in header["causes"]
        }
        coordinates = Coordinates.of(model, for_powers=False)
        return Correction(coordinates, causes, len(model.outputs), **{k: header[k] for k in _PLAIN})
