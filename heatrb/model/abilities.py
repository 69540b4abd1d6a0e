"""What a model may offer beyond its outputs: whole solutions, histories and finer meshes.

Throughout, `rows` has a row for each sample: the parameters, and then the random inputs.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints, spaced
from heatrb.common.digest import digest
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model

if TYPE_CHECKING:
    from heatrb.mesh.mesh import Mesh
    from heatrb.model.reducible import Shelf

SHOWN_TIMES, _SHOWN_CURVES = 200, 6  # as much as a page can show


class Fields(Protocol):
    """Whole solutions: to be stored in place of the outputs, and to be mapped over the mesh."""

    quantity: str  # what a picture calls the solution

    @property
    def mesh(self) -> "Mesh":
        """The mesh as it was given, in simplices."""
        ...

    @property
    def components(self) -> Sequence[str]:
        """A name for each value that the solution has at a point; none if it is a scalar."""
        return ()

    @property
    def stored(self) -> Model:
        """The model whose outputs are all that any other output can be read from."""
        ...

    def outputs_of(self, rows: Floats, stored: Floats) -> Floats:
        """The model's outputs from those of `stored`, with no solve."""
        ...

    def storage_cautions(self) -> list[str]:
        """Reasons why outputs that are read off stored solutions may be less accurate."""
        return []

    @property
    def nodal(self) -> Model:
        """The model whose outputs are the solution at each point of `sample_mesh`."""
        ...

    def at_points(self, unknowns: Floats) -> Floats:
        """The linear map from rows of unknowns to rows like those of `nodal`."""
        return unknowns

    def sample_mesh(self, mu: Point, sample: Floats) -> "Mesh":
        """The mesh that `nodal` is on, in the shape that it has for one sample."""
        return self.mesh

    def shapes(self) -> "dict[str, tuple[Mesh, Mesh]]":
        """For each parameter or input that moves the mesh, the shapes at its two ends."""
        return {}

    def variance_kept(self) -> dict[str, float]:
        """For each random field, the share of its variance over the mesh that its terms hold."""
        ...


class TimeGrid(NamedTuple):
    """The time steps of all samples, and what the trial runs that chose them found."""

    key: str  # a hash of all that decided them
    times: Floats
    errors: dict[str, float]  # for each output, the largest that the steps caused
    shares: dict[str, float]  # the same, as shares of the tolerance
    runs: int  # full ones
    cautions: list[str]
    is_from_reduced_model: bool = False

    def halved(self) -> "TimeGrid":
        times = np.repeat(self.times, 2)[:-1]
        times[1::2] = (self.times[:-1] + self.times[1:]) / 2
        errors, shares = ({k: v / 4 for k, v in own.items()} for own in (self.errors, self.shares))
        return self._replace(
            key=digest(self.key, "halved"), times=times, errors=errors, shares=shares
        )

    def pack(self) -> bytes:
        return json.dumps(self._asdict() | {"times": self.times.tolist()}).encode()

    @staticmethod
    def unpack(packed: bytes) -> "TimeGrid | None":
        """None for a damaged file."""
        try:
            found = json.loads(packed)
            return TimeGrid(**found | {"times": np.array(found["times"], dtype=float)})
        except (ValueError, TypeError, KeyError):
            return None


class Histories(Protocol):
    """A model's course in time. Its steps are chosen by trial runs, when they are first needed."""

    @property
    def end(self) -> float: ...

    @property
    def grid(self) -> TimeGrid: ...

    def choose_grid(self, shelf: "Shelf") -> TimeGrid:
        """The grid. Those of its solves that a surrogate can use too are kept on a shelf."""
        ...

    @property
    def has_grid(self) -> bool:
        """Whether the steps are chosen already."""
        ...

    @property
    def grid_key(self) -> str:
        """The key that `grid` has, which is known without a trial run."""
        ...

    @property
    def problem_hash(self) -> str:
        """Hash of the problem, without the time grid."""
        ...

    @property
    def curves(self) -> dict[str, int]:
        """For each quantity that has a history, its place on the last axis of `histories`."""
        ...

    def histories(self, rows: Floats, most: int) -> Floats:
        """Full runs, as (samples, times, quantities), at up to `most` of the times."""
        ...

    def outputs_and_histories(self, rows: Floats, stops: Ints) -> tuple[Floats, Floats]:
        """The outputs and their histories at these places of the time grid, for a few rows.

        They come from full runs, or for a long one from a reduced model that is far more accurate
        than the tolerance.
        """
        ...

    @property
    def matched_key(self) -> str | None:
        """A hash of the tolerance, if moment matching stands in for `outputs_and_histories`."""
        ...

    def halved(self) -> Model:
        """The model with every step cut in two."""
        ...

    def frames(self, mu: Point, z: Floats, most: int) -> Iterator[tuple[float, Floats]]:
        """One sample's whole solution at up to `most` of the times."""
        ...

    def moments(self) -> Mapping[str, tuple[str, float | None]]:
        """For each output that is read at one time: its name without that time, and the time.

        The time is None for the end.
        """
        ...

    def at_times(self, readings: Mapping[str, tuple[str, float | None]]) -> Model:
        """A model with these outputs, each an output of this one at another time or at its own."""
        ...

    def for_tolerance(self, rtol: float, atol: float) -> Model | None:
        """The model with finer steps, or None if its steps are for a tolerance as tight."""
        ...

    def with_grid(self, grid: TimeGrid) -> Model:
        """The model on steps that an earlier run chose."""
        ...

    def preferring(self, times: Floats) -> Model:
        """The model on these steps if they prove accurate enough, and else on new ones."""
        ...


def shown_curves(history: Histories) -> dict[str, int]:
    """The curves whose statistics a run gives."""
    return dict(list(history.curves.items())[:_SHOWN_CURVES])


def shown_times(history: Histories) -> Ints:
    """The places in the time grid at which it gives them."""
    return spaced(history.grid.times, SHOWN_TIMES)


class Views(NamedTuple):
    """The direct view factors between the surfaces of one enclosure."""

    key: str
    names: list[str]
    faces: list[Ints]  # of each surface, by their points, with the radiating side as the front
    factors: Floats  # (surfaces, surfaces + 2): the last two are to the ambient and unlisted parts


class HeatBalance(NamedTuple):
    """Where the heat goes in one sample: rates if it is steady, and in time totals over the run."""

    made: dict[str, float]  # by part: a region, a shell, a node or a stream
    stored: dict[str, float]
    flows: dict[tuple[str, str], float]  # from a part, to another or out through a key of the case
    is_in_time: bool


class Adaptivity(Protocol):
    """Local refinement of a mesh, guided by error indicators."""

    @property
    def mesh(self) -> "Mesh": ...

    def indicators(self, sharper: "Adaptivity", rows: Floats, outputs: Ints) -> Floats:
        """Each edge's share of the error of one output in each sample, as (rows, edges).

        It takes two solves of the sharper model for each row: the solution and the adjoint.
        """
        ...

    def unresolved(self, rows: Floats) -> Bools:
        """The edges of the cells that hide a feature of a coefficient from all finer meshes."""
        ...

    def bisected(self, marked: Bools) -> Model:
        """The model with these edges halved."""
        ...

    def collapses(self) -> Ints | None:
        """For each vertex the one that it joins in a far coarser mesh, or None if there is none."""
        ...

    def collapsed(self, targets: Ints) -> Model:
        """The model on that coarser mesh, which has the same shape."""
        ...

    def on_mesh(self, mesh: "Mesh") -> tuple[Model, list[str]]:
        """The model on an unrelated mesh of the same shape, and the cautions that hold there."""
        ...

    def output_places(self) -> dict[str, dict[str, Any]]:
        """For each output, the keys of a case file that keep it on its place on this mesh."""
        ...


class Shapes(NamedTuple):
    """A model on the curved shape that its mesh's flat facets stand for.

    Both have the order of the model's `sharper` if that is higher, and else its own.
    """

    smooth: Model  # on the likeliest shape
    other: Model  # on a shape that differs from that by as much as the true one may
    error: float  # that difference over the one from the flat facets, where it is largest


class Hierarchy(Protocol):
    """A model's mesh, and finer versions of the model."""

    has_sharper_cost: bool = True
    has_mesh: bool = True  # a network in time has only steps to refine

    @property
    def unknowns(self) -> int: ...

    @property
    def mesh_width(self) -> float:
        """Any length in proportion to the cells' size."""
        ...

    @property
    def order(self) -> float:
        """The order in the mesh width at which a smooth output converges."""
        return 2.0

    @property
    def adaptivity(self) -> Adaptivity | None:
        return None

    @property
    def is_reshaped(self) -> bool:
        """Whether the model is the `smooth` one of some `shapes`, or a refinement of that."""
        return False

    def refined(self) -> Model:
        """The same problem and outputs, on a mesh of half the width."""
        ...

    def sharper(self) -> Model:
        """The same problem and outputs, with a far smaller mesh error."""
        return self.refined()

    def sharper_cost(self) -> tuple[float, float]:
        """The multiplications to set `sharper` up, and to solve it once."""
        return math.inf, math.inf

    def shapes(self) -> Shapes | None:
        """The model on the true shape, which `sharper` leaves as it is. None if it has no curve."""
        return None

    def doubts(self, rows: Floats) -> list[str]:
        """Reasons why, for these samples, `sharper` may agree with the model and both be wrong.

        Each is a sentence that begins in lower case, followed by the remedy.
        """
        return []

    def lasting_doubts(self) -> list[str]:
        """Doubts that also hold for all finer versions, which no longer show them."""
        return []

    def coarser(self) -> list[Model]:
        """The model on meshes of twice and four times the width, as far as it has those."""
        return []

    def resampled(self) -> Model | None:
        """The model with other random numbers, such as rays. None if its set-up draws none."""
        return None

    def finely_read(self) -> Model | None:
        """The model with its outputs read as `sharper` reads them, or None if they are so."""
        return None

    def for_sampling(self) -> Model | None:
        """A sharper model as a surrogate can follow it, or None if it is so already."""
        return None
