"""The optimum: searched for, judged on fresh rows, and backed off until its constraints hold."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import nnls
from scipy.stats import norm

from heatrb.common.arrays import Floats
from heatrb.common.display import text_table
from heatrb.common.errors import caution
from heatrb.common.interval import Bounded, ErrorParts, Interval, in_total
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MeshCheck
from heatrb.discretisation.correction import UNVOUCHED
from heatrb.expressions.tree import evaluate
from heatrb.model.parameters import describe
from heatrb.model.sampling import generator
from heatrb.snapshots.evaluator import Evaluator
from heatrb.statistics.failures import Failures
from heatrb.statistics.tails.causes import FailureCause, in_words
from heatrb.studies.design.search import FINE_ROWS, Search, excess
from heatrb.studies.design.verification import DesignVerifier
from heatrb.studies.safe_side import SAFE_SIDE_ROWS
from heatrb.studies.scarcity import warn_of_scarce_data
from heatrb.surrogates.approximation import Approximation

# Rounds of verifying and backing off. The limit ends a search that sampling noise keeps moving.
_ATTEMPTS = 6
# In half-widths: the room left for the next judgement's own error, and the most that is not waste.
_ROOM, _WASTE = 0.75, 3.0
_ROOM_FOR_ONE_TRY = 0.03  # in normal scores, or about a tenth of a small probability
_SURPRISE = 10.0  # half-widths, by which the search's own sampling error fails no constraint


@dataclass(frozen=True)
class Constraint(Bounded):
    """A constraint of the design, evaluated at the optimum.

    Attributes
    ----------
    text : str
        The constraint as it was given.
    value, low, high : float
        Its side with the statistics, and the interval of that. If both sides hold statistics, it
        is the side that should be smaller, less the other.
    bound : float
        Its other side.
    met : bool
        Whether the whole interval is within the bound.
    cost : float
        About how much better the objective would be without this constraint.
    price : float
        About how much better it would be for each unit by which the bound is loosened.
    note : str
        Empty, or why only a bound is known.
    errors : ErrorParts
        The parts of the half-width of `total`, or without one of this interval.
    total : Interval or None
        The value for the exact equation. With `converge`, it is the value itself.
    causes : list of FailureCause
        If it bounds a small probability, the ways in which that event comes about.
    """

    text: str
    value: float
    low: float
    high: float
    bound: float
    met: bool
    cost: float = 0.0
    price: float = 0.0
    note: str = ""
    errors: ErrorParts = field(default=ErrorParts(), compare=False)
    total: Interval | None = field(default=None, compare=False)
    causes: list[FailureCause] = field(default_factory=list, compare=False)

    @property
    def interval(self) -> Interval:
        """The value with its interval."""
        return Interval(self.value, self.low, self.high, errors=self.errors, total=self.total)


@dataclass(frozen=True, repr=False)
class Optimum:
    """The best parameters that were found.

    Attributes
    ----------
    parameters : dict of str to float
        The design. If none is feasible, it is the one that fails least.
    objective : Interval
        The objective there.
    constraints : list of Constraint
        Each constraint there, in the order given.
    feasible : bool
        Whether all of them are met.
    solves : int
        The full solves that were made for it.
    all_solves : int
        Every full solve, run or factorisation that was made for it, whatever it was for.
    """

    parameters: dict[str, float]
    objective: Interval
    constraints: list[Constraint]
    feasible: bool
    solves: int = 0
    all_solves: int = field(default=0, compare=False)

    def __repr__(self) -> str:
        objective = _shown(self.objective)
        which = "The optimum" if self.feasible else "No feasible design was found. The nearest"
        table = {
            "constraint": [each.text for each in self.constraints],
            "value [interval]": [_shown(each.interval) for each in self.constraints],
            "met": ["yes" if each.met else "NO" for each in self.constraints],
            "costs": [f"{each.cost:.3g}" if self.feasible else "" for each in self.constraints],
        }
        if any(in_total(each.interval) != each.interval for each in self.constraints):
            table["for the exact equation"] = [
                _shown(in_total(k.interval)) for k in self.constraints
            ]
            table = {"met on this mesh" if k == "met" else k: column for k, column in table.items()}
        if (whole := _shown(in_total(self.objective))) != objective:
            objective += f" on this mesh, and {whole} for the exact equation"
        head = f"{which} is {describe(self.parameters)}, where the objective is {objective}."
        notes = [f"{k.text}: {in_words(k.causes)}." for k in self.constraints if k.causes]
        notes += [f"{k.text}: {k.note}." for k in self.constraints if k.note]
        return "\n\n".join(
            filter(None, [head, text_table(table) if self.constraints else "", "\n".join(notes)])
        )


def _shown(found: Interval) -> str:
    return f"{found.value:.6g}" if found.low == found.high else repr(found)


def failures(optimum: Optimum) -> list[str]:
    """A sentence for each constraint that is not met."""
    said = []
    for each in (each for each in optimum.constraints if not each.met):
        text = f"{each.text} fails by {abs(each.value - each.bound):.3g}"
        if each.note == UNVOUCHED:
            text = f"{each.text} is not shown to hold"
        elif each.low <= each.bound <= each.high:
            text = f"{each.text} is not shown to hold, as its interval holds the bound"
        said.append(f"{text}: its value is {_shown(replace(each.interval, note=each.note))}.")
    return said


def find_optimum(
    search: Search,
    full: Evaluator,
    surrogate: Approximation | None,
    settings: Settings,
    mesh: MeshCheck | None = None,
) -> tuple[Optimum, Floats]:
    """The optimum, and its place on the unit cube of the parameters."""
    if mesh is None or mesh.correction.is_leading:
        optimum, x = _backed_off(search, full, surrogate, settings, mesh)
        return _with_totals(optimum, optimum) if mesh else optimum, x
    with full.budget.share(2 / 3):
        optimum, x = _backed_off(search, full, surrogate, settings, None)
    mu = optimum.parameters
    judge = DesignVerifier(search.statement, full, surrogate, mu, settings, mesh)
    exact = _judged(search, mu, judge.statistics(search.estimates.at([mu])[0]), judge)
    if optimum.feasible and not exact.feasible:
        caution(
            "this design is for the given mesh. For the exact equation, "
            f"{' '.join(failures(exact))} Use --converge for a design that holds."
        )
    return _with_totals(optimum, exact), x


def _with_totals(optimum: Optimum, exact: Optimum) -> Optimum:
    pairs = zip(optimum.constraints, exact.constraints, strict=True)
    constraints = [replace(own, total=replace(k.interval, note=k.note)) for own, k in pairs]
    objective = replace(optimum.objective, total=exact.objective)
    return replace(optimum, objective=objective, constraints=constraints)


def _backed_off(
    search: Search,
    full: Evaluator,
    surrogate: Approximation | None,
    settings: Settings,
    mesh: MeshCheck | None,
) -> tuple[Optimum, Floats]:
    """Judge the search's best design, and move it until its constraints hold with little waste."""
    statement, budget, x = search.statement, full.budget, search.best()
    judged: list[tuple[Optimum, Floats, list[Interval], Failures | None]] = []
    # A regression's checks of a probability take so many solves that a small budget has them once.
    is_chance = np.array([each.chance is not None for each in statement.limits], dtype=bool)
    is_regression = surrogate is not None and not surrogate.knows_the_equations
    has_one_try = is_regression and is_chance.any() and not budget.can_afford(SAFE_SIDE_ROWS)
    last = 1 if has_one_try else _ATTEMPTS - 1
    for attempt in range(last + 1):
        # Where the search itself sees no feasible design, its bias may be to blame.
        is_stuck = not search.is_feasible(x) and attempt > 1
        is_last = attempt == last or not statement.limits or is_stuck
        # The first judgement only shows how far to back off, which the surrogate alone can tell.
        is_rehearsal = not attempt and not is_last and surrogate is not None
        seed = int(generator(settings.seed, "judgement", attempt).integers(2**31))
        mu, fresh = search.point(x), settings.model_copy(update={"seed": seed})
        judge = DesignVerifier(
            statement, full, surrogate, mu, fresh, mesh, is_rehearsal=is_rehearsal
        )
        with budget.share(1 if is_last or surrogate is None else 2 / 3):  # for another attempt
            statistics = judge.statistics(search.estimates.at([mu])[0])
        optimum = _judged(search, mu, statistics, judge)
        judged += [] if is_rehearsal else [(optimum, x, statistics, judge.failures)]
        worst, widths = _worst_ends(search, optimum)
        has_value = np.array([not each.note for each in optimum.constraints], dtype=bool)
        is_wasteful = search.is_active(x) & (worst < -_WASTE * widths) & (widths > 0) & has_value
        if is_last or (optimum.feasible and not is_rehearsal and not is_wasteful.any()):
            break
        if not is_rehearsal and (
            np.isinf(widths).any() or (budget.left is not None and budget.left < 4)
        ):
            break
        if (worst > _SURPRISE * widths).any():  # the search's sample may lack a cause
            search.anchor(x, FINE_ROWS)
        room = _ROOM * widths + _ROOM_FOR_ONE_TRY * has_one_try * is_chance
        back_offs = worst + room - search.terms(x[None])[0, 1:]
        is_off = (worst > -_WASTE * widths) | is_wasteful
        search.back_offs = np.where(is_off & np.isfinite(back_offs), back_offs, search.back_offs)
        x = search.descend(x)
    nearest = min(reversed(judged), key=lambda k: max(_worst_ends(search, k[0])[0], default=0.0))
    feasible = [each for each in judged if each[0].feasible] or [nearest]
    optimum, x, statistics, failed = min(
        feasible, key=lambda each: statement.sign * each[0].objective.value
    )
    if failed:
        caution(str(failed.account(optimum.parameters)))
    tails = [
        float(evaluate(each.bound, {})) for each in statement.limits if each.chance is not None
    ]
    bounded = {each.chance for each in statement.limits}
    for k, (each, found) in enumerate(zip(statement.statistics, statistics, strict=True)):
        if each.kind in ("quantile", "probability") and k not in bounded:
            tails.append(each.level or found.value)
    warn_of_scarce_data(statement.model.random, tails)
    return _with_costs(search, optimum, x) if optimum.feasible else optimum, x


def _judged(
    search: Search, mu: dict[str, float], statistics: list[Interval], judge: DesignVerifier
) -> Optimum:
    """A candidate design, with each constraint judged by its whole interval."""
    statement, constraints = search.statement, []
    for limit in statement.limits:
        found, bound = (
            statement.interval(limit.value, mu, statistics),
            float(evaluate(limit.bound, mu)),
        )
        is_met = found.high <= bound if limit.sign > 0 else found.low >= bound
        is_met = is_met and found.note != UNVOUCHED
        constraints.append(
            Constraint(
                limit.text,
                found.value,
                found.low,
                found.high,
                bound,
                is_met,
                note=found.note,
                errors=found.errors,
                causes=judge.causes.get(statement.statistics[limit.chance], [])
                if limit.chance is not None
                else [],
            )
        )
    objective = statement.interval(statement.objective, mu, statistics)
    return Optimum(mu, objective, constraints, all(each.met for each in constraints))


def _worst_ends(search: Search, optimum: Optimum) -> tuple[Floats, Floats]:
    """Each constraint's excess at the worse end of its interval, and how far that is from it."""
    found = np.zeros((2, len(optimum.constraints)))
    for k, (limit, each) in enumerate(
        zip(search.statement.limits, optimum.constraints, strict=True)
    ):
        end = each.high if limit.sign > 0 else each.low
        worst, value = (excess(limit, one, optimum.parameters) for one in (end, each.value))
        # A probability of which only a bound is known has no width to speak of.
        found[:, k] = worst, min(worst - value, 0.3) if limit.chance is not None else worst - value
    return found[0], found[1]


def _with_costs(search: Search, optimum: Optimum, x: Floats) -> Optimum:
    """The optimum with each active constraint's cost, and its Lagrange multiplier as the price."""
    if not len(active := np.flatnonzero(search.is_active(x))):
        return optimum
    slopes, walls = search.slopes(x), np.eye(len(x))
    normals = np.vstack([slopes[1 + active], walls[x > 1 - 1e-6], -walls[x < 1e-6]])
    multipliers, constraints = nnls(normals.T, -slopes[0])[0], list(optimum.constraints)
    for k, price in zip(active.tolist(), multipliers, strict=False):
        with_it, without = search.terms(np.array([x, search.descend(x, without=k)]))[:, 0]
        if search.statement.limits[k].chance is not None:
            price /= norm.pdf(norm.ppf(constraints[k].bound))
        cost = max(float(with_it - without), 0.0)
        constraints[k] = replace(constraints[k], cost=cost, price=float(price))
    return replace(optimum, constraints=constraints)
