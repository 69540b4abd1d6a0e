"""The few extreme samples on which a model's time steps are chosen and checked."""

from typing import Protocol

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.model.inputs import NormalVector, RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.model.sampling import generator, sobol_points

_BATCH = 8  # samples that a solver takes together
_TAIL = 0.01  # the quantile of an extreme input; a rarer one would force needless steps on all


class _Declared(Protocol):
    @property
    def parameters(self) -> ParameterSpace: ...

    @property
    def random(self) -> RandomInputs: ...


def trial_samples(problem: _Declared) -> tuple[Floats, Floats]:
    """Two sets of trial samples, the first to choose the steps and the second to check them.

    The first has the typical sample and seven corners. The second has four other corners, and four
    samples inside.
    """
    space, random = problem.parameters, problem.random
    cube = sobol_points(len(space) + random.size, 2 * _BATCH, generator(0, "trial runs"))
    is_scalar = [not isinstance(law, NormalVector) for law in random.values()]
    widths = [part.stop - part.start for part in random.columns.values()]
    is_pushed = np.append(
        np.ones(len(space), dtype=bool), np.repeat(is_scalar, widths).astype(bool)
    )
    cube[: 3 * _BATCH // 2, is_pushed] = cube[: 3 * _BATCH // 2, is_pushed].round()
    cube[0] = 0.5
    mus = np.reshape([list(space.at(row[: len(space)]).values()) for row in cube], (len(cube), -1))
    samples = np.hstack([mus, random.from_cube(cube[:, len(space) :].clip(_TAIL, 1 - _TAIL))])
    return (samples[:_BATCH], samples[_BATCH:]) if samples.size else (samples[:1], samples[:1])
