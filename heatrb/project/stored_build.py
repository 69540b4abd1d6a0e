"""A build in a folder: reusing the basis that is there, or making one on its stored solves."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from heatrb._version import __version__
from heatrb.case.loading import source_files
from heatrb.common.archive import pack
from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import InputError, caution, warn
from heatrb.common.fingerprint import fingerprint
from heatrb.control_variates.greedy import basis_points
from heatrb.control_variates.offline import Offline
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import is_checked
from heatrb.discretisation.converging import Move, moved
from heatrb.estimation import Basis
from heatrb.estimation.basis import offline_of, source_of
from heatrb.estimation.making import SurrogatePlan
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.project import format_1
from heatrb.project.basis_file import (
    BasisFile,
    difference,
    outline,
    pack_basis,
    probe,
    unpack_basis,
)
from heatrb.project.folder import BASIS, CASE_FOLDER, FIELD, Folder
from heatrb.project.loading import stored_basis
from heatrb.project.manifest import Build
from heatrb.project.notices import announce_outside_needs, problem_of
from heatrb.project.preparing import CONVERGED_MESH, Prepared, converged_mesh, prepare
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.table import SnapshotTable
from heatrb.surrogates.archive import pack_choice

_LEAST_ROWS = 4096  # covers the samples of a build that chose no function


def build_on(
    folder: Folder,
    tables: Sequence[SnapshotTable],
    settings: Settings,
    points: Sequence[Point] = (),
) -> Basis:
    """Reuse the folder's basis if it is the one asked for, and else build and store one."""
    model, full = tables[0].evaluator.model, tables[-1].evaluator
    fields, is_measured = full.solutions is not None, is_checked(model, settings)
    converges = is_measured and bool(settings.converge)
    sources = {f"{CASE_FOLDER}/{name}": data for name, data in source_files(model).items()}
    if model.identity is None:
        warn("the model has no identity, so its solves are neither stored nor reused. Give it one.")
    with folder.locked():
        folder.check_free([BASIS, FIELD, *sources, *[CONVERGED_MESH] * converges])
        before, saved = folder.build or Build(), _finished_basis(folder)
        has_identity = format_1.has_identity(model, before.identity)
        is_same = has_identity and not (saved and difference(saved, model))
        format_1.mark_results(folder, lambda: problem_of(model), is_same)
        is_format_1 = (
            is_same
            and not converges
            and before.key == format_1.build_key(outline(model), before.identity, settings)
        )
        wanted = Build(
            key=before.key
            if is_format_1
            else digest(__version__, outline(model), _keyed(settings, converges)),
            sources=list(sources),
            families=[table.evaluator.family for table in tables],
            fields=fields,
            identity=before.identity if is_format_1 else model.identity,
        )
        has_same_laws = is_format_1 and format_1.has_same_case(folder, sources)
        if (
            saved
            and _serves(saved, model, points)
            and _is_reusable(folder, saved, wanted, tables[0], has_same_laws)
        ):
            folder.write(sources)
            folder.record(replace(before, sources=wanted.sources))
            if not is_measured:
                saved = saved._replace(correction=None)
            elif saved.correction is None:
                saved = _with_correction(folder, saved, prepare(tables, settings))
            if saved.moves:
                full = tables[0].evaluator.beside(moved(model, saved.moves))
            basis = stored_basis(folder, saved, full)
        else:
            if fields and not settings.trial:
                wanted = replace(wanted, preferred=_preferred(before, wanted, saved, model))
            folder.record(replace(wanted, families=None))  # a surrogate's are not known yet
            prepared = prepare(tables, settings)
            full = prepared.tables[-1].evaluator
            folder.record_extras(list(prepared.families))
            # In time, Galerkin keeps little of a run unless it is asked to.
            if is_announced := fields and full.traits.history is not None:
                _announce_fields(folder, full)
            planned = SurrogatePlan(format_1.NO_SURROGATE) if is_format_1 else prepared.plan(points)
            own = [table.evaluator.family for table in prepared.tables]
            wanted = replace(wanted, families=[*planned.choice.families, *own])
            folder.record(wanted)
            if fields and not is_announced and planned.choice.role != "alone":
                _announce_fields(folder, full)
            basis = prepared.basis(planned, wanted.preferred)
            folder.write(
                sources | _basis_files(basis, model, sorted(folder.store.used), prepared.moves)
            )
            if mesh := converged_mesh(full.model, prepared.correction):
                folder.write(mesh, problem_of(model))
            sample = fingerprint(_sample(offline_of(basis), tables[0]))
            folder.record(replace(wanted, finished=True, sample=sample))
    announce_outside_needs(folder, model)
    return basis


def _with_correction(folder: Folder, saved: BasisFile, prepared: Prepared) -> BasisFile:
    """Add the correction to a basis that was stored without one."""
    assert prepared.correction is not None
    saved = saved._replace(correction=prepared.correction.pack())
    folder.record_extras(list(prepared.families))
    folder.write({BASIS: pack_basis(saved)})
    return saved


def _keyed(settings: Settings, converges: bool) -> dict[str, Any]:
    """The settings that a build's key holds. Those that format 2 lacks count only where they act.

    `on_failure` acts through the model's identity.
    """
    left_out = {"mesh_error", "on_failure"}
    return settings.model_dump(exclude=left_out if converges else left_out | {"converge"})


def _basis_files(
    basis: Basis, model: Model, chunks: list[str], moves: Sequence[Move]
) -> dict[str, bytes]:
    """The files that store a basis: its arrays, and the modes of a Galerkin stand-in."""
    source, settings = source_of(basis), basis.settings
    laws, choice = probe(model, settings), pack_choice(source.choice)
    saved = BasisFile(
        offline_of(basis),
        outline(model),
        laws,
        chunks,
        settings,
        source.evaluations,
        choice,
        source.correction.pack() if source.correction else None,
        moves,
        is_stratified=True,
    )
    files = {BASIS: pack_basis(saved)}
    if source.stand_in and source.stand_in.reduced:
        files[FIELD] = pack({}, source.stand_in.reduced.field()._asdict())
    return files


def _finished_basis(folder: Folder) -> BasisFile | None:
    if folder.build and folder.build.finished and folder.is_intact(BASIS):
        with suppress(InputError):
            return unpack_basis(folder.path / BASIS)
    return None


def _serves(saved: BasisFile, model: Model, points: Sequence[Point]) -> bool:
    """Whether the stored surrogate was made for all of the ranges, or for all of these points."""
    own = saved.choice[0].get("points")
    return not own or (
        bool(points) and all(model.parameters.fractions(mu).tolist() in own for mu in points)
    )


def _is_reusable(
    folder: Folder, saved: BasisFile, wanted: Build, table: SnapshotTable, has_same_laws: bool
) -> bool:
    """Whether building again would add nothing."""
    before, store = folder.build or Build(), folder.store
    has_fields = before.fields and all(store.path(key).exists() for key in saved.chunks)
    rows, choice = _sample(saved.offline, table), saved.choice[0]
    needs_field = choice["role"] == "alone" and choice["kind"] == "galerkin"
    return (
        wanted.identity is not None
        and before.key == wanted.key
        and (saved.is_stratified or not table.sample.avoided)
        and (has_same_laws or before.sample in (fingerprint(rows), format_1.sample_key(rows)))
        and (not needs_field or folder.is_intact(FIELD))
        and (has_fields or not wanted.fields)
        and not any(map(store.is_damaged, saved.chunks))
    )


def _sample(offline: Offline, table: SnapshotTable) -> Floats:
    """The reference sample, whose hash stands for the laws.

    Every row is taken, and one from each rare regime, since two laws may differ in that alone.
    """
    rows = max(offline.arrays.sizes.max(initial=0), _LEAST_ROWS)
    regimes, random = table.sample.avoided, table.evaluator.model.random
    rare = regimes.given(np.zeros((len(regimes), random.size)), np.arange(len(regimes)))
    return np.vstack([table.sample.first(int(rows)), random.from_cube(ndtr(rare))])


def _preferred(
    before: Build, wanted: Build, saved: BasisFile | None, model: Model
) -> list[dict[str, float]]:
    """The points that the greedy tries first, so that it reuses stored whole solutions.

    New outputs start from the points that have the most of those.
    """
    if not set(wanted.families or ()) <= set(before.families or ()):
        return []
    has_new_outputs = before.identity != wanted.identity
    # Any other build retraces the last one's steps, be that finished or not.
    points = (
        basis_points(saved.offline.selection.steps)
        if saved and has_new_outputs
        else before.preferred
    )
    return [mu for mu in points if not model.parameters.outside(mu)]


def _announce_fields(folder: Folder, full: Evaluator) -> None:
    """Warn of the disk space that whole solutions will take."""
    assert full.solutions is not None
    for text in full.solutions.fields.storage_cautions():
        caution(text)
    size = 8 * len(full.solutions.model.outputs)
    warn(
        f"storing whole solutions takes {size / 1e3:,.1f} kB of disk a solve, or "
        f"{size * 1e4 / 1e6:,.0f} MB per 10,000; a build often makes 10,000 to 200,000. "
        f"{shutil.disk_usage(folder.path).free / 1e9:,.1f} GB are free."
    )
