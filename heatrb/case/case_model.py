"""A plug-in's model as its case presents it, which leaves the user's own object as it was."""

from dataclasses import replace
from typing import Any

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.lazy import lazy
from heatrb.model.inputs import RandomInputs
from heatrb.model.levels import refined
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.traits import Source, Traits, Wrapper, traits_of

_OWN = {"original", "source", "stamp", "parameters", "random", "outputs", "identity"}


def chooses_steps(model: Model) -> bool:
    """Whether this is a form model in time, whose identity takes solves to find."""
    return hasattr(model, "_identity_without_steps") and traits_of(model).history is not None


def has_identity(model: Model) -> bool:
    own = "_identity_without_steps" if chooses_steps(model) else "identity"
    return getattr(model, own) is not None


class CaseModel(Wrapper):
    """A model with its case's files, the hash of its code in its identity, and calibrated laws.

    It is a transparent proxy, so a user finds in `case.model` the class and the attributes of the
    object that their file made.
    """

    def __init__(
        self, original: Model, source: Source, stamp: str | None, random: RandomInputs | None
    ) -> None:
        super().__init__(original)
        self.source, self.stamp, self.outputs = source, stamp, original.outputs
        self.random = original.random if random is None else random
        if not chooses_steps(original):
            self.identity = digest(stamp, original.identity) if stamp else original.identity

    @lazy
    def identity(self) -> str | None:  # type: ignore[override]
        """The identity, found on first use, since that of a form model in time needs its steps."""
        history = traits_of(self.original).history
        assert history is not None
        return self.stamp and digest(self.stamp, history.problem_hash, history.grid.times)

    @property
    def batch_size(self) -> int:  # type: ignore[override]
        return self.original.batch_size

    @property
    def threaded(self) -> bool:  # type: ignore[override]
        return self.original.threaded

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self.original.evaluate(mu, z)

    def _traits(self) -> Traits:
        own = traits_of(self.original)
        strict = None if own.strict is None else self._around(own.strict, self.stamp)
        stamp = self.stamp and digest(self.stamp, "refined")

        def rewrap(other: Model) -> Model:
            is_same_mesh = chooses_steps(other) and other.mesh is self.mesh  # type: ignore[attr-defined]
            return self._around(own.rewrap(other), self.stamp if is_same_mesh else stamp)

        return replace(
            own,
            source=self.source,
            strict=strict,
            rewrap=rewrap,
        )

    def _around(self, model: Model, stamp: str | None) -> Model:
        return CaseModel(model, Source(outside_needs=self.source.outside_needs), stamp, self.random)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self.original.__class__

    def __getattr__(self, name: str) -> Any:
        if name in _OWN or name.startswith("__"):
            raise AttributeError(name)
        found = getattr(self.original, name)
        return (lambda: refined(self)) if name == "refined" else found

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _OWN:
            object.__setattr__(self, name, value)
        else:
            setattr(self.original, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return CaseModel, (self.original, Source(), self.stamp, self.random)

    def __repr__(self) -> str:
        return repr(self.original)
