"""Shells: free, folded, branched, on solids and around an axis. "VM" is the Ansys manual."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from kit import answer, cli, model_of, solved, warned
from scipy.spatial.transform import Rotation
from shell_meshes import polyline, save

from heatrb import InputError


def strip(count=24):
    """The unit square, with its left and right sides."""
    grid = skfem.MeshTri.init_tensor(np.linspace(0, 1, count + 1), np.linspace(0, 1, 3))
    left, right = (
        grid.facets.T[grid.facets_satisfying(lambda x, at=at: x[0] == at)] for at in (0, 1)
    )
    return grid.p.T, grid.t.T, left, right


FIN = """
[mesh]
file = "part.msh"
order = 2
[[shell]]
on = "fin"
thickness = "1/12"
conductivity = 15
[[boundary]]
on = ["fin", "tip"]
convection = { h = 15, ambient = 100 }
[[boundary]]
on = "base"
temperature = 1100
[outputs]
tip = { boundary_average = "tip" }
given = { heat_flow = "base" }
lost = { heat_flow = ["fin", "tip"] }
coldest = { minimum = "fin" }
"""
VM97 = pytest.approx([416.476, -5822.42, 5822.42, 416.476], rel=2e-5)


def fin(shape="flat"):
    points, triangles, base, tip = strip()
    x, y = points.T * [[1 / 3], [1]]
    points = np.column_stack([x, y, 0 * x])
    if shape == "folded":
        points = np.column_stack([np.minimum(x, 1 / 6), y, np.maximum(x - 1 / 6, 0)])
    if shape != "flat":
        points = Rotation.from_rotvec([0.3, -1, 0.5]).apply(points)
    save(points, fin=triangles, base=base, tip=tip)


@pytest.mark.parametrize("shape", ["flat", "turned", "folded"])
def test_vm97_a_fin_whichever_way_it_lies(shape):
    """The manual gives 416 and 5820."""
    fin(shape)
    assert list(solved(FIN).values()) == VM97


def test_vm97_as_lines_in_a_plane():
    along = np.linspace(0, 1 / 3, 25)
    points = np.column_stack([np.minimum(along, 1 / 6), np.maximum(along - 1 / 6, 0)])
    save(points, fin=polyline(24), base=[[0]], tip=[[24]])
    assert list(solved(FIN).values()) == VM97
    assert not answer("solve case.toml")["warnings"]


def test_vm97_on_a_rectangle_that_is_stretched_and_lifted():
    mesh = 'rectangle = [[0, 0], [1, 1]]\ncells = [24, 2]\nmap = ["0.2*x", "y", "0.8*x/3"]'
    text = FIN.replace('file = "part.msh"', mesh).replace('"fin"', '"all"')
    assert (
        list(solved(text.replace('"tip"', '{ where = "x == 1" }').replace("base", "left")).values())
        == VM97
    )


def test_vm103_a_disc_with_unlike_faces():
    save(
        np.column_stack([np.linspace(0, 0.8, 33), np.zeros(33)]),
        hub=polyline(4),
        rim=polyline(28, 4),
    )
    found = solved("""
        mesh = { file = "part.msh", axisymmetric = true, order = 2 }
        shell = [{ thickness = 0.1, conductivity = 5 },
                 { on = "hub", thickness = 0.1, conductivity = 5, source = 250000 }]
        boundary = [{ on = "rim", convection = { h = 30, ambient = 100 } },
                    { on = "rim", side = "back", convection = { h = 20, ambient = 0 } }]
        outputs = { a = { point = [0.1, 0] }, b = { point = [0.2, 0] }, c = { point = [0.3, 0] } }
    """)
    assert list(found.values()) == pytest.approx([234.871, 107.306, 74.430], rel=1e-4)


def test_a_branch_shares_the_heat_by_its_conductances():
    points, triangles, left, right = strip(4)
    x, y = points.T
    wings = [np.column_stack([x * np.cos(a), y, x * np.sin(a)]) for a in (0, 2, 4)]
    groups = {f"wing{k}": triangles + k * len(x) for k in range(3)}
    save(np.vstack(wings), **groups, **{f"end{k}": right + k * len(x) for k in range(3)}, root=left)
    found = solved("""
        mesh = { file = "part.msh" }
        shell = [{ thickness = 0.1, conductivity = 10 }, { on = "wing2", thickness = 0.3, conductivity = 10 }]
        boundary = [{ on = "end0", power = 8 }, { on = ["end1", "end2"], temperature = 0 }]
        outputs.root = { boundary_average = "root" }
        outputs.thick = { heat_flow = { from = "wing2", to = ["wing0", "wing1"] } }
        outputs.mean = { average = "all" }
    """)
    assert list(found.values()) == pytest.approx([2, -6, (6 + 1 + 3) / 5])


def test_a_shell_converges_to_the_thin_solid():
    """A block with a fin of another material, in time. The difference falls with the thickness."""
    common = """
        time = { end = 0.3, initial = 0, steps = 30 }
        outputs = { tip = { point = [2, 0.5] }, block = { average = "block" } }
        [mesh]
        file = "part.msh"
        order = 2
        [[boundary]]
        on = { where = "x == 0" }
        temperature = 1
        [[material]]
        region = "block"
        conductivity = 1
        capacity = 1
    """
    differences = []
    for thickness in (0.1, 0.025):
        values = f"conductivity = {0.1 / thickness}\ncapacity = {0.02 / thickness}\nsource = {0.01 / thickness}"
        # The fin is set into the block, so that both models take its heat along the same line.
        ys = np.union1d(np.linspace(0, 1, 9), 0.5 + thickness * np.array([-0.5, 0.5]))
        grid = skfem.MeshTri.init_tensor(np.linspace(0, 2, 33), ys)
        (x, y), cells = grid.p[:, grid.t].mean(axis=1), grid.t.T
        is_fin = (x > 0.5) & (abs(y - 0.5) < thickness / 2)
        save(grid.p.T, block=cells[(x < 1) & ~is_fin], fin=cells[is_fin])
        solid = solved(f'{common}[[material]]\nregion = "fin"\n{values}')
        lines = grid.facets.T[grid.facets_satisfying(lambda p: (p[0] > 0.5) & (p[1] == 0.5))]
        save(grid.p.T, block=cells[x < 1], fin=lines)
        shell = solved(f'{common}[[shell]]\non = "fin"\nthickness = {thickness}\n{values}')
        differences.append(max(abs(shell[k] / solid[k] - 1) for k in solid))
    assert differences[0] > 2.5 * differences[1]
    assert differences[1] < 0.02


@pytest.mark.parametrize("mesh", ["", ", order = 2", ', map = ["x", "y", "z + x - x"]'])
def test_a_skin_conducts_beside_its_solid(mesh):
    found = solved(f"""
        mesh = {{ box = [[0, 0, 0], [2, 1, 1]], cells = [3, 2, 2]{mesh} }}
        material = [{{ conductivity = 1 }}]
        shell = [{{ on = "top", thickness = 0.01, conductivity = [400, 7, 9] }}]
        boundary = [{{ on = "left", temperature = 10 }}, {{ on = "right", temperature = 0 }}]
        outputs = {{ flow = {{ heat_flow = "right" }}, skin = {{ integral = "top" }} }}
    """)
    assert list(found.values()) == pytest.approx([5 * (1 + 4), 0.1])


def block_with_fin():
    block = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3)
    points, triangles, _, tip = strip(2)
    x, y = points.T
    fin = np.column_stack([1 + x, y, 0 * x + 0.5])
    count = block.p.shape[1]
    save(np.vstack([block.p.T, fin]), block=block.t.T, fin=triangles + count, tip=tip + count)


MIXED = """
parameters.p = [1, 2]
random.k = { law = "uniform", low = 1, high = 2 }
mesh = { file = "part.msh" }
material = [{ conductivity = [1e4, 1e4, 1e4] }]
shell = [{ thickness = 0.1, conductivity = "k", power = "p" }]
boundary = [{ on = { where = "x == 0" }, temperature = 0 }]
outputs = { tip = { maximum = "all" }, root = { heat_flow = { from = "fin", to = "block" } } }
"""


@pytest.mark.slow
def test_a_fin_on_a_block_has_its_exact_mean_in_the_total_and_its_pictures():
    block_with_fin()
    model_of(MIXED)
    found = answer("run case.toml --at p=2 --converge")
    tip, root = found["estimates"]
    assert tip["mean"] == pytest.approx(10 * np.log(2), abs=1e-3)  # the block adds 4e-4
    assert root["mean"] == pytest.approx(2)
    assert "Where the heat goes" in Path("case-results/report.html").read_text()
    assert {each.type for each in meshio.read("case-results/maps.vtu").cells} == {
        "tetra",
        "triangle",
    }
    assert answer("estimate case-results --at p=2")["estimates"][0]["mean"] == tip["mean"]
    assert answer("mesh case-results/converged.msh")["boundaries"]["fin"] == pytest.approx(1)


def test_heatrb_mesh_lists_and_draws_the_sheets():
    block_with_fin()
    found = answer("mesh part.msh --plot part.png")
    assert (found["sheets"], found["boundaries"], found["lines"]) == (8, {"fin": 1}, {"tip": 1})


def test_a_case_without_a_shell_is_told_of_them():
    fin("turned")
    Path("case.toml").write_text('mesh.file = "part.msh"\noutputs.a = { average = "all" }')
    assert "For a thin wall, add a [[shell]]" in cli("solve case.toml", status=2).stderr


ABAQUS = """*NODE
1, 0, 0, 0
2, 1000, 0, 0
3, 1000, 1000, 0
4, 0, 1000, 0
5, 1000, 0, 1000
6, 1000, 1000, 1000
*ELEMENT, TYPE=DS4, ELSET=Floor
1, 1, 2, 3, 4
*ELEMENT, TYPE=S4R, ELSET=Wall
2, 2, 5, 6, 3
*NSET, NSET=cold
1, 4
*NSET, NSET=hot
5, 6
*SHELL SECTION, ELSET=FLOOR, MATERIAL=a
2.
*SHELL SECTION, ELSET=Wall, MATERIAL=a
4., 5
"""
NASTRAN = """BEGIN BULK
GRID,1,,0.,0.,0.
GRID,2,,1000.,0.,0.
GRID,3,,1000.,1000.,0.
GRID,4,,0.,1000.,0.
GRID,5,,1000.,0.,1000.
GRID,6,,1000.,1000.,1000.
CQUAD4,1,7,1,2,3,4
CQUAD4,2,8,2,5,6,3
PSHELL,7,1,2.
PSHELL,8,1,4.
ENDDATA
"""


@pytest.mark.parametrize(
    ("deck", "cold", "hot"),
    [(ABAQUS, '"cold"', '"hot"'), (NASTRAN, '{ where = "x == 0" }', '{ where = "z == 1" }')],
)
def test_a_deck_gives_its_shells_their_thicknesses(deck, cold, hot):
    Path("deck").write_text(deck)
    found = solved(f"""
        mesh = {{ file = "deck", scale = 0.001, refine = 1 }}
        shell = [{{ conductivity = 1000 }}]
        boundary = [{{ on = {cold}, temperature = 0 }}, {{ on = {hot}, power = 4 }}]
        outputs.hot = {{ maximum = "all" }}
    """)
    assert found["hot"] == pytest.approx(4 / 2 + 4 / 4)
    assert not answer("solve case.toml")["warnings"][1:]


def test_a_seam_without_shared_nodes_and_a_curved_shell_are_doubted():
    points, triangles, left, _ = strip(4)
    x, y = points.T
    text = """
        mesh.file = "part.msh"
        random.h = { law = "uniform", low = 1, high = 2 }
        shell = [{ thickness = 1, conductivity = 1, source = 1 }]
        boundary = [{ convection = { h = "h", ambient = 0 } }]
        outputs.a = { average = "all" }
    """
    flat, upright = np.column_stack([x, y, 0 * x]), np.column_stack([0 * x + 0.6, y, x])
    save(np.vstack([flat, upright]), floor=triangles, wall=triangles + len(x))
    Path("case.toml").write_text(text)
    assert "A shell ends on another part at (0.6," in warned("solve case.toml")
    save(np.column_stack([np.cos(x), y, np.sin(x)]), arc=triangles, end=left)
    assert "meet at shallow angles" in cli("run case.toml --means-only").stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'thickness = "1/12"',
            "",
            r"shell\[1\].thickness: this is missing, and the mesh file gives",
        ),
        ('thickness = "1/12"', "thickness = 0", r"shell\[1\].thickness is not positive"),
        (
            'on = "fin"\n',
            'on = { where = "x < 0.2" }\n',
            r"no \[\[shell\]\] covers \d+ facets in fin",
        ),
        ('on = "fin"\n', 'on = "tip"\n', "'tip' is a group of lines, which has no area"),
        ('on = "base"', 'on = "base"\nside = "front"', "one temperature for both faces"),
        ('on = ["fin", "tip"]', 'on = "tip"\nside = "back"', "only a free shell has two faces"),
        (
            "[outputs]",
            "[time]\nend = 1\ninitial = 0\n[outputs]",
            r"shell\[1\].capacity: a problem in",
        ),
        ('{ minimum = "fin" }', "{ point = [0.1, 0.5, 3] }", "is outside the mesh"),
    ],
)
def test_a_wrong_shell_is_refused(old, new, message):
    fin()
    assert old in FIN
    with pytest.raises(InputError, match=message):
        model_of(FIN.replace(old, new))


@pytest.mark.parametrize("is_turned", [False, True])
def test_a_wall_under_a_solid_is_open_on_one_side_only(is_turned):
    """The floor runs from x = 0 to 3, and a block stands on its middle third."""
    block = skfem.MeshTri.init_tensor(np.array([1.0, 2]), np.array([0.0, 1]))
    points = np.vstack([block.p.T, [[k, 0] for k in range(4)]])
    floor = polyline(3, first=4)
    save(points, block=block.t.T, floor=floor[:, ::-1] if is_turned else floor)
    below, above = ("back", "front") if is_turned else ("front", "back")
    found = solved(f"""
        mesh = {{ file = "part.msh" }}
        material = [{{ conductivity = 1 }}]
        shell = [{{ on = "floor", thickness = 1, conductivity = 1 }}]
        node = [{{ name = "air", power = 1 }}]
        boundary = [{{ on = "floor", side = "{below}", convection = {{ h = 1e-6, ambient = 0 }} }},
                    {{ on = "floor", side = "{above}", convection = {{ h = 1e-6, to = "air" }} }}]
        outputs = {{ floor = {{ average = "floor" }}, air = {{ value = "air" }} }}
    """)
    assert [found["floor"], found["air"]] == pytest.approx([1e6 / 3, 1e6 / 3 + 1e6 / 2], rel=1e-5)
