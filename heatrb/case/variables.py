"""A case's parameters and random inputs. Measurements from files travel with a built folder."""

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from heatrb.case.fitting import fit_law, fits_badly
from heatrb.case.laws import DataTable, FieldTable, read_input
from heatrb.case.schema import CaseFile
from heatrb.case.tables.columns import read_columns
from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError, caution, located
from heatrb.model.empirical import POSTERIOR, Discrete, Measured, Records
from heatrb.model.function import declare
from heatrb.model.inputs import Law, NormalVector, RandomInputs
from heatrb.model.parameters import ParameterSpace

DATA_COPY = "data.json"
_CHANCE = 0.01  # that independent columns are taken for correlated ones
_MOST_COMPARED = 30  # columns of one file


class Variables(NamedTuple):
    """A case's parameters and random inputs, with the tables of those that are fields."""

    parameters: ParameterSpace
    random: RandomInputs
    fields: dict[str, FieldTable]


def read_variables(
    tables: CaseFile, folder: Path, is_copy: bool
) -> tuple[Variables, dict[str, bytes]]:
    """The variables of a case, and the file that keeps their measurements."""
    for table in ("parameters", "random"):
        for name in getattr(tables, table):
            if not name.isidentifier():
                raise InputError(f"{table}.{name}: use letters, digits and _, a letter first.")
    laws = {name: read_input(entry, f"random.{name}") for name, entry in tables.random.items()}
    fields = {name: entry for name, entry in laws.items() if isinstance(entry, FieldTable)}
    pairs = [((entry.between[0], entry.between[1]), entry.value) for entry in tables.correlation]
    if len(dict(pairs)) < len(pairs):
        raise InputError("correlation: a pair of inputs is given twice. Keep one entry.")
    by_file: dict[str, dict[str, DataTable | FieldTable]] = {}
    for name, entry in laws.items():
        if isinstance(entry, DataTable | FieldTable) and entry.file is not None:
            file = os.path.normpath(entry.file.replace("\\", "/"))
            by_file.setdefault(file, {})[name] = entry
    laws |= {name: NormalVector(entry.terms) for name, entry in fields.items()}
    kept = json.loads((folder / DATA_COPY).read_bytes()) if is_copy and by_file else {}
    for file, entries in by_file.items():
        if not is_copy:
            kept |= _read(folder / file, entries, tables.units)
        own = {name: np.array(kept[name], dtype=float) for name in entries}
        laws |= _measured_laws(Path(file).name, entries, own)
        fitted = {k: own[k][:, 0] for k, entry in entries.items() if _fit_of(entry)}
        _warn_of_lost_correlation(fitted, {frozenset(pair) for pair, _ in pairs})
    ranges = {name: (*entry.range, entry.scale) for name, entry in tables.parameters.items()}
    files = {DATA_COPY: json.dumps(kept).encode()} if by_file else {}
    return Variables(*declare(ranges, laws, dict(pairs)), fields), files


def _fit_of(entry: DataTable | FieldTable) -> str | None:
    return entry.fit if isinstance(entry, DataTable) else None


def _headings(name: str, entry: DataTable | FieldTable) -> list[str]:
    if isinstance(entry, FieldTable):
        return [f"{name}[{k}]" for k in range(entry.terms)]
    return [entry.column or name]


def _read(
    path: Path, entries: Mapping[str, DataTable | FieldTable], units: Mapping[str, str]
) -> dict[str, list[list[float]]]:
    """The measurements of each input, as (rows, columns).

    A column that is not drawn by whole rows may end early.
    """
    headings = {name: _headings(name, entry) for name, entry in entries.items()}
    wanted = list(dict.fromkeys(itertools.chain(*headings.values())))
    whole = [heading for k, own in headings.items() if not _fit_of(entries[k]) for heading in own]
    own_units = {headings[name][0]: units[name] for name in entries if name in units}
    may_end = [heading for heading in wanted if len(whole) < 2 or heading not in whole]
    with located(f"random.{next(iter(entries))}"):
        table = read_columns(path, wanted, own_units, may_end=may_end)
    found = {name: table[:, list(map(wanted.index, own))] for name, own in headings.items()}
    return {name: rows[~np.isnan(rows[:, 0])].tolist() for name, rows in found.items()}


def _measured_laws(
    file: str, entries: Mapping[str, DataTable | FieldTable], columns: Mapping[str, Floats]
) -> dict[str, Law]:
    """The laws of one file's inputs: fitted, or drawn by whole rows of the measurements."""
    whole = {name: columns[name] for name, entry in entries.items() if not _fit_of(entry)}
    is_joint = len(whole) > 1 or any(isinstance(entry, FieldTable) for entry in entries.values())
    is_posterior, laws = file == POSTERIOR, dict[str, Law]()
    records = Records(whole, is_posterior=is_posterior) if is_joint else None
    for name, entry in entries.items():
        if isinstance(entry, FieldTable):
            laws[name] = NormalVector(entry.terms, records)
            continue
        values, source = columns[name][:, 0], f"the column '{entry.column or name}' of {file}"
        if not entry.fit or (len(values) > 1 and not np.ptp(values)):
            laws[name] = Measured(
                values, source, Discrete(values), "", None if entry.fit else records, is_posterior
            )
            continue
        with located(f"random.{name}: {source}"):
            kind, law = fit_law(values, entry.fit)
        laws[name] = Measured(values, source, law, kind, is_posterior=is_posterior)
        if fits_badly(values, law):
            caution(
                f"random.{name}: a {kind} law does not fit {source}. Fit another, or leave fit "
                "out to draw the values as they are."
            )
    return laws


def _warn_of_lost_correlation(fitted: Mapping[str, Floats], given: set[frozenset[str]]) -> None:
    """Caution if columns are correlated, but their fitted laws are independent."""
    varying = [name for name, values in fitted.items() if np.ptp(values)][:_MOST_COMPARED]
    pairs = list(itertools.combinations(varying, 2))
    for first, second in pairs:
        if frozenset((first, second)) in given or len(fitted[first]) != len(fitted[second]):
            continue
        rank, chance = stats.spearmanr(fitted[first], fitted[second])
        if chance < _CHANCE / len(pairs) and len(fitted[first]) > 4:
            value = np.clip(2 * np.sin(np.pi * rank / 6), -0.99, 0.99)
            caution(
                f"random.{first}: its column is correlated with that of {second}, but fitted laws "
                f'are independent. Add [[correlation]] with between = ["{first}", "{second}"] and '
                f"value = {value:.2f}, or leave fit out to draw whole rows."
            )
