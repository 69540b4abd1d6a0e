"""Traits: all that heatrb knows of a model beyond the `Model` protocol.

Code outside a model's own package asks `traits_of`, and never looks at the model's class or at its
other attributes. So a feature works for every model that declares what it needs, wrapped or not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

from heatrb.common.arrays import Floats
from heatrb.common.lazy import lazy
from heatrb.model.abilities import Fields, HeatBalance, Hierarchy, Histories, Views
from heatrb.model.parameters import Point
from heatrb.model.protocol import MeshModel, Model
from heatrb.model.regimes import Switch

if TYPE_CHECKING:  # a worker that runs a plain function should not have to load the solvers
    from heatrb.model.reducible import Linearising, Reducible, Shelf


@dataclass(frozen=True)
class Storage:
    """What the store must know of a model besides its identity. Functions may take a set-up."""

    unknowns: Callable[[], int | None] = lambda: None  # tells apart meshes of one identity
    has_named_outputs: bool = True  # False if the identity holds what they read, whatever the names
    format_1_identity: Callable[[], str | None] = lambda: None
    # Whether the identity sees every change. If not, some stored solves are repeated as a check.
    is_identity_complete: Callable[[], bool] = lambda: False
    # Tells the model where to keep costly parts of its set-up, such as view factors.
    use_shelf: Callable[["Shelf"], None] = lambda _: None


@dataclass(frozen=True)
class Source:
    """The case that a model came from."""

    files: Mapping[str, bytes] = field(default_factory=dict)  # that make the model again
    outside_needs: Callable[[], Sequence[str]] = list  # files and programs that those do not hold


class ProgramRun(NamedTuple):
    """The result of one run of an outside program."""

    values: dict[str, float]
    matches: dict[str, int]  # of each output's pattern
    seconds: float


class Rehearsal(NamedTuple):
    """One run of an outside program, with what a user needs to see that it is set up well."""

    decks: Mapping[str, tuple[bytes, bytes]]  # each input file's template, and what it became
    run: ProgramRun | str  # or why it failed


class OutsideProgram(NamedTuple):
    """A solver in a process of its own, whose runs may take hours."""

    timeout: float | None
    interrupt: Callable[
        [], None
    ]  # ends its runs; a thread that waits can be stopped in no other way
    rehearse: Callable[[Point, Floats], Rehearsal]


def _itself(model: Model) -> Model:
    return model


@dataclass(frozen=True)
class Traits:
    """What a model can do. The defaults are those of a black box.

    Making traits takes no set-up, so a stored surrogate answers without any.
    """

    cost: Callable[[], float] = lambda: 1.0  # of a solve, in multiplications if it has `at_rows`
    has_continuous_equations: bool = False  # no coefficient jumps with a parameter or an input
    is_continuous: bool = False  # nor does any output
    # Its comparisons in the inputs, if it shows them all. No other rare regime can then hide.
    switches: Callable[[], Sequence[Switch]] | None = None
    # For each output that waits for a level, the end of the run, which stands for any later time.
    censored: Mapping[str, float] = field(default_factory=dict)
    # The outputs of samples that each have parameters of their own, in one batch.
    at_rows: Callable[[Floats], Floats] | None = None
    is_stand_in: bool = False  # a surrogate, whose values are no full solves
    # The outputs with NaN for a failed sample, which spares singling it out of its batch.
    attempt: Callable[[Point, Floats], Floats] | None = None
    system: "Reducible | None" = None
    fields: Fields | None = None
    history: Histories | None = None
    levels: Hierarchy | None = None
    balance: Callable[[Floats], HeatBalance] | None = None  # of one row, for one more solve
    views: Callable[[], list[Views]] = list  # of its enclosures
    # With these parameters as inputs, and whether a nonlinear model may give its slopes.
    linearised: "Callable[[Sequence[str], bool], Linearising] | None" = None
    is_system: bool = False  # it has lumps, shells or enclosures, so a report shows the balance
    strict: Model | None = None  # if it goes on past failed runs, the model that does not
    failure_exceeds: bool = False  # a failed run counts as past every threshold
    program: OutsideProgram | None = None
    concurrency: int = 1  # the least number of threads that keeps it busy
    default_max_solves: int | None = None
    storage: Storage = Storage()
    source: Source = field(default_factory=Source)
    # Puts a model that `history` or `levels` made into the wrappers that this one has.
    rewrap: Callable[[Model], Model] = _itself


class DeclaredModel(Model):
    """A model of heatrb's own, which declares its traits."""

    def _traits(self) -> Traits:
        raise NotImplementedError


class Wrapper(DeclaredModel):
    """A model that stands for another, whose parameters and inputs it has."""

    def __init__(self, original: Model) -> None:
        self.original, self.parameters, self.random = original, original.parameters, original.random

    # Lazy, since reading them may set the original up.

    @lazy
    def batch_size(self) -> int:  # type: ignore[override]
        return self.original.batch_size

    @lazy
    def threaded(self) -> bool:  # type: ignore[override]
        return self.original.threaded

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lazy_lock"}

    def _traits(self) -> Traits:
        """By default it has other outputs, and so shares only the way in which it runs."""
        own = traits_of(self.original)
        return Traits(cost=own.cost, program=own.program, concurrency=own.concurrency)


def traits_of(model: Model) -> Traits:
    """The declared traits, or for a user's model those that its optional attributes give."""
    if isinstance(model, DeclaredModel):
        return model._traits()
    if isinstance(model, MeshModel):
        storage = Storage(unknowns=lambda: model.unknowns)
        return Traits(cost=lambda: model.cost, levels=_UsersHierarchy(model), storage=storage)
    if isinstance(model, _Sized):
        return Traits(storage=Storage(unknowns=lambda: model.unknowns))
    return Traits()


def strict(model: Model) -> Model:
    """The model as it is when it stops at a failed run."""
    own = traits_of(model).strict
    return model if own is None else own


@runtime_checkable
class _Sized(Protocol):
    unknowns: int


class _UsersHierarchy(Hierarchy):
    has_sharper_cost = False  # a user's cost has no set unit

    def __init__(self, model: MeshModel) -> None:
        self._model = model

    @property
    def unknowns(self) -> int:
        return self._model.unknowns

    @property
    def mesh_width(self) -> float:
        return self._model.mesh_width

    def refined(self) -> Model:
        return self._model.refined()
