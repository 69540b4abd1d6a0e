"""A new case file made from an old one, with its comments and its order kept."""

import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit

from heatrb.case.document import with_forward_slashes
from heatrb.case.loading import Case
from heatrb.case.saving import copy_beside, copy_modules
from heatrb.common.files import write_atomically, writing
from heatrb.forms.random_fields import FieldWeights
from heatrb.model.abilities import Adaptivity
from heatrb.model.command.files import name_in_run, named_files
from heatrb.model.traits import traits_of


def save_case(case: Case, path: Path) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    document = moved_document(case, path.parent, with_copies=True)
    copy_modules(case, list(traits_of(case.model).source.files), path.parent)
    write_atomically(path, _saved(document))


def moved_document(case: Case, folder: Path, *, with_copies: bool = False) -> Any:
    """The case, to be saved in this folder. It still finds the files that it names."""
    document: Any = tomlkit.parse(with_forward_slashes(case.text))

    def moved(name: str) -> str:
        path = (case._path.parent / name.replace("\\", "/")).resolve()
        if with_copies or (case._is_made and path.is_relative_to(case._path.parent.resolve())):
            return copy_beside(path, folder)
        try:
            return Path(os.path.relpath(path, folder.resolve())).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()

    named = (*document.get("tables", {}).values(), *document.get("random", {}).values())
    for table in (document.get("mesh"), *named):
        for key in ("file", "facets") if isinstance(table, dict) else ():
            if key in table:
                table[key] = moved(table[key])
    if "python" in (model := document.get("model", {})):
        file, _, name = model["python"].rpartition(":")
        model["python"] = f"{moved(file)}:{name}"
    if command := model.get("command"):
        _move_command(command, moved)
    return document


def _saved(document: Any) -> bytes:
    """tomlkit can misplace a key in an unusual layout. The comments are then given up."""
    text, meant = tomlkit.dumps(document), document.unwrap()
    with suppress(tomllib.TOMLDecodeError):
        if (found := tomllib.loads(text)) == meant and list(found.get("random", ())) == list(
            meant.get("random", ())
        ):
            return str(text).encode()
    return str(tomlkit.dumps(meant)).encode()


def _move_command(command: Any, moved: Callable[[str], str]) -> None:
    """A file that moves would lose its path in a run, so it is then given under its name."""
    for name, path in command.get("templates", {}).items():
        command["templates"][name] = moved(path)
    if files := named_files(command.get("files", [])):
        command["files"] = tomlkit.inline_table()
        command["files"].update({name: moved(path) for name, path in files.items()})
    if "/" in (program := command["run"][0]) and name_in_run(program) not in files:
        command["run"][0] = program if Path(program).is_absolute() else moved(program)


def adapted_case(case: Case, adaptivity: Adaptivity, folder: Path, mesh_file: str) -> bytes:
    """The case on an adapted mesh, which is saved in its final units."""
    document = moved_document(case, folder)
    mesh = document["mesh"]
    mesh["file"] = mesh_file
    if case._tables.mesh and case._tables.mesh.order == 2:  # which a geometry has unasked
        mesh["order"] = 2
    for key in ("rectangle", "box", "cells", "refine", "scale", "merge", "facets", "size"):
        mesh.pop(key, None)
    document.get("method", {}).pop("levels", None)
    places = adaptivity.output_places()
    places |= {
        name.rpartition("@")[0]: own
        for name, own in places.items()
        if name not in document["outputs"]
    }
    for name, entry in document["outputs"].items():
        for key, place in places[name].items():
            if isinstance(place, dict):
                entry[key].update(place)
            else:
                entry[key] = place
            entry.pop("cell", None)
    return _saved(document)


def calibrated_case(
    case: Case, fitted: Collection[str], folder: Path, sample_file: str, method: Mapping[str, bool]
) -> bytes:
    """The case with the fitted inputs drawn by whole rows from their posterior sample.

    It gets the keys `method` in the table of that name.
    """
    document = moved_document(case, folder)
    if method:
        document.setdefault("method", tomlkit.table()).update(method)
    laws = document.setdefault("random", tomlkit.table())
    for name, law in case.model.random.items():
        if name in fitted and "field" in laws.get(name, {}):
            laws[name]["file"] = sample_file
        elif name in fitted and isinstance(law, FieldWeights):  # which a plug-in declares
            entry, field = tomlkit.inline_table(), law.field
            entry.update(field=field.kernel, length=field.length, terms=field.terms)
            entry["file"], laws[name] = sample_file, entry
        elif name in fitted:
            entry = tomlkit.inline_table()
            entry.update(law="data", file=sample_file, column=name)
            laws[name] = entry
    pairs = document.get("correlation", [])
    for k in reversed(range(len(pairs))):  # the rows hold these now
        if pairs[k]["between"][0] in fitted:
            del pairs[k]
    return _saved(document)
