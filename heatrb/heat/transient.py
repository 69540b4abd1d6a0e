"""A heat problem in time, linear or not."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats, Ints
from heatrb.common.blas import single_threaded
from heatrb.common.digest import digest
from heatrb.common.errors import InputError, caution, located
from heatrb.common.fingerprint import fingerprint
from heatrb.common.lazy import lazy
from heatrb.expressions.excerpt import compile_excerpt
from heatrb.heat.contacts import on_mesh
from heatrb.heat.discrete import new_scope, output_identity, solution_identity
from heatrb.heat.marks import longest_step, output_marks, time_marks
from heatrb.heat.model import HeatModel
from heatrb.heat.nonlinear import NonlinearModel
from heatrb.heat.problem import HeatProblem, Plan, Time
from heatrb.heat.trials import table_cautions, trial_rows
from heatrb.kernels.program import Program
from heatrb.model.parameters import Point
from heatrb.solvers.evolving.evolution import Evolution, Kind, Reading
from heatrb.solvers.evolving.planning import Demands, choose_steps, even_steps
from heatrb.solvers.reducible import Excerpt, InTime, Statement

NO_FIELDS = (
    "fields: a problem in time stores no whole solutions, because one state gives no history. "
    "Leave fields out."
)


def heat_model(problem: HeatProblem) -> HeatModel:
    """The kind of model that the problem needs."""
    kind = TransientModel if problem.time else HeatModel if problem.is_linear else NonlinearModel
    return kind(problem)


class TransientModel(NonlinearModel):
    """Its solution is the temperature at the end. Its steps are chosen when first needed."""

    def __init__(self, problem: HeatProblem) -> None:
        super().__init__(problem)
        assert problem.time is not None
        self.time: Time = problem.time
        self._unreached: set[str] = set()

    @property
    def times(self) -> Floats:
        return self.plan.times

    @lazy
    @single_threaded()
    def plan(self) -> Plan:
        if self.time.plan:
            return self.time.plan
        plan = self._new_plan()
        for text in plan.cautions:
            caution(text)
        return plan

    @lazy
    def curves(self) -> dict[str, int]:
        """The probe behind each history. Outputs that share one give it the first's name."""
        found: dict[int, str] = {}
        for name, reading in zip(self.outputs, self.discrete.readings, strict=True):
            is_listed = isinstance(self.problem.outputs[name].time, float) and "@" in name
            if reading.kind != Kind.REACHES:
                found.setdefault(reading.probe, name.rpartition("@")[0] if is_listed else name)
        for name, reading in zip(self.outputs, self.discrete.readings, strict=True):
            found.setdefault(reading.probe, f"{self.problem.outputs[name].kind} for {name}")
        return {name: probe for probe, name in found.items()}

    @lazy
    def question(self) -> str:
        """The identity but for the steps."""
        return digest(output_identity(self.problem, self._equations_identity), self.time.end)

    @property
    def is_continuous(self) -> bool:
        """The time to reach a level jumps where a peak only just reaches it."""
        return self.has_continuous_values and not any(
            o.reaches for o in self.problem.outputs.values()
        )

    def with_time(self, **changes: Any) -> "TransientModel":
        return TransientModel(replace(self.problem, time=replace(self.time, **changes)))

    def packed_plan(self) -> bytes:
        return json.dumps(self.plan._replace(times=self.times.tolist())._asdict()).encode()

    def with_packed_plan(self, packed: bytes, *, only_if_alike: bool) -> "TransientModel":
        """With the steps that an earlier run chose, which spares the trial runs."""
        found = json.loads(packed)
        plan = Plan(**found | {"times": np.array(found["times"])})
        if only_if_alike and ("plan" in vars(self) or self.time.plan or plan.key != self._plan_key):
            return self
        for text in plan.cautions:
            caution(text)
        return self.with_time(plan=plan)

    def at_rows(self, inputs: Floats) -> Floats:
        return self.noting_unreached(super().at_rows(inputs))

    def noting_unreached(self, values: Floats) -> Floats:
        for name in self._not_reached(values) - self._unreached:
            self._unreached.add(name)
            if (text := self._about_unreached(name)) not in self.plan.cautions:
                caution(text)
        return values

    def histories(self, inputs: Floats, most: int) -> Floats:
        """(samples, times, probes), at up to `most` of the times."""
        return self.require_solved(inputs, self.system.histories(inputs, self.times, most))

    def series(self, mu: Point, z: Floats, most: int) -> Iterator[tuple[float, Floats]]:
        """One sample's temperatures at up to `most` of the times."""
        with self.system.run(self._inputs(mu, z)) as run:
            for time in run.visit(self.times, most):
                yield time, run.solutions()[0]

    def statement(self) -> Statement:
        discrete = self.discrete
        groups = discrete.scope.groups()
        identity = digest(self.identity, self._typical_scales.reference)
        equations = discrete.evolution.equations
        return Statement(equations, True, discrete.functionals, groups, identity, 0, 0.0)

    def outputs_of(self, mu: Point, z: Floats, solutions: Floats) -> Floats:
        raise InputError(NO_FIELDS)

    def evolving(self) -> tuple[Evolution, Sequence[Reading]]:
        return self.discrete.evolution, self.discrete.readings

    def compiled(self, excerpts: Sequence[Excerpt]) -> tuple[Program, list[Ints]]:
        scope = new_scope(self.problem)
        return scope.program, [compile_excerpt(each, scope) for each in excerpts]

    def _in_time(self) -> InTime | None:
        return self if self.problem.is_linear and self._has_small_excerpts else None

    def _recipe(self) -> tuple[Callable[[Any], Any], Any]:
        """Workers and finer meshes take the same steps."""
        time = replace(self.time, plan=self.plan, trial_mesh=None)
        return TransientModel, replace(self.problem, time=time)

    @lazy
    def _solution_identity(self) -> str:
        return digest(self._equations_identity, self.times)

    @lazy
    def _equations_identity(self) -> str:
        return solution_identity(self.problem, self.layout, self.problem.solver != "cg")

    @lazy
    def _plan_key(self) -> str:
        time, rows = self.time, fingerprint(np.vstack(trial_rows(self.problem)))
        return digest(self.question, self.outputs, time.steps, time.rtol, time.atol, rows)

    def _new_plan(self) -> Plan:
        time, rows, trial = self.time, trial_rows(self.problem), self
        if time.trial_mesh is not None:
            trial = TransientModel(on_mesh(self.problem, time.trial_mesh))
        with located(time.key), progress.task("Choosing the time steps", 1):
            marks, fixed = time_marks(self.problem, time.end), None
            if time.steps:
                fits = len(marks) <= time.steps + 1
                fixed = even_steps(
                    marks if fits else output_marks(self.problem, time.end), time.steps
                )
            longest = longest_step(self.problem, time.end, np.vstack(rows))
            demands = Demands(marks, longest, lambda size: np.maximum(time.atol, time.rtol * size))
            found = choose_steps(trial.system, demands, rows, fixed)
        errors, shares = (
            dict(zip(self.outputs, each.tolist(), strict=True)) for each in found[1:3]
        )
        said = table_cautions(trial, rows[0], found.times)
        said += map(self._about_unreached, sorted(self._not_reached(found.values)))
        if time.steps and (not fits or np.diff(found.times).max() > longest * 4):
            said.append(
                f"time.steps: {time.steps:,} steps cannot follow all corners and pulses of the "
                "loads, and may miss some. Raise steps, or leave it out."
            )
        if shares[worst := max(shares, key=shares.__getitem__)] > 1:
            remedy = (
                "Raise steps, or leave it out."
                if time.steps
                else (
                    "Give more steps under [time], or atol under [method] if the output is near "
                    "zero."
                )
            )
            said.append(
                f"time: the {len(found.times) - 1:,} steps change {worst} by up to "
                f"{errors[worst]:.2g}, "
                f"which is {shares[worst]:.2g} times the tolerance. No interval holds that. "
                f"{remedy}"
            )
        return Plan(self._plan_key, found.times, errors, shares, found.runs, said)

    def _not_reached(self, values: Floats) -> set[str]:
        is_end = np.asarray((values >= self.time.end * (1 - 1e-12)).any(axis=0))
        outputs = self.problem.outputs.items()
        return {
            name for (name, o), at_end in zip(outputs, is_end, strict=True) if o.reaches and at_end
        }

    def _about_unreached(self, name: str) -> str:
        runs = " in some samples" if self.parameters or self.random else ""
        return (
            f"outputs.{name}: the level is not reached{runs} by the end, {self.time.end:g}, which "
            "then stands in for the time. The true time is longer. Raise end under [time]."
        )
