"""A STEP file or a Gmsh script in place of a mesh. These tests need nothing but heatrb and Gmsh."""

import importlib.util
import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import heatrb
from heatrb.cli.app import app
from heatrb.mesh.files import cad

needs_gmsh = pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="needs Gmsh")

# A heated wire of radius 4 mm in a sleeve of radius 10 mm, as two solids that only touch.
DRAWING = """
import gmsh
gmsh.initialize()
occ = gmsh.model.occ
occ.addCylinder(0, 0, 0, 0, 0, 3, 4)
occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 10))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 4))])
occ.synchronize()
gmsh.write("part.step")
"""
CASE = """
mesh = { file = "part.step", scale = 0.001, size = 0.003 }
random = { k = { law = "uniform", low = 1, high = 2 } }
material = [{ region = "wire", conductivity = 20, source = 1e7 },
            { region = "sleeve", conductivity = "k" }]
boundary = [{ on = FACE, convection = { h = 500, ambient = 0 } }]
outputs = { hottest = { maximum = "wire" } }
method = { converge = true }
"""


@pytest.fixture
def assembly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, "-c", DRAWING], check=True, capture_output=True)
    # The first product is the assembly. A CAD program names the others as its user has.
    names, text = iter(["cable", "wire", "sleeve"]), Path("part.step").read_text()
    text = re.sub(r"PRODUCT\('[^']*',\s*'[^']*'", lambda _: f"PRODUCT('1','{next(names)}'", text)
    Path("part.step").write_text(text)


def answer(line):
    result = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@needs_gmsh
@pytest.mark.slow
@pytest.mark.usefixtures("assembly")
def test_a_step_assembly_gives_a_converged_answer():
    found = answer("mesh part.step --plot faces.svg")
    assert found["regions"].keys() == {"wire", "sleeve"}
    assert found["flaws"] == []
    areas = found["boundaries"]
    (face,) = (k for k, area in areas.items() if area == pytest.approx(60 * math.pi, rel=0.02))
    assert f"<!-- {face} -->" in Path("faces.svg").read_text()
    Path("case.toml").write_text(CASE.replace("FACE", face))
    (mean,) = answer("run case.toml --means-only")["estimates"]
    heat = 1e7 * 0.004**2 / 2
    exact = heat * (1 / 40 + math.log(2.5) * math.log(2) + 1 / (500 * 0.01))
    assert mean["low"] <= exact <= mean["high"]
    assert mean["tolerance_met"]


@needs_gmsh
def test_a_script_is_meshed_with_its_own_groups(tmp_path):
    (tmp_path / "disc.geo").write_text(
        'SetFactory("OpenCASCADE"); // no System call\nDisk(1) = {0, 0, 0, 1};\n'
        'Physical Surface("disc") = {1}; Physical Curve("rim") = {1};\n'
    )
    case = heatrb.make_case(
        mesh={"file": tmp_path / "disc.geo", "size": 0.3},
        material=[{"region": "disc", "conductivity": 1, "source": 4}],
        boundary=[{"on": "rim", "temperature": 0}],
        outputs={"centre": {"point": [0, 0]}},
    )
    assert case.model.evaluate({}, [[]])[0, 0] == pytest.approx(1, rel=1e-4)


@needs_gmsh
@pytest.mark.parametrize(
    ("name", "text", "size", "message"),
    [
        ("a.step", "solid a", 1, "does not begin as a STEP file"),
        ("a.step", "ISO-10303-21;\nHEADER;", 1, "cut off"),
        ("a.step", "ISO-10303-21;\nHEADER;\nEND-ISO-10303-21;", 1, "Gmsh cannot mesh|no solids"),
        ("a.geo", "Point(1) = {0, 0;", 1, "Gmsh cannot mesh it.*syntax"),
        ("a.geo", 'SystemCall "true";', 1, "the command SystemCall"),
        ("a.geo", 'Merge "b.geo";', 1, "the command Merge"),
        ("a.geo", 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 40, 40, 9};\n', 2e-3, "set scale"),
        ("a.msh", "", 1, "size goes with a .step or .geo file"),
    ],
)
def test_a_broken_geometry_gets_a_remedy(name, text, size, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(heatrb.InputError, match=message):
        heatrb.make_case(
            mesh={"file": tmp_path / name, "size": size}, outputs={"a": {"average": "all"}}
        )


def test_without_gmsh_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(cad, "find_spec", lambda _: None)
    with pytest.raises(heatrb.InputError, match=r"pip install \"heatrb\[cad\]\""):
        cad.mesh_geometry(b"Point(1) = {0, 0, 0};", Path("a.geo"), None)
