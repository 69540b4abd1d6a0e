"""Builder of the programs that turn a sample's inputs into coefficients, entries and outputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.kernels.interpreter import BLOCK, FAULT, ONE, Code, Extent, Op, StageKind
from heatrb.kernels.lanes import workspace
from heatrb.kernels.scattering import SCRATCH


class Phase(IntEnum):
    """How often a stage must run. It reads only slots of its own phase or an earlier one."""

    SAMPLE = 0  # once for each sample
    TIME = 1  # whenever the time has changed
    STATE = 2  # whenever the unknowns have changed
    FACTOR = 3  # before a factorisation
    OUTPUT = 4  # when a solution is read


class Operand(NamedTuple):
    """An instruction's argument: a slot, or an offset into the program's numbers or indices."""

    offset: int
    extent: Extent = Extent.UNIFORM


class Linear(NamedTuple):
    """A sparse linear map of the workspace: row `rows[k]` gains `weights[k]` times `slots[k]`."""

    rows: Ints
    slots: Ints
    weights: Floats

    @staticmethod
    def of(rows: object, slots: object, weights: object) -> "Linear":
        """The map from three arrays that broadcast together. Zero weights are dropped."""
        row, slot, weight = np.broadcast_arrays(*map(np.asarray, (rows, slots, weights)))
        kept = weight != 0
        rows, weights = (
            row[kept].astype(np.int64, copy=False),
            weight[kept].astype(float, copy=False),
        )
        return Linear(rows, slot[kept], weights)

    @staticmethod
    def total(parts: "list[Linear]") -> "Linear":
        """The sum of these maps."""
        columns = zip(Linear.of(0, 0, 0.0), *parts, strict=True)
        return Linear(*(np.concatenate(column) for column in columns))

    def compact(self) -> tuple[Ints, Sparse]:
        """The rows that are not zero, and the map onto those as a CSR matrix."""
        rows, position = np.unique(self.rows, return_inverse=True)
        shape = (len(rows), int(self.slots.max(initial=0)) + 1)
        matrix = sp.csr_array((self.weights, (position, self.slots)), shape=shape)
        matrix.eliminate_zeros()
        filled = np.diff(matrix.indptr) > 0
        return rows[filled], matrix[filled]


class _Pool:
    """A growing flat array of constants. `add` returns the offset of what it appends."""

    def __init__(self, kind: type) -> None:
        self.parts: list[Floats] = [np.zeros(0, kind)]
        self.size = 0

    def add(self, values: Floats | Ints) -> int:
        self.parts.append(np.asarray(values, self.parts[0].dtype).ravel())
        self.size += values.size
        return self.size - values.size

    def joined(self) -> Floats:
        if len(self.parts) > 1:
            self.parts = [np.concatenate(self.parts)]
        return self.parts[0]


class Program:
    """Stages to run in order, and the slots of the workspace that they read and write."""

    def __init__(self, inputs: int) -> None:
        self.size = FAULT + 1
        self.inputs = self.allocate(inputs)
        self.constants = {1.0: ONE}
        self._stages: list[tuple[int, ...]] = []
        self._instructions: list[list[int]] = []
        self._indices, self._numbers = _Pool(np.int32), _Pool(np.float64)
        self._scratch: list[Operand] = []
        self._stage_phases: list[int] = []
        self._slot_phases = np.zeros(1, np.int8)  # its last entry stands for all later slots
        self._phase = Phase.SAMPLE

    def __len__(self) -> int:
        return len(self._stages)

    def allocate(self, count: int) -> Ints:
        """Reserve consecutive slots of the workspace."""
        self.size += count
        return np.arange(self.size - count, self.size)

    def mark(self, slots: Ints, phases: Ints | Phase) -> Ints:
        """Record in which phase these slots are written, and return them."""
        if len(slots) and np.any(phases):
            missing = max(0, int(slots.max()) + 2 - len(self._slot_phases))
            self._slot_phases = np.pad(self._slot_phases, (0, missing))
            self._slot_phases[slots] = phases
        return slots

    def phases_of(self, slots: Ints) -> Ints:
        return np.take(self._slot_phases, slots, mode="clip")

    @contextmanager
    def during(self, phase: Phase) -> Iterator[None]:
        """Set the phase of the stages that are added inside. Sums find their own phase."""
        before, self._phase = self._phase, phase
        try:
            yield
        finally:
            self._phase = before

    def constant(self, value: float) -> Operand:
        """The slot that holds this number in every lane."""
        if value not in self.constants:
            self.constants[value] = int(self.allocate(1)[0])
        return Operand(self.constants[value])

    def scratch(self, number: int) -> Operand:
        """A block of slots that every pointwise stage may overwrite."""
        while number >= len(self._scratch):
            self._scratch.append(Operand(int(self.allocate(BLOCK)[0]), Extent.BLOCK))
        return self._scratch[number]

    def table(self, values: Floats) -> Operand:
        """Store known values, and return the operand of Op.TABLE."""
        return Operand(self._numbers.add(values), Extent.ALL)

    def interpolation(self, arguments: Floats, values: Floats) -> list[Operand]:
        """Store a table, and return Op.INTERPOLATE's last two operands. A repeated knot jumps."""
        widths = np.diff(arguments)
        slopes = np.append(np.diff(values) / np.where(widths > 0, widths, np.inf), 0)
        start = self._numbers.add(np.concatenate([arguments, values, slopes]))
        return [Operand(start), Operand(len(values))]

    def lookup(self, slots: Ints) -> Operand:
        """Store a list of slots, and return the operand of Op.GATHER."""
        return Operand(self._indices.add(slots), Extent.ALL)

    def expansion(self, modes: Floats, weights: int) -> list[Operand]:
        """Store (points, terms) modes, and return Op.EXPAND's operands.

        `weights` is the slot of the first weight.
        """
        terms = modes.shape[1]
        padded = np.pad(modes, ((0, -len(modes) % 8), (0, 0)))
        start = self._numbers.add(padded.reshape(-1, 8, terms).transpose(0, 2, 1))
        return [Operand(start), Operand(weights), Operand(terms)]

    def pointwise(self, points: int, steps: list[tuple[Op, Operand, list[Operand]]]) -> None:
        """Add a stage that applies (operation, result, operands) in turn, at each point."""
        first = len(self._instructions)
        for op, result, operands in steps:
            padded = [result, *operands, *[Operand(ONE)] * (3 - len(operands))]
            self._instructions.append([op, *(word for operand in padded for word in operand)])
        self._add((StageKind.POINTWISE, points, first, len(self._instructions), 0))

    def require_positive(self, first: int, count: int) -> None:
        """Raise the fault flag of each sample for which one of these slots is not positive."""
        step = Op.REQUIRE_POSITIVE, Operand(FAULT), [Operand(first, Extent.ALL)]
        with self.during(Phase(self.phases_of(first + np.arange(count)).max())):
            self.pointwise(count, [step])

    def sums(self, results: Ints, matrix: Sparse) -> None:
        """Add stages that set the result slots to a sparse matrix times the workspace.

        Rows of equal length and phase share a stage. A row's phase is the latest of its terms'.
        """
        lengths = np.diff(matrix.indptr)
        kinds = lengths * len(Phase)
        if len(self._slot_phases) > 1 and (filled := lengths > 0).any():
            phases = np.maximum.reduceat(self.phases_of(matrix.indices), matrix.indptr[:-1][filled])
            kinds[filled] += phases
            self.mark(results[filled], phases)
        for kind in np.unique(kinds[lengths > 0]):
            rows, (length, phase) = np.flatnonzero(kinds == kind), divmod(int(kind), len(Phase))
            rows = rows[np.argsort(results[rows])]
            terms = matrix.indptr[rows, None] + np.arange(length)
            at = self._indices.add(np.column_stack([results[rows], matrix.indices[terms]]))
            weights = self._numbers.add(matrix.data[terms])
            with self.during(Phase(phase)):
                self._add((StageKind.SUMS, len(rows), at, weights, length))

    def evaluate(self, linear: Linear) -> tuple[Ints, Ints]:
        """Give each non-zero row of a map a new slot. Returns the rows and their slots."""
        rows, matrix = linear.compact()
        slots = self.allocate(len(rows))
        self.sums(slots, matrix)
        return rows, slots

    def spread(self, linear: Linear, size: int) -> Ints:
        """Evaluate a map into a slot for each of its first `size` rows. Zero rows share one."""
        slots = np.full(size, self.constant(0.0).offset)
        rows, found = self.evaluate(linear)
        slots[rows] = found
        return slots

    def dense(self, matrix: Floats, slots: Ints, phase: Phase) -> Ints:
        """Add a stage for a dense matrix times consecutive slots, and return the results' slots."""
        if not matrix.size:
            return np.full(len(matrix), self.constant(0.0).offset)
        results = self.mark(self.allocate(len(matrix) + -len(matrix) % 8), phase)  # eight at a time
        step = (
            Op.EXPAND,
            Operand(int(results[0]), Extent.ALL),
            self.expansion(matrix, int(slots[0])),
        )
        with self.during(phase):
            self.pointwise(len(matrix), [step])
        return results[: len(matrix)]

    def gathered(self, slots: Ints, phase: Phase) -> Ints:
        """Add a stage that copies these slots into consecutive ones, and return those."""
        if len(results := self.mark(self.allocate(len(slots)), phase)):
            step = Op.GATHER, Operand(int(results[0]), Extent.ALL), [self.lookup(slots)]
            with self.during(phase):
                self.pointwise(len(slots), [step])
        return results

    def add_products(self, results: Ints, left: Ints, right: Ints) -> None:
        """Add a stage that does results += left * right, slot by slot."""
        at = self._indices.add(np.column_stack([results, left, right]))
        self._add((StageKind.PRODUCTS, len(results), at, 0, 0))

    def scatter(self, matrix: Sparse, emitted: Ints, reflected: Ints) -> tuple[Ints, Ints]:
        """Add a stage that solves the equations of `scattering`. Returns the slots of g and j."""
        size, sources = matrix.shape
        slots = self.mark(self.allocate((1 + SCRATCH) * size + sources), Phase.STATE)
        parts = slots[:1], emitted, reflected, matrix.indptr, matrix.indices + np.int32(slots[size])
        at, *_ = (self._indices.add(part) for part in parts)
        with self.during(Phase.STATE):
            self._add((StageKind.SCATTERING, size, at, self._numbers.add(matrix.data), sources))
        return slots[:size], slots[size : size + sources]

    def extreme(self, result: int, slots: Ints, *, is_least: bool) -> None:
        """Add a stage that puts the maximum of these slots, or their minimum, into `result`."""
        self._add(
            (
                StageKind.MINIMUM if is_least else StageKind.MAXIMUM,
                len(slots),
                self._indices.add(slots),
                result,
                0,
            )
        )

    def clear(self, slots: Ints) -> None:
        """Add a stage that zeroes these consecutive slots."""
        if len(slots):
            self._add((StageKind.CLEAR, len(slots), int(slots[0]), 0, 0))

    def workspace(self) -> Floats:
        """A new workspace, with the constants in place."""
        space = workspace(self.size)
        for value, slot in self.constants.items():
            space[slot] = value
        return space

    def code(self) -> Code:
        return Code(
            np.array(self._stages, np.int64).reshape(-1, 5),
            np.array(self._instructions, np.int64).reshape(-1, 9),
            self._indices.joined().astype(np.int32, copy=False),
            self._numbers.joined(),
        )

    def stages_before(self, phase: Phase) -> Ints:
        """The numbers of the stages that run in earlier phases."""
        return np.flatnonzero(np.array(self._stage_phases, dtype=int) < phase)

    def code_by_phase(self) -> tuple[Code, Ints]:
        """The code with its stages sorted by phase, and where each phase begins and ends."""
        code, order = self.code(), np.argsort(self._stage_phases, kind="stable")
        bounds = np.searchsorted(np.take(self._stage_phases, order), np.arange(len(Phase) + 1))
        return code._replace(stages=code.stages[order]), bounds.astype(np.int64)

    def _add(self, stage: tuple[int, ...]) -> None:
        self._stages.append(stage)
        self._stage_phases.append(self._phase)
