"""Outputs read off the solutions."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import skfem
from skfem.assembly.form import Form as FormBase

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.forms.parts import Part, form_part, weights_of
from heatrb.forms.space import FunctionSpace
from heatrb.forms.terms import Form, FormArguments, Sample, Term, as_terms, bound
from heatrb.solvers.outputs import Functional

Output: TypeAlias = Form | Term | Sequence[Form | Term] | Callable[[Any], float]
_Reader: TypeAlias = Callable[[Sequence[Sample], Floats], Floats]


class OutputReader:
    """A sum of linear forms and functionals of the solution, or any function of it."""

    def __init__(self, space: FunctionSpace, output: Output, typical: Sample) -> None:
        self._space, self._typical = space, typical
        self.parts: list[Part] | None = []  # its linear forms, unless it has other terms too
        self.is_batched = True  # False once Python has to look at each solution
        if callable(output) and not isinstance(output, FormBase):
            self._readers = [self._function(output)]
        else:
            self._readers = [self._term(term) for term in as_terms(output)]
        if not self._readers:
            raise InputError("the list is empty. Give at least one term.")

    def __call__(self, samples: Sequence[Sample], solutions: Floats) -> Floats:
        return np.asarray(sum(read(samples, solutions) for read in self._readers))

    def _term(self, term: Term) -> _Reader:
        if isinstance(term.form, skfem.LinearForm):
            return self._linear(term)
        if isinstance(term.form, skfem.Functional):
            return self._functional(term)
        raise InputError("a bilinear form is no output. Write a skfem.Functional of w.u.")

    def _linear(self, term: Term) -> _Reader:
        part = form_part(self._space, term, self._typical)
        self.is_batched &= part.is_constant
        if self.parts is not None:
            self.parts.append(part)
        functional = Functional(part.linear(0))
        return lambda samples, solutions: functional.values(part.coefficients(samples), solutions)

    def _functional(self, term: Term) -> _Reader:
        basis = self._space.basis_of(term)
        self.is_batched, self.parts = False, None

        def read(samples: Sequence[Sample], solutions: Floats) -> Floats:
            pairs = zip(samples, solutions, strict=True)
            values = [_number(bound(term.form, sample).assemble(basis, u=u)) for sample, u in pairs]
            return weights_of(term.weight, samples) * values

        return read

    def _function(self, function: Callable[[Any], float]) -> _Reader:
        basis = self._space.basis
        self.is_batched, self.parts = False, None

        def read(samples: Sequence[Sample], solutions: Floats) -> Floats:
            pairs = zip(samples, solutions, strict=True)
            scopes = (FormArguments(sample, {"u": u.copy(), "basis": basis}) for sample, u in pairs)
            return np.array([_number(function(w)) for w in scopes])

        return read


def _number(result: Any) -> float:
    value = np.asarray(result)
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise InputError(f"an output gave {result!r:.60}. Return one real number for each output.")
    return float(value.item())
