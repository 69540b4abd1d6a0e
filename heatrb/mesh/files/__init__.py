"""Reading and writing mesh files.

Each format's reader returns a `RawMesh`: the file's elements as they stand. `assemble` then makes
simplices and groups of them, in one way for every format.
"""

from heatrb.mesh.files.reading import read_mesh
from heatrb.mesh.files.vtk.writing import vtu_bytes, write_vtu

__all__ = ["read_mesh", "vtu_bytes", "write_vtu"]
