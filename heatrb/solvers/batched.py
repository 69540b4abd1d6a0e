"""Batched solves of a symmetric positive definite system that is linear in a program's slots."""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.common.memory import require_memory
from heatrb.kernels.interpreter import FAULT, run
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Program
from heatrb.solvers.equations import Equations
from heatrb.solvers.linear_solvers import Direct, Iterative, SolverChoice, choose_solver
from heatrb.solvers.outputs import Extremum, Functional, compile_outputs
from heatrb.solvers.symbolic import Panels
from heatrb.solvers.workspaces import Workspaces


class BatchedSystem:
    """Assembly, solve and outputs of a linear system, for eight samples at a time.

    All that does not depend on the sample is done once. Safe to share between threads. `typical`
    holds inputs that give a valid matrix, on which a preconditioner may be built.
    """

    def __init__(
        self,
        program: Program,
        equations: Equations,
        outputs: Sequence[Functional | Extremum],
        typical: Floats,
        choice: SolverChoice = "auto",
    ) -> None:
        self._program = program
        self._assemble(equations, choice)
        self._split = len(program)
        self._outputs = compile_outputs(program, outputs, self._solution)
        self._code = program.code()
        self._pruned = None
        if isinstance(self._solver, Direct):
            read = [np.zeros(0, int), *(output.unknowns for output in outputs)]
            self._pruned = self._solver.panels_for(self._solution[np.concatenate(read)])
        require_memory(
            8 * LANES * program.size,
            f"solving for {equations.size:,} unknowns",
            "Use a coarser mesh" + (', or solver = "cg".' if self.is_direct else "."),
        )
        if isinstance(self._solver, Iterative):
            space = self._program.workspace()
            self._prepare(typical[None], space)
            self._solver.precondition(program, space[:, 0])
        self._workspace = Workspaces(program, is_kept=self.is_direct).borrow

    @property
    def cost(self) -> float:
        """Multiplications per sample, roughly."""
        return self._solver.cost + 2.0 * len(self._code.numbers)

    @property
    def is_direct(self) -> bool:
        return isinstance(self._solver, Direct)

    @property
    def factor_multiplications(self) -> float:
        """Multiplications of one factorisation, zeros in its panels included. 0 for CG."""
        return self._solver.multiplications if isinstance(self._solver, Direct) else 0.0

    def outputs(self, inputs: Floats) -> Floats:
        """Solve for the outputs, as (samples, outputs). A failed sample gives NaN."""
        return self._solve(inputs, self._outputs, self._pruned)

    def solutions(self, inputs: Floats) -> Floats:
        """Solve for the whole solutions, as (samples, unknowns). A failed sample gives NaN."""
        if not len(self._level):
            return self.unknowns(inputs)
        found = self._solve(inputs, np.concatenate([self._solution, self._level]))
        return found[:, :-1] + found[:, -1:]

    def unknowns(self, inputs: Floats) -> Floats:
        """The solutions less the equations' level, which would round away digits."""
        return self._solve(inputs, self._solution)

    def unknowns_and_adjoints(self, inputs: Floats, outputs: Sequence[Functional]) -> Floats:
        """The unknowns and each output's adjoint, as (samples, 1 + outputs, unknowns).

        Needs the direct solver, and factorises only once. An output's adjoint solves A p = w, and
        is zero on the fixed unknowns.
        """
        solver = self._solver
        assert isinstance(solver, Direct)
        is_free = np.isin(self._solution, solver.solution)
        results = np.zeros((len(inputs), 1 + len(outputs), len(is_free)))
        with self._workspace() as space:
            for block in blocks(len(inputs), LANES):
                count = len(inputs[block])
                self._prepare(inputs[block], space)
                solver.solve(space)
                results[block, 0] = np.where(space[FAULT], np.nan, space[self._solution]).T[:count]
                for k, output in enumerate(outputs, 1):
                    rows, weights = output.weights.compact()
                    loads = (weights @ space[: weights.shape[1]])[is_free[rows]]
                    space[solver.solution] = 0
                    space[self._solution[rows[is_free[rows]]]] = loads
                    solver.solve_again(space)
                    results[block, k] = (space[self._solution] * is_free[:, None]).T[:count]
        return results

    def solutions_and_pivot_ratios(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The solutions, and each one's least pivot over its greatest. Needs the direct solver."""
        assert isinstance(self._solver, Direct)
        results = self._solve(inputs, np.concatenate([self._solution, self._solver.diagonal]))
        # The factorisation leaves 1 / sqrt(pivot) on the diagonal.
        solutions, roots = np.hsplit(results, [len(self._solution)])
        return solutions, (roots.min(axis=1, initial=np.inf) / roots.max(axis=1, initial=0)) ** 2

    def outputs_of(self, inputs: Floats, solutions: Floats, *, has_level: bool = True) -> Floats:
        """The outputs of solutions found before, with no solve."""
        return self._by_blocks(inputs, self._outputs, solutions, has_level)

    def _assemble(self, equations: Equations, choice: SolverChoice) -> None:
        """Choose the solver, and add the stages that assemble the free unknowns' system."""
        program, size = self._program, equations.size
        is_free = equations.is_free
        place = np.cumsum(is_free) - 1
        entries, matrix = equations.compact_matrix
        row, column = np.divmod(entries, size)
        inner = is_free[row] & is_free[column]
        self._solver = solver = choose_solver(
            program,
            equations,
            place[row[inner]],
            place[column[inner]],
            choice,
            may_defer=True,
        )
        program.sums(solver.entries, matrix[inner])
        loaded, load = equations.load.compact()
        program.sums(solver.load[place[loaded[is_free[loaded]]]], load[is_free[loaded]])

        zero = program.constant(0.0).offset
        self._solution = np.full(size, zero)
        self._solution[is_free] = solver.solution
        given, slots = program.evaluate(equations.fixed_values)
        self._solution[given] = slots
        self._level = program.evaluate(equations.level)[1]  # one slot, or none
        # Entries between a free and a fixed unknown move to the right-hand side.
        free, fixed = np.where(is_free[row], row, column), np.where(is_free[row], column, row)
        moved = (is_free[row] != is_free[column]) & (self._solution[fixed] != zero)
        moved &= is_free[row] | ~equations.in_border[column]  # a border lists both triangles
        couplings = program.allocate(int(moved.sum()))
        program.sums(couplings, -matrix[moved])
        program.add_products(
            solver.load[place[free[moved]]], couplings, self._solution[fixed[moved]]
        )

    def _prepare(self, block: Floats, space: Floats) -> None:
        """Load up to eight samples into the lanes, and assemble their systems."""
        space[FAULT] = 0
        space[self._program.inputs] = block[np.minimum(np.arange(LANES), len(block) - 1)].T
        run(self._code, 0, self._split, space)

    def _solve(self, inputs: Floats, wanted: Ints, panels: Panels | None = None) -> Floats:
        if not isinstance(self._solver, Direct):
            return self._by_blocks(inputs, wanted, None)
        with self._workspace() as space:
            inputs = np.array(inputs, dtype=float, order="C")
            return self._solver.solve_all(self._code, self._split, inputs, wanted, space, panels)

    def _by_blocks(
        self, inputs: Floats, wanted: Ints, known: Floats | None, has_level: bool = True
    ) -> Floats:
        """The wanted slots, by a Python loop over batches. `known` solutions replace the solve."""
        results = np.empty((len(inputs), len(wanted)))
        with self._workspace() as space:
            for start in range(0, len(inputs), LANES):
                block = slice(start, start + LANES)
                count = len(inputs[block])
                self._prepare(inputs[block], space)
                if known is None:
                    self._solver.solve(space)
                else:
                    free = np.isin(self._solution, self._solver.solution)
                    space[self._solution[free], :count] = known[block, free].T
                    if has_level:
                        space[self._solution[free]] -= space[self._level].sum(axis=0)
                run(self._code, self._split, len(self._code.stages), space)
                results[block] = np.where(space[FAULT] == 0, space[wanted], np.nan).T[:count]
        return results
