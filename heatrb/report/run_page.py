"""The report of a run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from heatrb.common.display import plus_minus, rounded
from heatrb.common.interval import Interval, reach
from heatrb.control_variates.greedy import Step
from heatrb.control_variates.results import Estimate
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import TimeGrid
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.report.balance import balance_tables
from heatrb.report.convergence import greedy_figure
from heatrb.report.curves import MOST_PANELS, Curves
from heatrb.report.fields import field_figure, map_fields, sobol_fields
from heatrb.report.fits import fits
from heatrb.report.gain import gains
from heatrb.report.groups import groups_figure, shapes_figure
from heatrb.report.histories import draw_history, draw_indices, has_indices
from heatrb.report.labels import Labels
from heatrb.report.page import Origin, Picture, panel, picture, render
from heatrb.statistics.summaries import Analysis, Statistics, Summary, is_constant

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
    random: RandomInputs = field(default_factory=RandomInputs)
    mesh_check: str = ""  # where the totals come from, if there are any


def run_page(analysis: Analysis, build: Build, origin: Origin) -> bytes:
    labels, focus = origin.labels, analysis.at_focus()
    estimates = [one.estimate for one in analysis.statistics]
    curves = Curves(analysis, build.space, labels)
    slices = curves.slices()[:MOST_PANELS]
    # Outputs with a threshold are those that the user is most concerned about.
    headline = sorted(focus.values(), key=lambda one: not one.exceedances)[:_MOST_ANSWERS]
    return render(
        "run.html",
        origin,
        analysis=analysis,
        build=build,
        focus=focus,
        where=labels.at(analysis.focus),
        answers=[_answer(one, analysis, labels) for one in headline],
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
                partial(draw, name=name, history=history, labels=labels), f"{what} {name} over time"
            )
            for name, history in analysis.histories.items()
            for draw, what in (
                (draw_history, "The history of"),
                (draw_indices, "The Sobol indices of"),
            )
            if draw is draw_history or has_indices(history)
        ],
        densities={
            output: panel(partial(curves.density, output=output), f"The density of {output}")
            for output in list(analysis.densities)[:MOST_PANELS]
        },
        balance=analysis.balance and balance_tables(analysis.balance),
        fits=fits(build.random, labels),
        constant=[output for output, one in focus.items() if is_constant(one.estimate)],
        mesh_pictures=_mesh_pictures(build.mesh) if build.mesh and build.mesh.dimension > 1 else [],
        shape_pictures=[
            picture(shapes_figure({name: ends}), f"The shape at the two ends of {name}")
            for name, ends in list((build.shapes or {}).items())[:_MOST_SHAPES]
        ],
        map_pictures=[
            picture(field_figure(maps.mesh, [each], labels), each.name[0].upper() + each.name[1:])
            for maps in filter(None, [analysis.maps])
            for each in map_fields(maps) + sobol_fields(maps)
        ],
        greedy=_greedy(build.steps),
        budget=[_tightest(estimates, output) for output in focus],
        gains=gains(estimates, build.offline_cost),
    )


def _answer(summary: Summary, analysis: Analysis, labels: Labels) -> str:
    """The headline of one output: its mean, its mesh error and its exceedance probabilities."""
    estimate, name = summary.estimate, summary.estimate.output
    mean = labels.quantity(name, plus_minus(estimate.mean, reach(estimate.interval)))
    sentences = [f"The mean of {name}{labels.at(estimate.parameters)} is {mean}."]
    if analysis.mesh_advice and (error := analysis.mesh_errors.get(name)):
        change = labels.quantity(name, f"{error.estimate:+.2g}")
        sentences.append(f"That holds a correction of {change} for the mesh.")
    for threshold, chance in summary.exceedances.items():
        limit = labels.quantity(name, f"{threshold:.12g}")
        sentences.append(f"The probability that it is above {limit} is {_probability(chance)}.")
    return " ".join(sentences)


def _probability(chance: Interval) -> str:
    """A probability with its error, or its bound, rounded outward, if it rests on few samples."""
    if not chance.note and 0 < chance.value < 1e-4:
        return f"{chance.value:.2g} ± {reach(chance):.1g}"
    if not chance.note:
        error = 100 * reach(chance)
        return f"{rounded(100 * chance.value, error)}% ± {error:.2g}%"
    if chance.high < 1e-6:
        return f"at most {1.05 * chance.high:.2g}"
    is_small = chance.value < 0.5
    margin = 100 * (chance.high if is_small else 1 - chance.low)
    step = 10.0 ** (math.floor(math.log10(margin)) - 1)
    margin = math.ceil(margin / step) * step
    return f"at most {margin:.3g}%" if is_small else f"at least {100 - margin:.12g}%"


def _tightest(estimates: Sequence[Estimate], output: str) -> tuple[Estimate, float]:
    """The estimate that uses the largest share of its tolerance, and that share."""
    own = (e for e in estimates if e.output == output)
    return max(((e, reach(e.interval) / max(e.tolerance, 1e-300)) for e in own), key=lambda s: s[1])


def _greedy(steps: Sequence[Step]) -> Picture | None:
    return picture(greedy_figure(steps), "The greedy's convergence") if len(steps) > 1 else None


def _mesh_pictures(mesh: Mesh) -> list[Picture]:
    kinds = [kind for kind in ("regions", "boundaries") if getattr(mesh, kind)] or ["regions"]
    return [picture(groups_figure(mesh, [kind]), f"The mesh and its {kind}") for kind in kinds]
