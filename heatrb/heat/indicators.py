"""Goal-oriented error indicators on edges, by the dual weighted residual.

The error is about a(u - Iu, z - Iz), for the solution u, the output's adjoint z, and the
interpolant I on the mesh. Both come from the sharper model. Each of its added nodes gets the
matrix's diagonal entry, times what u and z have there beyond their interpolants.

In time, or with values in T, the adjoint is that of one implicit step over the whole run, with the
last coefficients. That is rough, but it only steers the refinement and enters no estimate.
"""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.common.ledger import count_solves
from heatrb.heat.history import HeatHistories
from heatrb.kernels.program import Linear, Program
from heatrb.mesh import quadratic
from heatrb.mesh.refinement import EdgeMidpoints
from heatrb.reduction.long_runs import solutions_along
from heatrb.solvers.batched import BatchedSystem
from heatrb.solvers.equations import Equations
from heatrb.solvers.outputs import Extremum, Functional

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_FRAMES = 12  # states of a run at which the interpolation error is taken
_ADJOINT_PRECISION = 1e-5


def edge_indicators(
    model: "HeatModel", sharper: "HeatModel", samples: Floats, outputs: Ints
) -> Floats:
    """The edges' shares of the error of one output in each sample, as (samples, edges)."""
    beyond = _beyond_interpolant(model, sharper)
    count_solves(len(samples))  # the adjoints
    if sharper.problem.time and HeatHistories(sharper).matched_key and sharper.matched:
        frames = solutions_along(sharper.matched, sharper.matched.states(samples, _FRAMES))
        frames = frames.swapaxes(0, 1)
        with sharper.evolving.unstarted(samples) as run:
            run.read(sharper.times[-1], frames[-1])
            coefficients = run.coefficients()
    elif sharper.is_evolving:
        count_solves(len(samples))
        with sharper.evolving.run(samples, sharper.times) as run:
            frames = np.array([run.solutions() for _ in run.visit(sharper.times, _FRAMES)])
            coefficients = run.coefficients()
    else:
        count_solves(len(samples))
        frames = sharper.require_solved(samples, sharper.batched.unknowns(samples))[None]
        coefficients = sharper.discretisation.coefficients(
            samples, np.arange(sharper.discretisation.coefficients.size)
        ).T
    sizes = np.sqrt(sum((beyond @ frame.T) ** 2 for frame in frames))
    diagonals, adjoints = _adjoints(sharper, samples, outputs, frames, coefficients)
    added = slice(model.problem.space.on_mesh, sharper.problem.space.on_mesh)
    found = diagonals[:, added].T * sizes * np.abs(beyond @ adjoints.T)
    if model.problem.order == 2:
        found = _to_edges(model, sharper) @ found
    totals = found.sum(axis=0)
    return np.asarray(np.nan_to_num(found / np.where(totals == 0, 1, totals)).T)


def _beyond_interpolant(model: "HeatModel", sharper: "HeatModel") -> Sparse:
    """The map from values at the sharper model's nodes to the surplus at its added ones."""
    coarse, fine = model.problem.space, sharper.problem.space
    added = np.arange(coarse.on_mesh, fine.on_mesh)
    parts, is_new = [Linear.of(added, added, 1.0)], np.ones(fine.on_mesh, dtype=bool)
    for parents, children in zip(model.mesh.elements, sharper.mesh.elements, strict=True):
        corners, children = parents.shape[1], fine.nodes(children)
        own, first = np.unique(children[:, corners:], return_index=True)
        own, first = own[is_new[own]], first[is_new[own]]
        is_new[own] = False
        cells, edges = np.divmod(first, children.shape[1] - corners)
        ends = np.take_along_axis(children[cells], quadratic.edge_ends(corners).T[edges], axis=1)
        nodes = coarse.nodes(parents)[cells // (len(children) // len(parents))]
        local = (ends[:, :, None] == nodes[:, None]).argmax(axis=2)
        shapes = coarse.shapes(quadratic.node_coordinates(corners)[local].mean(axis=1))
        parts.append(Linear.of(own[:, None], nodes, -shapes))
    rows, columns, weights = Linear.total(parts)
    return sp.csr_array((weights, (rows - coarse.on_mesh, columns)), (len(added), sharper.unknowns))


def _to_edges(model: "HeatModel", sharper: "HeatModel") -> Sparse:
    """The map that gives each added node's share to the P2 edges whose middles it lies between."""
    count, ends = len(model.mesh.points), EdgeMidpoints(sharper.mesh).ends
    which, added = np.nonzero(ends >= count)
    shares = 1 / np.bincount(added)[added]
    return sp.csr_array((shares, (ends[which, added] - count, added)))


def _adjoints(
    model: "HeatModel", samples: Floats, outputs: Ints, frames: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    """The matrix's diagonal and the adjoint, both as (samples, nodes). A sample takes one lane."""
    discretisation, size, program = model.discretisation, model.unknowns, Program(len(samples))
    equations, time = model.equations, model.problem.time
    parts, rate = [equations.matrix], 1 / time.end if time else 0.0
    if model.is_evolving:
        capacity = discretisation.evolution.capacity
        parts += [
            discretisation.evolution.tangent,
            capacity._replace(weights=rate * capacity.weights),
        ]
        for curve in discretisation.evolution.curves:
            (nodes, slots, weights), pieces = curve.weights, curve.pieces(samples[0])
            capacities = np.interp(frames[-1, 0, nodes], pieces[:, 0], pieces[:, 2])
            parts.append(Linear.of(nodes * (size + 1), slots, rate * weights * capacities))
    entries, matrix = Linear.total(parts).compact()
    values, loads = matrix @ coefficients[: matrix.shape[1]], np.zeros((size, len(samples)))
    for lane, output in enumerate(outputs):
        behind = model.plan.functionals_behind(discretisation.readings[output].probe)
        for probe in map(discretisation.functionals.__getitem__, behind):
            loads[:, lane] += _weights(probe, coefficients[:, lane], frames[:, lane], size)
    # A switch feels the whole state, and an adjoint cannot show that. So all of it counts there.
    loads[:, ~loads[~equations.in_border].any(axis=0)] += 1 / size
    i, j = np.divmod(entries, size)
    entries = np.where(equations.is_mirrored(entries), entries, j * size + i)
    adjoint = Equations(
        size,
        Linear.of(entries[:, None], program.inputs, values),
        Linear.of(np.arange(size)[:, None], program.inputs, loads),
        equations.fixed,
        Linear.total([]),
        interpolation=equations.interpolation,
        precision=_ADJOINT_PRECISION,
        border=equations.border,
    )
    lanes = np.eye(len(samples))
    found = BatchedSystem(program, adjoint, [], lanes[0], model.problem.solver).unknowns(lanes)
    return values[i == j].T, found


def _weights(
    probe: Functional | Extremum, coefficients: Floats, frames: Floats, size: int
) -> Floats:
    """The gradient of an output in the unknowns, which is the load of its adjoint."""
    if isinstance(probe, Functional):
        nodes, slots, weights = probe.weights
        return np.bincount(nodes, weights * coefficients[slots], size).astype(float)
    values = frames[-1, probe.unknowns] * (-1 if probe.is_least else 1)
    return np.asarray(1.0 * (np.arange(size) == probe.unknowns[values.argmax()]))
