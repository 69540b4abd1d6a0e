"""Batched Cholesky and multigrid CG behind one interface, and the choice between them."""

from importlib.util import find_spec
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from heatrb.common.arrays import Bools, Floats, Ints, Sparse
from heatrb.common.errors import InputError
from heatrb.kernels.batches import get_results, set_inputs
from heatrb.kernels.compiling import bare_kernel, kernel
from heatrb.kernels.interpreter import ONE, Code, run
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Linear, Program
from heatrb.solvers import border, multigrid
from heatrb.solvers.bicgstab import bicgstab
from heatrb.solvers.border import Border
from heatrb.solvers.equations import FULL_PRECISION, Equations
from heatrb.solvers.partition import Partition, ScaledColumns, with_couplings, with_probes
from heatrb.solvers.symbolic import Elimination, Panels, dense_elimination, eliminate

SolverChoice: TypeAlias = Literal["auto", "direct", "cg"]

_MAX_FACTOR_BYTES = 2**30  # for eight lanes; "auto" takes CG above it, to spare the memory
# A CG solve takes as long as this many of the factorisation's multiplications, per stored entry.
_CG_COST = 1800
_BORDERED_COST = 2  # of BiCGStab over CG
_LOOP_PRECISION = 1e-5  # of a solve that only shows the sign of a loop's gain
# A band of width w takes at least this times w^3 multiplications in the best order. The least seen
# was for a heat sink's thin fins; a solid block takes thirty times more.
_LEAST_COST_PER_BANDWIDTH_CUBED = 0.08
_MOST_NEIGHBOURS = 1000  # of an unknown of a mesh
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
    border: Border = Border()


@bare_kernel
def solve_loaded(engine: Engine, tolerance: float, space: Floats) -> None:
    """Solve with the current matrix, for the load that stands in the engine's slots."""
    places = engine.load, engine.solution, engine.scratch
    if engine.is_direct:
        border.solve_again(engine.border, engine.panels, engine.base, engine.load, space)
    elif engine.border.size:
        bicgstab(engine.matrix, engine.levels, engine.border, places, tolerance, space)
    else:
        multigrid.conjugate_gradients(engine.matrix, engine.levels, places, tolerance, space)


def choose_solver(
    program: Program,
    equations: Equations,
    rows: Ints,
    columns: Ints,
    choice: SolverChoice,
    reuse: float = 1,
    *,
    may_defer: bool = False,
    scaled: ScaledColumns = ScaledColumns(),  # noqa: B008  a tuple cannot change
) -> "Direct | Iterative":
    """Cholesky or CG for the free unknowns, whose matrix lists these entries.

    "auto" takes the one that is estimated to be quicker. `reuse` is the number of solves that one
    factorisation would serve. With `may_defer`, the entries may lie apart from the factor, which
    loads each panel just before its first use.
    """
    parts = Partition(equations, rows, columns, scaled)
    size, (rows, columns) = parts.interior, parts.inner
    by_cg = reuse * _CG_COST * len(rows) * (_BORDERED_COST if parts.size else 1)
    if not find_spec("pyamg"):
        if choice == "cg":
            raise InputError('solver = "cg" needs pyamg. Run: pip install pyamg')
        choice = "direct"
    # A node that touches a whole surface would widen the band, but costs a factor only one row.
    is_hub = np.bincount(np.append(rows, columns), minlength=size) > _MOST_NEIGHBOURS
    local = ~(is_hub[rows] | is_hub[columns]) if is_hub.any() else slice(None)
    near = rows[local], columns[local]
    rank = _band_order(size, *near) if choice != "direct" and size > _QUICKLY_ANALYSED else None
    if choice == "auto" and rank is not None:
        # Try the bandwidth first: the symbolic analysis takes longer than dozens of solves.
        width = float(np.abs(rank[near[0]] - rank[near[1]]).max(initial=0))
        choice = "cg" if _LEAST_COST_PER_BANDWIDTH_CUBED * width**3 > by_cg else choice
    if choice != "cg" or size == 0:
        elimination = eliminate(size, rows, columns)
        fits = elimination.starts[-1] * 8 * LANES <= _MAX_FACTOR_BYTES
        if choice == "direct" or size == 0 or (fits and elimination.multiplications <= by_cg):
            return Direct(program, elimination, parts, may_defer)
    rank = _band_order(size, *near) if rank is None else rank
    return Iterative(program, equations, rank, parts)


def _band_order(size: int, rows: Ints, columns: Ints) -> Ints:
    """Each unknown's place in reverse Cuthill-McKee order, which keeps neighbours in the cache."""
    pattern = sp.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))
    return np.argsort(reverse_cuthill_mckee((pattern + pattern.T).tocsr(), True))


class Direct(Solver):
    """Supernodal Cholesky factorisation, for eight samples at once."""

    def __init__(
        self, program: Program, order: Elimination, parts: Partition, may_defer: bool
    ) -> None:
        rank, scaled = parts.ranks(order.rank), parts.scaled
        row, column = rank[np.append(parts.rows, scaled.rows)], rank[parts.columns]
        column, self._border = np.append(column, scaled.columns), Border()
        lower = np.maximum(row, column), np.minimum(row, column)
        if parts.size:
            order, lower, self._border = with_probes(program, order, parts, row, column)
            may_defer &= len(self._border.probes) > 0  # or nothing would fill the trailing block
        size, slots, rank = len(order.rank), int(order.starts[-1]), rank[parts.places]
        entries = order.address(*lower)
        addresses = np.append(entries, order.address(np.full(len(rank), size), rank))
        if may_defer and slots > _CACHED_SLOTS:
            self._panels, places = order.deferred_panels(addresses)
            program.clear(waiting := program.allocate(len(addresses)))
            self._base, given = int(program.allocate(slots)[0]), waiting[places]
        else:
            self._panels, self._base = order.panels(), program.size
            program.clear(program.allocate(slots))
            given = self._base + addresses
        self._order = order
        self.entries, constant, self.load = np.split(given, [len(parts.rows), len(entries)])
        if len(constant):
            values = Linear.of(np.arange(len(constant)), ONE, scaled.weights)
            slots_of = program.spread(values, len(constant))
            program.add_products(constant, slots_of, np.full(len(constant), ONE))
        self.diagonal, self._first = self._base + entries[row == column], program.size
        self.solve_cost = 12.0 * slots  # both substitutions wait for memory
        self.solution = program.allocate(size)[rank]
        self.multiplications = order.multiplications
        self.cost = self.multiplications + 10.0 * float(order.starts[-1])

    def solve(self, space: Floats) -> None:
        border.factorise(self._border, self._panels, self._base, space)
        border.substitute(self._border, self._panels, self._base, self._first, space)

    def engine(self) -> Engine:
        places = self._base, self._first, self._first, 0
        return Engine(True, self._panels, *places, *multigrid.placeholders(), 0.0, self._border)

    def solve_again(self, space: Floats) -> None:
        """Solve with the last factor, for a load that stands in the solution's slots."""
        border.solve_again(self._border, self._panels, self._base, self._first, space)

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
        places, panels = (split, self._base, self._first), panels or self._panels
        _solve_all(code, panels, self._border, places, inputs, wanted, space, results)
        return results


@kernel
def _solve_all(
    code: Code,
    panels: Panels,
    edge: Border,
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
        border.factorise(edge, panels, base, space)
        border.substitute(edge, panels, base, solution, space)
        run(code, split, len(code.stages), space)
        get_results(space, wanted, start, count, results)


class Iterative(Solver):
    """Conjugate gradients with an algebraic multigrid preconditioner, for eight samples at once."""

    def __init__(
        self, program: Program, equations: Equations, rank: Ints, parts: Partition
    ) -> None:
        size, self._precision, (rows, columns) = len(rank), equations.precision, parts.inner
        self._interpolation = _free_interpolation(equations, parts.unknowns[np.argsort(rank)])
        row, column = np.maximum(rank[rows], rank[columns]), np.minimum(rank[rows], rank[columns])
        self.entries = inner = program.allocate(len(rows))[_ranks(row * size + column)]
        load, solution = (program.allocate(size + parts.size) for _ in range(2))
        program.clear(load)
        rank, self._border, self._feedback = parts.ranks(rank), Border(), parts.feedback
        if parts.size:
            self.entries, self._border = with_couplings(program, parts, rank, inner)
        self.load, self.solution = load[rank[parts.places]], solution[rank[parts.places]]
        self._places = int(load[0]), int(solution[0])
        half = sp.csr_array((inner, (row, column)), shape=(size, size))
        self._slots = (half + sp.tril(half, -1).T).tocsr().astype(np.int32)
        self._matrix = multigrid.CSR.of(self._slots)
        cost = _CG_COST * len(rows) * (_BORDERED_COST if parts.size else 1)
        self.cost = self.solve_cost = float(cost)

    def precondition(self, program: Program, typical: Floats) -> None:
        """Set up the preconditioner from the values of one sample's slots."""
        self._levels = self._hierarchy(typical)
        self._scratch = int(program.allocate(multigrid.scratch_slots(self._levels))[0])

    def solve(self, space: Floats) -> None:
        places = *self._places, self._scratch
        if not self._border.size:
            multigrid.conjugate_gradients(
                self._matrix, self._levels, places, self._precision, space
            )
            return
        engine = self._engine(self._levels, self._scratch)
        solve_loaded(engine, self._precision, space)
        solution = space[self.solution]
        space[self.solution] = np.where(self.runs_away(engine, space), np.nan, solution)

    def runs_away(self, engine: Engine, space: Floats) -> Bools:
        """Which lanes have a feedback loop with a gain over 1. It overwrites the solution.

        The responses of the loops' unknowns to a push on each then have a negative eigenvalue. A
        factor shows that by a pivot.
        """
        # A coarser mesh has shown it already, if this one only measures that one's error.
        places = self._feedback[: None if self._precision <= FULL_PRECISION else 0]
        responses = np.zeros((LANES, len(places), len(places)))
        for k, place in enumerate(places):
            space[self.load], space[engine.load + place] = 0, 1
            solve_loaded(engine, _LOOP_PRECISION, space)
            responses[:, k] = space[engine.solution + places].T
        values = np.linalg.eigvals(np.nan_to_num(responses))
        return np.asarray((values.real < -np.abs(values.imag)).any(axis=1))

    def engine(self, typical: Floats, scratch: Ints) -> Engine:
        """An engine with a preconditioner of its own, from the values of one sample's slots."""
        levels = self._hierarchy(typical)
        assert multigrid.scratch_slots(levels) <= len(scratch)
        return self._engine(levels, int(scratch[0]))

    def _engine(self, levels: multigrid.Hierarchy, scratch: int) -> Engine:
        (load, solution), panels = self._places, dense_elimination(1)[1]
        places = 0, load, solution, scratch
        return Engine(False, panels, *places, self._matrix, levels, self._precision, self._border)

    @staticmethod
    def idle_engine() -> Engine:
        """An empty engine, for kernels that take one and do not solve."""
        return Engine(False, dense_elimination(1)[1], 0, 0, 0, 0, *multigrid.placeholders())

    def _hierarchy(self, typical: Floats) -> multigrid.Hierarchy:
        matrix = self._slots.astype(float)
        matrix.data = typical[self._slots.data]
        return multigrid.hierarchy(matrix, self._interpolation)


def _free_interpolation(equations: Equations, unknowns: Ints) -> Sparse | None:
    """The equations' interpolation among these unknowns, which are in the solver's order."""
    if (whole := equations.interpolation) is None:
        return None
    vertices = unknowns[np.isin(unknowns, whole.indices)]
    return whole[unknowns][:, vertices] if len(vertices) else None


def _ranks(keys: Ints) -> Ints:
    """The place of each of these distinct keys in rising order."""
    ranks = np.empty(len(keys), dtype=np.int64)
    ranks[np.argsort(keys)] = np.arange(len(keys))
    return ranks
