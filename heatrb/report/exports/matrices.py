"""A state space for NumPy or MATLAB, and curves of thermal impedance as a table."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.io

from heatrb.common.display import as_columns
from heatrb.common.tables import csv_bytes
from heatrb.report.exports import About
from heatrb.studies.exporting import Impedance, StateSpace


def _arrays(model: StateSpace, about: About, text: type) -> dict[str, Any]:
    names = {"inputs": model.inputs, "outputs": model.outputs}
    names |= {f"{kind[:-1]}_units": list(map(about.unit, own)) for kind, own in names.items()}
    numbers = {"A": model.a, "B": model.b, "C": model.c, "D": model.d, "x0": np.zeros(len(model.a))}
    return (
        numbers
        | {key: np.array(own, dtype=text) for key, own in names.items()}
        | {"error": model.error, "point": about.point, "about": " ".join(about.lines(model.error))}
    )


def npz_bytes(model: StateSpace, about: About) -> bytes:
    np.savez(file := io.BytesIO(), **_arrays(model, about, str))
    return file.getvalue()


def mat_bytes(model: StateSpace, about: About) -> bytes:
    """A MATLAB file of the state space, with the names as the cell arrays that `ss` takes."""
    scipy.io.savemat(file := io.BytesIO(), _arrays(model, about, object), oned_as="column")
    return file.getvalue()


def impedances_bytes(curves: Iterable[Impedance], about: About) -> bytes:
    """A row for each time of a curve, and for each Foster term with its time constant."""
    rows = []
    for each in curves:
        unit = (
            f"({about.unit(each.sensor) or each.sensor})/({about.unit(each.source) or each.source})"
        )
        points = zip(each.times, each.curve, *each.band, strict=True)
        terms = zip(each.constants, each.resistances, strict=True)
        listed = [*(("curve", *k) for k in points), *(("foster", *k, None, None) for k in terms)]
        for kind, *numbers in listed:
            texts = ["" if own is None else float(f"{own:.7g}") for own in numbers]
            row = {"source": each.source, "sensor": each.sensor, "kind": kind}
            row |= dict(zip(("time", "zth", "low", "high"), texts, strict=True))
            rows.append(
                row | {"unit": unit, "error": float(f"{each.error:.2g}"), "point": about.point}
            )
    return csv_bytes(as_columns(rows))
