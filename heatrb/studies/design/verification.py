"""The statistics at one design, with their intervals: on fresh rows, and checked by full solves."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from heatrb.common.arrays import Floats, blocks
from heatrb.common.interval import Interval, clopper_pearson, widened
from heatrb.common.ledger import muted
from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MeshCheck
from heatrb.discretisation.shifts import Shifts
from heatrb.estimation.making import SurrogatePlan, beside_the_mesh, make_basis
from heatrb.expressions.tree import Node
from heatrb.model.design import design
from heatrb.model.parameters import ParameterSpace, Point, with_point
from heatrb.model.sampling import generator
from heatrb.model.traits import DeclaredModel, Traits, traits_of
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.statistics.failures import Failures
from heatrb.statistics.given_success import shifted_quantile
from heatrb.statistics.tails.causes import FailureCause
from heatrb.statistics.tails.sampling import NONE_FOUND, Tail, sample_tail
from heatrb.studies.design.problem import DesignProblem, Statistic
from heatrb.studies.events import Event
from heatrb.studies.risk import risk_and_tail
from heatrb.surrogates.approximation import CHECKS, Approximation
from heatrb.surrogates.choice import plain
from heatrb.surrogates.errors import ErrorBound
from heatrb.surrogates.regression.region import misclassification_bias

PROBABILITY_RTOL = 0.05
_FAR = 0.005  # a quantile beyond this tail is sampled as a small probability is
_ROWS, _MOST_ROWS = 2**14, 2**17
_ROWS_PER_FAILURE = (
    5  # that is due at the bound; if none fails, the binomial bound is then within it
)
_MOST_PLAIN = {True: 2**20, False: 2**16}  # samples, by whether a surrogate gives them
_LOWER = "no failure was found; the bound is the probability of a nearer threshold"
_NO_PROOF = "no failure was found, but nothing shows that none exists, as the output hardly varies"
_UNCHECKED = "the budget left no solves to check the surrogate there"


class _Arguments(DeclaredModel):
    """The statistics' arguments at one point, as the outputs of a model without parameters."""

    def __init__(
        self, statement: DesignProblem, source: Evaluator, mu: Point, nodes: Sequence[Node]
    ) -> None:
        self._statement, self._source, self._mu, self._nodes = statement, source, mu, nodes
        self.parameters, self.random, self.batch_size = ParameterSpace(), source.model.random, 2**14
        self.outputs = [
            n.args[0] if n.op == "name" else f"argument {k + 1}" for k, n in enumerate(nodes)
        ]

    def _traits(self) -> Traits:
        declared = traits_of(self._source.model).switches
        here = [
            each._replace(difference=lambda z, own=each.difference: own(with_point(self._mu, z)))  # type: ignore[misc]
            for each in (declared() if declared else ())
        ]
        return Traits(switches=lambda: here)

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        ((z, values),) = self._source.succeeded([Request(self._mu, z)], "Judging", "statistics")
        inputs = with_point(self._mu, z)
        return np.column_stack([self._statement.argument(n, inputs, values) for n in self._nodes])


class DesignVerifier:
    """Estimates a design's statistics without the search's bias. The settings' seed must be new.

    A rehearsal trusts the surrogate, and so makes no full solve. With `mesh`, the statistics are
    those of the exact equation.
    """

    def __init__(
        self,
        statement: DesignProblem,
        full: Evaluator,
        surrogate: Approximation | None,
        mu: Point,
        settings: Settings,
        mesh: MeshCheck | None = None,
        *,
        is_rehearsal: bool = False,
    ) -> None:
        self._correction = mesh.correction if mesh else None
        self._statement, self._mu, self._settings = statement.corrected(None), mu, settings
        self._mesh = mesh.without_solves() if mesh and is_rehearsal else mesh
        self._stand_in = surrogate.at if surrogate else None
        self._source = surrogate.evaluator(full.workers) if surrogate else full
        self._full, self._surrogate = (self._source, None) if is_rehearsal else (full, surrogate)
        self.failures = Failures.of(full, surrogate, settings)
        self.causes: dict[Statistic, list[FailureCause]] = {}

    def statistics(self, guesses: Floats) -> list[Interval]:
        """Each statistic with its interval.

        `guesses` are the search's values. What is left of the budget is shared evenly.
        """
        listed = self._statement.statistics
        tails = [k for k, each in enumerate(listed) if _is_in_a_tail(each)]
        bulk = [k for k in range(len(listed)) if k not in tails]
        found: dict[int, Interval] = {}
        jobs = [[k] for k in tails] + ([bulk] if bulk else [])
        for done, job in enumerate(jobs):
            with self._full.budget.share(1 / (len(jobs) - done)):
                if job is bulk:
                    found |= zip(bulk, self._in_the_bulk([listed[k] for k in bulk]), strict=True)
                else:
                    found[job[0]] = self._in_a_tail(listed[job[0]], guesses[job[0]])
        doubt = self._correction.note if self._correction else ""
        return [replace(found[k], note=doubt or found[k].note) for k in range(len(listed))]

    def _in_a_tail(self, statistic: Statistic, guess: float) -> Interval:
        """A probability or an extreme quantile, by importance sampling."""
        formula = partial(self._statement.argument, statistic.argument)
        if statistic.kind == "quantile":
            side = "above" if statistic.level > 0.5 else "below"
            return self._far_quantile(
                Event(self._mu, 0, guess, side, formula, correction=self._correction), statistic
            )
        # A probability near 1 is found as that of the opposite event.
        failed = int(self._full.traits.failure_exceeds) * (-1 if guess > 0 else 1)
        event = Event(self._mu, 0, 0.0, "below" if guess > 0 else "above", formula, failed)
        settings = self._settings, PROBABILITY_RTOL, self._mesh
        risk, tail = risk_and_tail(self._full, self._surrogate, event, *settings)
        found, self.causes[statistic] = risk.total or risk.interval, risk.causes * bool(guess <= 0)
        if found.note == NONE_FOUND:
            found = self._without_a_failure(found, event, tail, statistic)
        if guess > 0:
            return replace(found, value=1 - found.value, low=1 - found.high, high=1 - found.low)
        return found

    def _without_a_failure(
        self, found: Interval, event: Event, tail: Tail, statistic: Statistic
    ) -> Interval:
        """A bound on a probability that rests on more than a search which has found nothing.

        It is binomial if plain samples can reach the constraint's bound. Otherwise it is the
        probability of a lower threshold, which some samples do pass.
        """
        settings, wanted = self._settings, self._statement.least_tail(statistic)
        rows = min(math.ceil(_ROWS_PER_FAILURE / wanted), 2**30)
        is_cheap, near_miss = self._stand_in is not None, tail.near_miss
        others = max(found.high - tail.probability().high, 0.0)  # of a surrogate and the mesh
        if rows <= _MOST_PLAIN[is_cheap] and self._source.budget.can_afford(rows):
            state = event._replace(correction=self._correction).limit_state(self._source)
            rng, size = generator(settings.seed, "plain samples"), self._source.model.random.size
            counts = (len(range(rows)[block]) for block in blocks(rows, 2**14))
            fails = sum((state.margin(rng.standard_normal((k, size))) > 0).sum() for k in counts)
            low, high = clopper_pearson(int(fails), rows, settings.confidence)
            note = f"{fails or 'none'} of {rows:,} plain samples failed, which gives the bound"
            return replace(found, value=fails / rows, low=low, high=high + others, note=note)
        lower = event._replace(threshold=near_miss * (1 if event.side == "above" else -1))
        if math.isfinite(near_miss):
            own = self._settings, PROBABILITY_RTOL, self._mesh
            risk = risk_and_tail(self._full, self._surrogate, lower, *own)[0]
            if risk.value:
                return replace(found, high=max((risk.total or risk).high, found.high), note=_LOWER)
        return replace(found, high=1.0, note=_NO_PROOF)

    def _far_quantile(self, event: Event, statistic: Statistic) -> Interval:
        """An extreme quantile, by inverting the interval of the tail's probability."""
        level = min(statistic.level, 1 - statistic.level)
        # Given success, the tail is that of the runs that succeed, over their share.
        failed = self.failures.share(self._mu) if self.failures else Interval(0.0, 0.0, 0.0)
        levels = {-1: 1 - failed.low, 0: 1 - failed.value, 1: 1 - failed.high}
        event = event._replace(failed=-1) if self.failures else event
        misclassification_bound = self.failures.misclassification_bound if self.failures else 0.0
        tail = sample_tail(event.limit_state(self._source), self._settings, PROBABILITY_RTOL)
        margins = np.append(np.unique(tail.margins[np.isfinite(tail.margins)]), np.inf)
        if not (tail.mixture or tail.is_complete):  # no value is greater, as where one is clipped
            margins = margins[[-2, -2]]

        def crossing(widths: int) -> float:
            def is_past(margin: float) -> bool:
                value, half_width = tail.past(margin)
                return (
                    value + widths * (half_width + misclassification_bound)
                    <= level * levels[widths]
                )

            return float(margins[bisect.bisect_left(margins[:-1], True, key=is_past)])

        rows = tail.nearest_rows(CHECKS, generator(self._settings.seed, "checks"))
        rows = event.inputs(self._source.model, rows)
        shifts = self._shifts([statistic.argument], rows)
        bound = self._errors([statistic.argument], rows)
        found = np.array([crossing(0), crossing(-1), crossing(1)])
        value, *ends = event.threshold + (found if event.side == "above" else -found)
        own = _with_bias(Interval(value, min(ends), max(ends)), bound.at_threshold[0])
        return _with_shifts(own, shifts.column(0), "quantile")

    def _in_the_bulk(self, statistics: Sequence[Statistic]) -> list[Interval]:
        """Means, standard deviations and central quantiles, from a basis at this one design."""
        nodes = list(dict.fromkeys(each.argument for each in statistics))
        model = _Arguments(
            self._statement.corrected(self._correction), self._source, self._mu, nodes
        )
        kept = self._settings.model_dump(
            include={"rtol", "atol", "confidence", "seed", "replicates"}
        )
        settings = beside_the_mesh(Settings(**kept, max_reference=_MOST_ROWS), self._correction)
        rows = design(self._source.model, CHECKS, settings.seed, "design checks", overhead=1.3)
        here = with_point(self._mu, rows.inputs[:, len(self._mu) :])
        shifts, bound = self._shifts(nodes, here), self._errors(nodes, here)
        misjudged = self.failures.misjudged(self._mu) if self.failures else 0.0
        with muted():  # a wide interval shows by itself
            table = reference_table(Evaluator(model, 1), settings)
            basis, found = make_basis([table], settings, SurrogatePlan(plain("it has one"))), []
            for kind, argument, level, _ in statistics:
                k = nodes.index(argument)
                if kind == "quantile":
                    law = basis.distribution(output=model.outputs[k], samples=_ROWS)
                    found.append(
                        _with_bias(shifted_quantile(law, level, misjudged), bound.worst[k])
                    )
                    continue
                error = bound.typical[k]
                if misjudged:
                    values = table.column({}, _ROWS // 4, "Judging")[:, k]
                    error += misclassification_bias(misjudged, np.abs(values - values.mean()).max())
                if kind == "mean":
                    found.append(
                        _with_bias(basis.estimate(output=model.outputs[k]).interval, error)
                    )
                else:
                    law = basis.distribution(output=model.outputs[k], samples=_ROWS)
                    found.append(_with_bias(law.std(), error, least=0.0))
        return [
            _with_shifts(own, shifts.column(nodes.index(each.argument)), each.kind)
            for own, each in zip(found, statistics, strict=True)
        ]

    def _arguments(self, nodes: Sequence[Node], inputs: Floats, outputs: Floats) -> Floats:
        return np.column_stack([self._statement.argument(n, inputs, outputs) for n in nodes])

    def _shifts(self, nodes: Sequence[Node], rows: Floats) -> Shifts:
        """What the correction leaves of the mesh's error in each of these, at some of the rows."""
        if self._mesh is None:
            return Shifts()
        with self._full.budget.share(1 / 2):
            return self._mesh.around(rows, partial(self._arguments, nodes), self._stand_in)

    def _errors(self, nodes: Sequence[Node], rows: Floats) -> ErrorBound:
        """The surrogate's error in each of these, on as many rows as the budget allows."""
        rows = rows if (left := self._full.budget.left) is None else rows[: max(left, 0)]
        if self._surrogate is None or len(rows) < 2:
            sizes = np.full((2, len(nodes)), np.inf if self._surrogate else 0.0)
            return ErrorBound(sizes, 1.0, rows[:0])
        arguments = partial(self._arguments, nodes)
        return self._surrogate.check(rows, self._full, self._settings.confidence, arguments)


def _with_bias(found: Interval, bound: float, least: float = -np.inf) -> Interval:
    wider = widened(found, "surrogate", bound, least)
    return replace(wider, note=_UNCHECKED) if np.isinf(bound) else wider


def _with_shifts(found: Interval, shifts: Shifts, kind: str) -> Interval:
    """A statistic's interval, widened by the shifts of its argument on a few rows."""
    for cause, shift in shifts.items():
        sizes = np.abs(shift.value) + shift.reach
        bound = sizes.max() if kind == "quantile" else sizes.mean()
        if kind == "std" and np.isfinite(bound):
            bound = shift.value.std() + shift.reach.std() + np.sqrt((shift.noise**2).mean())
        found = widened(found, cause, float(bound), 0.0 if kind == "std" else -np.inf)
    return found


def _is_in_a_tail(statistic: Statistic) -> bool:
    is_far = statistic.kind == "quantile" and min(statistic.level, 1 - statistic.level) < _FAR
    return is_far or statistic.kind == "probability"
