"""A case file, as a model with its settings."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from heatrb.case import plugins
from heatrb.case.commands import command_model
from heatrb.case.document import read_document
from heatrb.case.heat import base_mesh, check_depth, heat_problem, mesh_cautions, mesh_from_file
from heatrb.case.rows import read_rows
from heatrb.case.schema import CaseFile, StatisticsTable
from heatrb.case.values import Values
from heatrb.case.variables import Variables, read_variables
from heatrb.common.errors import InputError, caution, located, suggest
from heatrb.common.schema import checked
from heatrb.heat.cautions import heat_cautions
from heatrb.heat.model import HeatModel
from heatrb.heat.transient import TransientModel, heat_model
from heatrb.mesh.archive import pack_mesh, unpack_mesh
from heatrb.model.failing import continue_on_failure
from heatrb.model.protocol import Model
from heatrb.rb.settings import Settings

_Value = TypeVar("_Value")

# What a built folder keeps of its case.
CASE_COPY, MESH_COPY, CAUTIONS, STEPS = "case.toml", "mesh.npz", "cautions.json", "steps.json"


@dataclass(frozen=True, eq=False)
class Case:
    """A checked case file, as `heatrb.load_case` returns it.

    ``heatrb.build(case)`` uses the settings of the case, and ``heatrb.build(case.model)`` uses the
    defaults.

    Attributes
    ----------
    model : Model
        The heat model or the plug-in that the file describes.
    settings : Settings
        The keys of the [method] table as attributes, with defaults filled in.
    title : str
        The title of the report. The default is the file's name without its extension.
    units : dict of str to str
        The [units] table, with labels for parameters, outputs and "temperature".
    statistics : StatisticsTable
        The keys of the [statistics] table as attributes. They say what ``heatrb run`` computes.
    text : str
        The text of the file.
    """

    model: Model
    settings: Settings
    title: str
    units: Mapping[str, str]
    statistics: StatisticsTable
    text: str = field(repr=False)
    _tables: CaseFile = field(repr=False)
    _path: Path = field(repr=False)

    def on_mesh(self, path: str | os.PathLike[str]) -> Model:
        """Set the heat problem of this case up on another mesh.

        Parameters
        ----------
        path : str or path
            A mesh file of the same shape, with the same groups. The case's `scale` and `merge`
            apply to it.

        Returns
        -------
        Model
            The model on that mesh. The case itself is not changed.

        Raises
        ------
        InputError
            If this is no heat case, or the file cannot be read or does not fit the problem.
        """
        if not isinstance(self.model, HeatModel) or self._tables.mesh is None:
            raise InputError("only a heat case can move to another mesh file.")
        mesh = mesh_from_file(Path(path), self._tables)
        with located(path):
            check_depth(self._tables, mesh)
            model = self.model.on_mesh(mesh)
            values = Values(self._tables, mesh.dimension, model.problem.tables, Path(path))
            for text in mesh_cautions(mesh, self._tables, values) + heat_cautions(model):
                caution(f"{Path(path).name}: {text}")
        return model


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file, check it, and set up its model.

    If the file has a ``[model] python`` key, this runs the code that it names. One with a
    ``[model.command]`` table runs that program when the model is used. No other key runs code.

    Parameters
    ----------
    path : str or path
        The TOML file. Mesh and Python files that it names are found relative to its folder.

    Returns
    -------
    Case
        The model with its settings, for `heatrb.build` or `heatrb.refine`.

    Raises
    ------
    InputError
        If the file, or one that it names, is missing or wrong. The message says where.

    Examples
    --------
    >>> from pathlib import Path
    >>> import heatrb
    >>> _ = Path("wall.toml").write_text('''
    ... mesh = { rectangle = [[0, 0], [1, 1]], cells = [4, 4] }
    ... parameters = { power = [1, 10] }
    ... random = { k = { law = "uniform", low = 1, high = 2 } }
    ... material = [{ conductivity = "k", source = "power" }]
    ... boundary = [{ temperature = 0 }]
    ... outputs = { hottest = { maximum = "all" } }
    ... method = { rtol = 0.01 }
    ... ''')
    >>> case = heatrb.load_case("wall.toml")
    >>> case.title, list(case.model.outputs), case.settings.rtol
    ('wall', ['hottest'], 0.01)
    """
    return _load(Path(path), is_copy=False)


def load_copy(folder: Path) -> Case:
    """The case from the files that `source_files` gave."""
    return _load(folder / CASE_COPY, is_copy=True)


def source_files(model: Model) -> Mapping[str, bytes]:
    """Files from which the model can be made again; none unless it came from a case."""
    files: dict[str, bytes] = vars(model).get("_source_files", {})
    return (
        files | {STEPS: model.packed_plan()}
        if files and isinstance(model, TransientModel)
        else files
    )


def for_tolerance(model: Model, settings: Settings) -> Model:
    """A model in time takes finer steps, if the tolerance is tighter than that of its case."""
    if not isinstance(model, TransientModel):
        return model
    if settings.rtol >= model.time.rtol and settings.atol >= model.time.atol:
        return model
    return _with_sources(model.with_time(rtol=settings.rtol, atol=settings.atol, plan=None), model)


def with_stored_steps(model: Model, folder: Path, *, only_if_alike: bool) -> Model:
    """A model in time takes the steps that the copy of a case in this folder has chosen."""
    if not isinstance(model, TransientModel) or not (folder / STEPS).is_file():
        return model
    with suppress(ValueError, TypeError, KeyError):  # a damaged file, which is written anew
        packed = (folder / STEPS).read_bytes()
        return _with_sources(model.with_packed_plan(packed, only_if_alike=only_if_alike), model)
    return model


def _with_sources(model: Model, original: Model) -> Model:
    vars(model)["_source_files"] = vars(original).get("_source_files", {})
    return model


def _load(path: Path, *, is_copy: bool) -> Case:
    with located(path):
        text, tables = read_document(path)
        settings = checked(Settings, tables.method, "method")
        variables, data = read_variables(tables, path.parent, is_copy)
        model, files = _model(tables, variables, path, is_copy, settings)
        vars(model)["_source_files"] = {CASE_COPY: text.encode(), **data, **files}
        if is_copy:
            model = with_stored_steps(model, path.parent, only_if_alike=False)
        outputs = list(dict.fromkeys([*model.outputs, *tables.outputs]))
        _check_names(tables.statistics.thresholds, outputs, "statistics.thresholds")
        others = ["temperature", *["time"] * bool(tables.time), *tables.tables, *model.random]
        _check_names(tables.units, [*model.parameters, *outputs, *others], "units")
        with located("method.trial"):
            for mu in settings.trial or []:
                model.parameters.point(mu)
    title = tables.title or path.stem
    thresholds = _for_each_time(tables.statistics.thresholds, model)
    thresholds = {name: found for name, found in thresholds.items() if name in model.outputs}
    statistics = tables.statistics.model_copy(update={"thresholds": thresholds})
    return Case(
        model,
        settings,
        title,
        _for_each_time(tables.units, model),
        statistics,
        text,
        tables,
        path.absolute(),
    )


def _for_each_time(given: Mapping[str, _Value], model: Model) -> dict[str, _Value]:
    """What is given for an output with a list of times holds at each of them."""
    bases = {
        name: name.rpartition("@")[0] for name in model.outputs if isinstance(model, TransientModel)
    }
    return {name: given[base] for name, base in bases.items() if base in given} | dict(given)


def _model(
    tables: CaseFile, variables: Variables, path: Path, is_copy: bool, settings: Settings
) -> tuple[Model, dict[str, bytes]]:
    folder = path.parent
    parameters, random, fields = variables
    if tables.mesh is not None:
        from_file = tables.mesh.file is not None
        if from_file and is_copy:
            mesh = unpack_mesh(folder / MESH_COPY)
        else:
            mesh = base_mesh(tables, folder)
        rows, files = read_rows(tables.tables, folder, tables.units, is_copy)
        values = Values(tables, mesh.dimension, rows, path)
        # A built folder remembers what the checks said, so opening it takes no set-up.
        is_checked = is_copy and (folder / CAUTIONS).exists()
        said = (
            json.loads((folder / CAUTIONS).read_bytes())
            if is_checked
            else mesh_cautions(mesh, tables, values)
        )
        for text in said:  # first, as they may explain an error
            caution(text)
        model = heat_model(heat_problem(tables, mesh, values, variables, settings))
        for text in () if is_checked else heat_cautions(model.checked()):
            caution(text)
            said.append(text)
        files[CAUTIONS] = json.dumps(said).encode()
        return model, files | ({MESH_COPY: pack_mesh(mesh)} if from_file else {})
    assert tables.model is not None
    if fields:
        raise InputError(f"random.{next(iter(fields))}: a field needs a [mesh]. Use scalar laws.")
    if tables.model.command is not None:
        plug_in, files = command_model(tables.model, folder, is_copy, parameters, random)
    elif tables.model.python is None:
        plug_in, files = plugins.outside_model(tables.model, parameters, random), {}
    else:
        path, name = plugins.python_target(tables.model, folder)
        path = folder / path.name if is_copy else path
        plug_in, files = plugins.python_model(tables.model, path, name, parameters, random)
    if tables.model.on_failure == "continue":
        with located("model.on_failure"):
            return continue_on_failure(plug_in), files
    return plug_in, files


def _check_names(given: Mapping[str, object], known: list[str], key: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{key}.{name}: unknown name. {suggest(name, known)}")
