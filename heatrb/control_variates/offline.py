"""The offline stage: from a model to all that a query needs.

It has three parts: the greedy chooses the basis points, `sizing.py` decides how many reference rows
each function needs, and `reference.py` finds the functions' means on those rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.blas import single_threaded
from heatrb.common.errors import warn
from heatrb.control_variates import tuning
from heatrb.control_variates.greedy import GreedySampler, Rule, Selection, basis_points, greedy
from heatrb.control_variates.intervals import unseen_error
from heatrb.control_variates.online import first_online_size, leverage_order
from heatrb.control_variates.pooled import Pool
from heatrb.control_variates.reference import ReferenceMeans
from heatrb.control_variates.sample_warnings import warn_of_heavy_tails, warn_of_loose_tolerance
from heatrb.control_variates.settings import Settings, power_of_two
from heatrb.control_variates.sizing import allocate_reference_rows
from heatrb.control_variates.switches import find_jumps
from heatrb.control_variates.validation import Validation, least_common_rows, validation_rows
from heatrb.control_variates.variants import paper_variant
from heatrb.model.finding_regimes import rare_regimes
from heatrb.model.parameters import Point
from heatrb.model.regimes import Regimes
from heatrb.model.sampling import Sample, generator
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.table import SnapshotTable

# Where the basis is too small for the tolerance, queries make up for it with more rows. Every
# function must be known on those, so they are limited.
_MOST_EXTRA_ROWS = 2**14
DID_NOT_VARY = "did not vary"  # the words of a warning that a caller may mute


@dataclass(frozen=True, eq=False)
class Arrays:
    """The numbers of a basis, under the names that they have in a stored folder.

    There are N functions, R replicates, and M rows on which a query may solve.
    """

    centre: Floats  # (outputs, N): the means of f_1..f_N on the M rows
    transform: Floats  # (outputs, N, N): the basis functions are g = (f - centre) @ transform
    means: Floats  # (R, outputs, N): each replicate's estimate of E[g_n]
    sizes: Ints  # (levels, N): the reference rows behind each of those means, on each mesh
    z: Floats  # (M, inputs): the rows
    values: Floats  # (outputs, M, N): f_1..f_N on those rows
    order: Ints  # (M,): the rows' numbers, in the order in which a query takes them
    probability: Floats  # (M,): each row's probability in `leverage_order`; empty for iid rows
    priority: Floats  # (M,): each row's priority in `leverage_order`; empty for iid rows
    validation: Floats  # (points, parameters): the validation points, as fractions of the ranges
    misfits: Floats  # (outputs, points): the residual's standard deviation at those points
    spreads: Floats  # (outputs, points): the standard deviation of f_mu at those points
    jumps: Floats  # (3, outputs): the fields of `Jumps`


@dataclass(frozen=True, eq=False)
class Offline:
    """The result of a build."""

    settings: Settings
    selection: Selection
    arrays: Arrays
    solves: int  # the solves that the build takes when none is stored


def reference_table(
    evaluator: Evaluator, settings: Settings, *, is_stratified: bool = True
) -> SnapshotTable:
    """An empty table of the model's values on the reference sample.

    With the default greedy it leaves out the rare regimes, which are sampled apart.
    """
    model, stream = evaluator.model, (settings.seed, "reference", 0)
    regimes = rare_regimes(model) if is_stratified and settings.greedy == "pooled" else Regimes()
    sample = Sample(model.random, settings.sampling, settings.replicates, stream, avoided=regimes)
    return SnapshotTable(evaluator, sample)


def choose_basis(
    table: SnapshotTable, settings: Settings, preferred: Sequence[Point] = ()
) -> Selection:
    """Run the greedy that the settings name. The default one tries `preferred` points first."""
    if settings.greedy == "pooled":
        pool = Pool(table, settings, preferred)
        variant: tuple[GreedySampler, Rule] = pool, pool.tolerance_met
    else:
        variant = paper_variant(table, settings)
    return greedy(*variant, settings.steps or settings.max_basis, exactly=bool(settings.steps))


@single_threaded()
def run_offline(
    tables: Sequence[SnapshotTable], settings: Settings, preferred: Sequence[Point] = ()
) -> Offline:
    """Choose the basis points on the first table's model, and make a basis for the last one's.

    There is a table for each mesh of a multilevel build, coarsest first, and else just one.
    """
    tables[0].require_room([settings.fixed_reference or 0])
    selection = choose_basis(tables[0], settings, preferred)
    basis, validation = basis_points(selection.steps), Validation(tables[0], settings)
    space = tables[0].evaluator.model.parameters
    core = least_common_rows(space, settings, len(basis))
    residual, mean, std = validation.residuals(basis)
    seen = validation_rows(space, settings, len(basis))
    is_fixed = bool(settings.steps and settings.fixed_reference)  # the user has set every solve
    may_jump = not tables[0].evaluator.traits.is_continuous
    jumps = find_jumps(tables[0], basis, validation.points, seen, scan=may_jump and not is_fixed)
    tolerances = settings.offline_tolerance(mean, std)
    rows = _rows_for_queries(settings, len(basis), core, validation.online_rows_needed(basis))
    reference = ReferenceMeans.of(tables, basis, settings)
    sizes = np.full((len(tables), len(basis)), rows)
    if settings.fixed_reference is None:
        sizes[0] = max(
            rows, core, _rows_for_jumps(jumps.moving, tolerances, settings, settings.max_online)
        )
        sizes[0, :1] = max(
            sizes[0].max(initial=0),
            _rows_for_jumps(jumps.anywhere, tolerances, settings, settings.max_reference),
        )
        sizes[0] = np.maximum(sizes[0], sizes[0, :1] // tuning.LARGEST_SIZE_RATIO)
        sizes = allocate_reference_rows(reference, validation.points, sizes)
    outputs = tables[0].evaluator.model.outputs
    warn_of_loose_tolerance(outputs, mean, std, settings)
    if basis:
        warn_of_heavy_tails(outputs, tables[0].values(basis[:1], int(sizes[0, 0]), "")[..., 0])
    for output in () if tables[0].sample.avoided else np.array(outputs)[~std.any(axis=1)]:
        warn(
            f"'{output}' {DID_NOT_VARY} over {seen:,} samples, and is taken to be free of chance. "
            f"An event rarer than about {3 / seen:.1g} would have been missed."
        )
    points = np.array([space.fractions(mu) for mu in validation.points])
    return _assemble_offline(reference, selection, sizes, (points, residual, std, np.array(jumps)))


@single_threaded()
def run_paired(tables: Sequence[SnapshotTable], settings: Settings) -> list[Offline]:
    """Build a basis for each table's model with common random numbers.

    All have the first model's basis points, and the same sizes and online rows. Their sampling
    errors are then nearly equal, and cancel in differences.
    """
    first = run_offline(tables[:1], settings)
    shared = ReferenceMeans.of(tables[:1], basis_points(first.selection.steps), settings)
    references, sizes = [shared.on(table) for table in tables], first.arrays.sizes
    for reference in references[1:] if settings.fixed_reference is None else ():
        sizes = allocate_reference_rows(reference, [], sizes, is_predicted=True)
    floors = first.arrays.validation, first.arrays.misfits, first.arrays.spreads, first.arrays.jumps
    built = [
        _assemble_offline(reference, first.selection, sizes, floors) for reference in references
    ]
    draws = {key: getattr(built[0].arrays, key) for key in ("order", "probability", "priority")}
    return [replace(offline, arrays=replace(offline.arrays, **draws)) for offline in built]


def _assemble_offline(
    reference: ReferenceMeans,
    selection: Selection,
    sizes: Ints,
    floors: tuple[Floats, Floats, Floats, Floats],
) -> Offline:
    """Find the means with these sizes, and fix the rows on which queries will solve.

    `floors` are the last four fields of `Arrays`.
    """
    basis, fine, settings = reference.basis, reference.tables[-1], reference.settings
    rows = (
        int(sizes.min())
        if basis
        else least_common_rows(fine.evaluator.model.parameters, settings, 0)
    )
    z, values = fine.sample.first(rows), fine.values(basis, rows, "Reference sample")
    frame, means = reference.means(sizes)
    if settings.online == "leverage":
        draws = leverage_order(frame(values), generator(settings.seed, "online"))
    else:
        z, values = _independent_rows(fine, selection, settings)
        draws = np.arange(len(z)), np.zeros(0), np.zeros(0)
    values = np.ascontiguousarray(values)  # as a loaded basis has them, for the same bits
    arrays = Arrays(frame.centre, frame.transform, means, sizes, z, values, *draws, *floors)
    budget = fine.evaluator.budget
    return Offline(
        settings, selection, arrays, budget.by_purpose["offline"] + budget.reused["offline"]
    )


def _rows_for_queries(settings: Settings, functions: int, core: int, needed: float) -> int:
    """The number of rows on which every function is solved, and from which queries draw theirs.

    The number is at least twice the `needed` rows of a query, unless that passes a limit.
    """
    if settings.fixed_reference is not None:
        return settings.fixed_reference
    first = first_online_size(settings, functions)
    least = core if settings.levels == 1 else 2 * settings.replicates
    return max(
        least,
        power_of_two(2 * first),
        min(
            power_of_two(2 * needed),
            power_of_two(min(settings.max_online, _MOST_EXTRA_ROWS) + 1) // 2,
        ),
    )


def _rows_for_jumps(jumps: Floats, tolerances: Floats, settings: Settings, most: int) -> int:
    """The number of rows at which unseen jumps take up only a share of the tolerance.

    `tolerances` are (outputs, points). Points whose tolerance is all but zero are left out.
    """
    typical = np.quantile(np.where(tolerances > 1e-299, tolerances, np.inf), 0.1, 1, method="lower")
    of_one_row = unseen_error(1.0, settings.confidence).half_width
    needed = (jumps / (tuning.UNSEEN_SHARE * typical)).max() * of_one_row
    return min(power_of_two(min(needed, most)), power_of_two(most + 1) // 2)


def _independent_rows(
    fine: SnapshotTable, selection: Selection, settings: Settings
) -> tuple[Floats, Floats]:
    """The paper's online sample of independent rows, and the basis points' values there.

    By default it has the size M_N of the last step's sample.
    """
    size = first_online_size(settings, len(selection.steps))
    if settings.online_size is None and selection.steps:
        size = max(len(selection.steps) + 3, selection.steps[-1].samples)
    evaluator, stream = fine.evaluator, (settings.seed, "online", 0)
    table = SnapshotTable(
        evaluator, Sample(evaluator.model.random, "iid", 1, stream, avoided=fine.sample.avoided)
    )
    return table.sample.first(size), table.values(
        basis_points(selection.steps), size, "Online sample"
    )
