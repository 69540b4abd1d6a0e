"""A heat model on finer meshes, by uniform or by adaptive refinement."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.tree import AXES, LUMP, TEMPERATURE, Node, names
from heatrb.heat.blind_spots import (
    cut_place_doubts,
    doubts_about,
    unresolved_edges,
    with_finer_readings,
)
from heatrb.heat.blocks import Diffusion
from heatrb.heat.cautions import heat_cautions
from heatrb.heat.indicators import edge_indicators
from heatrb.heat.memory import require_room
from heatrb.heat.remeshing import (
    bisected_problem,
    collapsed_problem,
    collapses_of,
    refined_problem,
    remeshed_problem,
)
from heatrb.heat.reshaping import reshaped_problem, smoothing_for
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import Adaptivity, Hierarchy, Shapes
from heatrb.model.discretised import Extent
from heatrb.model.protocol import Model

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

# Refined P2 elements only measure an error, which is far larger than this. They are never sampled.
_MEASURING_PRECISION = 1e-8
_LONG_WORK = 1e10  # multiplications of one run, past which moment matching is surely taken
_MATCHING_STEPS = 8  # that take as long as moment matching does


def hierarchy_of(model: "HeatModel") -> Hierarchy | None:
    """The finer versions of a model. A steady network has none, as it is exact already."""
    if model.mesh.elements:
        return HeatHierarchy(model)
    return _Network(model) if model.problem.time else None


class _Network(Hierarchy):
    """The hierarchy of a network in time, whose only error is that of its steps."""

    has_mesh = False

    def __init__(self, model: "HeatModel") -> None:
        self._model = model

    @property
    def unknowns(self) -> int:
        return self._model.unknowns

    @property
    def mesh_width(self) -> float:
        return 1.0

    def refined(self) -> NoReturn:
        raise InputError(
            "levels: this case has no mesh to refine. For finer steps, use --converge."
        )

    def sharper(self) -> "HeatModel":
        return self._model

    def sharper_cost(self) -> tuple[float, float]:
        return 0.0, self._model.cost


class HeatHierarchy(Hierarchy, Adaptivity):
    """The finer versions of a heat model, which all take its own time steps."""

    def __init__(self, model: "HeatModel") -> None:
        self._model = model

    @property
    def mesh(self) -> Mesh:
        return self._model.mesh

    @property
    def unknowns(self) -> int:
        return self._model.unknowns

    @property
    def mesh_width(self) -> float:
        return self._extent().width

    @property
    def order(self) -> float:
        return 2.0 * self._model.problem.order

    @property
    def adaptivity(self) -> Adaptivity:
        return self

    @property
    def is_reshaped(self) -> bool:
        return self.mesh.polygon is not None

    def refined(self) -> "HeatModel":
        return self._model.with_problem(refined_problem(self._model.settled_problem))

    def sharper(self) -> "HeatModel":
        """P2 on the same mesh, or for P2 the mesh refined once. Its first nodes are this one's."""
        problem, mesh = self._model.settled_problem, self.mesh
        problem = replace(problem, given=problem.given or problem)
        if problem.order == 2:
            problem = replace(refined_problem(problem), precision=_MEASURING_PRECISION)
            return self._model.with_problem(with_finer_readings(problem))
        require_room(mesh.element_count, mesh.dimension, 0, "Use a coarser mesh.", order=2)
        rule = problem.quadrature
        least = None if mesh.dimension == 2 else max(rule, 2)  # 4 points in a tetrahedron, not 11
        problem = replace(
            problem, order=2, coarser=(), quadrature=max(rule, 4), conduction_quadrature=least
        )
        return self._model.with_problem(with_finer_readings(problem))

    def shapes(self) -> Shapes | None:
        return self._shapes_and_doubts[0]

    def doubts(self, rows: Floats) -> list[str]:
        return [*doubts_about(self._model, rows), *self._shapes_and_doubts[1]]

    def lasting_doubts(self) -> list[str]:
        return cut_place_doubts(self._model.problem)

    def unresolved(self, rows: Floats) -> Bools:
        return unresolved_edges(self._model, rows)

    def coarser(self) -> list[Model]:
        problem = self._model.settled_problem
        try:
            problems = [remeshed_problem(problem, mesh) for mesh in problem.coarser]
            return [self._model.with_problem(each).checked() for each in problems]
        except InputError:  # a place may hold no cell there
            return []

    def resampled(self) -> "HeatModel | None":
        problem = self._model.problem
        if (terms := [term.resampled() for term in problem.terms]) == list(problem.terms):
            return None
        return self._model.with_problem(replace(self._model.settled_problem, terms=terms))

    def finely_read(self) -> "HeatModel | None":
        problem = self._model.settled_problem
        finer = with_finer_readings(problem) if problem.order == 2 else problem
        is_same = finer.has_finer_readings == problem.has_finer_readings
        return None if is_same else self._model.with_problem(finer)

    def for_sampling(self) -> "HeatModel | None":
        # A Galerkin surrogate reads extremes at the nodes. In time, the undershoot matters more.
        if not (problem := self._model.problem).has_finer_readings or problem.time:
            return None
        return self._model.with_problem(replace(problem, has_finer_readings=False))

    def sharper_cost(self) -> tuple[float, float]:
        problem = self._model.problem
        extent = self._extent()._replace(cells=self.mesh.element_count)
        model = self._model
        set_up, each = extent.sharper_cost(model.cost)
        if (
            problem.order == 2
            and not (model.evolving if model.is_evolving else model.batched).is_direct
        ):
            each = min(
                each, 1.25 * 2**extent.dimension * model.cost
            )  # CG's grows with the unknowns
        if model.has_long_run and each > _LONG_WORK and model.matched:
            each *= _MATCHING_STEPS / len(model.times)
        entries = (k for block in self._model.weak_form.of(Diffusion) for k in block.coefficients())
        varying = {*AXES, TEMPERATURE, *problem.fields}
        set_up *= 2 ** (extent.dimension * (problem.order - 1))
        set_up *= 6 if problem.map else 2 if any(names(k) & varying for k in entries) else 1
        return set_up, each

    def indicators(self, sharper: Adaptivity, rows: Floats, outputs: Ints) -> Floats:
        assert isinstance(sharper, HeatHierarchy)
        return edge_indicators(self._model, sharper._model, rows, outputs)

    def bisected(self, marked: Bools) -> "HeatModel":
        return self._model.with_problem(bisected_problem(self._model.settled_problem, marked))

    def collapses(self) -> Ints | None:
        return collapses_of(self._model.problem, self._model.weak_form)

    def collapsed(self, targets: Ints) -> "HeatModel":
        problem = collapsed_problem(self._model.settled_problem, targets)
        return self._model.with_problem(problem).checked()

    def on_mesh(self, mesh: Mesh) -> tuple["HeatModel", list[str]]:
        problem = remeshed_problem(self._model.settled_problem, mesh)
        model = self._model.with_problem(problem).checked()
        return model, heat_cautions(model)

    def output_places(self) -> dict[str, dict[str, Any]]:
        places: dict[str, dict[str, Any]] = {}
        for name, output in self._model.problem.outputs.items():
            place, to = (
                [k.removeprefix(LUMP) if isinstance(k, str) else k for k in own]
                for own in (output.place, output.to)
            )
            if any(isinstance(part, Node) for part in (*place, *to)):  # it stays a condition
                places[name] = {}
            elif output.to:
                places[name] = {"heat_flow": {"from": place, "to": to}}
            else:
                places[name] = {output.kind: place if place[1:] else place[0]} if place else {}
        return places

    @cached_property
    def _shapes_and_doubts(self) -> tuple[Shapes | None, tuple[str, ...]]:
        model = self._model
        meshes, doubts, share = smoothing_for(model.problem)
        if meshes is None:
            return None, doubts
        try:
            problem = model.settled_problem if model.problem.order == 2 else self.sharper().problem
            smooth, other = (model.with_problem(reshaped_problem(problem, k)) for k in meshes)
            _ = smooth.weak_form, smooth.unknowns, other.unknowns
        except InputError as error:
            failure = (
                f"its flat facets stand for a curve, and on that curve the case fails: {error}"
            )
            return None, (*doubts, failure)
        return Shapes(smooth, other, share), doubts

    def _extent(self) -> Extent:
        mesh = self.mesh
        own = mesh.elements[0]
        return Extent(mesh.measures(own).sum(), len(own), own.shape[1] - 1)
