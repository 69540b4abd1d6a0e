"""A heat model on finer meshes, by uniform or by adaptive refinement."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.expressions.tree import AXES, TEMPERATURE, names
from heatrb.heat.blocks import Diffusion
from heatrb.heat.cautions import heat_cautions
from heatrb.heat.indicators import edge_indicators
from heatrb.heat.memory import require_room
from heatrb.heat.remeshing import bisected_problem, refined_problem, remeshed_problem
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import Adaptivity, Hierarchy
from heatrb.model.discretised import Extent

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel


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

    def refined(self) -> "HeatModel":
        return self._model.with_problem(refined_problem(self._model.settled_problem))

    def sharper(self) -> "HeatModel":
        """P2 on the same mesh, or for P2 the mesh refined once. Its first nodes are this one's."""
        problem, mesh = self._model.settled_problem, self.mesh
        if problem.order == 2:
            return self.refined()
        require_room(len(mesh.cells), mesh.dimension, 0, "Use a coarser mesh.", order=2)
        rule = problem.quadrature
        least = None if mesh.dimension == 2 else max(rule, 2)  # 4 points in a tetrahedron, not 11
        problem = replace(problem, order=2, quadrature=max(rule, 4), conduction_quadrature=least)
        return self._model.with_problem(problem)

    def sharper_cost(self) -> tuple[float, float]:
        problem = self._model.problem
        set_up, each = self._extent().sharper_cost(self._model.cost)
        entries = (k for block in self._model.weak_form.of(Diffusion) for k in block.coefficients())
        varying = {*AXES, TEMPERATURE, *problem.fields}
        set_up *= 2 ** (self.mesh.dimension * (problem.order - 1))
        set_up *= 6 if problem.map else 2 if any(names(k) & varying for k in entries) else 1
        return set_up, each

    def remedy(self) -> str:
        by_order = ", or set order = 2 under [mesh]" if self._model.problem.order == 1 else ""
        return f"For a mesh that meets it, run heatrb refine with --adaptive{by_order}."

    def indicators(self, sharper: Adaptivity, rows: Floats, outputs: Ints) -> Floats:
        assert isinstance(sharper, HeatHierarchy)
        return edge_indicators(self._model, sharper._model, rows, outputs)

    def bisected(self, marked: Bools) -> "HeatModel":
        return self._model.with_problem(bisected_problem(self._model.settled_problem, marked))

    def on_mesh(self, mesh: Mesh) -> tuple["HeatModel", list[str]]:
        problem = remeshed_problem(self._model.settled_problem, mesh)
        model = self._model.with_problem(problem).checked()
        return model, heat_cautions(model)

    def output_places(self) -> dict[str, dict[str, Any]]:
        places: dict[str, dict[str, Any]] = {}
        for name, output in self._model.problem.outputs.items():
            place = list(output.place)
            if output.to:
                places[name] = {"heat_flow": {"from": place, "to": list(output.to)}}
            else:
                places[name] = {output.kind: place if place[1:] else place[0]} if place else {}
        return places

    def _extent(self) -> Extent:
        mesh = self.mesh
        return Extent(mesh.measures(mesh.cells).sum(), len(mesh.cells), mesh.dimension)
