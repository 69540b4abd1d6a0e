"""The [model.command] table. Its templates and files travel with a built folder."""

import json
from collections.abc import Collection
from pathlib import Path

from heatrb.case.plugins import PlugIn
from heatrb.case.schema import ModelTable
from heatrb.common.digest import digest
from heatrb.common.errors import InputError, located
from heatrb.model.command.files import name_in_run, read_file
from heatrb.model.command.model import CommandModel
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace

SCRIPTS, MODES = "scripts.json", "modes.json"
_SCRIPT_ENDINGS = (".py", ".sh", ".pl", ".m", ".jl", ".r", ".tcl", ".bat", ".cmd", ".ps1", ".js")


def command_model(
    table: ModelTable, folder: Path, is_copy: bool, parameters: ParameterSpace, random: RandomInputs
) -> PlugIn:
    """A copy keeps each template and file under the name that it has in a run."""
    command = table.command
    assert command is not None
    if table.outputs is not None and table.outputs != list(command.read):
        raise InputError("model.outputs: the keys of read name the outputs. Remove this key.")
    given = {"templates": command.templates, "files": command.files}
    copies = {
        key: {name: f"{key}/{name_in_run(name)}" for name in own} for key, own in given.items()
    }
    paths = copies if is_copy else given
    with located("model.command"):
        scripts = (
            read_file(folder, SCRIPTS) if is_copy else _scripts(command.run, folder, command.files)
        )
        model = CommandModel(
            command.run,
            parameters,
            random,
            read=command.read,
            templates=paths["templates"],
            files=paths["files"],
            timeout=command.timeout,
            folder=folder,
            identity=digest(table.identity, scripts),
        )
        if is_copy and (folder / MODES).is_file():
            kept = json.loads(read_file(folder, MODES))
            model._modes = {name: kept.get(name, 0) & 0o777 | 0o600 for name in model._modes}
        sources = {
            copy: read_file(folder, paths[key][name])
            for key in given
            for name, copy in copies[key].items()
        }
    program = (
        [] if name_in_run(command.run[0]) in command.files else [f"the program {command.run[0]}"]
    )
    needs = program + [word for word in json.loads(scripts) if word != command.run[0]]
    return PlugIn(
        model, sources | {SCRIPTS: scripts, MODES: json.dumps(model._modes).encode()}, needs.copy
    )


def _scripts(run: list[str], folder: Path, files: Collection[str]) -> bytes:
    """Hashes of those that the command names outside the run's folder, so that an edit is seen."""
    found = {}
    for k, word in enumerate(run):
        if not word.lower().endswith(_SCRIPT_ENDINGS) or name_in_run(word) in files:
            continue
        if (folder / word).is_file():
            if k and not Path(word).is_absolute():
                raise InputError(f'run: a run has a folder of its own. Add files = ["{word}"].')
            found[word] = digest(read_file(folder, word))
    return json.dumps(found).encode()
