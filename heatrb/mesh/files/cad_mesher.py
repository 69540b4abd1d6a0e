"""The program that meshes a geometry: `python cad_mesher.py SOURCE TARGET SIZE`.

It runs apart, since Gmsh may crash on a broken file. What it has to say goes into TARGET's .json.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

_AROUND_A_CIRCLE = 24  # cells of second order, which then miss the radius by about 1e-5 of it
_ACROSS = 12  # cells along the diagonal, without a size
_MOST_CELLS = 5e6


class _Refusal(Exception):
    """A fault that the message explains, with its remedy."""


def _join_and_name(gmsh: Any, said: dict[str, Any]) -> None:
    """Give touching solids common faces. Each solid becomes a region, and each face a boundary."""
    model = gmsh.model
    dimension = model.getDimension()
    parts = model.getEntities(dimension)
    labels = [model.getEntityName(*part).rstrip("/").rpartition("/")[2].strip() for part in parts]
    pieces = [[part] for part in parts]
    if len(parts) > 1 and model.occ.getEntities(dimension):
        pieces = model.occ.fragment(parts, [])[1]
        model.occ.synchronize()
    if len(listed := [piece for own in pieces for piece in own]) > len(set(listed)):
        said["cautions"].append(
            "Some solids overlap. The common part belongs to each of their regions, and takes the "
            "later material. Cut one solid from the other in the geometry."
        )
    regions: dict[str, list[int]] = {}
    for number, (label, own) in enumerate(zip(labels, pieces, strict=True), 1):
        is_named = label and not label.startswith(("Open CASCADE", "SOLID", "COMPOUND"))
        regions.setdefault(label if is_named else f"solid{number}", []).extend(k for _, k in own)
    for number, (name, tags) in enumerate(regions.items(), 1):
        model.addPhysicalGroup(dimension, sorted(set(tags)), number, name.replace('"', "'")[:120])
    for number, (_, tag) in enumerate(model.getEntities(dimension - 1), 1):
        model.addPhysicalGroup(dimension - 1, [tag], number)


def _mesh(gmsh: Any, source: Path, target: Path, size: float, said: dict[str, Any]) -> None:
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _AROUND_A_CIRCLE)
    gmsh.merge(str(source))  # unlike `open`, this reads no options from beside the file
    if (dimension := gmsh.model.getDimension()) < 2 and not gmsh.model.getPhysicalGroups():
        raise _Refusal("it has no solids and no surfaces. Export the bodies, and not only curves.")
    if not gmsh.model.getPhysicalGroups():
        _join_and_name(gmsh, said)
    box = gmsh.model.getBoundingBox(-1, -1)
    extents = sorted((high - low for low, high in zip(box[:3], box[3:], strict=True)), reverse=True)
    if not size and source.suffix.lower() != ".geo":
        size = math.hypot(*extents) / _ACROSS
    if size:
        solids = gmsh.model.occ.getEntities(dimension)
        measure = sum(gmsh.model.occ.getMass(*k) for k in solids) or math.prod(extents[:dimension])
        if (cells := 2.2 ** (dimension - 1) * measure / size**dimension) > _MOST_CELLS:
            raise _Refusal(
                f"with this size it would have about {cells:.0e} cells. The part is {extents[0]:g} "
                "long before any scale, and size is in the units after it. Raise size, or for "
                "millimetres set scale = 0.001."
            )
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeMin", size / 20)
    options = {"ElementOrder": 2, "HighOrderOptimize": 0, "MshFileVersion": 4.1, "Binary": 1}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(dimension)
    cells_made = [k for tags in gmsh.model.mesh.getElements(dimension)[1] for k in tags]
    if dimension > 1 and min(gmsh.model.mesh.getElementQualities(cells_made, "minSJ")) <= 0:
        gmsh.model.mesh.optimize("HighOrder")
    gmsh.write(str(target))


def main(source: str, target: str, size: str) -> None:
    import gmsh

    said: dict[str, Any] = {"notes": [], "cautions": []}
    gmsh.initialize(readConfigFiles=False)
    try:
        _mesh(gmsh, Path(source), Path(target), float(size), said)
    except _Refusal as refusal:
        said["error"] = str(refusal)
    except Exception as error:  # Gmsh raises no class of its own
        said["error"] = (
            f"Gmsh cannot mesh it: {str(error)[:300]}. Correct or heal the geometry, or try "
            "another size."
        )
    Path(target).with_suffix(".json").write_text(json.dumps(said), "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
