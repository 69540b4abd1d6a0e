"""The interactive page with sliders, as one file with its data and its scripts."""

from pathlib import Path
from typing import Any

from markupsafe import Markup

from heatrb.model.parameters import ParameterSpace
from heatrb.report.page import Origin, render
from heatrb.report.page_data import Tables
from heatrb.report.part_picture import part_picture
from heatrb.statistics.grids import Series
from heatrb.statistics.summaries import Analysis

_HERE = Path(__file__).parent / "templates"
_SCRIPTS = ("common", "tables", "charts", "solid", "flat", "picture", "address", "explore")


def explore_page(analysis: Analysis, space: ParameterSpace, origin: Origin) -> bytes:
    tables, maps, labels = Tables(), analysis.maps, origin.labels
    has_picture = maps and maps.mesh.dimension > 1 and not maps.components
    times = next((each.times for each in analysis.series if each.times is not None), None)
    data = {
        "parameters": [
            {"name": name, "low": each.low, "high": each.high, "isLog": each.scale == "log"}
            | {"start": float(start), "heading": labels.heading(name)}
            for (name, each), start in zip(
                space.items(), space.fractions(analysis.focus).clip(0, 1), strict=True
            )
        ],
        "series": [_series(each, analysis, origin, tables) for each in analysis.series],
        "picture": part_picture(maps, analysis.field_series, tables)
        if maps and has_picture
        else None,
        "grids": tables.grids,
        "times": None if times is None else times.tolist(),
        "timeHeading": labels.heading("time"),
        "units": {key: origin.units.get(key, "") for key in ("time", "temperature", "coordinates")},
        "highest": "hottest" if maps and maps.quantity == "temperature" else "highest",
        "historyCaveat": analysis.history_caveat,
    }
    sources = [_plotly_script(), *((_HERE / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)]
    return render(
        "explore.html",
        origin,
        analysis=analysis,
        data=data,
        left_out=len(analysis.at_focus()) - sum(each.times is None for each in analysis.series),
        scripts=list(map(_script, sources)),
    )


def _plotly_script() -> str:
    # Imported here, so that only a command that writes this page waits for it.
    from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

    return str(get_plotlyjs())


def _script(source: str) -> Markup:
    """JavaScript that is safe to inline: nothing in it can close its <script> element."""
    return Markup(source.replace("</script", "<\\/script"))


def _series(series: Series, analysis: Analysis, origin: Origin, tables: Tables) -> dict[str, Any]:
    summary, is_history = analysis.at_focus().get(series.name), series.times is not None
    # A history shares its name with an output, but a limit is on that output alone.
    limits = [each for each in analysis.limits if each.output == series.name and not is_history]
    thresholds = [each.threshold for each in limits if each.threshold is not None]
    return {
        "name": series.name,
        "heading": origin.labels.heading(series.name),
        "unit": origin.units.get(series.name, ""),
        "isHistory": is_history,
        "scores": series.scores.tolist(),
        "rows": series.rows,
        "isLumpy": series.is_lumpy,
        "inputs": series.inputs,
        "table": tables.pack(series.table),
        "sobol": tables.pack(series.sobol),
        "threshold": next(iter([*thresholds, *(summary.exceedances if summary else ())]), None),
        "limits": [
            {"threshold": each.threshold, "bound": each.bound, "isForTheMesh": each.is_for_the_mesh}
            for each in limits
        ],
        "risks": [
            {"threshold": each.threshold, "scores": tables.pack(each.scores)}
            | {"bounds": [{"node": node.tolist(), "high": high} for node, high in each.bounds]}
            for each in series.risks
        ],
    }
