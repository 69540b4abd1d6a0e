"""The interactive page with sliders, as one file with its data and its scripts."""

import base64
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from heatrb.common.arrays import Floats
from heatrb.model.parameters import ParameterSpace
from heatrb.report.display_mesh import display_mesh
from heatrb.report.page import Origin, render
from heatrb.statistics.grids import GridTable, Series
from heatrb.statistics.maps import TemperatureMaps
from heatrb.statistics.summaries import Analysis

_HERE = Path(__file__).parent / "templates"


def explore_page(analysis: Analysis, space: ParameterSpace, origin: Origin) -> bytes:
    grids: list[dict[str, Any]] = []
    maps = analysis.maps
    thresholds = {name: list(one.exceedances) for name, one in analysis.at_focus().items()}
    data = {
        "parameters": [
            {"name": name, "low": each.low, "high": each.high, "isLog": each.scale == "log"}
            | {"start": float(start), "heading": origin.labels.heading(name)}
            for (name, each), start in zip(
                space.items(), space.fractions(analysis.focus).clip(0, 1), strict=True
            )
        ],
        "series": [
            _series(each, grids)
            | {"heading": origin.labels.heading(each.name), "unit": origin.units.get(each.name, "")}
            | {"threshold": next(iter(thresholds.get(each.name, [])), None)}
            for each in analysis.series
        ],
        "grids": grids,
        "timeHeading": origin.labels.heading("time"),
        "temperatureUnit": origin.units.get("temperature", ""),
        "historyCaveat": analysis.history_caveat,
        "solid": _solid(maps) if maps and maps.mesh.dimension > 1 and not maps.components else None,
    }
    return render(
        "explore.html",
        origin,
        analysis=analysis,
        data=data,
        left_out=len(thresholds) - sum(each.times is None for each in analysis.series),
        scripts=[
            _script(_plotly_script()),
            *(_script((_HERE / name).read_text("utf-8")) for name in ("solid.js", "explore.js")),
        ],
    )


def _plotly_script() -> str:
    # Imported here, so that only a command that writes this page waits for it.
    from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

    return str(get_plotlyjs())


def _script(source: str) -> Markup:
    """JavaScript that is safe to inline: nothing in it can close its <script> element."""
    return Markup(source.replace("</script", "<\\/script"))


def _packed(array: Any, kind: str) -> str:
    """An array's bytes in base64, as the NumPy type `kind`."""
    return base64.b64encode(np.ascontiguousarray(array, dtype=kind).tobytes()).decode()


def _series(series: Series, grids: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "name": series.name,
        "times": None if series.times is None else series.times.tolist(),
        "scores": series.scores.tolist(),
        "rows": series.rows,
        "isLumpy": series.is_lumpy,
        "inputs": series.inputs,
        "table": _table(series.table, grids),
        "sobol": series.sobol and _table(series.sobol, grids),
    }


def _table(table: GridTable, grids: list[dict[str, Any]]) -> dict[str, Any]:
    """A table as the page's data. Its grid is added to `grids`, unless it is there already."""
    own = table.grid
    grid = {
        "nodes": own.nodes.tolist(),
        "degree": own.degree,
        "inverse": _packed(own.inverse, "<f8"),
    }
    if grid not in grids:
        grids.append(grid)
    return {
        "grid": grids.index(grid),
        "shape": table.values.shape,
        "values": _packed(table.values, "<f8"),
        "errors": _packed(table.errors.clip(max=1e38), "<f4"),
    }


def _solid(maps: TemperatureMaps) -> dict[str, Any]:
    """The simplified mesh with the mean and the standard deviation, as the page's data."""
    shown = display_mesh(maps.mesh, np.column_stack([maps.mean, maps.std]))
    low: Floats = shown.points.min(axis=0)
    return {
        "origin": low.tolist(),  # apart, so that single precision keeps a small part far away
        "points": _packed(shown.points - low, "<f4"),
        "fields": _packed(shown.fields.T, "<f4"),
        "surface": _packed(shown.surface, "<u2"),
        "cells": _packed(shown.cells, "<u2"),
        "isSimplified": shown.is_simplified,
    }
