"""A case's response to a few inputs as a small state space, and its curves of thermal impedance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.model.protocol import Model
from heatrb.model.reducible import Linearised, Linearising
from heatrb.model.sampling import generator, sobol_points
from heatrb.reduction.responses import Responses
from heatrb.reduction.state_space import Balanced, Modal

ONE = "one"  # the input that is always 1
_OF_THE_BASIS = 0.05  # of the tolerance
_LEAST_REACH = (
    1e-3  # an output that an input moves less than this share of others is judged by that
)
_SAMPLES, _SAMPLES_IF_LINEARISED, _TRAINING = 128, 32, 4  # for the bands
_BAND = 0.05, 0.95
_MOST_TERMS = 12


class StateSpace(NamedTuple):
    """dx/dt = A x + B u and y = C x + D u, from x = 0."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    inputs: list[str]
    outputs: list[str]
    values: Floats  # of the inputs at the point
    error: float  # of a step response, as a share of the most that its input moves its output


class Impedance(NamedTuple):
    """The response of one output to a unit step of one input."""

    source: str
    sensor: str
    times: Floats
    curve: Floats
    band: Floats  # (2, times): the 5% and 95% quantiles over the random inputs
    resistances: Floats  # of its Foster terms; one with the time constant 0 acts at once
    constants: Floats
    error: float  # of the curves and of the terms, as a share of the curve's largest value


class Export:
    """The converged response of a model at one row of its parameters and random inputs."""

    def __init__(self, model: Model, linear: Linearising, row: Floats, rtol: float) -> None:
        self._model, self._linear, self._row, self._rtol = model, linear, row, rtol
        self._system = linear.at(row)
        self._responses = Responses(self._system, linear.end)
        self._whole, self._error = self._converged(self._system)

    def state_space(self) -> StateSpace:
        """The smallest stable system within the tolerance, or else the most accurate one."""
        times, space, inputs = self._responses.times, self._model.parameters, self._linear.inputs
        true = self._whole.steps(times)
        widths = np.array([*(space[name].high - space[name].low for name in inputs), 1])
        sizes, best = _sizes(true, widths), (self._error, self._whole)
        rows = 1 / (sizes * widths).max(axis=1)
        columns = 1 / (sizes * rows[:, None]).max(axis=0)
        balanced = Balanced(self._whole.scaled(columns, rows)) if self._whole.size else None
        for size in range(1, balanced.size + 1) if balanced else ():
            found = balanced.residualised(size).scaled(1 / columns, 1 / rows)  # type: ignore[union-attr]
            if (found.rates.real < 0).all():
                error = self._error + float((np.abs(found.steps(times) - true) / sizes).max())
                if error <= max(self._rtol, 2 * self._error):
                    best = error, found
                    break
        # The system is for the changes from the point. The last input takes up the rest.
        values = self._row[[list(space).index(name) for name in inputs]]
        a, b, c, d = best[1].real()
        b, d = (np.column_stack([k[:, :-1], k[:, -1] - k[:, :-1] @ values]) for k in (b, d))
        d[:, -1] += self._system.start
        rest = np.abs(true[..., -1] - true[..., :-1] @ values + self._system.start).max(axis=0)
        count = len(inputs) + bool((rest * rows > self._rtol / 100).any())
        names, values = [*inputs, ONE][:count], np.append(values, 1)[:count]
        return StateSpace(
            a, b[:, :count], c, d[:, :count], names, self._linear.outputs, values, best[0]
        )

    def impedances(self, seed: int) -> Iterator[Impedance]:
        times = self._responses.times[::2]
        curves, (band, error) = self._whole.steps(times), self._band(times, seed)
        for j, source in enumerate(self._linear.inputs):
            for i, sensor in enumerate(self._linear.outputs):
                curve = curves[:, i, j]
                resistances, constants, missed = _foster_terms(
                    times, curve, self._rtol - self._error
                )
                own = curve, band[:, :, i, j], resistances, constants
                yield Impedance(source, sensor, times, *own, max(error, self._error + missed))

    def _converged(self, system: Linearised) -> tuple[Modal, float]:
        """A system's reduced model, and the error of the one before the last round of shifts."""
        responses, error = self._responses, np.inf
        before = responses.modal(system)
        with progress.task("Reducing the model"):
            for shifts in responses.shifts():
                true = np.array([responses.add(system, shift) for shift in shifts])
                after = responses.modal(system)
                new, old = (each.steps(responses.times) for each in (after, before))
                changes = np.vstack([new - old, true - [before.at(shift) for shift in shifts]])
                before, error = after, float((np.abs(changes) / _sizes(new)).max())
                if error <= _OF_THE_BASIS * self._rtol:
                    break
        return before, error

    def _band(self, times: Floats, seed: int) -> tuple[Floats, float]:
        """The quantiles of the step responses, and their error on a sample that shaped no basis."""
        model, linear, responses = self._model, self._linear, self._responses
        if not model.random.size:
            return np.array([self._whole.steps(times)] * 2), 0.0
        count = _SAMPLES_IF_LINEARISED if linear.obstacle else _SAMPLES
        cube = sobol_points(model.random.size, count, generator(seed, "impedances"))
        rows = np.hstack(
            [np.tile(self._row[: len(model.parameters)], (count, 1)), model.random.from_cube(cube)]
        )
        rounds, error = responses.shifts(), 0.0
        for k, row in enumerate(rows[np.argsort(-np.abs(cube - 0.5).sum(axis=1))[: _TRAINING + 1]]):
            system, shifts = linear.at(row), next(rounds)[k % 2 :: 2]
            before = responses.modal(system)
            true = np.array([responses.add(system, shift) for shift in shifts])
            missed = np.abs(true - [before.at(shift) for shift in shifts]) / _sizes(
                before.steps(times)
            )
            error = float(missed[..., :-1].max())
        curves = []
        with progress.task("Sampling the random inputs", count) as advance:
            for row in rows:
                try:
                    curves.append(responses.modal(linear.at(row)).steps(times))
                except ComputationError as failure:
                    raise ComputationError(f"for some of the random inputs, {failure}") from None
                advance(1)
        return np.quantile(curves, _BAND, axis=0), error


def _sizes(steps: Floats, widths: Floats | None = None) -> Floats:
    """How far each input's step moves each output, and at least a little of what others do."""
    sizes = np.abs(steps).max(axis=0)
    if widths is None:
        floor = _LEAST_REACH * np.outer(sizes.max(axis=1), sizes.max(axis=0)) / (sizes.max() or 1)
    else:
        floor = _LEAST_REACH * (sizes * widths).max(axis=1, keepdims=True) / widths
    # The last column may be round-off alone, in a state at rest.
    floor[:, -1] = np.maximum(floor[:, -1], 1e-3 * sizes[:, :-1].max(axis=1))
    return np.asarray(np.maximum(sizes, floor) + 1e-200)


def _foster_terms(times: Floats, curve: Floats, rtol: float) -> tuple[Floats, Floats, float]:
    """The fewest terms r (1 - exp(-t / tau)) that give a step response, and their error."""
    size = np.abs(curve).max() or 1.0
    has_jump = abs(curve[0]) > 0.5 * abs(curve[len(curve) // 6]) > rtol * size
    bounds = np.log(times[0]), np.log(times[-1] / 3)

    def fitted(logs: Floats) -> tuple[Floats, Floats]:
        shapes = np.column_stack(
            [-np.expm1(-times[:, None] / np.exp(logs)), np.ones((len(times), int(has_jump)))]
        )
        # A little damping keeps two terms from growing large with opposite signs.
        damped = np.vstack([shapes, 1e-2 * rtol * np.eye(shapes.shape[1])])
        target = np.pad(curve / size, (0, shapes.shape[1]))
        weights = np.linalg.lstsq(damped, target, rcond=None)[0]
        return weights, damped @ weights - target

    logs, candidates = np.zeros(0), np.linspace(*bounds, 26)[1:-1]
    for _ in range(_MOST_TERMS):
        start = min(
            (np.append(logs, k) for k in candidates), key=lambda k: np.linalg.norm(fitted(k)[1])
        )
        logs = np.sort(least_squares(lambda k: fitted(k)[1], start, bounds=bounds, max_nfev=40).x)
        weights, misses = fitted(logs)
        if (error := float(np.abs(misses[: len(times)]).max())) <= rtol:
            break
    return size * weights, np.append(np.exp(logs), [0.0] * bool(has_jump)), error
