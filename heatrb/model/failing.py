"""Going on past failed runs.

A failed sample is replaced by another, drawn from the laws, until one succeeds. The values then
have exactly the law of the outputs given success. So every statistic of them is a conditional one.
"""

from collections.abc import Callable

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError, InputError, UnavailableError, warn
from heatrb.common.fingerprint import fingerprint
from heatrb.model.checks import require_interface
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample, hashed_points

_MOST_DRAWS = 300  # for one sample
_ONE_BY_ONE = 16  # a failing batch up to this size is not halved


def continue_on_failure(model: Model) -> Model:
    """Let the work go on past samples on which a model fails.

    A sample fails if the model raises on it, or returns NaN or infinity. All statistics are then
    conditional on success, and say so. A probability's interval counts the failed runs both ways.
    In a case file, this is ``on_failure = "continue"`` under [model].

    Parameters
    ----------
    model : Model
        Any model.

    Returns
    -------
    Model
        A model for `heatrb.build` and `heatrb.probability`.

    Raises
    ------
    InputError
        If the model is incomplete, or has no continuous random input.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(lambda z: np.sqrt(z), random={"z": stats.uniform(-1, 2)})
    >>> with warnings.catch_warnings(action="ignore"):  # which says that half of the runs fail
    ...     found = heatrb.build(heatrb.continue_on_failure(model), rtol=0.02).estimate()
    >>> round(found.mean, 1)
    0.7
    """
    require_interface(model)
    if model.random._outcomes():
        raise InputError("going on past failed runs needs a continuous random input. Add one.")
    return model if isinstance(model, Tolerant) else Tolerant(model)


def strict(model: Model) -> Model:
    return model.original if isinstance(model, Tolerant) else model


def require_strict(model: Model, what: str) -> None:
    if isinstance(model, Tolerant):
        raise InputError(
            f'{what} does not work with on_failure = "continue". Remove that key, and narrow the '
            "ranges and laws to where the model runs."
        )


class _Wrapper(Model):
    def __init__(self, original: Model) -> None:
        self.original, self.parameters, self.random = original, original.parameters, original.random
        self.batch_size, self.threaded = original.batch_size, original.threaded
        for name in (
            "_interrupt",
            "_concurrency",
            "_outside",
            "identity_is_complete",
            "default_max_solves",
        ):
            if hasattr(original, name):
                setattr(self, name, getattr(original, name))


class Marked(_Wrapper):
    """It has one more output, which is 1 for a failed run. The others are then 0."""

    def __init__(self, original: Model) -> None:
        super().__init__(original)
        self.outputs, self._has_said = (*original.outputs, "(failed)"), False

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        values = self.attempt(mu, z)
        is_failed = ~np.isfinite(values).all(axis=1, keepdims=True)
        return np.hstack([np.where(is_failed, 0, values), is_failed])

    def attempt(self, mu: Point, z: Floats) -> Floats:
        try:
            found = self.original.evaluate(dict(mu), z.copy())
        except (InputError, UnavailableError, MemoryError):
            raise
        except Exception as error:
            if len(z) > 1:
                parts = np.array_split(z, len(z) if len(z) <= _ONE_BY_ONE else 2)
                return np.vstack([self.attempt(mu, part) for part in parts])
            if not self._has_said:
                self._has_said = True
                warn(f"the work goes on past failed runs, such as this one: {error}")
            return np.full((1, len(self.original.outputs)), np.nan)
        return np.asarray(np.ma.filled(np.asanyarray(found, dtype=float), np.nan))


class Tolerant(_Wrapper):
    def __init__(self, original: Model) -> None:
        super().__init__(original)
        self.outputs, self.marked = original.outputs, Marked(original)
        laws = fingerprint(Sample(self.random, "sobol", 1, (0, "laws", 0)).first(256))
        self.identity = original.identity and digest(original.identity, "redrawn", laws)

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        values = redrawn(
            lambda rows: self.marked.attempt(mu, rows),
            self.random,
            np.asarray(z, dtype=float),
            _MOST_DRAWS,
        )
        if not np.isfinite(values).all():
            where = f" at {describe(mu)}" if mu else ""
            raise ComputationError(
                f"nearly all runs fail{where}, so nothing is known given success. Mend the model "
                "there, or narrow the ranges."
            )
        return values


def redrawn(
    attempt: Callable[[Floats], Floats], random: RandomInputs, z: Floats, most: int
) -> Floats:
    """A row's replacements depend on that row alone, and are the same for all parameters."""
    values = attempt(z).copy()
    for draw in range(most):
        if not (is_failed := ~np.isfinite(values).all(axis=1)).any():
            break
        values[is_failed] = attempt(random.from_cube(hashed_points(z[is_failed], draw)))
    return values
