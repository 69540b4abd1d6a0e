"""Sobol indices at the focus, and at other points from the same design."""

from collections.abc import Sequence

import numpy as np

from heatrb.common.errors import InputError
from heatrb.control_variates.settings import power_of_two
from heatrb.model.parameters import Point
from heatrb.statistics.sensitivity import SobolIndices
from heatrb.statistics.summaries import is_constant
from heatrb.studies.analysis.state import MOST_CURVES, AnalysisState, power_below

CURVE_POINTS = 21
_TARGET = 0.01  # a half-width
_FOR_THE_TARGET = 4  # allowances


class Indices:
    """The Sobol indices of an analysis, all from one pick-freeze design."""

    def __init__(self, state: AnalysisState) -> None:
        self._state, self._rows = state, 0
        self._found: dict[tuple[object, ...], SobolIndices] = {}

    def add(self, outputs: Sequence[str]) -> None:
        """Add the indices at the focus, growing the design until they are sharp or too costly."""
        if not outputs:
            raise InputError("no output varies here, so there is no variance to share out.")
        state, basis = self._state, self._state.basis
        inputs, samples = len(basis.model.random.groups()), state.request.samples
        even = (samples or min(state.per_function, 2048 * (inputs + 2))) / (inputs + 2)
        rows = power_below(max(even, 128, 2 * basis.settings.replicates))
        cost = rows * (inputs + 2) * basis.size
        if inputs > 1 and cost > state.allowance and not (state.request.sobol or samples):
            raise InputError(
                f"their {cost:,} solves would cost over twice as much as the build. "
                "Ask for them with --sobol."
            )
        while True:
            found = {name: basis.sobol(state.focus, output=name, samples=rows) for name in outputs}
            widest = max(indices.widest for indices in found.values())
            if widest <= _TARGET or samples or rows >= 2**17:
                break
            if (growth := self._growth(cost, widest)) == 1:
                break
            rows, cost = growth * rows, growth * cost
        state.result.sobol, self._rows = found, rows
        if widest > _TARGET:
            state.result.reached.append(
                f"The Sobol indices are known to ± {widest:.2g}, not ± {_TARGET}."
            )
        if inputs > 1:
            self._add_curves(outputs)

    def _growth(self, cost: float, widest: float) -> int:
        """By how much the design may grow. It gets more than its allowance to reach the target."""
        state, needed = self._state, power_of_two(widest / _TARGET)  # if all goes well
        most = state.allowance * (1 if state.source.is_alone else _FOR_THE_TARGET)
        if needed * cost <= most:
            return min(needed, 4)
        return 4 if 4 * cost <= state.allowance else 1

    def at(self, output: str, mu: Point) -> SobolIndices:
        """The indices at any point. The design at the focus serves all, so this takes no solve."""
        if (key := (output, *mu.values())) not in self._found:
            self._found[key] = self._state.basis.sobol(mu, output=output, samples=self._rows)
        return self._found[key]

    def _add_curves(self, outputs: Sequence[str]) -> None:
        result = self._state.result
        for name, line in result.curves.items():
            for output in outputs[:MOST_CURVES]:
                own = [one.estimate for one in line if one.estimate.output == output]
                steps = np.unique(np.linspace(0, len(own) - 1, CURVE_POINTS).round().astype(int))
                result.sobol_curves[output, name] = [
                    (own[k].parameters[name], self.at(output, own[k].parameters))
                    for k in steps
                    if not is_constant(own[k])
                ]
