"""The offline stage: from a model to all that a query needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.blas import single_threaded
from heatrb.common.errors import warn
from heatrb.model.parameters import Point
from heatrb.model.sampling import Sample, generator
from heatrb.rb.greedy import Rule, Sampler, Selection, basis_points, greedy
from heatrb.rb.online import first_online_size, leverage_order
from heatrb.rb.pooled import Pool
from heatrb.rb.reference import ReferenceMeans
from heatrb.rb.settings import Settings, power_of_two
from heatrb.rb.sizing import allocate_reference_rows
from heatrb.rb.validation import Validation, least_common_rows, validation_rows
from heatrb.rb.variants import paper_variant
from heatrb.snapshots.source import Snapshots
from heatrb.snapshots.table import Table

_MOST_CORE = 2**14  # rows solved for every function only to make up for a small basis


@dataclass(frozen=True, eq=False)
class Arrays:
    """The numbers of a basis. N functions, R replicates, M rows on which queries may solve."""

    centre: Floats  # (outputs, N) and
    transform: Floats  # (outputs, N, N): see Frame
    means: Floats  # (R, outputs, N): each replicate's estimate of E[g_n]
    sizes: Ints  # (levels, N): the rows behind each term of those
    z: Floats  # (M, inputs)
    values: Floats  # (outputs, M, N): f_1..f_N there
    order: Ints  # (M,): the rows in the order that a query takes them
    probability: Floats  # (M,) and
    priority: Floats  # (M,): see leverage_order; empty for iid rows
    validation: Floats  # (points, parameters), as fractions of the ranges
    misfits: Floats  # (outputs, points): the standard deviation of the residual there
    spreads: Floats  # (outputs, points): and of the function


@dataclass(frozen=True, eq=False)
class Offline:
    settings: Settings
    selection: Selection
    arrays: Arrays
    solves: int  # that a build needs with nothing stored


def reference_table(snapshots: Snapshots, settings: Settings) -> Table:
    stream = (settings.seed, "reference", 0)
    return Table(
        snapshots, Sample(snapshots.model.random, settings.sampling, settings.replicates, stream)
    )


def choose_basis(table: Table, settings: Settings, preferred: Sequence[Point] = ()) -> Selection:
    if settings.greedy == "pooled":
        pool = Pool(table, settings, preferred)
        variant: tuple[Sampler, Rule] = pool, pool.tolerance_met
    else:
        variant = paper_variant(table, settings)
    return greedy(*variant, settings.steps or settings.max_basis, exactly=bool(settings.steps))


@single_threaded()
def run_offline(
    tables: Sequence[Table], settings: Settings, preferred: Sequence[Point] = ()
) -> Offline:
    """Choose the parameters on the first table's model, and make a basis for the last one's."""
    selection = choose_basis(tables[0], settings, preferred)
    basis, validation = basis_points(selection.steps), Validation(tables[0], settings)
    space = tables[0].snapshots.model.parameters
    core = least_common_rows(space, settings, len(basis))
    rows = _core_rows(settings, len(basis), core, validation.online_rows_needed(basis))
    reference = ReferenceMeans.of(tables, basis, settings)
    sizes = np.full((len(tables), len(basis)), rows)
    if settings.fixed_reference is None:
        sizes[0] = max(rows, core)
        sizes = allocate_reference_rows(reference, validation.points, sizes)
    residual, _, std = validation.residuals(basis)
    for output in np.array(tables[0].snapshots.model.outputs)[~std.any(axis=1)]:
        seen = validation_rows(space, settings, len(basis))
        warn(
            f"'{output}' did not vary over {seen:,} samples, and is taken to be free of chance. "
            f"An event rarer than about {3 / seen:.1g} would have been missed."
        )
    points = np.array([space.fractions(mu) for mu in validation.points])
    return _assemble_offline(reference, selection, sizes, (points, residual, std))


@single_threaded()
def run_paired(tables: Sequence[Table], settings: Settings) -> list[Offline]:
    """A basis for each table's model, all with the first one's parameters, sizes and online rows.

    Their sampling errors are then nearly equal, and cancel in differences.
    """
    first = run_offline(tables[:1], settings)
    shared = ReferenceMeans.of(tables[:1], basis_points(first.selection.steps), settings)
    references, sizes = [shared.on(table) for table in tables], first.arrays.sizes
    for reference in references[1:] if settings.fixed_reference is None else ():
        sizes = allocate_reference_rows(reference, [], sizes, is_aimed=True)
    floors = first.arrays.validation, first.arrays.misfits, first.arrays.spreads
    built = [
        _assemble_offline(reference, first.selection, sizes, floors) for reference in references
    ]
    draws = {key: getattr(built[0].arrays, key) for key in ("order", "probability", "priority")}
    return [replace(offline, arrays=replace(offline.arrays, **draws)) for offline in built]


def _assemble_offline(
    reference: ReferenceMeans,
    selection: Selection,
    sizes: Ints,
    floors: tuple[Floats, Floats, Floats],
) -> Offline:
    basis, fine, settings = reference.basis, reference.tables[-1], reference.settings
    rows = (
        int(sizes.min())
        if basis
        else least_common_rows(fine.snapshots.model.parameters, settings, 0)
    )
    z, values = fine.sample.first(rows), fine.values(basis, rows, "Reference sample")
    frame, means = reference.means(sizes)
    if settings.online == "leverage":
        draws = leverage_order(frame(values), generator(settings.seed, "online"))
    else:
        z, values = _independent_rows(fine.snapshots, selection, settings)
        draws = np.arange(len(z)), np.zeros(0), np.zeros(0)
    values = np.ascontiguousarray(values)  # as a loaded basis has them, for the same bits
    arrays = Arrays(frame.centre, frame.transform, means, sizes, z, values, *draws, *floors)
    solves = fine.snapshots.solves
    return Offline(settings, selection, arrays, solves["offline"] + solves["stored"])


def _core_rows(settings: Settings, functions: int, core: int, needed: float) -> int:
    """Enough for the online rows to be drawn from, also where the basis is too small."""
    if settings.fixed_reference is not None:
        return settings.fixed_reference
    first = first_online_size(settings, functions)
    least = core if settings.levels == 1 else 2 * settings.replicates
    return max(
        least,
        power_of_two(2 * first),
        min(power_of_two(2 * needed), power_of_two(min(settings.max_online, _MOST_CORE) + 1) // 2),
    )


def _independent_rows(
    snapshots: Snapshots, selection: Selection, settings: Settings
) -> tuple[Floats, Floats]:
    """The paper's small sample, by default of the last step's size."""
    size = first_online_size(settings, len(selection.steps))
    if settings.online_size is None and selection.steps:
        size = max(len(selection.steps) + 3, selection.steps[-1].samples)
    table = Table(snapshots, Sample(snapshots.model.random, "iid", 1, (settings.seed, "online", 0)))
    return table.sample.first(size), table.values(
        basis_points(selection.steps), size, "Online sample"
    )
