"""Files as other programs write them, each after a public report or the format's manual."""

from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli

from heatrb.common.errors import InputError


def test_abaqus_keywords_may_be_shortened(fault):
    fault("abaqus-short-keyword")
    assert answer("mesh bar.inp")["regions"]["STEEL"] == 3
    assert answer("solve case.toml")["outputs"]["T"] == pytest.approx(1.3)


def test_the_faces_of_a_calculix_shell(fault):
    fault("calculix-shell")
    assert answer("solve case.toml")["outputs"]["T"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("folder", "file", "measure"),
    [
        ("xdmf-offset", "one-based.xdmf", 2),
        ("xdmf-offset", "spare-point.xdmf", 2),
        ("vtk-cells", "wedge15.vtu", 0.5),
        ("vtk-cells", "string-field.vtu", 1),
        ("other-formats", "two.med", 2),
        ("other-formats", "two.unv", 2),
    ],
)
def test_measures(fault, folder, file, measure):
    fault(folder)
    assert answer(f"mesh {file}")["measure"] == pytest.approx(measure)


@pytest.mark.parametrize("file", ["idtype-ascii", "int32-binary", "long-ascii", "uchar-scalars"])
def test_vtk_integer_types(fault, file):
    fault("vtk-integers")
    assert answer(f"mesh {file}.vtk")["regions"] == pytest.approx({"1": 1, "2": 1})


def test_facets_in_a_second_file(fault):
    fault("two-file-xdmf")
    found = answer("mesh cells.xdmf --facets facets.xdmf")
    assert (list(found["regions"]), list(found["boundaries"])) == (["6", "7"], ["8", "9"])
    Path("case.toml").write_text(
        'mesh = { file = "cells.xdmf", facets = "facets.xdmf" }\n'
        "material = [{ conductivity = 1 }]\n"
        "boundary = [{ on = 8, flux = 3 }, { on = 9, temperature = 0 }]\n"
        "outputs = { q = { heat_flow = 9 } }"
    )
    assert answer("solve case.toml")["outputs"]["q"] == pytest.approx(3 * found["boundaries"]["8"])


@pytest.mark.parametrize(
    ("folder", "file", "words"),
    [("nastran-replication", "strip.bdf", "replicat"), ("other-formats", "two.key", "LS-DYNA")],
)
def test_a_sound_file_is_refused_by_name(fault, folder, file, words):
    fault(folder)
    said = cli(f"mesh {file}", status=2).stderr
    assert words in said
    assert "damaged" not in said


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("ISO-10303-21;\nHEADER;\n", "STEP"),
        ("# Created by COMSOL Multiphysics.\n0 1\n", "COMSOL"),
        ("/PREP7\nNBLOCK,6,SOLID\n", "Ansys"),
    ],
)
def test_other_formats_are_named(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def legacy_vtk(points, kind, nodes):
    rows = "\n".join(" ".join(map(str, [*point, 0, 0][:3])) for point in points)
    return (
        f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} "
        f"double\n{rows}\nCELLS 1 {len(nodes) + 1}\n{len(nodes)} {' '.join(map(str, nodes))}\n"
        f"CELL_TYPES 1\n{kind}\n"
    )


ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
WITH_A_STRAIGHT_CORNER = [(0, 0), (1, 0), (2, 0), (2, 1), (0, 1)]
CUBE = [(x, y, z) for z in (0, 1) for y in (0, 1) for x in (0, 1)]
CUBE_FACES = [(0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5)]


@pytest.mark.parametrize(
    ("points", "kind", "nodes", "measure"),
    [
        *((ELL, 7, np.roll(range(6), k), 3) for k in range(6)),
        ([(x, y, z) for z in (0, 2) for x, y in WITH_A_STRAIGHT_CORNER], 15, range(10), 4),
        (CUBE[:4], 8, range(4), 1),
        (CUBE[:4], 6, range(4), 1),
        (CUBE, 11, range(8), 1),
        (CUBE, 42, [6, *(n for face in CUBE_FACES for n in (4, *face))], 1),
    ],
)
def test_vtk_cell_kinds(read, points, kind, nodes, measure):
    mesh = read(legacy_vtk(points, kind, nodes))
    assert mesh.measures(mesh.cells).sum() == pytest.approx(measure)
