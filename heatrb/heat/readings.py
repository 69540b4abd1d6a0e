"""The plan by which a problem's outputs are read: its probes, its formulas and its readings.

A *probe* is a functional of the solution, or a formula in such. A *reading* reduces a probe's
history to a number. The plan follows from the case alone, so a stored surrogate needs no set-up.
"""

from functools import partial

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.expressions.lowering import Scope
from heatrb.expressions.tree import (
    PROBE,
    SOFTNESS,
    Node,
    evaluate,
    lumps_in,
    named,
    names,
    substituted,
)
from heatrb.heat.problem import HeatProblem, Output, sensor_key
from heatrb.kernels.program import Linear
from heatrb.solvers.evolving.evolution import HistoryOutput, Kind, Logic, SwitchRule

_OF_PROBE, _OF_READING = f"{PROBE}p", f"{PROBE}r"  # with a number, the names in a formula
_KINDS = {"max": Kind.GREATEST, "min": Kind.LEAST, "mean": Kind.MEAN, "integral": Kind.INTEGRAL}


class ReadingPlan:
    """The probes and readings of a problem. In time, outputs of one place share a probe.

    Attributes
    ----------
    functionals : list of (str, Output)
        The probes that are functionals, each with its key in the case. The formulas follow them.
    readings : list of HistoryOutput
        One for each output, and then those that only a formula needs.
    """

    def __init__(self, problem: HeatProblem) -> None:
        self._problem, self.functionals = problem, list[tuple[str, Output]]()
        self._known: dict[str, int] = {}
        self._hidden: dict[str, Output] = {}
        outputs = {f"outputs.{name}": each for name, each in problem.outputs.items()}
        # Stored surrogates rely on the order of these, so those for formulas come later.
        for key, output in outputs.items():
            self._add_functionals(key, output)
        stated = [each.value for each in outputs.values() if each.value]
        margins = [each for switch in problem.lumps.switches for each in switch.margins or ()]
        self._expanded = {node: self._expand(node) for node in (*stated, *margins)}
        for key, output in self._hidden.items():
            self._add_functionals(key, output)
            if output.value:
                self._expanded[output.value] = self._expand(output.value)
        listed = [*outputs.items(), *self._hidden.items()]
        running = (k for k in self._expanded.values() if not _is_final(k))
        self._formulas = list(dict.fromkeys(running))
        self.readings = [self._reading(key, output) for key, output in listed]
        # From the end, so that further functionals change nothing.
        own = [self._formulas.index(self._expanded[k]) - len(self._formulas) for k in margins]
        self._margins = list(zip(own[::2], own[1::2], strict=True))

    def logic(self, scope: Scope, unknowns: Ints) -> Logic:
        """The logic of a system in which these are the lumps' unknowns; -1 where it has none."""
        problem, lumps = self._problem, self._problem.lumps
        rules = zip(lumps.switches, self._margins, strict=True)
        return Logic(
            [SwitchRule(int(unknowns[lumps.read(each.name)]), *own) for each, own in rules],
            [k for k in unknowns[lumps.algebraic].tolist() if k >= 0],
            len(lumps.algebraic) > 0,
            bool(problem.time and problem.time.is_periodic),
            problem.has_feedback,
            partial(self._compile, scope) if self._formulas else None,
            len(self._hidden),
            scope.slots.get(SOFTNESS, 0),
            any(term.acts_at_a_distance for term in problem.terms),
        )

    def outputs(self, rows: Floats, values: Floats) -> Floats:
        """A steady problem's outputs, from the values of its functionals."""
        if not self._formulas:
            return values
        problem, count = self._problem, len(self._problem.parameters)
        given = dict(zip(problem.parameters, rows.T, strict=False))
        given |= problem.random.by_name(rows[:, count:])
        given |= {f"{_OF_PROBE}{k}": column for k, column in enumerate(values.T)}
        derived = (np.broadcast_to(evaluate(each, given), len(rows)) for each in self._formulas)
        found = np.column_stack([values, *derived])[:, [each.probe for each in self.readings]]
        is_sound = np.isfinite(np.hstack([values, found])).all(axis=1, keepdims=True)
        return np.where(is_sound, found, np.nan)

    def functionals_behind(self, probe: int) -> list[int]:
        """The functionals that a probe is, or is made of."""
        if probe < len(self.functionals):
            return [probe]
        used = sorted(names(self._formulas[probe - len(self.functionals)]))
        probes = [int(k.removeprefix(_OF_PROBE)) for k in used if k.startswith(_OF_PROBE)]
        readings = (int(k.removeprefix(_OF_READING)) for k in used if k.startswith(_OF_READING))
        return probes + [
            k for own in readings for k in self.functionals_behind(self.readings[own].probe)
        ]

    def _functional(self, key: str, output: Output) -> int:
        place = digest(output.kind, output.place, output.points, output.to, output.value)
        is_own = not self._problem.time and key.startswith("outputs.")
        if (own := key if is_own else place) not in self._known:
            self._known[own] = len(self.functionals)
            self._known.setdefault(place, len(self.functionals))
            self.functionals.append((key, output))
        return self._known[own]

    def _add_functionals(self, key: str, output: Output) -> None:
        if not output.value:
            self._functional(key, output)
        if output.reaches is not None:
            self._known[f"level of {key}"] = len(self.functionals)
            self.functionals.append((key, Output("level", reaches=output.reaches)))

    def _expand(self, node: Node) -> Node:
        """A formula in the names of the case, as one in those of probes and readings."""
        found: dict[str, float | Node] = {}
        for name in lumps_in(node):
            output = self._problem.sensors.get(name) or Output("unknown", [name])
            if output.time is None and output.reaches is None:
                found[name] = named(f"{_OF_PROBE}{self._functional(sensor_key(name), output)}")
                continue
            self._hidden.setdefault(name, output)
            number = len(self._problem.outputs) + list(self._hidden).index(name)
            found[name] = named(f"{_OF_READING}{number}")
        return substituted(node, found)

    def _reading(self, key: str, output: Output) -> HistoryOutput:
        if not output.value:
            probe = self._functional(key, output)
        elif _is_final(formula := self._expanded[output.value]):
            self._formulas.append(formula)
            return HistoryOutput(len(self.functionals) + len(self._formulas) - 1, Kind.FINAL)
        else:
            probe = len(self.functionals) + self._formulas.index(formula)
        if output.reaches is not None:
            return HistoryOutput(probe, Kind.REACHES, level=self._known[f"level of {key}"])
        if isinstance(output.time, str):
            return HistoryOutput(probe, _KINDS[output.time])
        return HistoryOutput(probe, Kind.AT, np.inf if output.time is None else output.time)

    def _compile(self, scope: Scope, probes: Ints, results: Ints) -> Ints:
        for prefix, slots in ((_OF_PROBE, probes), (_OF_READING, results)):
            for number, slot in enumerate(slots.tolist()):
                scope.bind(f"{prefix}{number}", slot)
        nowhere = np.zeros((1, 1))
        parts = [Linear.of(k, *scope.at(each, nowhere)) for k, each in enumerate(self._formulas)]
        return scope.program.spread(Linear.total(parts), len(parts))


def _is_final(formula: Node) -> bool:
    return any(name.startswith(_OF_READING) for name in names(formula))
