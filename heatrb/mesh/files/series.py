"""A field over time, as ParaView's collection of VTU files."""

from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from heatrb.common.arrays import Floats
from heatrb.common.files import writing
from heatrb.mesh.files import write_vtu
from heatrb.mesh.mesh import Mesh


def write_series(
    path: Path, mesh: Mesh, name: str, frames: Iterable[tuple[float, Floats]]
) -> tuple[Path, Floats]:
    """Write (time, values) frames. Returns the collection's path and the last frame's values.

    For the path a.vtu, the files are a.pvd and a folder a-steps.
    """
    index, folder = path.with_suffix(".pvd"), path.with_name(f"{path.stem}-steps")
    root = Element("VTKFile", type="Collection", version="1.0")
    collection = SubElement(root, "Collection")
    with writing(folder):
        folder.mkdir(exist_ok=True)
    for number, (time, values) in enumerate(frames):
        write_vtu(file := folder / f"{number:04}.vtu", mesh, {name: values})
        SubElement(collection, "DataSet", timestep=repr(time), file=f"{folder.name}/{file.name}")
    with writing(index):
        index.write_bytes(tostring(root, "utf-8", xml_declaration=True))
    return index, values
