"""The cases that ship with the package."""

import tomllib
from pathlib import Path

from heatrb.common.errors import InputError, suggest
from heatrb.common.files import write_atomically, writing

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them; in a checkout they lie beside the package.
_CASES = (_PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent) / "cases"


def examples() -> dict[str, str]:
    """The names of the examples, each with the comment on its first line."""
    paths = sorted(_CASES.glob("*.toml"))
    return {p.stem: p.read_text("utf-8").partition("\n")[0].lstrip("# ") for p in paths}


def example_path(name: str) -> Path:
    if name not in examples():
        raise InputError(f"unknown example '{name}'. {suggest(name, examples())}")
    return _CASES / f"{name}.toml"


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy a case with its mesh and code, side by side. The case comes first in the result."""
    text = example_path(name).read_text("utf-8")
    files = {f"{name}.toml": text.replace("../meshes/", "").encode()}
    document = tomllib.loads(text)
    model = document.get("model", {})
    command = model.get("command", {})
    named = [document.get("mesh", {}).get("file"), model.get("python", "").partition(":")[0]]
    named += [each.get("file") for each in document.get("tables", {}).values()]
    for relative in filter(
        None, [*named, *command.get("templates", {}).values(), *command.get("files", [])]
    ):
        for path in (_CASES / relative, (_CASES / relative).with_suffix(".geo")):
            if path.exists():
                files[path.name] = path.read_bytes()
    for file, data in files.items():
        if (path := folder / file).exists() and not (path.is_file() and path.read_bytes() == data):
            raise InputError(f"{path} exists, and is left as it is. Name another folder.")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for file, data in files.items():
        write_atomically(folder / file, data)
    return [folder / file for file in files]
