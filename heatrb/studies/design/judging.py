"""The statistics at one design, with their intervals: on fresh rows, and checked by full solves."""

import bisect
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from heatrb.basis.making import Plan, make_basis
from heatrb.common.arrays import Floats
from heatrb.common.errors import Caution, HeatrbWarning
from heatrb.expressions.tree import Node
from heatrb.model.parameters import ParameterSpace, Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.sampling import generator
from heatrb.rb.offline import reference_table
from heatrb.rb.results import Interval
from heatrb.rb.settings import Settings
from heatrb.snapshots.source import Request, Snapshots
from heatrb.statistics.tails.sampling import sample_tail
from heatrb.studies.design.statement import Statement, Statistic
from heatrb.studies.risk import Event, find_risk, margin_of_safety
from heatrb.surrogates.choice import plain
from heatrb.surrogates.design import design
from heatrb.surrogates.errors import small_sample_factor
from heatrb.surrogates.focusing import true_values
from heatrb.surrogates.protocol import Surrogate

PROBABILITY_RTOL = 0.05
_FAR = 0.005  # a quantile beyond this tail is sampled as a small probability is
_CHECKS, _ROWS, _MOST_ROWS = 16, 2**14, 2**17
_UNCHECKED = "the budget left no solves to check the surrogate there"


class _Arguments(Model):
    """The statistics' arguments at one point, as the outputs of a model without parameters."""

    def __init__(
        self, statement: Statement, source: Snapshots, mu: Point, nodes: Sequence[Node]
    ) -> None:
        self._statement, self._source, self._mu, self._nodes = statement, source, mu, nodes
        self.parameters, self.random, self.batch_size = ParameterSpace(), source.model.random, 2**14
        self.outputs = [
            n.args[0] if n.op == "name" else f"argument {k + 1}" for k, n in enumerate(nodes)
        ]

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        (values,) = self._source.passing([Request(self._mu, z)], "Judging", "statistics")
        inputs = with_point(self._mu, z)
        return np.column_stack([self._statement.argument(n, inputs, values) for n in self._nodes])


class Judge:
    """`source` is the surrogate's values, or else `full` itself. The settings' seed must be new."""

    def __init__(
        self,
        statement: Statement,
        full: Snapshots,
        source: Snapshots,
        mu: Point,
        settings: Settings,
    ) -> None:
        self._statement, self._full, self._source = statement, full, source
        self._mu, self._settings = mu, settings
        model = source.model
        self._surrogate = model if source is not full and isinstance(model, Surrogate) else None

    def statistics(self, guesses: Floats) -> list[Interval]:
        """`guesses` are the search's values. What is left of the budget is shared evenly."""
        listed, full, budget = self._statement.statistics, self._full, self._full.budget
        tails = [k for k, each in enumerate(listed) if _is_in_a_tail(each)]
        bulk = [k for k in range(len(listed)) if k not in tails]
        found: dict[int, Interval] = {}
        jobs = [[k] for k in tails] + [bulk] * bool(bulk)
        for done, job in enumerate(jobs):
            used = full.solves.total()
            full.budget = budget and used + (budget - used) // (len(jobs) - done)
            if job is bulk:
                found |= zip(bulk, self._in_the_bulk([listed[k] for k in bulk]), strict=True)
            else:
                found[job[0]] = self._in_a_tail(listed[job[0]], guesses[job[0]])
        full.budget = budget
        return [found[k] for k in range(len(listed))]

    def _in_a_tail(self, statistic: Statistic, guess: float) -> Interval:
        formula = partial(self._statement.argument, statistic.argument)
        if statistic.kind == "quantile":
            side = "above" if statistic.level > 0.5 else "below"
            return self._far_quantile(Event(self._mu, 0, guess, side, formula), statistic)
        # A probability near 1 is found as that of the opposite event.
        event = Event(self._mu, 0, 0.0, "below" if guess > 0 else "above", formula)
        risk = find_risk(self._full, self._surrogate, event, self._settings, PROBABILITY_RTOL)
        if guess > 0:
            return Interval(1 - risk.value, 1 - risk.high, 1 - risk.low, risk.note)
        return Interval(risk.value, risk.low, risk.high, risk.note)

    def _far_quantile(self, event: Event, statistic: Statistic) -> Interval:
        """Where the interval of the tail's probability begins and ends to hold the level."""
        random, level = self._source.model.random, min(statistic.level, 1 - statistic.level)
        tail = sample_tail(event.margin(self._source), random, self._settings, PROBABILITY_RTOL)
        margins = np.append(np.unique(tail.margins[np.isfinite(tail.margins)]), np.inf)
        if not (tail.mixture or tail.is_complete):  # no value is greater, as where one is clipped
            margins = margins[[-2, -2]]

        def crossing(widths: int) -> float:
            def is_past(margin: float) -> bool:
                value, half_width = tail.past(margin)
                return value + widths * half_width <= level

            return float(margins[bisect.bisect_left(margins[:-1], True, key=is_past)])

        rows = tail.nearest_rows(_CHECKS, generator(self._settings.seed, "checks"))
        errors = self._errors([statistic.argument], event.inputs(self._source.model, rows))
        error = errors.max() * margin_of_safety(len(errors), self._settings)
        found = np.array([crossing(0), crossing(-1) - error, crossing(1) + error])
        value, *ends = event.threshold + (found if event.side == "above" else -found)
        return Interval(value, min(ends), max(ends), _UNCHECKED * bool(np.isinf(error)))

    def _in_the_bulk(self, statistics: Sequence[Statistic]) -> list[Interval]:
        nodes = list(dict.fromkeys(each.argument for each in statistics))
        model = _Arguments(self._statement, self._source, self._mu, nodes)
        kept = self._settings.model_dump(
            include={"rtol", "atol", "confidence", "seed", "replicates"}
        )
        settings = Settings(**kept, max_reference=_MOST_ROWS)
        rows = design(self._source.model, _CHECKS, settings.seed, "design checks", overhead=1.3)
        errors = self._errors(nodes, with_point(self._mu, rows.inputs[:, len(self._mu) :]))
        factor = small_sample_factor(len(errors), settings.confidence)
        with warnings.catch_warnings():  # a wide interval shows by itself, but cautions stand
            warnings.simplefilter("ignore", HeatrbWarning)
            warnings.simplefilter("always", Caution)
            table = reference_table(Snapshots(model, 1), settings)
            basis, found = make_basis([table], settings, Plan(plain("it has one"))), []
            for kind, argument, level in statistics:
                output, own = model.outputs[nodes.index(argument)], errors[:, nodes.index(argument)]
                error = factor * (own.max() if kind == "quantile" else np.sqrt((own**2).mean()))
                if kind == "mean":
                    estimate = basis.estimate(output=output)
                    one = Interval(estimate.mean, estimate.low, estimate.high)
                else:
                    law = basis.distribution(output=output, samples=_ROWS)
                    one = law.std() if kind == "std" else law.quantile(level)
                low = max(one.low - error, 0 if kind == "std" else -np.inf)
                note = _UNCHECKED if np.isinf(error) else one.note
                found.append(Interval(one.value, float(low), float(one.high + error), note))
        return found

    def _errors(self, nodes: Sequence[Node], inputs: Floats) -> Floats:
        """(rows, nodes): the surrogate's, on as many of these rows as the budget allows."""
        full, surrogate = self._full, self._surrogate
        count = len(inputs) if full.budget is None else full.budget - full.solves.total()
        if surrogate is None or count < 2:
            return np.full((2, len(nodes)), np.inf if surrogate else 0.0)
        inputs, argument = inputs[:count], self._statement.argument
        true, cheap = true_values(full, surrogate, inputs), surrogate.at(inputs)
        errors = [argument(node, inputs, true) - argument(node, inputs, cheap) for node in nodes]
        return np.asarray(np.nan_to_num(np.abs(errors).T, nan=np.inf))


def _is_in_a_tail(statistic: Statistic) -> bool:
    is_far = statistic.kind == "quantile" and min(statistic.level, 1 - statistic.level) < _FAR
    return is_far or statistic.kind == "probability"
