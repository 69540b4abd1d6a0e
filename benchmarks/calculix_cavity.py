"""Cavity radiation in CalculiX, between blocks of bricks whose broad faces lie normal to z."""

import re
import subprocess
from typing import NamedTuple

import meshio
import numpy as np
import skfem

_BRICK = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
_BRICK = np.vstack([_BRICK, _BRICK + np.array([0, 0, 1])])
_FACES = {"low": "R1CR", "high": "R2CR"}


class Block(NamedTuple):
    """A layer of bricks, with the emissivities of its low and high faces and one held face."""

    corners: tuple
    count: int  # along x and along y
    emissivities: dict
    held: tuple | None = None  # a face and its temperature


def write_deck(folder, blocks, conductivity, ambient, view_factors_only=False):
    """Write job.inp. The nodes of block k's faces are the sets LOWk and HIGHk."""
    lines, step, nodes, cells = [], [], 0, 0
    for k, (corners, count, emissivities, held) in enumerate(blocks):
        shape = (count + 1, count + 1, 2)
        places, numbers = np.argwhere(np.ones(shape)), nodes + 1 + np.arange(np.prod(shape))
        points = corners[0] + places / [count, count, 1] * np.subtract(corners[1], corners[0])
        for z, face in enumerate(_FACES):
            own = zip(numbers[places[:, 2] == z], points[places[:, 2] == z], strict=True)
            lines += [
                f"*NODE,NSET={face}{k}",
                *(f"{n},{x:.9g},{y:.9g},{z:.9g}" for n, (x, y, z) in own),
            ]
            lines += ["*NSET,NSET=EVERY", f"{face}{k}"]
            step += [f"*NODE PRINT,NSET={face}{k}", "NT,RFL"]
        bricks = np.argwhere(np.ones((count, count, 1)))[:, None] + _BRICK
        rows = numbers.reshape(shape)[tuple(np.moveaxis(bricks, 2, 0))]
        lines.append(f"*ELEMENT,TYPE=C3D8,ELSET=B{k}")
        lines += [",".join(map(str, [cells + n, *row])) for n, row in enumerate(rows, 1)]
        lines += [f"*SOLID SECTION,ELSET=B{k},MATERIAL=M"]
        step += ["*RADIATE", *(f"B{k},{_FACES[f]},{ambient},{e}" for f, e in emissivities.items())]
        step += ["*BOUNDARY", f"{held[0]}{k},11,11,{held[1]}"] if held else []
        nodes, cells = nodes + len(numbers), cells + len(rows)
    lines += ["*MATERIAL,NAME=M", "*CONDUCTIVITY", f"{conductivity}"]
    lines += ["*PHYSICAL CONSTANTS,ABSOLUTE ZERO=0,STEFAN BOLTZMANN=5.670374419e-8"]
    lines += ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", "EVERY,600"]
    lines += ["*STEP", "*HEAT TRANSFER,STEADY STATE", "1,1", *step]
    lines += ["*VIEWFACTOR,WRITE ONLY"] * view_factors_only
    (folder / "job.inp").write_text("\n".join([*lines, "*END STEP", ""]), "utf-8")


def run_deck(folder):
    """The printed values, by their kind and their set."""
    subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=False)
    parts = re.split(
        r"\n (temp|heat)\w* .*?for set (\w+) .*", (folder / "job.dat").read_text("utf-8")
    )
    rows = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    return {(kind, name): np.array(text.split()[1::2], dtype=float) for kind, name, text in rows}


def grey_blocks(folder, count=12):
    """A hot block, a cooled one and a smaller one between them: as blocks, and as a case."""
    blocks = [
        Block(([0, 0, -0.02], [1, 1, 0]), count, {"high": 0.8}, ("low", 1000)),
        Block(([0, 0, 0.5], [1, 1, 0.52]), count, {"low": 0.6}, ("high", 300)),
        Block(([0.25, 0.25, 0.3], [0.75, 0.75, 0.301]), count // 2, {"low": 0.4, "high": 0.9}),
    ]
    parts = [
        skfem.MeshTet.init_tensor(*map(np.linspace, *each.corners, [each.count + 1] * 2 + [2]))
        for each in blocks
    ]
    starts = np.cumsum([0, *(each.nvertices for each in parts)])
    cells = np.vstack([each.t.T + start for each, start in zip(parts, starts, strict=False)])
    meshio.write_points_cells(
        folder / "blocks.vtu", np.vstack([k.p.T for k in parts]), [("tetra", cells)]
    )

    def face(z):
        return f'{{ where = "abs(z - {z}) < 1e-6" }}'

    emissivities = {0: 0.8, 0.5: 0.6, 0.3: 0.4, 0.301: 0.9}
    surfaces = ", ".join(f"{{ on = {face(z)}, emissivity = {e} }}" for z, e in emissivities.items())
    return (
        blocks,
        f"""
        mesh = {{ file = "blocks.vtu" }}
        material = [{{ conductivity = 5 }}]
        boundary = [{{ on = {face(-0.02)}, temperature = 1000 }},
                    {{ on = {face(0.52)}, temperature = 300 }}]
        enclosure = [{{ unit = "K", ambient = 400, surfaces = [{surfaces}] }}]
        [outputs]
        hot = {{ boundary_average = {face(0)} }}
        cooled = {{ boundary_average = {face(0.5)} }}
        between = {{ boundary_average = {face(0.3)} }}
    """,
    )


def mean_temperatures(folder, blocks):
    """CalculiX's answer for the outputs of `grey_blocks`."""
    write_deck(folder, blocks, 5, 400)
    found, means = run_deck(folder), []
    for name, block in zip(("HIGH0", "LOW1", "LOW2"), blocks, strict=True):
        grid = found["temp", name].reshape(block.count + 1, -1)
        means.append(np.trapezoid(np.trapezoid(grid)) / block.count**2)
    return means
