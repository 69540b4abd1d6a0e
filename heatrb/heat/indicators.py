"""Where a mesh causes the error of an output.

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
from heatrb.kernels.program import Linear, Program
from heatrb.mesh import quadratic
from heatrb.mesh.refinement import EdgeMidpoints
from heatrb.solvers.batched import BatchedSystem
from heatrb.solvers.equations import Equations
from heatrb.solvers.outputs import Extremum, Functional

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_FRAMES = 12


def edge_indicators(
    model: "HeatModel", sharper: "HeatModel", rows: Floats, outputs: Ints
) -> Floats:
    """(rows, edges of the mesh): each edge's share of the error of one output in one sample."""
    beyond = _beyond_interpolant(model, sharper)
    count_solves(2 * len(rows))
    if sharper.is_evolving:
        with sharper.evolving.run(rows) as run:
            frames = np.array([run.solutions() for _ in run.visit(sharper.times, _FRAMES)])
            coefficients = run.coefficients()
    else:
        frames = sharper.require_solved(rows, sharper.batched.unknowns(rows))[None]
        coefficients = sharper.discrete.coefficients(
            rows, np.arange(sharper.discrete.coefficients.size)
        ).T
    sizes = np.sqrt(sum((beyond @ frame.T) ** 2 for frame in frames))
    diagonals, adjoints = _adjoints(sharper, rows, outputs, frames, coefficients)
    found = diagonals[:, model.unknowns :].T * sizes * np.abs(beyond @ adjoints.T)
    if model.problem.order == 2:
        found = _to_edges(model, sharper) @ found
    return np.asarray(np.nan_to_num(found / (found.sum(axis=0) + 1e-300)).T)


def _beyond_interpolant(model: "HeatModel", sharper: "HeatModel") -> Sparse:
    """From values at the sharper model's nodes to the surplus at those that it adds."""
    mesh, size, corners = model.mesh, model.unknowns, model.mesh.dimension + 1
    nodes = model.problem.space.nodes(mesh.cells)
    fine = sharper.problem.space.nodes(sharper.mesh.cells)
    added, first = np.unique(fine[:, corners:], return_index=True)
    cells, edges = np.divmod(first, fine.shape[1] - corners)
    ends = np.take_along_axis(fine[cells], quadratic.edge_ends(corners).T[edges], axis=1)
    nodes = nodes[cells // (len(fine) // len(nodes))]
    local = (ends[:, :, None] == nodes[:, None]).argmax(axis=2)
    shapes = model.problem.space.shapes(quadratic.node_coordinates(corners)[local].mean(axis=1))
    starts = np.arange(len(added) + 1) * nodes.shape[1]
    interpolant = sp.csr_array((shapes.ravel(), nodes.ravel(), starts), (len(added), size))
    return sp.hstack([-interpolant, sp.eye_array(len(added))], format="csr")


def _to_edges(model: "HeatModel", sharper: "HeatModel") -> Sparse:
    """For P2, each added node passes its share to the edges whose middles it lies between."""
    count, ends = len(model.mesh.points), EdgeMidpoints(sharper.mesh).ends
    which, added = np.nonzero(ends >= count)
    shares = 1 / np.bincount(added)[added]
    return sp.csr_array((shares, (ends[which, added] - count, added)))


def _adjoints(
    model: "HeatModel", rows: Floats, outputs: Ints, frames: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    """Both (rows, nodes): the matrix's diagonal, and the adjoint. Each row takes one lane."""
    discrete, size, program = model.discrete, model.unknowns, Program(len(rows))
    equations, time = model.equations, model.problem.time
    parts, rate = [equations.matrix], 1 / time.end if time else 0.0
    if model.is_evolving:
        capacity = discrete.evolution.capacity
        parts += [discrete.evolution.tangent, capacity._replace(weights=rate * capacity.weights)]
        for curve in discrete.evolution.curves:
            (nodes, slots, weights), pieces = curve.weights, curve.pieces(rows[0])
            capacities = np.interp(frames[-1, 0, nodes], pieces[:, 0], pieces[:, 2])
            parts.append(Linear.of(nodes * (size + 1), slots, rate * weights * capacities))
    entries, matrix = Linear.total(parts).compact()
    values, loads = matrix @ coefficients[: matrix.shape[1]], np.zeros((size, len(rows)))
    for lane, output in enumerate(outputs):
        probe = discrete.functionals[discrete.readings[output].probe]
        loads[:, lane] = _weights(probe, coefficients[:, lane], frames[:, lane], size)
    adjoint = Equations(
        size,
        Linear.of(entries[:, None], program.inputs, values),
        Linear.of(np.arange(size)[:, None], program.inputs, loads),
        equations.fixed,
        Linear.total([]),
    )
    lanes = np.eye(len(rows))
    found = BatchedSystem(program, adjoint, [], lanes[0], model.problem.solver).unknowns(lanes)
    return values[entries % (size + 1) == 0].T, found


def _weights(
    probe: Functional | Extremum, coefficients: Floats, frames: Floats, size: int
) -> Floats:
    if isinstance(probe, Functional):
        nodes, slots, weights = probe.weights
        return np.bincount(nodes, weights * coefficients[slots], size).astype(float)
    values = frames[-1, probe.unknowns] * (-1 if probe.is_least else 1)
    return np.asarray(1.0 * (np.arange(size) == probe.unknowns[values.argmax()]))
