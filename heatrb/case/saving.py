"""Writing a case out, with copies of the files that it names."""

import re
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from heatrb.common.errors import InputError
from heatrb.common.files import writing
from heatrb.mesh.files.text import load

if TYPE_CHECKING:
    from heatrb.case.loading import Case

# How XDMF, Abaqus and Gmsh's scripts name a file of their own.
_NAMED = re.compile(
    rb'([^\s<>"]+\.(?:h5|hdf5?)):|^\s*\*incl\w*\s*,\s*input\s*=\s*"?([^"\r\n]+?)"?\s*$'
    rb'|(?:Merge|ShapeFromFile)\W+([^"\n]+)"',
    re.IGNORECASE | re.MULTILINE,
)


def copy_beside(source: Path, folder: Path, name: str | None = None) -> str:
    """Copy a file into a folder, with those that it includes, and return its name there."""
    target = folder / (name or source.name)
    if target.exists() and not (target.is_file() and target.read_bytes() == source.read_bytes()):
        raise InputError(f"{target} exists, and is left as it is. Save into another folder.")
    if not target.exists():
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, target)
        is_including = source.suffix.lower() in (".xdmf", ".xmf", ".inp", ".geo")
        for match in _NAMED.finditer(load(source)) if is_including else ():
            own = Path(match[match.lastindex or 0].decode(errors="replace").replace("\\", "/"))
            if not own.is_absolute() and ".." not in own.parts and (source.parent / own).is_file():
                copy_beside(source.parent / own, target.parent, own.as_posix())
    return target.name


def copy_modules(case: "Case", names: list[str], folder: Path) -> None:
    """Copy those of a plug-in's files that lie beside its code."""
    if (table := case._tables.model) and table.python:
        home = (case._path.parent / table.python.rpartition(":")[0]).parent
        for name in names:
            if name != "case.toml" and (home / name).is_file():
                copy_beside(home / name, folder, name)
