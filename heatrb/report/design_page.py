"""The page of a design: the optimum, the feasible region, and what each constraint costs."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from heatrb.model.parameters import ParameterSpace
from heatrb.project.optimizing import Design
from heatrb.report.curves import MOST_PANELS
from heatrb.report.fits import fits
from heatrb.report.labels import Labels, drawn
from heatrb.report.page import Origin, Picture, panel, render
from heatrb.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, legend_above
from heatrb.statistics.tails.causes import in_words
from heatrb.studies.design.optimum import Constraint, failures
from heatrb.studies.design.survey import Slice

_COLOURS = (RED, ORANGE, PURPLE, BLUE, SKY)


def design_page(design: Design, origin: Origin) -> bytes:
    optimum, statement = design.optimum, design.statement
    prices = [
        _price(each, limit.chance is not None)
        for each, limit in zip(optimum.constraints, statement.limits, strict=True)
    ]
    return render(
        "design.html",
        origin,
        optimum=optimum,
        statement=statement,
        failures=failures(optimum),
        prices=prices,
        in_words=in_words,
        pictures=_Pictures(design, origin.labels).all(),
        fits=fits(statement.model.random, origin.labels),
        on_the_mesh=design.sources.on_the_mesh(),
        is_for_a_mesh=design.sources.is_for_a_mesh,
        about=design.sources.about(),
    )


def _price(constraint: Constraint, is_probability: bool) -> str:
    """A constraint's shadow price in words: per unit, or per doubling of a risk."""
    if not constraint.price:
        return "none"
    if is_probability:
        risk = min(constraint.bound, 1 - constraint.bound)
        return f"{constraint.price * risk * np.log(2):.2g} for twice the risk"
    return f"{constraint.price:.2g} for each unit"


class _Pictures:
    """The panels of a design: curves along a single parameter, or else contours in planes."""

    def __init__(self, design: Design, labels: Labels) -> None:
        self._design, self._labels = design, labels
        self._space: ParameterSpace = design.statement.model.parameters

    def all(self) -> list[Picture]:
        slices, limits = self._design.slices, self._design.statement.limits[:MOST_PANELS]
        if len(self._space) > 1:
            return [panel(partial(self._plane, each), "The feasible region") for each in slices]
        return [
            panel(partial(self._objective, slices[0]), "The objective and the feasible range"),
            *(panel(partial(self._constraint, slices[0], k), c.text) for k, c in enumerate(limits)),
        ]

    def _objective(self, line: Slice, axes: Axes) -> None:
        axes.plot(*line.axes.values(), line.objective, color=BLUE)
        axes.set_ylabel(drawn(self._design.statement.text))
        self._along(line, axes, self._design.optimum.objective.value)

    def _constraint(self, line: Slice, k: int, axes: Axes) -> None:
        found = self._design.optimum.constraints[k]
        axes.plot(*line.axes.values(), line.values[k], color=BLUE)
        axes.plot(*line.axes.values(), line.bounds[k], ":", color=RED, label="bound")
        if self._design.statement.limits[k].chance is not None and found.bound < 0.05:
            axes.set(yscale="log", ylim=(min(found.bound, max(found.value, 1e-9)) / 100, 2))
        axes.set_ylabel(drawn(found.text, 36))
        self._along(line, axes, found.value)

    def _along(self, line: Slice, axes: Axes, at_optimum: float) -> None:
        """Shade the feasible range of a line, and mark the optimum."""
        ((name, x),) = line.axes.items()
        fine = np.interp(np.linspace(0, 1, 1000), np.linspace(0, 1, len(x)), x)
        holds = np.interp(fine, x, line.excesses.max(axis=0, initial=-np.inf).clip(-1e300)) <= 0
        if holds.any():
            style = {"color": GREEN, "alpha": 0.15, "linewidth": 0, "label": "feasible"}
            axes.fill_between(fine, 0, 1, holds, transform=axes.get_xaxis_transform(), **style)  # type: ignore[arg-type]
        axes.set(xscale=self._space[name].scale, xlabel=self._labels.axis(name), xlim=x[[0, -1]])
        self._mark(axes, self._design.optimum.parameters[name], at_optimum)

    def _plane(self, plane: Slice, axes: Axes) -> None:
        """Draw the objective's contours, the feasible region and each constraint's boundary."""
        (across, x), (up, y) = plane.axes.items()
        axes.set(xscale=self._space[across].scale, yscale=self._space[up].scale)
        worst = plane.excesses.max(axis=0, initial=-1e300)
        if worst.min() < 0:
            axes.contourf(x, y, worst.T, [2 * worst.min(), 0], colors=[GREEN], alpha=0.15)
            axes.fill([], [], color=GREEN, alpha=0.15, linewidth=0, label="feasible")
        if np.ptp(plane.objective):
            lines = axes.contour(x, y, plane.objective.T, 7, colors=GREY, linewidths=0.6)
            axes.clabel(lines, fontsize=8, fmt="%g")
        for k, excess in enumerate(plane.excesses):
            if excess.min() < 0 < excess.max():
                colour = _COLOURS[k % len(_COLOURS)]
                axes.contour(x, y, excess.T, [0], colors=[colour], linewidths=1.8)
                axes.plot([], [], color=colour, label=f"constraint {k + 1}")
        axes.set(xlabel=self._labels.axis(across), ylabel=self._labels.axis(up))
        axes.grid(visible=False)
        self._mark(axes, *(self._design.optimum.parameters[name] for name in (across, up)))

    def _mark(self, axes: Axes, x: float, y: float) -> None:
        label = "optimum" if self._design.optimum.feasible else "fails least"
        axes.plot(x, y, "o", color="black", mfc="white", label=label, clip_on=False, zorder=5)
        legend_above(axes)
