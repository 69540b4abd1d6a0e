"""Rejection sampling, by which the work goes on past failed runs.

A failed sample is replaced by another, drawn from the laws, until one succeeds. The values then
have exactly the law of the outputs given success. So every statistic of them is a conditional one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError, InputError, UnavailableError, warn
from heatrb.common.fingerprint import fingerprint
from heatrb.common.lazy import lazy
from heatrb.model.checks import require_interface
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import Model, as_samples, evaluate_counted
from heatrb.model.sampling import Sample, hashed_points
from heatrb.model.traits import Source, Storage, Traits, Wrapper, strict, traits_of

GOES_ON = "goes on past failed runs"  # the words of a warning that a caller may mute
_MOST_DRAWS = 300  # for one sample; ends the work where nearly all runs fail
# Among so many, as in a posterior's sample, fixed replacements err less than the sample does.
_LEAST_OUTCOMES = 1000
_ONE_BY_ONE = 16  # a failing batch up to this size is not halved


def continue_on_failure(model: Model) -> Model:
    """Let the work go on past samples on which a model fails.

    A sample fails if the model raises on it, or returns NaN or infinity. All statistics are then
    conditional on success, and say so. A probability's interval counts the failed runs both ways.
    In a case file, this is ``on_failure = "continue"`` under [method].

    Parameters
    ----------
    model : Model
        Any model.

    Returns
    -------
    Model
        A model for `heatrb.build` and every study. It can do all that the given one can.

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
    require_continuous_input(model)
    return Tolerant(model) if traits_of(model).strict is None else model


def with_policy(model: Model, on_failure: str) -> Model:
    """The model as `on_failure` asks. "stop" leaves it as it is."""
    traits, exceeds = traits_of(model), on_failure == "exceeds"
    if on_failure == "stop" or (traits.strict is not None and traits.failure_exceeds == exceeds):
        return model
    require_continuous_input(model)
    plain = strict(model)
    tolerant = Tolerant(plain, traits.source, exceeds)
    tolerant.random = model.random
    return tolerant


def require_continuous_input(model: Model) -> None:
    """Refuse inputs with few outcomes, since equal samples all get the same replacement."""
    if (outcomes := model.random._outcomes()) and len(outcomes[1]) < _LEAST_OUTCOMES:
        raise InputError("going on past failed runs needs a continuous random input. Add one.")


class Marked(Wrapper):
    """A model that reports its failures: a last output is 1 for one, and the others are then 0."""

    def __init__(self, original: Model) -> None:
        super().__init__(original)
        self.outputs: Any = range(len(original.outputs) + 1)
        self._has_said = False

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        values = self.attempt(mu, z)
        is_failed = ~np.isfinite(values).all(axis=1, keepdims=True)
        return np.hstack([np.where(is_failed, 0, values), is_failed])

    def attempt(self, mu: Point, z: Floats) -> Floats:
        """The original's outputs, with NaN for each sample on which it fails."""
        if (quickly := traits_of(self.original).attempt) is None:
            return self._singled_out(mu, z)
        found = quickly(mu, z)
        if not self._has_said and (is_failed := ~np.isfinite(found).all(axis=1)).any():
            self._singled_out(mu, z[[is_failed.argmax()]])  # which says why
        return found

    def _singled_out(self, mu: Point, z: Floats) -> Floats:
        try:
            found = evaluate_counted(self.original, mu, z)
        except (InputError, UnavailableError, MemoryError):
            raise
        except Exception as error:
            if len(z) > 1:
                parts = np.array_split(z, len(z) if len(z) <= _ONE_BY_ONE else 2)
                return np.vstack([self._singled_out(mu, part) for part in parts])
            if not self._has_said:
                self._has_said = True
                warn(f"the work {GOES_ON}, such as this one: {error}")
            return np.full((1, len(self.original.outputs)), np.nan)
        return np.asarray(np.ma.filled(np.asanyarray(found, dtype=float), np.nan))

    @staticmethod
    def as_nan(marked: Floats) -> Floats:
        """Convert this model's outputs to those of `attempt`, with NaN for a failed run."""
        return np.where(marked[:, -1:] > 0, np.nan, marked[:, :-1])


class Tolerant(Wrapper):
    """A model given success: a sample that fails is replaced until one does not.

    `source` is the case that asked for this, if one did. With `exceeds`, a probability counts each
    failed run as past its threshold.
    """

    def __init__(
        self, original: Model, source: Source | None = None, exceeds: bool = False
    ) -> None:
        super().__init__(original)
        self._exceeds = exceeds
        self.outputs, self._marked, self._source = original.outputs, Marked(original), source

    @lazy
    def identity(self) -> str | None:  # type: ignore[override]
        laws = fingerprint(Sample(self.random, "sobol", 1, (0, "laws", 0)).first(256))
        return self.original.identity and digest(self.original.identity, "redrawn", laws)

    def __reduce__(self) -> tuple[Any, ...]:
        return Tolerant, (self.original,), {"random": self.random}  # a worker needs no case

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        mu, samples = self.parameters.point(mu), as_samples(self, z)
        values = redrawn(partial(self._marked.attempt, mu), self.random, samples)
        return require_success(mu, values)

    def _traits(self) -> Traits:
        own = traits_of(self.original)
        return replace(
            own,
            has_continuous_equations=False,  # the values jump where samples begin to be replaced
            is_continuous=False,
            at_rows=None,
            attempt=None,
            system=own.system and own.system.tolerating(),
            strict=self.original,
            failure_exceeds=self._exceeds,
            storage=Storage(is_identity_complete=own.storage.is_identity_complete),
            source=self._source or Source(outside_needs=own.source.outside_needs),
            rewrap=lambda derived: Tolerant(own.rewrap(derived), exceeds=self._exceeds),
        )


def alongside(model: Model, derived: Model) -> Model:
    """A derived model, such as of whole solutions, that goes on past failures if `model` does."""
    if traits_of(model).strict is None:
        return derived
    tolerant = Tolerant(derived)
    tolerant.random = model.random  # a calibrated case has other laws than the model that it holds
    return tolerant


def require_success(mu: Point, values: Floats) -> Floats:
    """Values from `redrawn`, unless some sample's replacements all failed."""
    if not np.isfinite(values).all():
        where = f" at {describe(mu)}" if mu else ""
        raise ComputationError(
            f"nearly all runs fail{where}, so nothing is known given success. Mend the model "
            "there, or narrow the ranges."
        )
    return values


def redrawn(
    attempt: Callable[[Floats], Floats], random: RandomInputs, z: Floats, most: int = _MOST_DRAWS
) -> Floats:
    """The values of `attempt`, with each failed sample replaced up to `most` times.

    A sample's replacements depend on that sample alone, and are the same for all parameters.
    """
    values = attempt(z).copy()
    for draw in range(most):
        if not (is_failed := ~np.isfinite(values).all(axis=1)).any():
            break
        values[is_failed] = attempt(random.from_cube(hashed_points(z[is_failed], draw)))
    return values
