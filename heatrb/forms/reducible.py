"""A form model as the equations that a Galerkin surrogate projects."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.common.blas import single_threaded
from heatrb.common.errors import HeatrbError
from heatrb.forms.terms import Sample
from heatrb.model.parameters import Point
from heatrb.model.protocol import failure
from heatrb.solvers.reducible import Excerpt, Reducible, Statement

if TYPE_CHECKING:
    from heatrb.forms.model import FormModel


class ReducibleForms(Reducible):
    def __init__(self, model: "FormModel") -> None:
        self._model = model

    def statement(self) -> Statement:
        model = self._model
        return Statement(
            equations=model._system.equations,
            is_half=False,
            outputs=model._coefficients.functionals,
            groups=model._coefficients.starts,
            identity=model.identity,
            adjoints=0,
            overhead=model._cost_in_python,
        )

    def coefficients(self, inputs: Floats, wanted: Ints) -> Floats:
        return self._by_blocks(inputs, lambda rows, _: self._model._coefficients(rows, wanted))

    def excerpt(self, wanted: Ints) -> Excerpt:
        return {"coefficients": wanted.tolist()}

    def excerpt_function(self, excerpt: Excerpt) -> Callable[[Floats], Floats]:
        wanted = np.array(excerpt["coefficients"], dtype=int)
        return lambda inputs: self.coefficients(inputs, wanted)

    def states(self, inputs: Floats, with_adjoints: bool) -> Floats:
        model = self._model
        found = self._by_blocks(
            inputs, lambda rows, _: model._solver.solutions(model._system.coefficients(rows))
        )
        for row in np.flatnonzero(~np.isfinite(found).all(axis=1)):
            model.solve(*model._split(inputs[row]))  # which says what is wrong
        return found[:, None]

    def read(self, inputs: Floats, unknowns: Floats) -> Floats:
        def read(rows: list[Sample], block: slice) -> Floats:
            return np.column_stack([each(rows, unknowns[block]) for each in self._model._readings])

        return self._by_blocks(inputs, read)

    def check_sample(self, mu: Point, sample: Floats) -> None:
        model, z = self._model, sample[None]
        with np.errstate(all="ignore"):
            model._checked_coefficients(mu, z, model._samples(mu, z))

    def _by_blocks(self, inputs: Floats, function: Callable[[list[Sample], slice], Any]) -> Floats:
        """Run the user's code, and name the sample on which it raises."""
        model, results = self._model, []
        names = [*model.parameters]
        for block in blocks(len(inputs), max(8, 2**20 // model.unknowns)):
            rows = inputs[block]
            # Equal parameters must be one object, or forms that read only those are made anew.
            known: dict[float, float] = {}
            mus = [[known.setdefault(v, v) for v in row] for row in rows[:, : len(names)].tolist()]
            samples: list[Sample] = [
                {**dict(zip(names, mu, strict=True)), **sample}
                for mu, sample in zip(mus, model._samples({}, rows[:, len(names) :]), strict=True)
            ]
            try:
                with single_threaded(), np.errstate(all="ignore"):
                    results.append(function(samples, block))
            except HeatrbError:
                raise
            except Exception as error:
                for k, sample in enumerate(samples):
                    try:
                        function([sample], slice(block.start + k, block.start + k + 1))
                    except Exception:
                        raise failure(model, *model._split(rows[k]), error) from error
                raise failure(model, *model._split(rows[0]), error) from error
        return np.concatenate(results)
