"""Terms and boundary values as linear maps from a few numbers per sample to sparse entries."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError, located, suggest
from heatrb.forms.space import FunctionSpace
from heatrb.forms.terms import (
    TIME,
    FormArguments,
    Sample,
    Term,
    Value,
    bound,
    check_value,
    is_in_time,
    value_of,
)
from heatrb.kernels.program import Linear

Fixed: TypeAlias = Mapping[str | tuple[str, str], Value]
_Assemble: TypeAlias = Callable[[Sample, set[str]], Floats]


class Part:
    """A weight times an array with entries at `keys`: i in a vector, i * size + j in a matrix.

    An array that reads nothing of one sample cannot differ for another. It is then assembled
    once, and the weight is the part's only coefficient; otherwise every entry is one.
    """

    def __init__(self, keys: Ints, assemble: _Assemble, weight: Value, typical: Sample) -> None:
        read: set[str] = set()
        self.keys, self._assemble, self._weight = keys, assemble, weight
        self._array = assemble(typical, read)
        self.is_constant = not read
        if is_in_time(typical) and (callable(weight) or isinstance(weight, str)):
            value_of(weight, FormArguments(typical, read=read))
        self.uses_time = is_in_time(typical) and TIME in read
        self.width = 1 if self.is_constant else len(keys)

    def linear(self, first: int) -> Linear:
        """The map to the entries from coefficients that are numbered from `first` on."""
        if self.is_constant:
            return Linear(self.keys, np.full(len(self.keys), first), self._array)
        return Linear(self.keys, first + np.arange(self.width), np.ones(self.width))

    def coefficients(self, samples: Sequence[Sample]) -> Floats:
        """The part's coefficients, as (samples, width)."""
        if samples and is_in_time(samples[0]) and not self.uses_time:
            # One that reads the time only for some inputs then fails, where it would be frozen.
            samples = [{k: own for k, own in each.items() if k != TIME} for each in samples]
        weights = weights_of(self._weight, samples)[:, None]
        return weights if self.is_constant else weights * self._arrays(samples)

    def _arrays(self, samples: Sequence[Sample]) -> Floats:
        """The array's entries for each sample.

        Assembly is repeated only when a value that was read has changed, which at one point the
        parameters do not.
        """
        arrays, read = np.empty((len(samples), self.width)), set[str]()
        for row, sample in enumerate(samples):
            if row and all(sample[name] is samples[row - 1][name] for name in read):
                arrays[row] = arrays[row - 1]
            else:
                arrays[row] = self._assemble(sample, read)
        return arrays


def weights_of(weight: Value, samples: Sequence[Sample]) -> Floats:
    if not (callable(weight) or isinstance(weight, str)):
        return np.full(len(samples), float(weight))
    return np.array([float(value_of(weight, FormArguments(sample))) for sample in samples])


def form_part(space: FunctionSpace, term: Term, typical: Sample) -> Part:
    """A term as a `Part`, with its element contributions summed into distinct entries."""
    basis = space.basis_of(term)
    indices = bound(term.form, typical).elemental(basis).indices
    flat = np.ravel_multi_index(tuple(indices), (space.size,) * len(indices))
    keys, position = np.unique(flat, return_inverse=True)

    def assemble(sample: Sample, read: set[str]) -> Floats:
        local = bound(term.form, sample, read).elemental(basis).data
        return np.asarray(np.bincount(position, local, len(keys)), dtype=float)

    return Part(keys, assemble, term.weight, typical)


def fixed_parts(space: FunctionSpace, fixed: Fixed, typical: Sample) -> list[Part]:
    """The Dirichlet conditions as parts.

    A later entry overrides an earlier one on the unknowns that they share.
    """
    if not isinstance(fixed, Mapping):
        raise InputError('give a value for each boundary, such as {"left": 0}.')
    owner = np.full(space.size, -1)
    for number, (place, value) in enumerate(fixed.items()):
        with located(repr(place)):
            check_value(value)
            owner[_held(space, place, value)] = number
    return [
        nodal_part(space, np.flatnonzero(owner == number), value, typical)
        for number, value in enumerate(fixed.values())
    ]


def _held(space: FunctionSpace, place: str | tuple[str, str], value: Value) -> Ints:
    """The unknowns that one Dirichlet condition fixes."""
    boundary, kind = place if isinstance(place, tuple) and len(place) == 2 else (place, None)
    kinds = space.unknowns_on(boundary)
    if not kinds:
        raise InputError("the element has no unknowns there. Impose the value weakly, with terms.")
    if kind is not None:
        if kind not in kinds:
            raise InputError(f"the element has no unknown '{kind}'. {suggest(str(kind), kinds)}")
        return kinds[kind]
    if len(kinds) > 1 and value != 0:
        raise InputError(
            f"the element has the unknowns {', '.join(kinds)}. Give a value other than 0 for one "
            f"at a time, with a key such as {(boundary, next(iter(kinds)))}."
        )
    return np.concatenate(list(kinds.values()))


def nodal_part(space: FunctionSpace, unknowns: Ints, value: Value, typical: Sample) -> Part:
    where = {"x": space.basis.doflocs[:, unknowns]}

    def assemble(sample: Sample, read: set[str]) -> Floats:
        return np.full(
            len(unknowns), value_of(value, FormArguments(sample, where, read)), dtype=float
        )

    return Part(unknowns, assemble, 1.0, typical)
