"""A geometry in place of a mesh: STEP, or a Gmsh script. Gmsh meshes it in a process of its own."""

import json
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from heatrb.common import progress
from heatrb.common.errors import InputError
from heatrb.mesh.files.gmsh import reading as gmsh
from heatrb.mesh.files.raw import RawMesh

_SCRIPT = Path(__file__).with_name("cad_mesher.py")
_SUFFIXES = (".step", ".stp", ".geo")
_COMMENT = re.compile(rb'("[^"]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
# What lets a script run a program, write a file, or read a script that does.
_COMMANDS = re.compile(
    rb"\b(System|SystemCall|NonBlockingSystemCall|OnelabRun|Include|Save|Print|Printf|DeleteFile"
    rb"|RenameFile|CreateDir|Plugin|ExternalProcess|MergeWithBoundingBox"
    rb'|Merge(?!\s*"[^"]*\.(?i:step|stp|brep|iges|igs)"\s*;))\b'
)


def is_geometry(path: Path | str) -> bool:
    return Path(path).suffix.lower() in _SUFFIXES


def mesh_geometry(data: bytes, path: Path, size: float | None) -> RawMesh:
    """Cells of second order whose edges are at most `size` long, in the geometry's own unit."""
    is_script = path.suffix.lower() == ".geo"
    if not is_script and not data.lstrip().startswith(b"ISO-10303"):
        raise InputError("it does not begin as a STEP file does. Export or copy it again.")
    if not is_script and b"END-ISO-10303" not in data[-4096:]:
        raise InputError("the STEP file is cut off. Export or copy it again.")
    if is_script and (found := _COMMANDS.search(_COMMENT.sub(rb"\1", data))):
        raise InputError(
            f"the script has the command {found[1].decode()}, which can run programs or write "
            "files, and a case runs no code. Remove it, or run Gmsh and name its .msh file."
        )
    if not find_spec("gmsh"):
        raise InputError(
            'this is a geometry, and meshing it needs Gmsh. Run: pip install "heatrb[cad]". Where '
            "Gmsh has no wheel, as on ARM Linux, mesh it in any program and name that file."
        )
    with tempfile.TemporaryDirectory() as folder, progress.task("Meshing the geometry"):
        target = Path(folder, "mesh.msh")
        words = [
            sys.executable,
            "-P",
            str(_SCRIPT),
            str(path.absolute()),
            str(target),
            repr(size or 0),
        ]
        done = subprocess.run(words, capture_output=True, check=False, stdin=subprocess.DEVNULL)
        if not (report := target.with_suffix(".json")).exists():
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"Gmsh has stopped on it ({last[:200] or f'status {done.returncode}'}). If a "
                "library is missing, install it; on Debian, libglu1-mesa, libxcursor1, libxft2 and "
                "libxinerama1 are needed. Otherwise heal the geometry, or export it again."
            )
        said = json.loads(report.read_bytes())
        if "error" in said:
            raise InputError(said["error"])
        raw = gmsh.read(target.read_bytes(), target)
    raw.notes += said["notes"]
    raw.cautions += said["cautions"]
    return raw
