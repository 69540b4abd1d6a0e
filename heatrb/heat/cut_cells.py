"""Cautions for `where` conditions that cut cells, each of which is taken whole or not at all."""

import itertools
from collections.abc import Iterator

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.expressions.tree import Node, apply, coordinates, evaluate, names
from heatrb.heat.contribution import CellTerm, FacetTerm
from heatrb.heat.places import holds
from heatrb.heat.problem import HeatProblem, Place
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh

# How far the measure taken may be from the measure meant. Facets get more, because a condition such
# as x < 0.01 is a usual way to name a side, and it also holds on a little of the sides next to it.
_CELL_SLACK, _FACET_SLACK = 0.02, 0.05
# Taken but not meant, or the reverse, over the measure meant. Such errors can cancel in the total.
_MOST_MISPLACED = 0.15
_PROBES = 200_000  # random points in all the cells that a condition may cut


def cut_cautions(problem: HeatProblem) -> list[str]:
    found = (_caution(problem.mesh, *each) for each in _conditions(problem))
    return list(dict.fromkeys(filter(None, found)))


def _conditions(problem: HeatProblem) -> Iterator[tuple[str, Node, str]]:
    """The conditions with their keys, and what each selects: a material, other cells or facets."""
    places: list[tuple[str, Place, str]] = []
    for term in {term.origin.entry: term for term in problem.terms}.values():
        if isinstance(term, CellTerm):
            places.append((f"{term.origin.entry}.region", term.origin.place, "material"))
        elif isinstance(term, FacetTerm):
            places.append((f"{term.origin.entry}.on", term.origin.place, "facets"))
    for key, output in problem.probes:
        if not (output.kind.endswith(("maximum", "minimum")) or output.to):
            is_cells = output.kind in ("average", "integral") and len(problem.mesh.cells)
            places.append((key, output.place, "cells" if is_cells else "facets"))
    for key, place, use in places:
        for part in place if "all" not in place else ():
            if isinstance(part, Node):
                yield key, part, use


def _caution(mesh: Mesh, key: str, condition: Node, use: str) -> str | None:
    """A caution, if what a condition selects is far from what it means."""
    is_cells = use != "facets"
    simplices = mesh.cells if is_cells else mesh.facets.points(mesh.facets.outer)
    is_taken = holds(condition, mesh.centres(simplices))
    shares = _shares_meant(mesh, simplices, condition, is_taken)
    if shares is None:
        return None
    sizes = mesh.measures(simplices)
    taken, meant, misplaced = sizes @ is_taken, sizes @ shares, sizes @ np.abs(shares - is_taken)
    is_off = abs(taken - meant) > (_CELL_SLACK if is_cells else _FACET_SLACK) * meant
    is_open = use == "material" and _is_left_open(mesh, condition, is_taken, shares > 0)
    if not (is_off or is_open or misplaced > _MOST_MISPLACED * meant):
        return None
    what = "cells" if is_cells else "facets"
    leak = ""
    if is_open:
        leak = " It leaves gaps in a layer that should be closed, and heat passes through them."
    return (
        f"{key}: the condition cuts through {what}, and each is taken whole or not at all. The "
        f"measure taken is {taken:.3g} and the measure meant is {meant:.3g}; {misplaced:.2g} is in "
        f"the wrong place.{leak} Use a mesh whose {what} end where the condition does, "
        "or a finer one."
    )


def _shares_meant(mesh: Mesh, simplices: Ints, condition: Node, is_taken: Bools) -> Floats | None:
    """The share of each simplex on which the condition holds, unless it cuts none."""
    may_be_cut = np.zeros(len(simplices), dtype=bool)
    for level in set(_level_sets(condition)):
        values = np.broadcast_to(evaluate(level, coordinates(mesh.points)), len(mesh.points))
        noise = 1e-12 * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max()
        is_above, is_below = (values > noise)[simplices], (values < -noise)[simplices]
        may_be_cut |= is_above.any(axis=1) & is_below.any(axis=1)
    may_be_cut |= (holds(condition, mesh.points)[simplices] != is_taken[:, None]).all(axis=1)
    if not may_be_cut.any():
        return None
    shares = is_taken.astype(float)
    corners = mesh.points[simplices[may_be_cut]]
    count = (len(corners), max(8, _PROBES // len(corners)))
    weights = np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), count)
    # Written so, a coordinate that all corners share stays exact, as x == 1 needs.
    probes = corners[:, :1] + weights @ (corners - corners[:, :1])
    shares[may_be_cut] = holds(condition, probes).mean(axis=1)
    return shares


def _level_sets(node: Node) -> Iterator[Node]:
    """Expressions that change sign where the condition may change, or turn back within a cell."""
    if node.op == "name" or not names(node):
        return
    if node.op in ("<", "<=", "min", "max"):
        yield apply("-", *node.args)
    elif node.op in ("abs", "^", "*"):
        yield from node.args
    for child in node.args:
        yield from _level_sets(child)


def _is_left_open(mesh: Mesh, condition: Node, is_taken: Bools, is_cut: Bools) -> bool:
    """Test whether cells that are not taken link two sizeable parts that should be apart."""
    clear = np.flatnonzero(~(is_taken | is_cut | _holds_on_an_edge(mesh, condition)))
    sizes = mesh.measures(mesh.cells)
    parted = geometry.pieces(Mesh(mesh.points, mesh.cells[clear]))[mesh.cells[clear, 0]]
    linked = geometry.pieces(Mesh(mesh.points, mesh.cells[~is_taken]))[mesh.cells[clear, 0]]
    is_sizeable = np.bincount(parted, sizes[clear])[parted] > 0.01 * sizes.sum()
    return len(np.unique(parted[is_sizeable])) > len(np.unique(linked[is_sizeable]))


def _holds_on_an_edge(mesh: Mesh, condition: Node) -> Bools:
    """The cells on whose edges the condition holds, just beside a change of sign.

    That finds a layer too thin for random points.
    """
    found = np.zeros(len(mesh.cells), dtype=bool)
    for level in set(_level_sets(condition)):
        values = np.broadcast_to(evaluate(level, coordinates(mesh.points)), len(mesh.points))
        values = np.nan_to_num(values, posinf=0, neginf=0)
        for starts, ends in itertools.combinations(mesh.cells.T, 2):
            a, b = values[starts], values[ends]
            crossed = np.flatnonzero(a * b < -1e-9 * (a - b) ** 2)
            share = (a[crossed] / (a - b)[crossed])[:, None] * [[[1 - 1e-6]], [[1 + 1e-6]]]
            start, end = mesh.points[starts[crossed]], mesh.points[ends[crossed]]
            found[crossed] |= holds(condition, start + share * (end - start)).any(axis=0)
    return found
