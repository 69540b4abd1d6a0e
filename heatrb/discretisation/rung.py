"""A rung of the ladder: one discretisation of a model, with its neighbours and its solves."""

from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.digest import digest
from heatrb.common.errors import BudgetError, InputError
from heatrb.common.ledger import muted
from heatrb.kernels.lanes import LANES
from heatrb.model.abilities import Hierarchy, shown_curves, shown_times
from heatrb.model.failing import GOES_ON, Tolerant
from heatrb.model.levels import levels_of, sharper
from heatrb.model.protocol import Model
from heatrb.model.traits import strict, traits_of
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.products import Product, outputs_product
from heatrb.snapshots.store import family_of

_MOST_BISECTIONS, _MOST_CELLS = 30, 200_000  # to resolve a feature


class Rung:
    """A discretisation, with the values that it has given.

    With `times`, the places in its time grid of a history, it gives the histories there too.
    """

    def __init__(self, evaluator: Evaluator, times: Ints | None = None) -> None:
        self.evaluator, self.model, self.times = evaluator, evaluator.model, times
        # The samples reach into the tails, where a failure should cost one of them and no more.
        tolerant = self.model if evaluator.goes_on else Tolerant(self.model)
        self._attempts = evaluator.beside(tolerant, fields=False)
        self._known: dict[bytes, Floats] = {}

    @staticmethod
    def first(evaluator: Evaluator, *, with_histories: bool = False) -> "Rung":
        history = evaluator.traits.history
        return Rung(evaluator, shown_times(history) if history and with_histories else None)

    def of(self, model: Model, *, halvings: int = 0) -> "Rung":
        """A rung for another version of the model, whose steps are halved so many times."""
        times = None if self.times is None else self.times << halvings
        evaluator = self.evaluator.beside(model, fields=False)
        if self.evaluator.store:
            evaluator.traits.storage.use_shelf(self.evaluator.store)
        return Rung(evaluator, times)

    @property
    def shown_times(self) -> list[float]:
        history = self.evaluator.traits.history
        return history.grid.times[self.times].tolist() if history and self.times is not None else []

    @cached_property
    def levels(self) -> Hierarchy:
        return levels_of(self.model)

    @cached_property
    def sharper(self) -> "Rung":
        return self.of(sharper(self.model))

    @cached_property
    def halved(self) -> "Rung | None":
        """The rung with every time step halved, or None for a steady model."""
        traits = self.evaluator.traits
        return (
            self.of(traits.rewrap(traits.history.halved()), halvings=1) if traits.history else None
        )

    @cached_property
    def finely_read(self) -> "Rung":
        model = self.levels.finely_read()
        return self if model is None else self.of(self.evaluator.traits.rewrap(model))

    @cached_property
    def resampled(self) -> "Rung | None":
        model = self.levels.resampled()
        return None if model is None else self.of(self.evaluator.traits.rewrap(model))

    def resolved(self, rows: Floats) -> "tuple[list[Bools], Rung]":
        """The bisections after which no cell hides a feature of a coefficient, and their rung."""
        model, bisections = self.model, list[Bools]()
        with suppress(InputError):  # of the memory; a doubt then remains
            while (adaptivity := levels_of(model).adaptivity) and (
                len(bisections) < _MOST_BISECTIONS
                and len(adaptivity.mesh.cells) <= _MOST_CELLS
                and (marked := adaptivity.unresolved(rows)).any()
            ):
                model = traits_of(model).rewrap(adaptivity.bisected(marked))
                bisections.append(marked)
        return bisections, self.of(model) if bisections else self

    @cached_property
    def thinned(self) -> "tuple[Ints, Rung] | None":
        """The collapses that lead to a far coarser mesh of the same shape, and their rung."""
        with suppress(InputError):  # the case may not fit that mesh
            if (adaptivity := self.levels.adaptivity) and (
                targets := adaptivity.collapses()
            ) is not None:
                return targets, self.of(self.evaluator.traits.rewrap(adaptivity.collapsed(targets)))
        return None

    @cached_property
    def reshaped(self) -> "list[Rung]":
        """The rungs on the likeliest curved shape and on another, or none without a curve."""
        rewrap = self.evaluator.traits.rewrap
        shapes = self.levels.shapes()
        return [self.of(rewrap(shapes.smooth)), self.of(rewrap(shapes.other))] if shapes else []

    @property
    def sharper_work(self) -> float:
        """The multiplications to set the sharper rung up, and to solve one batch there."""
        set_up, each = self.levels.sharper_cost()
        return set_up + LANES * each

    @cached_property
    def product(self) -> Product:
        model = strict(self.model)
        family, history = (
            digest("mesh error", family_of(model), self.times),
            traits_of(model).history,
        )
        matched = history and history.matched_key
        if history is None or (self.times is None and not matched):
            return outputs_product(model, family)
        times = np.zeros(0, dtype=int) if self.times is None else self.times
        width = len(model.outputs) + len(times) * len(shown_curves(history))
        family = digest(family, matched) if matched else family
        product = Product(model, partial(_with_histories, times=times), width, family)
        product.takes_solves = not matched
        return product

    @property
    def families(self) -> list[str]:
        return self._attempts.families_of(self.product)

    def values(self, rows: Floats) -> Floats:
        """A column for each output and each value of a history, with NaN for a failed sample."""
        if new := {key: row for row in rows if (key := row.tobytes()) not in self._known}:
            # Stored solves count too, so that a second run ends where the first did.
            if (left := self.evaluator.budget.left) is not None and left < len(new):
                raise BudgetError(
                    "max_solves leaves too few solves for the mesh's error. Raise it."
                )
            label = f"Measuring the mesh's error with {self.levels.unknowns:,} unknowns"
            with muted(GOES_ON):
                solved = self._attempts.solve(
                    np.array(list(new.values())), self.product, purpose="mesh error", label=label
                )
            self._known.update(zip(new, solved, strict=True))
        return np.array([self._known[row.tobytes()] for row in rows])


def _with_histories(model: Model, rows: Floats, times: Ints) -> Floats:
    history = traits_of(model).history
    assert history is not None
    last = np.array([len(history.grid.times) - 1])
    outputs, curves = history.outputs_and_histories(rows, times if len(times) else last)
    shown = curves[:, : len(times), list(shown_curves(history).values())]
    return np.hstack([outputs, shown.reshape(len(rows), -1)])
