"""Batched Cholesky and multigrid CG behind one interface, and the choice between them."""

from importlib.util import find_spec
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.common.errors import InputError
from heatrb.kernels.batches import get_results, set_inputs
from heatrb.kernels.compiling import kernel
from heatrb.kernels.interpreter import Code, run
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Program
from heatrb.solvers import cholesky, multigrid
from heatrb.solvers.equations import Equations
from heatrb.solvers.symbolic import Elimination, Panels, dense_elimination, eliminate

SolverChoice: TypeAlias = Literal["auto", "direct", "cg"]

_MAX_FACTOR_BYTES = 2**30  # for eight lanes; "auto" takes CG above it, to spare the memory
# A CG solve takes as long as this many of the factorisation's multiplications, per stored entry.
_CG_COST = 1800
# A band of width w takes at least this times w^3 multiplications in the best order. The least seen
# was for a heat sink's thin fins; a solid block takes thirty times more.
_LEAST_COST_PER_BANDWIDTH_CUBED = 0.08
_CACHED_SLOTS = 200_000  # a factor up to this size stays in the cache however it is filled
_QUICKLY_ANALYSED = 20_000  # unknowns; above it, a symbolic analysis in vain would cost too much


class Solver(Protocol):
    """A batched linear solver, which owns slots for the entries, the load and the solution."""

    entries: Ints
    load: Ints
    solution: Ints
    cost: float  # multiplications, or their equal in time

    def solve(self, space: Floats) -> None: ...


class Engine(NamedTuple):
    """A direct or an iterative solver, as a kernel takes it. The other's parts are empty."""

    is_direct: bool
    panels: Panels
    base: int  # this and the next three are the first slots of the factor and of vectors
    load: int
    solution: int
    scratch: int
    matrix: multigrid.CSR
    levels: multigrid.Hierarchy
    precision: float = 0.0


def choose_solver(
    program: Program,
    equations: Equations,
    rows: Ints,
    columns: Ints,
    choice: SolverChoice,
    reuse: float = 1,
    *,
    may_defer: bool = False,
) -> "Direct | Iterative":
    """Cholesky or CG for the free unknowns, whose matrix has these entries in one triangle.

    "auto" takes the one that is estimated to be quicker. `reuse` is the number of solves that one
    factorisation would serve. With `may_defer`, the entries may lie apart from the factor, which
    loads each panel just before its first use.
    """
    size, by_cg = int(equations.is_free.sum()), reuse * _CG_COST * len(rows)
    if not find_spec("pyamg"):
        if choice == "cg":
            raise InputError('solver = "cg" needs pyamg. Run: pip install pyamg')
        choice = "direct"
    rank = (
        _band_order(size, rows, columns)
        if choice != "direct" and size > _QUICKLY_ANALYSED
        else None
    )
    if choice == "auto" and rank is not None:
        # Try the bandwidth first: the symbolic analysis takes longer than dozens of solves.
        width = float(np.abs(rank[rows] - rank[columns]).max())
        choice = "cg" if _LEAST_COST_PER_BANDWIDTH_CUBED * width**3 > by_cg else choice
    if choice != "cg" or size == 0:
        elimination = eliminate(size, rows, columns)
        fits = elimination.starts[-1] * 8 * LANES <= _MAX_FACTOR_BYTES
        if choice == "direct" or (fits and elimination.multiplications <= by_cg):
            return Direct(program, elimination, rows, columns, may_defer)
    rank = _band_order(size, rows, columns) if rank is None else rank
    return Iterative(program, equations, rank, rows, columns)


def _band_order(size: int, rows: Ints, columns: Ints) -> Ints:
    """Each unknown's place in reverse Cuthill-McKee order, which keeps neighbours in the cache."""
    pattern = sp.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))
    return np.argsort(reverse_cuthill_mckee((pattern + pattern.T).tocsr(), True))


class Direct(Solver):
    """Supernodal Cholesky factorisation, for eight samples at once."""

    def __init__(
        self, program: Program, order: Elimination, rows: Ints, columns: Ints, may_defer: bool
    ) -> None:
        size, slots, row, column = (
            len(order.rank),
            int(order.starts[-1]),
            order.rank[rows],
            order.rank[columns],
        )
        entries = order.address(np.maximum(row, column), np.minimum(row, column))
        addresses = np.append(entries, order.address(np.full(size, size), order.rank))
        if may_defer and slots > _CACHED_SLOTS:
            self._panels, places = order.deferred_panels(addresses)
            program.clear(waiting := program.allocate(len(addresses)))
            self._base, given = int(program.allocate(slots)[0]), waiting[places]
        else:
            self._panels, self._base = order.panels(), program.size
            program.clear(program.allocate(slots))
            given = self._base + addresses
        self._order = order
        self.entries, self.load = np.split(given, [len(entries)])
        self.diagonal, self._first = self._base + entries[rows == columns], program.size
        self.solve_cost = 12.0 * slots  # both substitutions wait for memory
        self.solution = program.allocate(size)[order.rank]
        self.multiplications = order.multiplications
        self.cost = self.multiplications + 10.0 * float(order.starts[-1])

    def solve(self, space: Floats) -> None:
        cholesky.factorise(self._panels, self._base, space)
        cholesky.substitute(self._panels, self._base, self._first, space)

    def engine(self) -> Engine:
        return Engine(
            True, self._panels, self._base, self._first, self._first, 0, *multigrid.placeholders()
        )

    def solve_again(self, space: Floats) -> None:
        """Solve with the last factor, for a load that stands in the solution's slots."""
        cholesky.eliminate_load(self._panels, self._base, self._first, space)
        cholesky.substitute(self._panels, self._base, self._first, space)

    def panels_for(self, slots: Ints) -> Panels:
        """The panels with which `solve_all` is quickest, if only these slots are wanted."""
        if not len(self._panels.addresses):
            return self._panels
        return self._order.pruned_panels(
            self._panels, np.intersect1d(slots, self.solution) - self._first
        )

    def solve_all(
        self,
        code: Code,
        split: int,
        inputs: Floats,
        wanted: Ints,
        space: Floats,
        panels: Panels | None,
    ) -> Floats:
        """Assemble, solve and read all samples in one kernel, so threads never wait for Python.

        The stages before `split` assemble, and the others compute outputs.
        """
        results = np.empty((len(inputs), len(wanted)))
        places = (split, self._base, self._first)
        _solve_all(code, panels or self._panels, places, inputs, wanted, space, results)
        return results


@kernel
def _solve_all(
    code: Code,
    panels: Panels,
    places: tuple[int, int, int],
    inputs: Floats,
    wanted: Ints,
    space: Floats,
    results: Floats,
) -> None:
    split, base, solution = places
    for start in range(0, len(inputs), LANES):
        count = set_inputs(inputs, start, space)
        run(code, split - split, split, space)  # a literal 0 would compile `run` a second time
        cholesky.factorise(panels, base, space)
        cholesky.substitute(panels, base, solution, space)
        run(code, split, len(code.stages), space)
        get_results(space, wanted, start, count, results)


class Iterative(Solver):
    """Conjugate gradients with an algebraic multigrid preconditioner, for eight samples at once."""

    def __init__(
        self, program: Program, equations: Equations, rank: Ints, rows: Ints, columns: Ints
    ) -> None:
        size, self._precision = len(rank), equations.precision
        self._interpolation = _free_interpolation(equations, rank)
        row, column = np.maximum(rank[rows], rank[columns]), np.minimum(rank[rows], rank[columns])
        self.entries = program.allocate(len(rows))[_ranks(row * size + column)]
        load, solution = program.allocate(size), program.allocate(size)
        program.clear(load)
        self.load, self.solution = load[rank], solution[rank]
        self._places = int(load[0]), int(solution[0])
        half = sp.csr_array((self.entries, (row, column)), shape=(size, size))
        self._slots = (half + sp.tril(half, -1).T).tocsr().astype(np.int32)
        self._matrix = multigrid.CSR.of(self._slots)
        self.cost = self.solve_cost = float(_CG_COST * len(rows))

    def precondition(self, program: Program, typical: Floats) -> None:
        """Set up the preconditioner from the values of one sample's slots."""
        self._levels = self._hierarchy(typical)
        self._scratch = int(program.allocate(multigrid.scratch_slots(self._levels))[0])

    def solve(self, space: Floats) -> None:
        multigrid.conjugate_gradients(
            self._matrix, self._levels, (*self._places, self._scratch), self._precision, space
        )

    def engine(self, typical: Floats, scratch: Ints) -> Engine:
        """An engine with a preconditioner of its own, from the values of one sample's slots."""
        levels, panels = self._hierarchy(typical), dense_elimination(1)[1]
        assert multigrid.scratch_slots(levels) <= len(scratch)
        places = *self._places, int(scratch[0])
        return Engine(False, panels, 0, *places, self._matrix, levels, self._precision)

    @staticmethod
    def idle_engine() -> Engine:
        """An empty engine, for kernels that take one and do not solve."""
        return Engine(False, dense_elimination(1)[1], 0, 0, 0, 0, *multigrid.placeholders())

    def _hierarchy(self, typical: Floats) -> multigrid.Hierarchy:
        matrix = self._slots.astype(float)
        matrix.data = typical[self._slots.data]
        return multigrid.hierarchy(matrix, self._interpolation)


def _free_interpolation(equations: Equations, rank: Ints) -> Sparse | None:
    """The equations' interpolation among the free unknowns, in the solver's order."""
    if (whole := equations.interpolation) is None:
        return None
    free = np.flatnonzero(equations.is_free)[np.argsort(rank)]
    vertices = free[free < whole.shape[1]]
    return whole[free][:, vertices] if len(vertices) else None


def _ranks(keys: Ints) -> Ints:
    """The place of each of these distinct keys in rising order."""
    ranks = np.empty(len(keys), dtype=np.int64)
    ranks[np.argsort(keys)] = np.arange(len(keys))
    return ranks
