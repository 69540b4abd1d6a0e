"""Breakpoints and step limits from the loads. Error control alone would skip a short pulse."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.common.limits import MAX_STEPS
from heatrb.expressions.features import find_features
from heatrb.expressions.tree import TIME, Node, evaluate, names, parts
from heatrb.heat.problem import HeatProblem

_GRID = 2**14  # intervals in which a change of sign is looked for; a shorter pulse may be missed
_NARROW = 1 / 128  # of the run; the steps find a wider pulse by themselves
_FLANKS = np.array(
    [-8, -4, -2, -1, 0, 1, 2, 4, 8]
)  # breakpoints around a pulse, in its half-widths
_STEPS_PER_FEATURE = 4  # so that no step passes over a pulse that moves


def output_times(problem: HeatProblem, end: float) -> Floats:
    return np.unique([0, end, *(o.time for _, o in problem.probes if isinstance(o.time, float))])


def breakpoints(problem: HeatProblem, end: float) -> Floats:
    """The times to land on: those of the outputs, and the loads' corners and pulses."""
    times = output_times(problem, end)
    formulas = (each.value for _, each in problem.probes if each.value)
    timed = (k for k in dict.fromkeys([*problem.values(), *formulas]) if TIME in names(k))
    # The last bits differ between processors, and would change the model's identity.
    found = np.unique([float(f"{t:.13e}") for value in timed for t in _features_of(value, end, {})])
    found = found[np.diff(found, prepend=-np.inf) > 1e-9 * end]
    after = times.searchsorted(found).clip(1, len(times) - 1)
    times = np.union1d(
        times, found[np.minimum(found - times[after - 1], times[after] - found) > 1e-9 * end]
    )
    if len(times) > MAX_STEPS:
        raise InputError(
            f"the loads have {len(times):,} corners, and each needs a step; the limit is "
            f"{MAX_STEPS:,}. Shorten the run, or smooth the loads."
        )
    return times


def longest_step(problem: HeatProblem, end: float, samples: Floats) -> float:
    """The longest step that resolves the pulses which move with the inputs.

    No step can land on such a pulse in every sample, so all must be shorter than it is.
    """
    longest = end
    for value in dict.fromkeys(problem.values()):
        if TIME not in names(value) or names(value).isdisjoint(
            [*problem.parameters, *problem.random]
        ):
            continue
        fixed = _features_of(value, end, {})
        for given in map(problem.named_inputs, samples):
            scalars = {name: each for name, each in given.items() if name not in problem.fields}
            shares = (_features_of(value, end, scalars) / end).round(12)
            gaps = end * np.diff(np.setdiff1d(shares, (fixed / end).round(12)))
            longest = min(longest, gaps[gaps > 1e-9 * end].min(initial=np.inf) / _STEPS_PER_FEATURE)
    if longest * MAX_STEPS < end:
        raise InputError(
            f"a pulse that moves with the inputs needs {end / longest:,.0f} steps; the limit is "
            f"{MAX_STEPS:,}. Shorten the run, or fix the pulse's time."
        )
    return longest


def _features_of(value: Node, end: float, values: Mapping[str, Any]) -> Floats:
    """The times of a value's corners and jumps, and of the flanks of its narrow pulses."""
    grid = np.linspace(0, end, _GRID + 1)
    corners, centres = find_features(value, TIME, grid, values, most=MAX_STEPS)
    found, distances = [corners], end * 2.0 ** -np.arange(4, 34)[:, None]
    for part in parts(value) if len(centres) else ():
        if (
            part.op in ("exp", "tanh", "/")
            and TIME in names(part)
            and names(part) <= {TIME, *values}
        ):
            here, before, after = (
                evaluate(part, {**values, TIME: centres + side * distances}) for side in (0, -1, 1)
            )
            changes = np.nan_to_num(np.fmax(np.abs(before - here), np.abs(after - here)), posinf=0)
            widths = distances[(changes <= changes[0] / 2).argmax(axis=0), 0]
            is_narrow = widths < _NARROW * end
            found.append((centres[is_narrow, None] + widths[is_narrow, None] * _FLANKS).ravel())
    features = np.unique(np.concatenate(found))
    return np.asarray(features[(features > 0) & (features < end)])
