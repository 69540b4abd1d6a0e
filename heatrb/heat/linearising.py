"""A heat problem in time as a linear system, in which some parameters are inputs that vary."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres

from heatrb.common.arrays import Floats, Sparse, blocks
from heatrb.common.errors import ComputationError, InputError, caution, warn
from heatrb.common.ledger import count_solves
from heatrb.expressions.algebra import affine_form
from heatrb.expressions.tree import LUMP, TEMPERATURE, TIME, lumps_in, names, uses_state
from heatrb.heat.problem import OF_OUTPUT, HeatProblem
from heatrb.kernels.lanes import LANES
from heatrb.model.reducible import Linearised, Linearising
from heatrb.reduction.terms import CompiledProducts, Products
from heatrb.solvers.evolving.curves import along_curve
from heatrb.solvers.evolving.evolution import Kind

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_NUDGE = 1e-2  # kelvin, for central differences
_OF_RANGE = 1e-3  # likewise, of an input's range


class HeatLinearising(Linearising):
    """The linear systems of a heat model. Its sensors count among the outputs."""

    def __init__(self, model: "HeatModel", inputs: Sequence[str], may_linearise: bool) -> None:
        problem, self.inputs = model.problem, list(inputs)
        if problem.time is None:
            raise InputError(
                "time: an export is a model in time, and this case is steady. Add a [time] table, "
                "and a capacity to each material."
            )
        self.end, self.obstacle = problem.time.end, _obstacle(problem, inputs)
        if self.obstacle and not may_linearise:
            raise InputError(
                f"{self.obstacle}, so the case is not linear. Add --linearise to take its slopes "
                "at the steady state of the point, or make that value constant."
            )
        sensors = {
            k.removeprefix(LUMP): own
            for k, own in problem.sensors.items()
            if not k.startswith(OF_OUTPUT)
        }
        outputs = {**problem.outputs, **sensors, **problem.outputs}
        self._is_from_rest = bool(self.obstacle) or problem.time.is_periodic
        time = replace(problem.time, is_periodic=False)
        self.model = model.with_problem(replace(problem, outputs=outputs, time=time))
        self._probes, self._extremes = dict[int, str](), list[int]()
        for (name, output), reading in zip(outputs.items(), self.model.plan.readings, strict=False):
            if reading.kind in (Kind.FINAL, Kind.REACHES, Kind.INTEGRAL):
                warn(
                    f"outputs.{name}: it has no value at each moment, so the export leaves it out."
                )
            elif reading.probe not in self._probes:
                self._probes[reading.probe] = name.rpartition("@")[0] or name
                if output.kind.endswith("imum"):
                    self._extremes.append(len(self._probes) - 1)
                    caution(
                        f"outputs.{name}: a linear model cannot follow an extreme as it moves, so "
                        "this is the temperature at its place in the steady state of the point."
                    )
        if not self._probes:
            raise InputError(
                "outputs: none has a value at each moment. Add one, such as an average."
            )
        self.outputs = list(self._probes.values())

    def at(self, row: Floats) -> "_System":
        return _System(self, row)


def _obstacle(problem: HeatProblem, inputs: Sequence[str]) -> str:
    """The first value that is not linear in the temperatures and the inputs, and how."""
    if problem.lumps.switches:
        name = problem.lumps.switches[0].name.removeprefix(LUMP)
        raise InputError(
            f"switches.{name}: a linear model holds no switch. Make it a parameter, give that to "
            "--input, and let the other program switch it."
        )
    if moving := [k for k in inputs if any(k in names(each) for each in problem.map or ())]:
        raise InputError(
            f"mesh.map: it uses {moving[0]}, and a shape cannot be an input. Set it by --at."
        )
    found = []
    for each in (k for term in problem.terms for k in term.expressions() if not k.complaint):
        used = [name for name in inputs if name in names(each.node)]
        if TIME in names(each.node):
            raise InputError(
                f"{each.key}: it uses the time, and an export varies only by its inputs. Give its "
                "table to --input, or put a parameter in its place and give that."
            )
        is_free = each.is_load or each.key.endswith((".temperature", ".initial"))
        variables = TEMPERATURE, *lumps_in(each.node), *inputs
        if (used or uses_state(each.node)) and not (is_free and affine_form(each.node, variables)):
            what = [
                *(f"the input {name}" for name in used),
                *["a temperature"] * uses_state(each.node),
            ]
            found.append(f"{each.key} depends on {' and '.join(what)}")
    for name, output in problem.outputs.items():
        if output.value and not affine_form(output.value, (*lumps_in(output.value), *inputs)):
            found.append(f"outputs.{name} is no linear formula")
    return found[0] if found else ""


class _System(Linearised):
    """A sample's linear system, about its initial state or, if linearised, its steady one."""

    def __init__(self, owner: HeatLinearising, row: Floats) -> None:
        model, self._row, self._probes = owner.model, row, list(owner._probes)
        self._system, equations = model.evolving, model.equations
        self._is_exact, self._is_free = not owner.obstacle, equations.is_free
        self._has_rates = any(own.kind == "heat_flow" for _, own in model.plan.functionals)
        self.border, size = equations.border, equations.size
        with self._system.unstarted(row[None]) as run:
            if owner._is_from_rest or self._system.initial is None:
                count_solves(1)
                run.settle(self._system.guess)
            else:
                run.set_initial_state()
            if not np.isfinite(start := run.solutions()[0]).all():
                raise ComputationError(
                    "the case has no steady state at this point. Choose another."
                )
            self._start, self._level = start, float(run.levels()[0, 0])
            first = run.read(0.0, start[None] - self._level)[0, self._probes]
            space = run.coefficients()[:, 0]
        self._residual = CompiledProducts(
            Products.total(
                [
                    Products.of_matrix(equations.matrix, equations),
                    Products.of_vector(equations.load, size, -1),
                ]
            ),
            size,
        )
        self._matrix, self._mass = (
            equations.whole(entries, values @ space[: values.shape[1]])
            for entries, values in (
                equations.compact_matrix,
                self._system.evolution.capacity.compact(),
            )
        )
        self._mass += self._curve_capacities(space)
        self._read_at = self._start  # the state in which the extremes have their places
        inflow, _, _ = self._evaluated(row[None], start[None])
        columns = []
        for name in owner.inputs:
            rows, own = np.tile(row, (2, 1)), model.parameters[name]
            step = (own.high - own.low) * (0.5 if self._is_exact else _OF_RANGE)
            rows[:, list(model.parameters).index(name)] += step, -step
            both = self._evaluated(rows, np.tile(start, (2, 1)))
            columns.append([(each[0] - each[1]) / (2 * step) for each in both])
        loads, lifts, direct = (np.array(each) for each in zip(*columns, strict=True))
        self.loads, self._lifts = np.vstack([loads, inflow]), np.vstack([lifts, np.zeros(size)])
        self.rate_loads = self.stored(self._lifts)
        self.direct, self.start = np.vstack([direct, 0 * first]).T, first
        if self._has_rates and lifts.any():
            caution(
                "An input moves a fixed temperature. While it moves, an exported heat flow through "
                "that boundary lacks the heat that the boundary's own nodes store."
            )
        if self._is_exact and owner._extremes:
            self._place_extremes(owner)

    def conducted(self, vectors: Floats) -> Floats:
        if self._is_exact:
            return np.asarray(vectors @ self._matrix.T * self._is_free)
        return -self._slopes(vectors, self._start)[0]

    def stored(self, vectors: Floats) -> Floats:
        return np.asarray(vectors @ self._mass.T * self._is_free)

    def read(self, vectors: Floats) -> tuple[Floats, Floats]:
        values = self._slopes(vectors, self._read_at, with_flows=False)[1].T
        if not self._has_rates:
            return values, 0 * values
        states = np.tile(self._read_at, (len(vectors) + 1, 1))
        rates = np.vstack([vectors, 0 * vectors[:1]])
        found = self._evaluated(np.tile(self._row, (len(states), 1)), states, rates, False)[2]
        return values, (found[:-1] - found[-1]).T

    @contextmanager
    def solver(self, shift: float) -> Iterator[Callable[[Floats], Floats]]:
        count_solves(1)
        with self._system.linearised(self._row, 0.0, self._start - self._level, 1 / shift) as solve:

            def approximate(loads: Floats) -> Floats:
                parts = (loads[block] for block in blocks(len(loads), LANES))
                padded = ((np.resize(own, (LANES, own.shape[1])), len(own)) for own in parts)
                return np.vstack([solve(own / shift)[:count] for own, count in padded])

            def iterated(load: Floats) -> Floats:
                def image(x: Floats) -> Floats:
                    load = self.conducted(x[None]) + shift * self.stored(x[None])
                    return np.asarray(approximate(load)[0])

                operator = LinearOperator((len(load), len(load)), image, dtype=float)
                return np.asarray(
                    gmres(operator, approximate(load[None])[0], rtol=1e-7, maxiter=10)[0]
                )

            # Newton's matrix is only near the true slopes.
            yield (
                approximate
                if self._is_exact
                else lambda loads: np.array(list(map(iterated, loads)))
            )

    def _place_extremes(self, owner: HeatLinearising) -> None:
        """Read each extreme at its node in the steady state, since a uniform start shows none."""
        with self.solver(1e-6 / owner.end) as solve:
            self._read_at = self._start + (rise := solve(self.loads[-1:]))[0]
        there = self._evaluated(self._row[None], self._read_at[None], with_flows=False)[2][0]
        self.start = there - self.read(rise)[0][:, 0]
        self.direct[owner._extremes] = 0

    def _slopes(
        self, vectors: Floats, state: Floats, with_flows: bool = True
    ) -> tuple[Floats, Floats]:
        """The derivatives of the inflows and of the outputs along these vectors."""
        steps = _NUDGE / (np.abs(vectors).max(axis=1, keepdims=True) + 1e-200)
        states = state + np.vstack([steps * vectors, -steps * vectors])
        flows, _, values = self._evaluated(
            np.tile(self._row, (len(states), 1)), states, None, with_flows
        )
        first, second = (np.subtract(*np.split(each, 2)) / (2 * steps) for each in (flows, values))
        return first, second

    def _evaluated(
        self, rows: Floats, states: Floats, rates: Floats | None = None, with_flows: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """The net inflows, the fixed temperatures and the outputs, for these free temperatures."""
        flows, (fixed, values) = np.zeros_like(states), (list[Floats](), list[Floats]())
        for block in blocks(len(rows), LANES):
            with self._system.unstarted(rows[block]) as run:
                own = None if rates is None else rates[block]
                values.append(run.read(0.0, states[block] - run.levels(), own)[:, self._probes])
                fixed.append(run.solutions() * ~self._is_free)
                if with_flows:
                    factors = np.vstack([run.unknowns().T, np.ones(run.count)])
                    flows[block] = -self._residual(run.coefficients(), factors).T * self._is_free
        return flows, np.vstack(fixed), np.vstack(values)

    def _curve_capacities(self, space: Floats) -> Sparse:
        found = np.zeros(len(self._start))
        for curve in self._system.evolution.curves:
            nodes, weights = curve.compact
            slopes = along_curve(curve.pieces(self._row), self._start[nodes])[1]
            found[nodes] += slopes * (weights @ space[: weights.shape[1]])
        return sp.diags_array(found)
