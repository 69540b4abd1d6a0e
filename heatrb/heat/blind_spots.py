"""Errors on which a mesh and its sharper version could agree.

The sharper version corrects two by the way it reads its outputs: an extreme between the nodes, and
an undershoot that breaks the maximum principle. The others become doubts.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.heat.cut_cells import cut_cautions
from heatrb.heat.cut_steps import misplaced_shares
from heatrb.heat.narrow_features import hidden_shares
from heatrb.heat.problem import HeatProblem
from heatrb.heat.profiles import profiles_of
from heatrb.heat.undershoot import undershoot_doubts
from heatrb.mesh.geometry import format_point
from heatrb.mesh.refinement import EdgeMidpoints

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_SEARCHES = (
    (hidden_shares, "a layer or a peak near {near} that is narrower than the cells there"),
    (
        misplaced_shares,
        "a step near {near} that cuts through cells, and stays misplaced in finer ones",
    ),
)


class _Feature(NamedTuple):
    """A part of a coefficient that the mesh does not resolve."""

    key: str
    complaint: str
    simplices: Ints  # the cells or facets that hold it, by their corners


def with_finer_readings(problem: HeatProblem) -> HeatProblem:
    """The P2 problem with extremes read between the nodes, and within the maximum principle."""
    return replace(problem, has_finer_readings=any(k.reads_extremes for _, k in problem.probes))


def doubts_about(model: "HeatModel", rows: Floats) -> list[str]:
    """The reasons why sharper meshes may not show the model's error at these rows."""
    found = [
        f"{each.key} has {each.complaint}. Mesh finer there, or give that part a group of its own."
        for each in {each.key: each for each in _features(model, rows)}.values()
    ]
    return found + undershoot_doubts(model, rows[0])


def cut_place_doubts(problem: HeatProblem) -> list[str]:
    """Doubts about the outputs whose place, given by a condition, cuts through cells."""
    # Without the terms, only the outputs' places are left to be cut.
    cut = (text.partition(": ")[0] for text in cut_cautions(replace(problem, terms=())))
    return [
        f"the condition of {key} cuts through the mesh, and finer meshes keep the place that this "
        "one takes. Use a mesh that ends where the condition does."
        for key in dict.fromkeys(cut)
    ]


def unresolved_edges(model: "HeatModel", rows: Floats) -> Bools:
    """Flags for the edges of the cells that hide a feature, in `EdgeMidpoints`' order.

    Repeated bisection clears them, once a refinement would show what error remains.
    """
    middles, size = EdgeMidpoints(model.mesh), len(model.mesh.points)
    flags = np.zeros(len(middles.points), dtype=bool)
    for feature in _features(model, rows):
        flags[middles.after(feature.simplices)] = True
    return flags[size:]


def _features(model: "HeatModel", rows: Floats) -> Iterator[_Feature]:
    """The first kind of feature that each block has, if any."""
    problem, reference = model.settled_problem, model.typical_scales.reference
    for block in model.weak_form.blocks:
        profiles = list(profiles_of(problem, block, rows, reference))
        for search, complaint in _SEARCHES if profiles else ():
            if (shares := np.sum([search(each) for each in profiles], axis=0)).any():
                cells = profiles[0].simplices
                near = format_point(model.mesh.centres(cells[[shares.argmax()]])[0])
                yield _Feature(block.key, complaint.format(near=near), cells[shares > 0])
                break
