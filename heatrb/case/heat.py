"""The heat tables of a case file, as a `HeatProblem`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from heatrb.case.laws import FieldTable
from heatrb.case.outputs import read_outputs, read_probe
from heatrb.case.schema import CaseFile, MeshTable, TimeTable
from heatrb.case.terms import read_terms
from heatrb.case.values import ValueReader
from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError, located, warn
from heatrb.control_variates.settings import Settings
from heatrb.expressions.fields import GaussianField
from heatrb.expressions.tree import LUMP, TEMPERATURE, TIME, ZERO, Node, lumps_in, names
from heatrb.heat.contribution import Contribution
from heatrb.heat.entry import Origin
from heatrb.heat.joints import facets_in_contact
from heatrb.heat.memory import require_room
from heatrb.heat.places import facets_of
from heatrb.heat.problem import OF_OUTPUT, HeatProblem, Output, TimeSpan, sensor_key
from heatrb.heat.snapping import snapped
from heatrb.heat.terms.conduction import Conduction
from heatrb.heat.terms.contact import Contact
from heatrb.heat.terms.sensor import Sensor
from heatrb.heat.terms.source import Source
from heatrb.mesh.files import read_mesh
from heatrb.mesh.files.assembly import COINCIDENT, Shells
from heatrb.mesh.files.cad import is_geometry
from heatrb.mesh.files.cautions import AXISYMMETRIC, UNEVEN, about_unit
from heatrb.mesh.geometry import format_point, tensor_mesh
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import check_size, refined
from heatrb.mesh.sheets import as_sheets, open_seam
from heatrb.mesh.simplices import occurrences
from heatrb.mesh.soundness.flaws import find_flaws
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace

_LEAST_FOR_COARSER = 20_000  # cells; a smaller mesh has its error measured on finer ones
_LEAST_FOR_TRIALS = 1000  # points of a mesh that is fine enough to choose the time steps on
_MOST_OUTPUTS = 1000


def mesh_from_file(path: Path, case: CaseFile, facets: Path | None = None) -> Mesh:
    """Read a mesh file with the options of [mesh], scale it, and warn of its notes."""
    table = case.mesh
    assert table is not None
    size, is_curved = table.size and table.size / table.scale, table.order == 2
    mesh = read_mesh(
        path, merge=table.merge, facets=facets, curved=is_curved, shells=_shells(case), size=size
    )
    if (
        is_geometry(path)
        and path.suffix.lower() != ".geo"
        and "scale" not in table.model_fields_set
    ):
        warn(
            f"{path}: a STEP file's lengths come in millimetres, and this part measures "
            f"{np.ptp(mesh.points, axis=0).max():g}. For metres set scale = 0.001, or else 1."
        )
    # Salome writes metres into every file, whatever was drawn.
    settled = about_unit(table.scale), about_unit(1)
    for note in (note for note in mesh.notes if note not in settled):
        if not (note.startswith(COINCIDENT) and (case.contact or table.gaps != [False])):
            warn(f"{path}: {note}")
    bends = None if mesh.bends is None else mesh.bends * table.scale
    thicknesses = {name: each * table.scale for name, each in mesh.thicknesses.items()}
    return replace(mesh, points=mesh.points * table.scale, bends=bends, thicknesses=thicknesses)


def _shells(case: CaseFile) -> Shells:
    """Which facets of a file are kept as sheets. Without a material, a flat mesh is a shell."""
    if not getattr(case, "shell", ()):
        return "none"
    return "some" if case.material or mesh_table(case).axisymmetric else "only"


def mesh_table(case: CaseFile) -> MeshTable:
    """The [mesh] table, or for a network one with the defaults."""
    return case.mesh or MeshTable.model_construct()


def base_mesh(case: CaseFile, folder: Path) -> Mesh:
    """The mesh in its final units, before any refinement."""
    if (table := case.mesh) is None:
        return _no_mesh(case)
    if table.file is not None:
        facets = folder / table.facets.replace("\\", "/") if table.facets else None
        with located("mesh.file"):
            return mesh_from_file(folder / table.file.replace("\\", "/"), case, facets)
    cells = table.cells or []
    with located("mesh.cells"):
        check_size(count := math.prod(cells) * math.factorial(len(cells)))
        require_room(count, len(cells), 0, "Lower cells.")
        mesh = tensor_mesh(np.array(table.rectangle or table.box) * table.scale, cells)
    return as_sheets(mesh) if table.rectangle and _shells(case) == "only" else mesh


def _no_mesh(case: CaseFile) -> Mesh:
    """The empty mesh of a network."""
    placed = [
        key for key in case.entry_tables if key not in ("node", "link") and getattr(case, key)
    ]
    placed += [f"random.{name}" for name, entry in case.random.items() if "field" in entry]
    for table in ("sensors", "outputs"):
        for name, entry in getattr(case, table).items():
            is_between = entry.heat_flow and isinstance(entry.heat_flow[0], dict)
            placed += [] if entry.kind == "value" or is_between else [f"{table}.{name}"]
    if placed:
        raise InputError(
            f"{placed[0]}: this needs a mesh, and the case has none. Add a [mesh] table. In a "
            'network, an output is a value, as in { value = "air" }.'
        )
    return Mesh(np.zeros((0, 2)), np.zeros((0, 3), dtype=np.int64))


def _coarser_boxes(table: MeshTable) -> list[Mesh]:
    """A rectangle or a box with a half and a quarter of its cells each way, if those are whole."""
    if not (cells := table.cells):
        return []
    corners = np.array(table.rectangle or table.box) * table.scale
    factors = (k for k in (2, 4) if not any(count % k for count in cells))
    return [tensor_mesh(corners, [count // k for count in cells]) for k in factors]


def mesh_cautions(mesh: Mesh, case: CaseFile, values: ValueReader) -> list[str]:
    """Cautions about a mesh file and its flaws, but for those that the case has settled."""
    table = mesh_table(case)
    has_thickness = any("thickness" in entry.model_fields_set for entry in case.material)
    said = [
        text
        for text in mesh.cautions
        if not (text == AXISYMMETRIC and table.axisymmetric)
        and not (text.startswith(UNEVEN) and has_thickness)
    ]
    covered: Ints = np.zeros((0, mesh.dimension), dtype=np.int64)
    if place := [part for part in table.gaps if not isinstance(part, bool)]:
        parts = values.place(place, "mesh.gaps")
        with located("mesh.gaps"):
            covered = mesh.facets.points(facets_of(mesh, parts))
    if table.file is None or any(part is True for part in table.gaps):
        return said
    contacts = [term for term in read_terms(case, values, [Contact]) if isinstance(term, Contact)]
    covered = np.vstack([covered, facets_in_contact(mesh, contacts)])
    flaws = find_flaws(mesh, lambda facets: occurrences(facets, covered) > 0)
    if (seam := open_seam(mesh)) is not None:
        said.append(
            f"A shell ends on another part at {format_point(seam)}, but they share no nodes there, "
            "so no heat crosses. Mesh them as one body, or set merge = true under [mesh] if their "
            "nodes coincide. If the gap is meant, set gaps = true."
        )
    return [*said, *(flaw.message for flaw in flaws)]


def heat_problem(
    case: CaseFile,
    mesh: Mesh,
    values: ValueReader,
    variables: tuple[ParameterSpace, RandomInputs, Mapping[str, FieldTable]],
    settings: Settings,
) -> HeatProblem:
    """The problem that a case states, on its base mesh refined as [mesh] asks."""
    table, (parameters, random, fields) = mesh_table(case), variables
    check_axisymmetry(case, mesh)
    low, high = (
        (tuple(end(mesh.points, axis=0).tolist()) for end in (np.min, np.max))
        if fields
        else ((), ())
    )
    time = _time_span(case.time, values, settings) if case.time else None
    outputs = _outputs(case, mesh, values, time)
    terms = read_terms(case, values)
    sensors = _sensors(case, mesh, values, outputs)
    terms += _sensor_terms(sensors, terms)
    with located("mesh.refine" if table.refine else "mesh"):
        check_size(len(mesh.cells), doublings := mesh.dimension * table.refine)
        check_size(len(mesh.sheets), doublings - table.refine)
        key = "refine" if table.refine else "cells" if table.cells else None
        require_room(
            (len(mesh.cells) << doublings) + (len(mesh.sheets) << doublings - table.refine),
            mesh.dimension,
            sum(fields[name].terms for name in _names_everywhere(case, terms) & fields.keys()),
            f"For fewer cells, lower {key}." if key else "Use a coarser mesh.",
            table.order,
        )
        coarser = _coarser_boxes(table) if len(mesh.cells) > _LEAST_FOR_COARSER else []
        for _ in range(table.refine):
            coarser.insert(0, mesh)
            if time and time.trial_mesh is None and len(mesh.points) >= _LEAST_FOR_TRIALS:
                time = replace(time, trial_mesh=mesh)
            mesh = refined(mesh)
    problem = HeatProblem(
        mesh,
        parameters,
        random,
        terms,
        outputs,
        {name: GaussianField(f.field, f.length, f.terms, low, high) for name, f in fields.items()},
        table.quadrature or 2 * table.order,
        table.solver,
        table.axisymmetric,
        time,
        values.tables,
        _map(table, values),
        order=table.order,
        infers_curves=table.curves,
        sensors=sensors,
    )
    kept = coarser[:2] if len(mesh.cells) > _LEAST_FOR_COARSER else ()
    return replace(problem.on_mesh(mesh), coarser=kept)


def check_axisymmetry(case: CaseFile, mesh: Mesh) -> None:
    """Refuse an axisymmetric case whose mesh is 3D or reaches a negative radius."""
    is_turned = bool(case.mesh and case.mesh.axisymmetric)
    if is_turned and mesh.dimension == 3:
        raise InputError(
            "mesh.axisymmetric: this needs a 2D mesh, and this one is 3D. Remove the key."
        )
    if is_turned and (least := mesh.points[:, 0].min()) < -1e-7 * np.abs(mesh.points).max():
        raise InputError(
            f"mesh.axisymmetric: x is the radius, but the mesh reaches x = {least:g}, a negative "
            "radius. Mesh only the half with x >= 0, with the axis along y."
        )


def _map(table: MeshTable, values: ValueReader) -> tuple[Node, ...] | None:
    """The moved coordinates that `map` gives, if the mesh moves."""
    if table.map is None:
        return None
    if len(table.map) != len(values.axes):
        raise InputError(
            f"mesh.map: give {len(values.axes)} values, one for each coordinate, not "
            f"{len(table.map)}. {list(values.axes)} leaves the mesh as it is."
        )
    return tuple(values.value(each, "mesh.map", {TIME, TEMPERATURE}) for each in table.map)


def _time_span(entry: TimeTable, values: ValueReader, settings: Settings) -> TimeSpan:
    if not 1e-100 < (end := values.number(entry.end, "time.end")) < 1e100:
        raise InputError(f"time.end: the run starts at 0, so give a positive time, not {end:g}.")
    span = TimeSpan(f"{values.file}: time", end, entry.steps, settings.rtol, settings.atol)
    return replace(span, is_periodic=values.start == "periodic")


def _outputs(
    case: CaseFile, mesh: Mesh, values: ValueReader, time: TimeSpan | None
) -> dict[str, Output]:
    """All outputs by name, with their points snapped onto the mesh."""
    outputs: dict[str, Output] = {}
    for name, entry in case.outputs.items():
        found = read_outputs(entry, name, values, time)
        if twice := found.keys() & outputs.keys():
            raise InputError(f"outputs.{name}: two outputs are named {min(twice)}. Rename one.")
        place = snapped(next(iter(found.values())), mesh, f"outputs.{name}")
        outputs |= {k: replace(o, points=place.points, asked=place.asked) for k, o in found.items()}
    if len(outputs) > _MOST_OUTPUTS:
        raise InputError(
            f"outputs: with their times there are {len(outputs):,}; the limit is {_MOST_OUTPUTS:,}."
        )
    moments = {o.time for o in outputs.values() if isinstance(o.time, float) and o.time > 0}
    if time and time.steps and time.steps < len(moments := moments | {time.end}):
        raise InputError(
            f"time.steps: a step must end at each of the {len(moments)} times of the outputs and "
            "the run. Give at least that many, or leave steps out."
        )
    return outputs


def _sensors(
    case: CaseFile, mesh: Mesh, values: ValueReader, outputs: Mapping[str, Output]
) -> dict[str, Output]:
    """The sensors with a place, and the outputs that formulas read, by their names in those."""
    found = {}
    for name, entry in case.sensors.items():
        key = f"sensors.{name}"
        if entry.time is not None or entry.reaches is not None:
            raise InputError(
                f"{key}: a sensor gives its value at each moment, so it takes no time and no "
                f'reaches. Put those on an output, as in {{ value = "{name}", time = "max" }}.'
            )
        if entry.value is None:
            found[LUMP + name] = snapped(read_probe(entry, key, values), mesh, key)
        else:
            values.value(name, key)  # so that one which nothing reads is checked too
    for name, output in outputs.items():
        read = [k for k in lumps_in(output.value or ZERO) if k.startswith(OF_OUTPUT)]
        found |= {k: outputs[k.removeprefix(OF_OUTPUT)] for k in read}
        timed = [k for k in read if found[k].time is not None or found[k].reaches is not None]
        if timed and (output.time is not None or output.reaches is not None):
            other = timed[0].removeprefix(OF_OUTPUT)
            raise InputError(
                f"outputs.{name}: it reads itself, in a cycle. Break that."
                if other == name
                else f"outputs.{name}: it reads {other}, which is one number for the whole run, so "
                "it has no course in time. Remove its time, or read a sensor."
            )
    return found


def _sensor_terms(sensors: Mapping[str, Output], terms: list[Contribution]) -> list[Contribution]:
    """An unknown for each sensor that a value reads."""
    read = {name for term in terms for each in term.expressions() for name in lumps_in(each.node)}
    return [
        Sensor(Origin(sensor_key(name), sensor.kind), name, sensor.kind.endswith("imum"))
        for name, sensor in sensors.items()
        if name in read
    ]


def _names_everywhere(case: CaseFile, terms: list[Contribution]) -> set[str]:
    """The names in the conductivity and the source of a material that covers the mesh alone."""
    if len(case.material) != 1:
        return set()
    own = (term for term in terms if isinstance(term, Conduction | Source))
    return {name for term in own for each in term.expressions() for name in names(each.node)}
