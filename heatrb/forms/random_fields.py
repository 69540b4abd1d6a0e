"""Gaussian random fields in a form model."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import require, suggest
from heatrb.expressions.fields import KERNELS, MAX_TERMS, GaussianField
from heatrb.model.inputs import Law, NormalVector


@dataclass(frozen=True)
class RandomField:
    """A Gaussian random field with mean 0 and variance 1, as a random input of a `FormModel`.

    A form or a fixed value reads it as ``w.name``, which holds its values at the points ``w.x``.
    It is a Karhunen-Loeve expansion on the mesh's bounding box, and the same on every refinement.

    Parameters
    ----------
    kernel : {"exponential", "matern32", "matern52", "squared_exponential"}
        The covariance, from the roughest to the smoothest.
    length : float
        The correlation length.
    terms : int
        The number of terms of the expansion, at most 500. Each is a column of `z`.

    Raises
    ------
    InputError
        If an argument is unknown or out of range.

    Examples
    --------
    >>> import numpy as np
    >>> import skfem
    >>> import heatrb
    >>> diffusion = skfem.BilinearForm(lambda u, v, w: np.exp(w.g / 2) * u.grad[0] * v.grad[0])
    >>> integral = skfem.LinearForm(lambda v, w: v)
    >>> rod = heatrb.FormModel(
    ...     skfem.MeshLine().refined(5),
    ...     skfem.ElementLineP1(),
    ...     [diffusion, integral],
    ...     random={"g": heatrb.RandomField("matern52", length=0.3, terms=8)},
    ...     fixed={"all": 0},
    ...     outputs={"integral": integral},
    ... )
    >>> rod.random.size
    8
    """

    kernel: str
    length: float
    terms: int

    def __post_init__(self) -> None:
        kernel = str(self.kernel)
        require(kernel in KERNELS, f"unknown kernel '{kernel}'. {suggest(kernel, KERNELS)}")
        require(
            isinstance(self.length, Real) and 0 < self.length < np.inf,
            f"length: give a positive number, not {self.length!r:.60}.",
        )
        require(
            isinstance(self.terms, Integral) and 1 <= self.terms <= MAX_TERMS,
            f"terms: give a count from 1 to {MAX_TERMS}, not {self.terms!r:.60}.",
        )


@dataclass(frozen=True, kw_only=True)
class FieldWeights(NormalVector):
    """The law of a field's weights, with the field on the box of the mesh that it was given for."""

    field: GaussianField


def placed(random: Any, points: Floats) -> Any:
    """The laws, with each `RandomField` on the box of these (dimension, points) coordinates."""
    if not isinstance(random, Mapping) or RandomField not in map(type, random.values()):
        return random
    low, high = (tuple(end(points, axis=1).tolist()) for end in (np.min, np.max))

    def on_the_box(law: Law) -> Law:
        if not isinstance(law, RandomField):
            return law
        field = GaussianField(law.kernel, float(law.length), int(law.terms), low, high)
        return FieldWeights(field.terms, field=field)

    return {name: on_the_box(law) for name, law in random.items()}


class Modes:
    """A field's modes at each set of points that forms ask for, computed once."""

    def __init__(self, field: GaussianField) -> None:
        self.field, self._known = field, dict[str, Floats]()

    def at(self, x: Floats) -> Floats:
        if (key := digest(x)) not in self._known:
            self._known[key] = self.field.modes(x.reshape(len(x), -1).T)
        return self._known[key]


class Realisation:
    """A sample of a random field, given by its Karhunen-Loeve weights."""

    def __init__(self, modes: Modes, weights: Floats) -> None:
        self._modes, self._weights = modes, weights
        self._last: tuple[Any, Floats] | None = None

    def at(self, x: Any) -> Floats:
        """The values at coordinates like ``w.x``. An assembly asks for the same ones many times."""
        if self._last is None or self._last[0] is not x:
            self._last = x, (self._modes.at(np.asarray(x)) @ self._weights).reshape(x.shape[1:])
        return self._last[1]
