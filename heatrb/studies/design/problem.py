"""A design problem, parsed: expressions in the parameters and in statistics of the outputs."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Floats
from heatrb.common.errors import InputError, located
from heatrb.common.interval import ErrorParts, Interval
from heatrb.discretisation.correction import Correction
from heatrb.expressions.parser import parse
from heatrb.expressions.tree import (
    ZERO,
    Node,
    apply,
    evaluate,
    named,
    names,
    number,
    plus,
    substituted,
)
from heatrb.model.inputs import NormalVector
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model, describe_sample
from heatrb.model.sampling import generator
from heatrb.model.traits import traits_of

_MOST_STATISTICS, _MOST_IN_ONE = 50, 12
_LEAST_LEVEL, _USUAL_TAIL = 1e-9, 1e-4
_LATER = 1e3  # times the end of a run, for a level that is never reached
_ROUND_OFF = 1e-12  # values this close count as equal
_EXAMPLE = '"probability(chip > 85) <= 1e-3"'


class Statistic(NamedTuple):
    """A mean, std, quantile or probability. A probability is that of a positive argument."""

    kind: str
    argument: Node
    level: float = 0.0  # of a quantile
    event: Node | None = None  # of a probability: the condition whose margin is the argument


class Inequality(NamedTuple):
    """A constraint, met where sign * (value - bound) is not positive."""

    text: str
    value: Node
    bound: Node  # it holds no statistic
    sign: int
    chance: int | None  # the statistic's number, if it compares one probability with a number


class DesignProblem:
    """The objective and the constraints of a design, and the statistics that they use.

    In its expressions, the name #k stands for the statistic of that number.
    """

    def __init__(
        self,
        model: Model,
        goal: tuple[str, str] | None,
        subject_to: Sequence[str],
        defined: Mapping[str, Node],
    ) -> None:
        """Parse the problem.

        `goal` is "minimize" or "maximize", and the objective; without one, the problem only states
        limits. `defined` has the constants.
        """
        self.model, self.statistics = model, list[Statistic]()
        self._ends = {k: end * (1 - _ROUND_OFF) for k, end in traits_of(model).censored.items()}
        scalars = [name for name, law in model.random.items() if not isinstance(law, NormalVector)]
        self._random = {*model.outputs, *scalars}
        self._twice = {*model.outputs} & {*model.parameters, *scalars}
        self._defined, (self.verb, self.text) = defined, goal or ("minimize", "0")
        self.sign = 1 if self.verb == "minimize" else -1
        with located(self.verb):
            self.objective = self._parsed(self.text)
            if goal and not names(self.objective):
                raise InputError("it is a constant. Use a parameter or a statistic in it.")
        self._correction: Correction | None = None
        self.limits = []
        for k, text in enumerate(subject_to, 1):
            with located(f"subject_to[{k}]"):
                self.limits.append(self._limit(text))

    def corrected(self, correction: Correction | None) -> "DesignProblem":
        """The same problem, whose arguments correct the outputs in this way."""
        other = copy.copy(self)
        other._correction = correction
        return other

    def used_outputs(self) -> Bools:
        used = frozenset().union(*(names(each.argument) for each in self.statistics))
        return np.array([name in used for name in self.model.outputs])

    def least_tail(self, statistic: Statistic) -> float:
        """The least tail that a constraint allows a probability, or a usual one without any."""
        number = self.statistics.index(statistic)
        bounds = (float(evaluate(k.bound, {})) for k in self.limits if k.chance == number)
        return min((min(each, 1 - each) for each in bounds), default=_USUAL_TAIL)

    def argument(self, node: Node, inputs: Floats, outputs: Floats) -> Floats:
        """Evaluate a statistic's argument on rows of parameters and inputs, with their outputs."""
        model, count = self.model, len(self.model.parameters)
        if self._correction:  # a time that stands for any later one has no error to correct
            ends = [self._ends.get(name, np.inf) for name in model.outputs]
            outputs = np.where(
                outputs >= ends, outputs, self._correction.corrected(inputs, outputs)
            )
        values = dict(zip(model.parameters, inputs.T, strict=False))
        values |= model.random.by_name(inputs[:, count:])
        values |= dict(zip(model.outputs, outputs.T, strict=True))
        found = np.broadcast_to(evaluate(node, values), len(inputs))
        if (is_bad := ~np.isfinite(found) & np.isfinite(outputs).all(axis=1)).any():
            row = inputs[is_bad.argmax()]
            mu = dict(zip(model.parameters, row.tolist(), strict=False))
            raise InputError(
                "the argument of a statistic in the design is not finite at "
                f"{describe_sample(model, mu, row[count:])}. Write it so that it always is."
            )
        return found

    def interval(
        self, node: Node, mu: Point, found: Sequence[Interval] | Mapping[int, Interval]
    ) -> Interval:
        """The range of an expression, as its statistics go over their intervals."""
        used = {name: found[int(name[1:])] for name in sorted(names(node)) if name.startswith("#")}
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(used))))
        shares = np.vstack([corners, generator(0, "inside").random((256, len(used)))]).T
        values = dict(mu) | {
            name: np.append(
                each.value,
                np.where(
                    share == 1, each.high, each.low + share * min(each.high - each.low, 1e300)
                ),
            )
            for (name, each), share in zip(used.items(), shares, strict=True)
        }
        every = np.atleast_1d(evaluate(node, values))
        low, high = np.nan_to_num(every, nan=-np.inf).min(), np.nan_to_num(every, nan=np.inf).max()
        note = next((each.note for each in used.values() if each.note), "")
        finite = [each for each in used.values() if 0 < each.half_width < np.inf]

        def part(cause: str) -> float:
            """A cause is taken to have the same share of the width as in its worst statistic."""
            if any(np.isinf(getattr(each.errors, cause)) for each in used.values()):
                return np.inf
            share = max((getattr(k.errors, cause) / k.half_width for k in finite), default=0.0)
            return float(share * min((high - low) / 2, 1e300))

        errors = ErrorParts(0.0, *map(part, ("surrogate", "mesh", "time")))
        return Interval(float(every[0]), float(low), float(high), note, errors)

    def _parsed(self, text: str) -> Node:
        if not isinstance(text, str):
            raise InputError(f"expected an expression in quotes, not {text!r:.60}.")
        functions = {
            "mean": (1, lambda argument: self._named(Statistic("mean", argument))),
            "std": (1, lambda argument: self._named(Statistic("std", argument))),
            "quantile": (2, lambda *a: self._named(Statistic("quantile", a[0], _level(a[1])))),
            "probability": (
                1,
                lambda e: self._named(Statistic("probability", self._margin(e), event=e)),
            ),
        }
        variables = [*self.model.parameters, *sorted(self._random)]
        node = parse(text, variables, self._defined, functions)
        if bare := sorted(names(node) & self._random - {*self.model.parameters}):
            raise InputError(
                f"'{bare[0]}' is random. Put it in a statistic, such as mean({bare[0]}), "
                f"quantile({bare[0]}, 0.95) or probability({bare[0]} > 85)."
            )
        if len(names(node) - {*self.model.parameters}) > _MOST_IN_ONE:
            raise InputError(f"it holds over {_MOST_IN_ONE} statistics. Use fewer.")
        return node

    def _margin(self, event: Node) -> Node:
        """The margin of a condition, in which a level that is never reached comes far later."""
        later = {
            name: apply(
                "where", apply("<=", number(end), named(name)), number(_LATER * end), named(name)
            )
            for name, end in self._ends.items()
        }
        return substituted(_margin(event), later)

    def _named(self, statistic: Statistic) -> Node:
        """Register a statistic, and return the name #k that stands for it."""
        used = names(statistic.argument)
        if any(name.startswith("#") for name in used):
            raise InputError(f"{statistic.kind} holds another statistic. Take that out of it.")
        if twice := sorted(used & self._twice):
            raise InputError(f"'{twice[0]}' names both an output and an input. Rename one.")
        if not used & self._random:
            raise InputError(f"{statistic.kind} holds nothing random. Name an output in it.")
        if statistic not in self.statistics:
            self.statistics.append(statistic)
        if len(self.statistics) > _MOST_STATISTICS:
            raise InputError(f"the design holds over {_MOST_STATISTICS} statistics. Use fewer.")
        return named(f"#{self.statistics.index(statistic)}")

    def _limit(self, text: str) -> Inequality:
        """Parse a constraint, with its statistics on the side of the value."""
        node = self._parsed(text)
        if node.op not in ("<", "<=") or not names(node):
            raise InputError(
                f"{text!r:.80} must be one comparison with <= or >=, as in {_EXAMPLE}."
            )
        small, large = node.args
        ranks = [(any(k[0] == "#" for k in names(side)), bool(names(side))) for side in node.args]
        if ranks[0][0] and ranks[1][0]:
            return Inequality(text, apply("-", small, large), ZERO, 1, None)
        value, bound, sign = (small, large, 1) if ranks[0] >= ranks[1] else (large, small, -1)
        k = int(value.args[0][1:]) if value.op == "name" and value.args[0][0] == "#" else None
        if k is None or self.statistics[k].kind != "probability" or names(bound):
            return Inequality(text, value, bound, sign, None)
        with located(text[:80]):
            _level(bound)
        return Inequality(text, value, bound, sign, k)


def _level(node: Node) -> float:
    level = np.nan if names(node) else float(evaluate(node, {}))
    if not _LEAST_LEVEL <= level <= 1 - _LEAST_LEVEL:
        raise InputError(
            f"a probability must be a number from {_LEAST_LEVEL:g} to 1 - {_LEAST_LEVEL:g}. "
            "For 95%, write 0.95."
        )
    return level


def _margin(event: Node) -> Node:
    """An expression that is positive where a condition holds, and grows toward there."""
    if event.op in ("<", "<="):
        small, large = event.args
        size = plus(apply("*", number(_ROUND_OFF), apply("abs", small)), number(1e-300))
        return apply("-" if event.op == "<" else "+", apply("-", large, small), size)
    # The parser writes `not`, `and` and `or` in these terms.
    if event.op == "==" and event.args[1] == ZERO:
        return apply("*", number(-1), _margin(event.args[0]))
    if event.op in ("min", "max"):
        return apply(event.op, *map(_margin, event.args))
    raise InputError(f"probability takes a comparison with < or >, as in {_EXAMPLE}.")
