"""The commands about one solve, and about a mesh."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from heatrb.cli import options as o
from heatrb.cli.console import Outcome
from heatrb.cli.summary import time_steps
from heatrb.common.display import text_table
from heatrb.common.errors import InputError, located, suggest, warn

if TYPE_CHECKING:
    from heatrb.model.abilities import Fields, Views
    from heatrb.model.protocol import Model

_MOST_FRAMES = 201  # states of a run that --vtu writes

Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")]


def solve(
    case: o.CasePath,
    at: Annotated[
        list[str] | None,
        Option(metavar="POINT", help="Parameters and inputs; the rest are at their centres."),
    ] = None,
    vtu: Annotated[
        Path | None, Option(metavar="FILE", help="Write the solution; in time, a series too.")
    ] = None,
    plot: Plot = None,
    balance: Annotated[bool, Option("--balance", help="Show where the heat goes.")] = False,
    as_json: o.Json = False,
) -> Outcome:
    """One deterministic solve."""
    import heatrb
    from heatrb.mesh.files import write_vtu
    from heatrb.mesh.files.series import write_series
    from heatrb.model.traits import strict
    from heatrb.snapshots.evaluator import Evaluator, Request

    point, *others = at or [""]
    if others:  # an option of one value would keep the last without a word
        raise InputError("solve takes one point. Give --at once, as in --at a=1,b=2.")
    _check_plot(plot)
    loaded = heatrb.load_case(case)
    model = strict(loaded.model)
    with located(f"--at {point}"):
        mu, z = sample_at(model, point)
    full, request = Evaluator(model, workers=1), [Request(mu, z)]
    fields, history = full.traits.fields, full.traits.history
    if (vtu or plot) and fields is None:
        raise InputError(
            "--vtu and --plot need a heat case or a form model with a mesh; this shows no field."
        )
    if balance and full.traits.balance is None:
        raise InputError("--balance needs a heat case; this model shows no heat flows.")
    (solved,) = full.fresh(request, "Solving", "online")
    values = dict(zip(model.outputs, solved[0].tolist(), strict=True))
    steps = time_steps(model)
    lines = steps.text.splitlines()
    if fields and (vtu or plot):
        moved = fields.sample_mesh(mu, z[0])
        if vtu and history:
            with full.spending(1, "online"):
                frames = history.frames(mu, z, _MOST_FRAMES)
                index, solution = write_series(vtu, moved, fields.quantity, frames)
            lines.append(f"For the series in time, open {index} in ParaView.")
        else:
            ((solution,),) = full.beside(fields.nodal).fresh(request, "Solving", "online")
        solution = solution.reshape(len(moved.points), -1) if fields.components else solution
        if vtu and not (lines and vtu.suffix.lower() == ".pvd"):
            write_vtu(vtu, moved, {fields.quantity: solution})
        if plot:
            from heatrb.report.fields import Field, by_component, field_figure
            from heatrb.report.labels import Labels
            from heatrb.report.pictures import save_picture

            shown, labels = by_component([Field(fields.quantity, solution)]), Labels(loaded.units)
            save_picture(field_figure(moved, shown, labels, labels.point(mu)), plot)
    document = {"outputs": values, "parameters": mu, **steps.document}
    if balance and full.traits.balance:
        from heatrb.model.parameters import with_point
        from heatrb.report.balance import balance_document, balance_tables

        with full.spending(1, "online"):
            found = full.traits.balance(with_point(mu, z)[0])
        lines += (f"\n{text_table(table)}" for table in balance_tables(found))
        document["balance"] = balance_document(found)
    units = [loaded.units.get(name, "") for name in values]
    texts = [f"{value:.12g} {unit}" for value, unit in zip(values.values(), units, strict=True)]
    text = "\n".join([text_table({"output": values, "value": texts}), *lines])
    return Outcome(text, document)


def _check_plot(plot: Path | None) -> None:
    if plot:  # Matplotlib is slow to load, so only then
        from heatrb.report.pictures import check_picture_path

        check_picture_path(plot)


def sample_at(
    model: "Model", text: str, unsaid: Collection[str] = ()
) -> tuple[dict[str, float], Any]:
    """A field's weights are set one by one, as g[0]=1.5, or all alike, as g=0."""
    from heatrb.case.points import parse_point

    given, mu, z = parse_point(text), model.parameters.centre(), model.random.median()
    columns: dict[str, slice | int] = dict(model.random.columns)
    for name, part in model.random.columns.items():
        columns |= {f"{name}[{k - part.start}]": k for k in range(part.start, part.stop)}
    for name, value in given.items():
        if name in mu:
            mu[name] = value
        elif name in columns:
            z[columns[name]] = value
        else:
            raise InputError(f"unknown name '{name}'. {suggest(name, [*mu, *model.random])}")
    named = {name.partition("[")[0] for name in (*given, *unsaid)}
    if missing := [name for name in (*mu, *model.random) if name not in named]:
        warn(
            f"{', '.join(missing)}: not given, so taken at the range's centre or the law's median."
        )
    return mu, z[None]


def _fields_of(case: Path, has_file_options: bool) -> tuple["Fields", list["Views"]]:
    import heatrb
    from heatrb.model.traits import traits_of

    if has_file_options:
        raise InputError(
            "--merge and --facets go with a mesh file. In a case, they are keys of [mesh]."
        )
    loaded = heatrb.load_case(case)
    if loaded._tables.mesh is None or (fields := traits_of(loaded.model).fields) is None:
        raise InputError(f"{case}: this case has no [mesh]. Name a heat case, or a mesh file.")
    return fields, traits_of(loaded.model).views()


def _factor_table(views: "Views") -> str:
    """The factors from each surface, in a row. The surfaces' numbers head the columns."""
    count = len(views.names)
    table = {"from": [f"{k} {name}" for k, name in enumerate(views.names, 1)]}
    headings = [*(f"to {k + 1}" for k in range(count)), "to the ambient", "to unlisted faces"]
    for k, (heading, column) in enumerate(zip(headings, views.factors.T, strict=True)):
        if k < count or column.any():
            table[heading] = [f"{each:.4f}" for each in column]
    return f"View factors of {views.key}\n{text_table(table)}"


def mesh(
    file: Annotated[Path, Argument(help="A mesh file, a geometry, or a case.")],
    plot: Plot = None,
    merge: Annotated[bool, Option("--merge", help="Join coincident nodes.")] = False,
    facets: Annotated[
        Path | None, Option(metavar="FILE", help="A second file, with the tagged facets.")
    ] = None,
    as_json: o.Json = False,
) -> Outcome:
    """What a mesh holds: its size, its groups with their measures, and its flaws."""
    import numpy as np

    from heatrb.mesh.files import read_mesh
    from heatrb.mesh.files.cad import is_geometry
    from heatrb.mesh.geometry import format_point
    from heatrb.mesh.soundness.flaws import find_flaws

    _check_plot(plot)
    if file.suffix.lower() == ".toml":  # reading the case gives its own warnings
        (fields, enclosures), flaws = _fields_of(file, merge or facets is not None), []
        found, shapes = fields.mesh, dict(list(fields.shapes().items())[:6])
    else:
        found, shapes = (
            read_mesh(file, merge=merge, facets=facets, shells="any", curved=is_geometry(file)),
            {},
        )
        flaws, enclosures = find_flaws(found), []
        for note in (*found.notes, *found.cautions, *(flaw.message for flaw in flaws)):
            warn(note)
    if plot:
        from heatrb.report.enclosures import enclosures_figure
        from heatrb.report.groups import groups_figure, shapes_figure
        from heatrb.report.pictures import save_picture

        if enclosures:
            save_picture(enclosures_figure(found, enclosures), plot)
        else:
            figure = shapes_figure(shapes) if shapes else groups_figure(found, flaws=flaws)
            save_picture(figure, plot)
    main, *others = found.elements
    sizes, kinds = found.measures(main), ["lines", "triangles", "tetrahedra"]
    regions = {name: float(sizes[cells].sum()) for name, cells in found.regions.items()}
    boundaries = {
        name: float(found.measures(part).sum()) for name, part in found.boundaries.items()
    }
    extent = np.ptp(found.points, axis=0).max()
    digits = 3 - int(np.floor(np.log10(extent)))  # enough to find a face
    centres = {
        name: np.average(found.centres(part), 0, found.measures(part)).round(digits) + 0.0
        for name, part in found.boundaries.items()
        if len(part)
    }
    low, high = found.points.min(axis=0).tolist(), found.points.max(axis=0).tolist()
    lines = [
        f"{len(main):,} {kinds[main.shape[1] - 2]} and "
        f"{len(found.points):,} points, of measure {sizes.sum():.10g}, within "
        + " x ".join(f"[{a:g}, {b:g}]" for a, b in zip(low, high, strict=True))
    ]
    if len(found.sheets):
        which = (
            f"{len(others[0]):,} {kinds[found.dimension - 2]} belong" if others else "They belong"
        )
        lines.append(f"{which} to no cell. A case uses them with a [[shell]].")
    rims = {name: float(found.measures(part).sum()) for name, part in found.lines.items()}
    for kind, groups, numbers in (
        ("region", regions, found.region_numbers),
        ("boundary", boundaries, found.boundary_numbers),
        *([("line", rims, found.line_numbers)] if rims else []),
    ):
        number = {name: str(value) for value, name in numbers.items()}
        table = {
            kind: list(groups),
            "number": [number.get(name, "") for name in groups],
            "measure": [f"{value:.10g}" for value in groups.values()],
        }
        if kind == "boundary" and groups and all(map(str.isdigit, groups)):
            table["centre"] = [format_point(centres[name]) for name in groups]
        if kind == "boundary" and found.thicknesses:
            own = (found.thicknesses.get(name) for name in groups)
            table["thickness"] = [f"{each:.6g}" if each else "" for each in own]
        lines += ["", text_table(table) if groups else f"It has no {kind} groups."]
    points = {name: len(group) for name, group in found.point_groups.items()}
    if points:
        lines += ["", text_table({"group of points": points, "count": map(str, points.values())})]
    lines += (f"\n{_factor_table(each)}" for each in enclosures)
    document = {
        "dimension": main.shape[1] - 1,
        "cells": len(main),
        "sheets": len(found.sheets),
        "lines": rims,
        "thicknesses": dict(found.thicknesses),
        "points": len(found.points),
        "measure": float(sizes.sum()),
        "regions": regions,
        "boundaries": boundaries,
        "centres": {name: own.tolist() for name, own in centres.items()},
        "point_groups": points,
        "view_factors": [each.factors[:, :-2].tolist() for each in enclosures],
        "notes": found.notes,
        "flaws": [{"kind": flaw.kind, "measure": flaw.measure, "at": flaw.at} for flaw in flaws],
    }
    return Outcome("\n".join(lines), document, may_solve=file.suffix.lower() == ".toml")
