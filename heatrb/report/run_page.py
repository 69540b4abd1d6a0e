"""The report of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from heatrb.common.interval import reach
from heatrb.control_variates.greedy import Step
from heatrb.control_variates.results import Estimate
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import TimeGrid
from heatrb.model.parameters import ParameterSpace
from heatrb.report.balance import balance_tables
from heatrb.report.convergence import greedy_figure
from heatrb.report.curves import MOST_PANELS, Curves
from heatrb.report.fields import Field, field_figure, map_fields, sobol_fields
from heatrb.report.fits import fits
from heatrb.report.gain import gains
from heatrb.report.groups import groups_figure, shapes_figure
from heatrb.report.headline import answer, errors_held, limit_in_words, peak
from heatrb.report.histories import draw_history, draw_indices, has_indices
from heatrb.report.labels import Labels
from heatrb.report.page import Origin, Picture, panel, picture, render
from heatrb.statistics.summaries import Analysis, Statistics, is_constant

_MOST_ROWS = 1200  # in the table of all estimates
_MOST_ANSWERS, _MOST_SHAPES = 3, 4


@dataclass(frozen=True)
class Build:
    """The facts about the model and its offline stage that a report shows."""

    space: ParameterSpace
    mesh: Mesh | None
    variance_kept: Mapping[str, float]
    steps: Sequence[Step]
    stop_reason: str
    reference_size: int
    offline_cost: int
    surrogate: Mapping[str, object] | None = None
    surrogate_reason: str = ""
    plan: TimeGrid | None = None  # of a problem in time
    shapes: Mapping[str, tuple[Mesh, Mesh]] | None = None  # of a mesh that moves
    mesh_check: str = ""  # where the totals come from, if there are any


def run_page(analysis: Analysis, build: Build, origin: Origin) -> bytes:
    labels, focus = origin.labels, analysis.at_focus()
    estimates = [one.estimate for one in analysis.statistics]
    curves = Curves(analysis, build.space, labels)
    slices = curves.slices()[:MOST_PANELS]
    # Outputs with a threshold are those that the user is most concerned about.
    headline = sorted(focus.values(), key=lambda one: not one.exceedances)[:_MOST_ANSWERS]
    thresholds = {name: list(one.exceedances) for name, one in focus.items()}
    return render(
        "report.html",
        origin,
        analysis=analysis,
        build=build,
        fits=fits(origin.random, labels),
        focus=focus,
        where=labels.at(analysis.focus),
        answers=[answer(one, analysis, labels) for one in headline],
        limits=[(each, limit_in_words(each)) for each in analysis.limits],
        errors_held=errors_held(
            surrogate=build.surrogate,
            mesh=build.mesh_check and build.mesh,
            time=build.mesh_check and build.plan,
        ),
        peaks=[peak(name, history, labels) for name, history in analysis.histories.items()],
        estimates=estimates,
        missed=sum(not estimate.tolerance_met for estimate in estimates),
        table=Statistics(analysis.statistics[:_MOST_ROWS]).shown(),
        means=[
            panel(partial(curves.mean, output=o, name=n), f"{o} against {n}") for o, n in slices
        ],
        undrawn=len(curves.slices()) - len(slices),
        risks=[
            panel(partial(curves.risk, output=o, name=n), f"The risk for {o} against {n}")
            for o, n in curves.risk_slices()[:MOST_PANELS]
        ],
        sensitivities=[
            panel(partial(curves.sobol, output=o, name=n), f"The Sobol indices of {o} against {n}")
            for o, n in [key for key, line in analysis.sobol_curves.items() if line][:MOST_PANELS]
        ],
        histories=[
            panel(
                partial(draw_history, name, history, thresholds.get(name, []), labels),
                f"The history of {name}",
            )
            for name, history in analysis.histories.items()
        ],
        indices_in_time=[
            panel(partial(draw_indices, name, history, labels), f"The Sobol indices of {name}")
            for name, history in analysis.histories.items()
            if has_indices(history)
        ],
        densities={
            output: panel(partial(curves.density, output=output), f"The density of {output}")
            for output in list(analysis.densities)[:MOST_PANELS]
        },
        balance=analysis.balance and balance_tables(analysis.balance),
        constant=[output for output, one in focus.items() if is_constant(one.estimate)],
        mesh_pictures=_mesh_pictures(build.mesh) if build.mesh and build.mesh.dimension > 1 else [],
        shape_pictures=[
            picture(shapes_figure({name: ends}), f"The shape at the two ends of {name}")
            for name, ends in list((build.shapes or {}).items())[:_MOST_SHAPES]
        ],
        peak_maps=_at_the_peak(analysis, build.space, labels),
        map_pictures=[
            picture(field_figure(maps.mesh, [each], labels), each.name[0].upper() + each.name[1:])
            for maps in filter(None, [analysis.maps])
            for each in map_fields(maps) + sobol_fields(maps)
        ],
        greedy=_greedy(build.steps),
        budget=[_tightest(estimates, output) for output in focus],
        gains=gains(estimates, build.offline_cost),
    )


def _at_the_peak(analysis: Analysis, space: ParameterSpace, labels: Labels) -> list[Picture]:
    """The mean field at the focus when the first history peaks, unless that is at either end."""
    series, maps = analysis.field_series, analysis.maps
    if not (series and maps and analysis.histories):
        return []
    history, times = next(iter(analysis.histories.values())), analysis.series[0].times
    assert times is not None
    moment = int(times.searchsorted(history.times[history.peak]))
    is_focus = np.isclose(series.grid.nodes, space.fractions(analysis.focus)).all(axis=1)
    if not is_focus.any() or moment in (0, len(times) - 1):
        return []
    mean = series.means[is_focus.argmax() * len(times) + moment] @ series.modes
    title = f"at t = {labels.quantity('time', f'{times[moment]:.4g}')}, the peak"
    figure = field_figure(maps.mesh, [Field(f"mean {maps.quantity}", mean)], labels, title)
    return [picture(figure, f"The mean {maps.quantity} {title}")]


def _tightest(estimates: Sequence[Estimate], output: str) -> tuple[Estimate, float]:
    """The estimate that uses the largest share of its tolerance, and that share."""
    own = (e for e in estimates if e.output == output)
    return max(((e, reach(e.interval) / max(e.tolerance, 1e-300)) for e in own), key=lambda s: s[1])


def _greedy(steps: Sequence[Step]) -> Picture | None:
    return picture(greedy_figure(steps), "The greedy's convergence") if len(steps) > 1 else None


def _mesh_pictures(mesh: Mesh) -> list[Picture]:
    kinds = [kind for kind in ("regions", "boundaries") if getattr(mesh, kind)] or ["regions"]
    return [picture(groups_figure(mesh, [kind]), f"The mesh and its {kind}") for kind in kinds]
