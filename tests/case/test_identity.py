"""Every key that bears on a solve changes the name under which solves are stored.

The keys come from the schema, so a new one fails here until it has a change or a reason.
"""

import copy
import json
import sys
import threading
import typing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import meshio
import pytest
import skfem
import tomlkit
from kit import model_of

from heatrb.case.laws import FieldTable
from heatrb.case.terms import case_schema
from heatrb.common.schema import Schema
from heatrb.snapshots.store import family_of

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")

LEFT, RIGHT = {"where": "x < 1"}, {"where": "x > 1"}
PLACED = ["average", "integral", "maximum", "minimum"]
ON_FACETS = ["boundary_average", "boundary_maximum", "boundary_minimum", "heat_flow"]
PLANE = {
    "mesh": {"rectangle": [[0, 0], [2, 1]], "cells": [4, 2]},
    "random": {"g": {"field": "matern52", "length": 1, "terms": 2}},
    "constants": {"k": 2},
    "tables": {"f": {"points": [[0, 1], [2, 2]]}, "q": {"file": "a.csv", "columns": ["x", "u"]}},
    "material": [
        {"conductivity": "k * f(x) * exp(g)", "source": "q(x)"},
        {"region": LEFT, "power": 1},
    ],
    "contact": [{"between": [LEFT, RIGHT], "resistance": 1}],
    "boundary": [
        {"on": "left", "temperature": 0},
        {"on": "top", "flux": 1, "convection": {"h": 1, "ambient": 0}},
        {"on": "right", "power": 1, "radiation": {"emissivity": 1, "ambient": 9, "unit": "C"}},
    ],
    "outputs": {
        **{kind: {kind: [0.3, 0.1]} for kind in ("cell", "point")},
        **{kind: {kind: LEFT} for kind in PLACED},
        **{kind: {kind: "left"} for kind in ON_FACETS},
    },
}
PLAIN = {
    "material": [{"conductivity": 1, "capacity": 1}],
    "boundary": [{"on": {"where": "x == 0"}, "temperature": 1}],
    "outputs": {"a": {"average": "all"}},
}
BOX = PLAIN | {"mesh": {"box": [[0, 0, 0], [1, 1, 1]], "cells": [1, 1, 1]}}
IN_TIME = PLAIN | {
    "mesh": PLANE["mesh"],
    "time": {"end": 1, "initial": 0, "steps": 4},
    "outputs": {"a": {"average": "all", "time": 0.5}, "b": {"average": "all", "reaches": 0.2}},
}
FILE = PLAIN | {"mesh": {"file": "a.vtu"}, "boundary": [{"temperature": 1}]}
PIECES = FILE | {"mesh": {"file": "pieces.vtu"}}
GROUPS = FILE | {
    "mesh": {"file": "a.vtu", "facets": "left.vtu"},
    "boundary": [{"on": 1, "temperature": 1}],
}
SENSORS = PLANE["outputs"] | {"value": {"value": "2 * point"}}
SYSTEM = {
    "mesh": PLANE["mesh"],
    "time": IN_TIME["time"],
    "tables": {"f": {"points": [[0, 1], [0.5, 2]]}},
    "node": [
        {"name": "air", "capacity": 1, "power": "f(t)", "initial": 1},
        {"name": "wall", "temperature": 1},
        {"name": "lid", "temperature": 2},
    ],
    "link": [{"between": ["air", "wall"], "conductance": 1}],
    "stream": [
        {"name": "water", "path": [[0, 0], [2, 0]], "inlet": 0, "capacity_rate": 1, "capacity": 1}
    ],
    "shell": [
        {"on": "top", "thickness": 0.1, "conductivity": [1, 2], "capacity": 1, "source": 1},
        {"on": "left", "thickness": 0.1, "conductivity": 1, "capacity": 1, "power": 1},
    ],
    "sensors": SENSORS,
    "switches": {
        "heat": {"sensor": "point", "on_below": 1, "off_above": 2},
        "fan": {"sensor": "point", "on_above": 2, "off_below": 1},
    },
    "material": [
        {"conductivity": [1, 2], "capacity": 1, "power": " + ".join([*SENSORS, "heat", "fan"])}
    ],
    "boundary": [
        {"on": "bottom", "convection": {"h": 1, "to": "water"}},
        {"on": "top", "convection": {"h": 1, "to": "air"}},
        {"on": "left", "radiation": {"emissivity": 1, "to": "air", "unit": "C"}},
    ],
    "outputs": {"a": {"value": "air"}},
}
SHEET = {
    "mesh": {"file": "sheet.vtu"},
    "shell": [{"thickness": 1, "conductivity": 1}],
    "boundary": [
        {"convection": {"h": 1, "ambient": 0}},
        {"flux": 1, "convection": {"h": 2, "ambient": 0}},
    ],
    "outputs": {"a": {"average": "all"}},
}
CAVITY = SHEET | {
    "enclosure": [{"surfaces": [{"on": "all", "emissivity": 0.5}], "unit": "C", "ambient": 1}]
}
TURNED = [[1, 1], [-1, 1]]
INPUT = {"random": {"z": {"law": "uniform", "low": 0, "high": 1}}}
PYTHON = INPUT | {"model": {"python": "code.py:one", "identity": "1", "outputs": ["a"]}}
PROGRAM = {
    "run": [sys.executable, "-V"],
    "templates": {"deck": "a.txt"},
    "files": {"data": "a.csv"},
    "read": {"a": {"file": "out", "pattern": "a=(.*)"}},
}
COMMAND = INPUT | {"model": {"command": PROGRAM}}
SERVER = INPUT | {"model": {"identity": "1", "umbridge": {"url": "URL", "name": "one"}}}

# A case, the path to a key in it, and another value for that key.
CHANGES = [
    (PLANE, "mesh.rectangle", [[0, 0], [2, 2]]),
    (BOX, "mesh.box", [[0, 0, 0], [1, 1, 2]]),
    (FILE, "mesh.file", "b.vtu"),
    (PIECES, "mesh.merge", True),
    (GROUPS, "mesh.facets", "right.vtu"),
    (PLANE, "mesh.cells", [4, 3]),
    (PLANE, "mesh.refine", 1),
    (BOX, "mesh.scale", 2),
    (PLANE, "mesh.order", 2),
    (PLANE, "mesh.quadrature", 3),
    (IN_TIME, "mesh.axisymmetric", True),
    (PLANE, "mesh.map", ["x", "2 * y"]),
    (PLANE, "mesh.solver", "cg"),
    (PLANE, "mesh.curves", False),
    (PLANE, "random.g.field", "matern32"),
    (PLANE, "random.g.length", 2),
    (PLANE, "random.g.terms", 3),
    (PLANE, "constants.k", 3),
    (PLANE, "tables.f.points", [[0, 1], [2, 3]]),
    (PLANE, "tables.q.file", "b.csv"),
    (PLANE, "tables.q.columns", ["x", "v"]),
    (IN_TIME, "time.end", 2),
    (IN_TIME, "time.initial", 0.1),
    (IN_TIME, "time.initial", "steady"),
    (IN_TIME, "time.steps", 6),
    (PLANE, "contact.0.between", [{"where": "x < 0.5"}, {"where": "x > 0.5"}]),
    (PLANE, "contact.0.resistance", 2),
    (PLANE, "material.1.region", RIGHT),
    (PLANE, "material.0.conductivity", 1),
    (PLANE, "material.0.source", 1),
    (PLANE, "material.1.power", 2),
    (PLANE, "material.1.thickness", 2),
    (IN_TIME, "material.0.capacity", 2),
    (PLANE, "boundary.0.on", "bottom"),
    (PLANE, "boundary.1.on", "bottom"),
    (PLANE, "boundary.0.temperature", 1),
    (PLANE, "boundary.1.flux", 2),
    (PLANE, "boundary.2.power", 2),
    (PLANE, "boundary.1.convection.h", 2),
    (PLANE, "boundary.1.convection.ambient", 2),
    (PLANE, "boundary.2.radiation.emissivity", 0.5),
    (PLANE, "boundary.2.radiation.ambient", 8),
    (PLANE, "boundary.2.radiation.unit", "K"),
    (PLANE, "outputs.cell.cell", [1.7, 0.1]),
    (PLANE, "outputs.point.point", [0.31, 0.1]),
    *((PLANE, f"outputs.{kind}.{kind}", RIGHT) for kind in PLACED),
    *((PLANE, f"outputs.{kind}.{kind}", "right") for kind in ON_FACETS),
    (PLANE, "outputs.heat_flow.heat_flow", {"from": LEFT, "to": RIGHT}),
    (IN_TIME, "outputs.a.time", 1),
    (IN_TIME, "outputs.a.time", "max"),
    (IN_TIME, "outputs.b.reaches", 0.3),
    (SYSTEM, "outputs.a.value", "water"),
    (SYSTEM, "tables.f.repeat", True),
    (SYSTEM, "material.0.axes", TURNED),
    (SYSTEM, "material.0.initial", 3),
    (SYSTEM, "boundary.1.convection.to", "wall"),
    (SYSTEM, "boundary.2.radiation.to", "wall"),
    (SYSTEM, "link.0.between", ["air", "lid"]),
    (SYSTEM, "link.0.conductance", 2),
    *((SYSTEM, f"node.0.{key}", 3) for key in ("capacity", "power", "initial")),
    (SYSTEM, "node.1.temperature", 3),
    (SYSTEM, "stream.0.path", [[2, 0], [0, 0]]),
    *((SYSTEM, f"stream.0.{key}", 3) for key in ("inlet", "capacity_rate", "capacity", "initial")),
    (SYSTEM, "shell.0.on", "right"),
    (SYSTEM, "shell.0.axes", TURNED),
    *(
        (SYSTEM, f"shell.0.{key}", 3)
        for key in ("thickness", "conductivity", "capacity", "source", "initial")
    ),
    (SYSTEM, "shell.1.power", 3),
    *((SYSTEM, f"sensors.{kind}.{kind}", [1.7, 0.1]) for kind in ("cell", "point")),
    *((SYSTEM, f"sensors.{kind}.{kind}", RIGHT) for kind in PLACED),
    *((SYSTEM, f"sensors.{kind}.{kind}", "top") for kind in ON_FACETS),
    (SYSTEM, "sensors.value.value", "3 * point"),
    (SYSTEM, "switches.heat.sensor", "air"),
    *((SYSTEM, f"switches.heat.{key}", 1.5) for key in ("on_below", "off_above")),
    *((SYSTEM, f"switches.fan.{key}", 1.5) for key in ("on_above", "off_below")),
    (SHEET, "boundary.1.side", "front"),
    (CAVITY, "enclosure.0.surfaces.0.on", {"where": "x < 0.5"}),
    (CAVITY, "enclosure.0.surfaces.0.emissivity", 0.6),
    (CAVITY, "enclosure.0.surfaces.0.side", "front"),
    (CAVITY, "enclosure.0.unit", "K"),
    (CAVITY, "enclosure.0.ambient", 2),
    (PYTHON, "model.python", "code.py:two"),
    (PYTHON, "model.outputs", ["b"]),
    (PYTHON, "model.identity", "2"),
    (COMMAND, "model.identity", "2"),
    (COMMAND, "model.command.run", [sys.executable, "-VV"]),
    (COMMAND, "model.command.templates", {"deck": "b.txt"}),
    (COMMAND, "model.command.files", {"data": "b.csv"}),
    (COMMAND, "model.command.read", {"a": {"file": "out", "pattern": "b=(.*)"}}),
    (SERVER, "model.umbridge.name", "two"),
    (SERVER, "model.umbridge.config", {"level": 2}),
]

# Keys, or whole tables, that decide no value of a solve at a given sample.
NO_BEARING = {
    "title": "a label",
    "units": "labels, which are compared and never converted",
    "method": "it chooses the samples; the steps that its tolerance chooses are hashed themselves",
    "statistics": "what is computed from the solves",
    "design": "what is computed from the solves",
    "parameters": "ranges are in the points, which a chunk's key holds",
    "correlation": "laws are in the samples, which a chunk's key holds",
    "random.file": "a field's weights are in the samples, as are all scalar laws",
    "node.name": "a label",
    "stream.name": "a label",
    "sensors.time": "a sensor refuses it",
    "sensors.reaches": "a sensor refuses it",
    "mesh.size": "it makes the mesh, which is hashed itself",
    "mesh.gaps": "it only silences cautions",
    "model.vectorized": "how the function is called; a rerun repeats some solves as a check",
    "model.on_failure": "whether the work goes on past a failed run",
    "model.command.timeout": "how long a run may take",
    "model.umbridge.url": "where the model runs; `identity` says which it is",
    "model.umbridge.timeout": "how the server is asked",
    "model.umbridge.retries": "how the server is asked",
    "model.umbridge.concurrency": "how the server is asked",
}


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        return [annotation]
    return [table for inner in typing.get_args(annotation) for table in tables_in(inner)]


def keys_of(schema, prefix=""):
    for name, field in schema.model_fields.items():
        inner = [FieldTable] if prefix + name == "random" else tables_in(field.annotation)
        if inner and prefix + name not in NO_BEARING:
            yield from keys_of(inner[0], f"{prefix}{name}.")
        else:
            yield prefix + name


def key_of(path):
    """A path without the number or the name of its entry."""
    table, *rest = path.replace("surfaces.0", "surfaces").split(".")
    return ".".join([table, *(rest if table in ("mesh", "time", "model") else rest[1:])])


class Server(BaseHTTPRequestHandler):
    """An UM-Bridge server that describes two models, with one answer for all questions."""

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(200)
        self.end_headers()
        about = {"protocolVersion": "1.0", "models": ["one", "two"], "support": {"Evaluate": True}}
        self.wfile.write(json.dumps(about | {"inputSizes": [1], "outputSizes": [1]}).encode())

    do_GET = do_POST

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def url():
    with HTTPServer(("127.0.0.1", 0), Server) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def files():
    def write(name, points, kind, cells, **data):
        flat = [[x, y, 0.0] for x, y in points]
        meshio.write_points_cells(name, flat, [(kind, cells)], cell_data=data)

    square = skfem.MeshTri()
    points, cells = square.p.T, square.t.T
    write("a.vtu", points, "triangle", cells)
    write("b.vtu", 2 * points, "triangle", cells)
    write("pieces.vtu", points[cells.ravel()], "triangle", [[0, 1, 2], [3, 4, 5]])
    meshio.write_points_cells("sheet.vtu", points @ [[1, 0, 1], [0, 1, 0]], [("triangle", cells)])
    write("left.vtu", points, "line", [[0, 2]], tags=[[1]])
    write("right.vtu", points, "line", [[1, 3]], tags=[[1]])
    for k, name in enumerate("ab"):
        Path(f"{name}.csv").write_text(f"x,u,v\n0,1,2\n2,{k},5\n")
        Path(f"{name}.txt").write_text(f"{name} {{{{z}}}}")
    Path("code.py").write_text("def one(z):\n    return z\n\ndef two(z):\n    return 2 * z\n")


def test_each_key_has_a_change_or_a_reason():
    changed = {key_of(path) for _, path, _ in CHANGES}
    assert changed.isdisjoint(NO_BEARING)
    assert changed | NO_BEARING.keys() == set(keys_of(case_schema()))


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(("case", "path", "value"), CHANGES, ids=[each[1] for each in CHANGES])
def test_a_change_moves_the_stored_solves(case, path, value, url):
    def family(tables):
        model = model_of(tomlkit.dumps(tables).replace("URL", url))
        assert model.identity is not None
        return family_of(model)

    changed = table = copy.deepcopy(case)
    *parents, key = path.split(".")
    for name in parents:
        table = table[int(name) if name.isdigit() else name]
    table[key] = value
    assert family(changed) != family(case) == family(case)
