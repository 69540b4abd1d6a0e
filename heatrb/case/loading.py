"""A case file, as a model with its settings."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from heatrb.case import plugins
from heatrb.case.case_model import CaseModel
from heatrb.case.commands import command_model
from heatrb.case.document import read_document
from heatrb.case.heat import (
    base_mesh,
    check_axisymmetry,
    heat_problem,
    mesh_cautions,
    mesh_from_file,
)
from heatrb.case.lookup_tables import read_rows
from heatrb.case.schema import CaseFile, StatisticsTable
from heatrb.case.unit_checks import clashing_scales, size_cautions
from heatrb.case.values import ValueReader
from heatrb.case.variables import Variables, read_variables
from heatrb.common import progress
from heatrb.common.errors import InputError, caution, located, suggest
from heatrb.common.schema import checked
from heatrb.control_variates.settings import Settings
from heatrb.heat.cautions import heat_cautions
from heatrb.heat.model import HeatModel
from heatrb.heat.terms.temperature import passes_over_axis
from heatrb.mesh.archive import pack_mesh, unpack_mesh
from heatrb.model.abilities import TimeGrid
from heatrb.model.failing import with_policy
from heatrb.model.protocol import Model
from heatrb.model.traits import Source, traits_of

_Value = TypeVar("_Value")

# What a built folder keeps of its case.
CASE_COPY, MESH_COPY, CAUTIONS, STEPS = "case.toml", "mesh.npz", "cautions.json", "steps.json"
OFF_AXIS = "off-axis"  # an empty file, which a copy lacks if its build fixed the axis too


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A checked case, as `heatrb.load_case` and `heatrb.make_case` return it.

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
        The [units] table, with labels for parameters, outputs, "temperature" and "coordinates".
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
    _values: ValueReader | None = field(
        default=None, repr=False
    )  # the reader of a heat case's values

    _is_made: bool = field(default=False, repr=False)  # in Python, so its files do not last

    def __repr__(self) -> str:
        model = self.model
        parts = {
            "parameters": model.parameters,
            "random inputs": model.random,
            "outputs": model.outputs,
        }
        return "\n".join(
            [self.title, *(f"{k}: {', '.join(own) or 'none'}" for k, own in parts.items())]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a case file that gives the same answers, with copies of its files beside it.

        Parameters
        ----------
        path : str or path
            The TOML file to write. Its folder is made if need be.

        Raises
        ------
        InputError
            If a file that the case needs would replace another one there.
        """
        from heatrb.case.rewriting import save_case

        save_case(self, Path(path))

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
        traits = traits_of(self.model)
        adaptivity = traits.levels.adaptivity if traits.levels else None
        if self._values is None or adaptivity is None:
            raise InputError("only a heat case can move to another mesh file.")
        mesh = mesh_from_file(Path(path), self._tables)
        with located(path):
            check_axisymmetry(self._tables, mesh)
            model, said = adaptivity.on_mesh(mesh)
            values = ValueReader(self._tables, mesh.dimension, self._values.tables, Path(path))
            for text in mesh_cautions(mesh, self._tables, values) + said:
                caution(f"{Path(path).name}: {text}")
        return traits.rewrap(model)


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
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"load_case takes a file's path, and not a {type(path).__name__}. For a case's tables "
            "in a dict, call heatrb.make_case(**tables)."
        )
    return _load(Path(path), is_copy=False)


def load_made(path: Path, name: str) -> Case:
    """A case that was written from Python objects. Messages give `name` in place of its path."""
    return replace(_load(path, is_copy=False, name=Path(name)), _is_made=True)


def load_copy(folder: Path) -> Case:
    """The case from the files that `source_files` gave."""
    return _load(folder / CASE_COPY, is_copy=True)


def source_files(model: Model) -> Mapping[str, bytes]:
    """Files from which the model can be made again; none unless it came from a case."""
    traits = traits_of(model)
    files = traits.source.files
    return {**files, STEPS: traits.history.grid.pack()} if files and traits.history else files


def copied_grid(folder: Path) -> TimeGrid | None:
    """The time steps that the copy of a case in this folder has chosen."""
    return TimeGrid.unpack((folder / STEPS).read_bytes()) if (folder / STEPS).is_file() else None


def on_grid(model: Model, grid: TimeGrid | None) -> Model:
    """A model in time on steps that an earlier run chose, with the cautions of that choice."""
    traits = traits_of(model)
    if traits.history is None or grid is None:
        return model
    for text in grid.cautions:
        caution(text)
    return traits.rewrap(traits.history.with_grid(grid))


def _load(path: Path, *, is_copy: bool, name: Path | None = None) -> Case:
    """Load a case. A copy in a built folder takes its mesh, data and steps from beside it."""
    with located(name or path), progress.task("Reading the case"):
        text, tables = read_document(path)
        settings = checked(Settings, tables.method, "method")
        variables, data = read_variables(tables, path.parent, is_copy)
        files, values = {CASE_COPY: text.encode(), **data}, None
        if tables.model is not None:
            model = _plug_in(tables, variables, path.parent, is_copy, files)
        else:
            model, values = _heat_model(
                tables, variables, (path.parent, name or path), is_copy, settings, files
            )
        with located("method.on_failure"):
            model = with_policy(model, settings.on_failure)
        if is_copy:
            model = on_grid(model, copied_grid(path.parent))
        outputs = list(dict.fromkeys([*model.outputs, *tables.outputs]))
        _check_names(tables.statistics.thresholds, outputs, "statistics.thresholds")
        quantities = ["temperature", "time"] if tables.time else ["temperature"]
        others = [*quantities, "coordinates", *tables.tables, *model.random]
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
        values,
    )


def _for_each_time(given: Mapping[str, _Value], model: Model) -> dict[str, _Value]:
    """Settings by output, with those of an output that lists times repeated for each time."""
    timed = model.outputs if traits_of(model).history else ()
    bases = {name: name.rpartition("@")[0] for name in timed}
    return {name: given[base] for name, base in bases.items() if base in given} | dict(given)


def _heat_model(
    tables: CaseFile,
    variables: Variables,
    place: tuple[Path, Path],
    is_copy: bool,
    settings: Settings,
    files: dict[str, bytes],
) -> tuple[Model, ValueReader]:
    """The model, and the reader of its values. `files` gains those that the model needs.

    `place` is the case's folder, and its name in messages.
    """
    (folder, path), from_file = place, bool(tables.mesh and tables.mesh.file is not None)
    mesh = unpack_mesh(folder / MESH_COPY) if from_file and is_copy else base_mesh(tables, folder)
    rows, of_tables = read_rows(tables.tables, folder, tables.units, is_copy)
    values = ValueReader(tables, mesh.dimension, rows, path, {*mesh.regions, *mesh.boundaries})
    # A built folder remembers what the checks said, so opening it takes no set-up.
    is_checked = is_copy and (folder / CAUTIONS).exists()
    said = (
        json.loads((folder / CAUTIONS).read_bytes())
        if is_checked
        else mesh_cautions(mesh, tables, values)
    )
    for text in said:  # first, as they may explain an error
        caution(text)
    model = HeatModel(heat_problem(tables, mesh, values, variables, settings), Source(files))
    if clash := clashing_scales(model.problem, tables.units):
        if not is_copy:
            raise InputError(clash)
        caution(clash)
    if passes_over_axis(model.problem):
        if is_copy and not (folder / OFF_AXIS).exists():
            caution(
                f"{folder.parent} was built by a version that fixed the temperature on the axis "
                "too, so its answers are wrong. Build again."
            )
        files[OFF_AXIS] = b""
    for text in (
        () if is_checked else heat_cautions(model.checked()) + size_cautions(model.problem, tables)
    ):
        caution(text)
        said.append(text)
    files |= of_tables | {CAUTIONS: json.dumps(said).encode()}
    if from_file:
        files[MESH_COPY] = pack_mesh(mesh)
    return model, values


def _plug_in(
    tables: CaseFile, variables: Variables, folder: Path, is_copy: bool, files: dict[str, bytes]
) -> Model:
    """The model that [model] names, wrapped with its files and its policy for failed runs."""
    table, (parameters, random, _) = tables.model, variables
    assert table is not None
    if table.python is None:
        plugins.refuse_fields(random)
    if table.command is not None:
        found = command_model(table, folder, is_copy, parameters, random)
    elif table.python is None:
        found = plugins.outside_model(table, parameters, random)
    else:
        path, name = plugins.python_target(table, folder)
        path = folder / path.name if is_copy else path
        found = plugins.python_model(table, path, name, parameters, random)
    source = Source({**files, **found.files}, found.outside_needs)
    model = CaseModel(found.model, source, found.stamp, found.random)
    with located("model.on_failure"):
        return with_policy(model, table.on_failure)


def _check_names(given: Mapping[str, object], known: list[str], key: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{key}.{name}: unknown name. {suggest(name, known)}")
