"""A case from Python objects. It is written out as a case file, and read like any other."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

import numpy as np
import tomlkit

from heatrb.case.document import MAX_NESTING
from heatrb.case.loading import Case, load_made
from heatrb.case.python_objects import law_table, write_mesh, write_table
from heatrb.common.errors import InputError, located
from heatrb.model.named_columns import column_names

Table: TypeAlias = Mapping[str, Any]
_NAME = "make_case"  # where a message has a file's name


class CaseTables(TypedDict, total=False):
    """The tables of a case file, as keywords."""

    title: str
    mesh: Any
    parameters: Table
    random: Table
    correlation: Sequence[Table]
    constants: Table
    tables: Table
    time: Table
    material: Sequence[Table]
    contact: Sequence[Table]
    boundary: Sequence[Table]
    shell: Sequence[Table]
    node: Sequence[Table]
    link: Sequence[Table]
    stream: Sequence[Table]
    enclosure: Sequence[Table]
    sensors: Table
    switches: Table
    outputs: Table
    model: Table
    method: Table
    statistics: Table
    design: Table
    units: Mapping[str, str]


def make_case(**tables: Unpack[CaseTables]) -> Case:
    """Make a case from the tables of a case file, with no file.

    A ``[table]`` is a dict, and a ``[[table]]`` a list of dicts. They are checked as a file's are,
    with the same messages. Paths are relative to the current folder.

    Parameters
    ----------
    **tables
        Any of these keywords.
    title : str
        The title of the report.
    mesh : dict, skfem.Mesh or meshio.Mesh
        A `rectangle` or a `box` with its `cells`, or a `file`. A mesh object may stand alone, or
        under `file` beside keys such as `scale`. Its named subdomains and boundaries are groups.
    parameters : dict
        The range of each design parameter, as ``(low, high)``.
    random : dict
        The law of each random input: a frozen `scipy.stats` distribution, a dict such as
        ``{"law": "normal", "mean": 1, "std": 0.1}``, or an array of measured values.
    correlation : list of dict
        Each has the names of two inputs under `between`, and a `value`.
    constants : dict
        Names for numbers and expressions.
    tables : dict
        Functions of one argument. Each is a DataFrame of two columns, or a dict with `points` or a
        `file`. A DataFrame may stand wherever a case names a `file` of columns.
    time : dict
        The `end` and the `initial` temperature. Without it the problem is steady.
    material : list of dict
        Each gives a `region` its `conductivity`, `capacity`, and `source` or `power`.
    contact : list of dict
        Each has a `resistance` `between` two regions.
    boundary : list of dict
        Each acts `on` facets, with a `temperature`, `flux`, `power`, `convection` or `radiation`.
    shell : list of dict
        Thin walls, each `on` facets and with a `thickness` and a `conductivity`.
    node : list of dict
        Temperatures without a mesh. Each has a `name`.
    link : list of dict
        Each has a `conductance` `between` two nodes.
    stream : list of dict
        Fluids that warm, each with a `name`, a `path`, an `inlet` and a `capacity_rate`.
    enclosure : list of dict
        Each has `surfaces` that radiate to each other, and a `unit`.
    sensors : dict
        Quantities that values can read, given as outputs are.
    switches : dict
        Thermostats, each with a `sensor` and two levels.
    outputs : dict
        The quantities of interest, such as ``{"chip": {"maximum": "chip"}}``.
    model : dict
        A plug-in or an outside program, in place of the heat tables.
    method : dict
        The settings of `heatrb.build`, such as `rtol` and `converge`.
    statistics : dict
        The `thresholds` and `quantiles` that a run reports.
    design : dict
        What `heatrb.optimize` seeks by default.
    units : dict
        Labels for the parameters, the outputs, "temperature" and "coordinates".

    Returns
    -------
    Case
        The case, as `heatrb.load_case` would give it. `Case.save` writes it out.

    Raises
    ------
    InputError
        If a table is wrong. The message names its key.

    Examples
    --------
    >>> import skfem
    >>> from scipy import stats
    >>> import heatrb
    >>> case = heatrb.make_case(
    ...     mesh=skfem.MeshTri().refined(3),
    ...     random={"k": stats.uniform(1, 1)},
    ...     material=[{"conductivity": "k", "source": 10}],
    ...     boundary=[{"temperature": 0}],
    ...     outputs={"hottest": {"maximum": "all"}},
    ... )
    >>> case.model.evaluate({}, [[1.0]]).round(2).tolist()
    [[0.73]]
    """
    folder = Path(tempfile.mkdtemp(prefix="heatrb-"))
    try:
        with located(_NAME):
            document = _plain(_with_short_forms(dict(tables)), (), folder)
        (folder / "case.toml").write_text(tomlkit.dumps(document), "utf-8")
        case = load_made(folder / "case.toml", _NAME)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(case, _remove, folder, os.getpid())
    return case


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker
        shutil.rmtree(folder, ignore_errors=True)


def _with_short_forms(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables with each object that stands alone put into the table that it means."""
    if not isinstance(tables.get("mesh", {}), Mapping | None):
        tables["mesh"] = {"file": tables["mesh"]}
    if isinstance(functions := tables.get("tables"), Mapping):
        tables["tables"] = {
            name: own
            if isinstance(own, Mapping)
            else {"file" if column_names(own) else "points": own}
            for name, own in functions.items()
        }
    if isinstance(laws := tables.get("random"), Mapping):
        tables["random"] = {name: law_table(name, law) for name, law in laws.items()}
    return tables


def _plain(value: Any, path: tuple[str, ...], folder: Path) -> Any:
    """A value as TOML can hold it. An object under a key for a file is written into the folder."""
    key = ".".join(path)
    if len(path) > MAX_NESTING:
        raise InputError(f"{path[0]}: it nests deeper than {MAX_NESTING} levels. Flatten it.")
    if _names_a_file(path):
        if isinstance(value, str | os.PathLike):
            return Path(value).absolute().as_posix()
        with located(key):
            return (write_mesh if path[0] == "mesh" else write_table)(value, folder)
    if path == ("model", "python") and isinstance(value, str) and ":" in value:
        file, _, name = value.rpartition(":")
        return f"{Path(file).absolute().as_posix()}:{name}"
    if isinstance(value, Mapping):
        given = ((str(name), each) for name, each in value.items() if each is not None)
        return {name: _plain(each, (*path, name), folder) for name, each in given}
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        return _plain(np.asarray(value).tolist(), path, folder)
    if isinstance(value, list | tuple | range):
        return [_plain(each, (*path, "*"), folder) for each in value]
    if isinstance(value, str | bool | int | float):
        return value
    raise InputError(
        f"{key.replace('.*', '')}: a case cannot hold {value!r:.60}. Give a number, or an "
        'expression as text, such as "2 * x".'
    )


def _names_a_file(path: tuple[str, ...]) -> bool:
    is_of_a_command = path[:3] in (("model", "command", "templates"), ("model", "command", "files"))
    return (
        path in (("mesh", "file"), ("mesh", "facets"))
        or (len(path) == 3 and path[0] in ("tables", "random") and path[2] == "file")
        or (len(path) == 4 and is_of_a_command)
    )
