"""A form model's coefficients and those of its linear outputs, in one numbering."""

import itertools
from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.forms.outputs import OutputReader
from heatrb.forms.system import System
from heatrb.forms.terms import Sample
from heatrb.kernels.program import Linear
from heatrb.solvers.outputs import Functional


class Coefficients:
    """The coefficients of the equations and, if all outputs are linear forms, of those too."""

    def __init__(self, system: System, readings: Sequence[OutputReader]) -> None:
        self._parts, self.functionals = list(system.parts), None
        if all(reading.parts is not None for reading in readings):
            self.functionals = []
            for reading in readings:
                linears = []
                for part in reading.parts or ():
                    linears.append(part.linear(sum(each.width for each in self._parts)))
                    self._parts.append(part)
                self.functionals.append(Functional(Linear.total(linears)))
        self.starts = np.array([0, *itertools.accumulate(part.width for part in self._parts)])
        self.uses_time = np.repeat([part.uses_time for part in self._parts], np.diff(self.starts))

    def __call__(self, samples: Sequence[Sample], wanted: Ints) -> Floats:
        """The wanted coefficients, as (samples, wanted). Only their own parts are computed."""
        values = np.empty((len(samples), len(wanted)))
        owners = np.searchsorted(self.starts, wanted, side="right") - 1
        for number in np.unique(owners):
            own = owners == number
            found = self._parts[number].coefficients(samples)
            values[:, own] = found[:, wanted[own] - self.starts[number]]
        return values
