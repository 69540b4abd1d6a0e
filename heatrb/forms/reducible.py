"""A form model as the equations that a Galerkin surrogate projects."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError
from heatrb.common.ledger import count_solves
from heatrb.forms.terms import TIME, Sample, Time
from heatrb.model.parameters import Point, split_point
from heatrb.model.protocol import failure
from heatrb.model.reducible import AffineForm, Excerpt, Reducible

if TYPE_CHECKING:
    from heatrb.forms.model import FormModel

_OfSamples: TypeAlias = Callable[[list[Sample], slice], Floats]


class FormEquations(Reducible):
    """A form model's equations in affine form, for Galerkin projection.

    With `is_tolerant`, a sample on which the user's code raises gives NaN.
    """

    def __init__(self, model: "FormModel", is_tolerant: bool = False) -> None:
        self._model, self._is_tolerant = model, is_tolerant

    def affine_form(self) -> AffineForm:
        model = self._model
        return AffineForm(
            equations=model._system.equations,
            is_symmetric=False,
            outputs=model._coefficients.functionals,
            groups=model._coefficients.starts,
            identity=None,
            adjoints=0,
            overhead=model._cost_in_python,
        )

    def tolerating(self) -> Reducible:
        return FormEquations(self._model, is_tolerant=True)

    def coefficients(self, inputs: Floats, wanted: Ints) -> Floats:
        compute = self._model._coefficients
        return self._by_blocks(inputs, lambda rows, _: compute(rows, wanted), len(wanted))

    def excerpt(self, wanted: Ints) -> Excerpt:
        return {"coefficients": wanted.tolist()}

    def excerpt_function(self, excerpt: Excerpt) -> Callable[[Floats], Floats]:
        wanted = np.array(excerpt["coefficients"], dtype=int)
        return lambda inputs: self.coefficients(inputs, wanted)

    def states(self, inputs: Floats, with_adjoints: bool) -> Floats:
        model = self._model
        count_solves(0)  # none, if a coefficient is at fault
        coefficients = self.coefficients(inputs, np.arange(model._system.width))
        for row in inputs[~np.isfinite(coefficients).all(axis=1)]:
            mu, (z,) = split_point(model.parameters, row)
            self.check_sample(mu, z)
        count_solves(len(inputs))
        with single_threaded(), np.errstate(all="ignore"):
            found = model._solver.solutions(coefficients)
        for row in np.flatnonzero(~np.isfinite(found).all(axis=1)):
            model._require_regular(*split_point(model.parameters, inputs[row]), found[[row]])
        return found[:, None]

    def read(self, inputs: Floats, unknowns: Floats) -> Floats:
        def read(rows: list[Sample], block: slice) -> Floats:
            return np.column_stack([each(rows, unknowns[block]) for each in self._model._readings])

        return self._by_blocks(inputs, read, len(self._model.outputs))

    def check_sample(self, mu: Point, sample: Floats) -> None:
        model, z = self._model, sample[None]
        with np.errstate(all="ignore"):
            model._checked_coefficients(mu, z, model._samples(mu, z))

    def _by_blocks(self, inputs: Floats, function: _OfSamples, width: int) -> Floats:
        """Run the user's code on blocks of samples, and single out those on which it raises."""
        model, values = self._model, np.empty((len(inputs), width))
        for block in blocks(len(inputs), max(8, 2**20 // model.unknowns)):
            samples = self._samples(inputs[block])
            try:
                with single_threaded(), np.errstate(all="ignore"):
                    values[block] = function(samples, block)
            except (InputError, MemoryError):
                raise
            except Exception as error:
                for k, sample in enumerate(samples, block.start):
                    values[k] = self._alone(inputs[k], partial(function, [sample], slice(k, k + 1)))
                if not self._is_tolerant:  # it raises only in company
                    raise self._failure(inputs[block.start], error) from error
        return values

    def _alone(self, row: Floats, compute: Callable[[], Floats]) -> Floats | float:
        try:
            with single_threaded(), np.errstate(all="ignore"):
                return compute()
        except Exception as error:
            if self._is_tolerant:
                return np.nan
            raise self._failure(row, error) from error

    def _failure(self, row: Floats, error: Exception) -> Exception:
        row = row[: len(self._model.parameters) + self._model.random.size]  # without a clock
        return failure(self._model, *split_point(self._model.parameters, row), error)

    def _samples(self, rows: Floats) -> list[Sample]:
        names = list(self._model.parameters)
        # Equal parameters must be one object, or forms that read only those are made anew.
        known: dict[float, float] = {}
        mus = [[known.setdefault(v, v) for v in row] for row in rows[:, : len(names)].tolist()]
        inputs = self._model._samples({}, rows[:, len(names) :][:, : self._model.random.size])
        if rows.shape[1] > len(names) + self._model.random.size:  # a clock follows
            clocks = map(Time, rows[:, -3].tolist())
            inputs = [{**own, TIME: time} for own, time in zip(inputs, clocks, strict=True)]
        pairs = zip(mus, inputs, strict=True)
        return [{**dict(zip(names, mu, strict=True)), **sample} for mu, sample in pairs]
