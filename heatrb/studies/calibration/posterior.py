"""The posterior: sampled on a surrogate where there is one, and checked there by full solves."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.display import Tabular, rounded
from heatrb.common.errors import caution, warn
from heatrb.common.interval import Bounded, ErrorParts, Interval, in_total, widened
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MeshCheck
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.shifts import Cause
from heatrb.kernels.lanes import LANES
from heatrb.model.protocol import Model, named_inputs
from heatrb.model.sampling import generator
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator
from heatrb.studies.calibration.diagnosis import few_readings, find
from heatrb.studies.calibration.discretisation import ACCEPTED, ReadingErrors, guessed_noise
from heatrb.studies.calibration.experiments import Experiments
from heatrb.studies.calibration.likelihood import Likelihood
from heatrb.studies.calibration.sampler import GOOD_R_HAT, Draws, TemperedSampler
from heatrb.surrogates.approximation import Approximation, Check
from heatrb.surrogates.goal import Goal

# The most samplings of the posterior, with a refit between two, and the rows that a refit gets.
_ATTEMPTS, _FOCUS_ROWS = 3, 512
# What a surrogate may move the posterior by, in its standard deviations.
_AIM = 0.1
_PREDICTED = 512  # draws behind a band


@dataclass(frozen=True)
class Marginal(Bounded):
    """The posterior of one number.

    Attributes
    ----------
    mean, std : float
        Its mean and its standard deviation.
    low, high : float
        Its central credible interval, widened by what a surrogate's error could move it.
    mean_error : float
        About how far `mean` may be off at 95%, through sampling and the surrogate.
    errors : ErrorParts
        The parts of the half-width. The posterior's own spread counts as sampling.
    total : Interval or None
        The mean and the interval for the exact equation. With `converge`, they are those above.
    """

    mean: float
    std: float
    low: float
    high: float
    mean_error: float
    errors: ErrorParts = field(default=ErrorParts(), compare=False)
    total: Interval | None = field(default=None, compare=False)

    @property
    def interval(self) -> Interval:
        """The mean with the credible interval."""
        return Interval(self.mean, self.low, self.high, errors=self.errors, total=self.total)


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Tabular):
    """What measurements say about the random inputs.

    Attributes
    ----------
    inputs : dict of str to Marginal
        The posterior of each fitted input. A field's terms are named as in g[0].
    samples : dict of str to ndarray
        Draws from their joint posterior, by the same names.
    noise : dict of str to Marginal
        The posterior of each noise's standard deviation that was not given.
    converged : bool
        Whether the sampler converged, any surrogate was close enough, and with `converge` the mesh
        was too. If not, do not use it.
    r_hat : float
        Gelman and Rubin's statistic over independent runs. It should be at most 1.01.
    effective_size : float
        About how many independent draws the samples are worth.
    surrogate_shift : float
        A bound on how far a surrogate moves the posterior, in standard deviations of that.
    uninformed : list of str
        The inputs whose posterior is much like their prior.
    confounded : list of list of str
        The groups of inputs that the data cannot tell apart.
    fits : bool
        False if the model cannot fit the data.
    solves : int
        The full solves that were made for it.
    all_solves : int
        Every full solve, run or factorisation that was made for it, whatever it was for.
    """

    inputs: dict[str, Marginal]
    samples: dict[str, Floats]
    noise: dict[str, Marginal]
    converged: bool
    r_hat: float
    effective_size: float
    surrogate_shift: float
    uninformed: list[str] = field(default_factory=list)
    confounded: list[list[str]] = field(default_factory=list)
    fits: bool = True
    solves: int = 0
    all_solves: int = 0

    def shown(self) -> dict[str, list[str]]:
        """Return the table that printing shows, as columns of rounded text by their headings."""
        rows = self.inputs | {f"noise of {name}": each for name, each in self.noise.items()}
        table = {
            "posterior of": list(rows),
            "mean": [rounded(each.mean, each.std) for each in rows.values()],
            "std": [f"{each.std:.2g}" for each in rows.values()],
            "credible interval": [
                f"{rounded(each.low, each.std)} to {rounded(each.high, each.std)}"
                for each in rows.values()
            ],
        }
        if any(in_total(each.interval) != each.interval for each in rows.values()):
            totals = [(in_total(each.interval), each.std) for each in rows.values()]
            table["for the exact equation"] = [
                f"{rounded(own.low, std)} to {rounded(own.high, std)}" for own, std in totals
            ]
        return table


class Evidence(NamedTuple):
    """Draws from the prior and the posterior predictive, which a page shows with the result."""

    priors: dict[str, Floats]
    predictions: Floats  # (draws, readings): with new scatter, and without noise
    with_noise: Floats
    notes: list[str]


def first_tolerance(model: Model, data: Experiments, noise: Floats) -> float:
    """The tolerance of the first surrogate, over the whole prior.

    A regression's is loose, since it gains most by being refitted later.
    """
    least = float(guessed_noise(data, noise).min())
    system, goes_on = traits_of(model).system, traits_of(model).strict is not None
    has_equations = system is not None and not (system.has_feedback and goes_on)
    return 2 * _AIM * least / len(data.values) ** 0.5 if has_equations else 2 * least


def sample_posterior(
    full: Evaluator,
    surrogate: Approximation | None,
    data: Experiments,
    shared: Ints,
    noise: Floats,
    settings: Settings,
    mesh: MeshCheck | None = None,
) -> tuple[Calibration, Evidence]:
    """The posterior. A surrogate is refitted there until it would hardly move it.

    The mesh's error is measured there again, and the posterior is sampled anew if that matters.
    """
    errors = ReadingErrors.over_the_prior(mesh, data)
    with full.budget.share(3 / 4 if mesh else 1):
        likelihood, draws, shift, surrogate = _sampled(
            full, surrogate, data, shared, noise, settings, errors
        )
    if mesh is None:
        result, evidence = _summarised(likelihood, draws, shift, settings)
        return _within_priors(result, full.model), evidence
    rng = generator(settings.seed, "mesh error")
    rows, stand_in = _rows(likelihood, draws, LANES, rng), surrogate.at if surrogate else None
    errors, change = ReadingErrors.at(mesh, data, rows, stand_in)
    before = np.median(likelihood.scatter(draws.common), axis=0)
    stds = np.median(likelihood.noise(draws.common), axis=0)[data.gauge]
    is_changed = np.abs(np.log(np.hypot(stds, errors.bias()) / before)).max() > _AIM
    if errors.correction and (is_changed or np.linalg.norm(change / before) > _AIM):
        likelihood = Likelihood(
            likelihood.source, data, shared, noise, errors.correction, errors.bias()
        )
        draws = TemperedSampler(likelihood, rng).run()
        stds = np.median(likelihood.noise(draws.common), axis=0)[data.gauge]
    result, evidence = _summarised(likelihood, draws, shift, settings)
    result = _with_totals(result, mesh.correction, errors.shifts(stds))
    return _within_priors(result, full.model), evidence


def _within_priors(result: Calibration, model: Model) -> Calibration:
    """The result with its intervals cut to the priors' supports, which widening may have passed."""
    ends = model.random._marginal_quantiles(np.tile([[0.0], [1.0]], model.random.size))
    least, most = (named_inputs(model, each) for each in ends)

    def cut(own: Marginal, low: float, high: float) -> Marginal:
        total = own.total and replace(
            own.total, low=max(own.total.low, low), high=min(own.total.high, high)
        )
        return replace(own, low=max(own.low, low), high=min(own.high, high), total=total)

    return replace(
        result,
        inputs={name: cut(own, least[name], most[name]) for name, own in result.inputs.items()},
        noise={name: cut(own, 0.0, np.inf) for name, own in result.noise.items()},
    )


def _with_totals(
    result: Calibration, correction: Correction, shifts: dict[Cause, float]
) -> Calibration:
    """The result with totals. `shifts` are what the mesh and the steps may move it by."""
    shift = sum(shifts.values())
    # With `converge` the likelihood holds the bounds, which has widened the posterior.
    is_held = correction.is_leading and np.isfinite(shift)
    widening = 1 - 1 / np.hypot(1, shift)

    def whole(own: Marginal) -> Marginal:
        total = own.interval
        for cause, part in shifts.items():
            if not is_held:
                total = widened(total, cause, part * own.std if own.std else 0.0)
            elif part:
                held = {cause: float(own.errors.sampling * widening * part / shift)}
                total = replace(total, errors=replace(total.errors, **held))
        found = correction.attached(own.interval, total)
        return replace(own, low=found.low, high=found.high, total=found.total)

    if shift > (1 if correction.is_leading else ACCEPTED):
        remedy = "Only the totals hold that. Use --converge."
        if correction.is_leading:
            why = (
                correction.shortfall or "the noise proved smaller than was guessed. Give the noise."
            )
            remedy = f"The intervals hold that. Refinement ended early, because {why}"
        caution(
            f"the error of the mesh and the steps may move the posterior by up to {shift:.2g} of "
            f"its standard deviations. {remedy}"
        )
    is_short = correction.doubts or (correction.shortfall and shift > 1) or np.isinf(shift)
    return replace(
        result,
        inputs={name: whole(own) for name, own in result.inputs.items()},
        noise={name: whole(own) for name, own in result.noise.items()},
        converged=result.converged and not (correction.is_leading and is_short),
    )


def _sampled(
    full: Evaluator,
    surrogate: Approximation | None,
    data: Experiments,
    shared: Ints,
    noise: Floats,
    settings: Settings,
    errors: ReadingErrors,
) -> tuple[Likelihood, Draws, float, Approximation | None]:
    """The draws, with how far the last surrogate may have moved them, and that surrogate."""
    rng, shift, budget = generator(settings.seed, "calibration"), 0.0, full.budget
    for attempt in range(_ATTEMPTS):
        source = surrogate.evaluator(full.workers) if surrogate else full
        likelihood = Likelihood(source, data, shared, noise, errors.correction, errors.bias())
        draws = TemperedSampler(likelihood, rng).run()
        if surrogate is None:
            break
        if (count := surrogate.check_count(budget.left, _ATTEMPTS - attempt)) < 2:
            shift = np.inf
            break
        rows = _rows(likelihood, draws, max(count, _FOCUS_ROWS), rng)
        bound = surrogate.check(rows[:count], full, settings.confidence)
        stds = np.median(likelihood.scatter(draws.common), axis=0)
        # In a linear problem, no posterior mean moves by more standard deviations than this.
        shift = float(np.linalg.norm(bound.typical[data.output] / stds))
        if shift <= _AIM or attempt == _ATTEMPTS - 1 or not surrogate.can_refit(budget.left):
            break
        allowed = np.full(len(surrogate.outputs), 1e100)
        allowed[data.output] = 2 * _AIM * stds / np.sqrt(len(stds))
        goal = _goal(allowed, settings, budget.left and budget.left - count)
        draw = partial(_first, rows)
        surrogate = surrogate.refit(draw, Check(rows[:count], bound.values), goal, full)
    return likelihood, draws, shift, surrogate


def _first(rows: Floats, count: int) -> Floats:
    return rows[:count]


def _goal(allowed: Floats, settings: Settings, budget: int | None) -> Goal:
    return Goal(
        lambda _, stds: allowed + 0 * stds,
        settings.confidence,
        settings.seed,
        budget,
        must_pay=False,
        minds_spread=False,
    )


def _rows(likelihood: Likelihood, draws: Draws, count: int, rng: np.random.Generator) -> Floats:
    """Parameters and inputs from the posterior, for the experiments in turn."""
    chosen, points = rng.permutation(len(draws.own))[:count], likelihood.data.points
    experiments = np.resize(rng.permutation(len(points)), count)
    z = likelihood.inputs(draws.common[-len(draws.own) :][chosen], draws.own[chosen, experiments])
    return np.hstack([points[experiments], z])


def _summarised(
    likelihood: Likelihood, draws: Draws, shift: float, settings: Settings
) -> tuple[Calibration, Evidence]:
    """The marginals, diagnostics and predictions of a posterior sample. Gives their warnings."""
    model, shared, rng = (
        likelihood.source.model,
        likelihood.shared,
        generator(settings.seed, "page"),
    )
    names = np.array(list(named_inputs(model, model.random.median())))[shared].tolist()
    middle = np.zeros((len(draws.common), draws.own.shape[2]))
    posterior, prior = (
        dict(zip(names, likelihood.inputs(common, middle)[:, shared].T, strict=True))
        for common in (draws.common, rng.standard_normal(draws.common.shape))
    )
    stds = likelihood.noise(draws.common)
    noises = {likelihood.data.gauges[k]: stds[:, k] for k in likelihood.unknown}
    marginals = [
        _marginal(values, size, shift, settings.confidence)
        for values, size in zip(
            [*posterior.values(), *noises.values()], draws.effective_sizes, strict=True
        )
    ]
    fitted = likelihood.predictions(draws.common[-len(draws.own) :], draws.own)
    findings = find(likelihood, draws, fitted)
    result = Calibration(
        dict(zip(posterior, marginals, strict=False)),
        posterior,
        dict(zip(noises, marginals[len(posterior) :], strict=True)),
        draws.r_hat <= GOOD_R_HAT and shift <= ACCEPTED,
        draws.r_hat,
        float(draws.effective_sizes.min()),
        shift,
        findings.uninformed,
        findings.confounded,
        not findings.misfits,
    )
    _say(result, likelihood, findings.misfits)
    for note in findings.sentences():
        warn(note)
    some = rng.permutation(len(draws.common))[:_PREDICTED]
    scatter = rng.standard_normal((_PREDICTED, *likelihood.own_shape))
    predictions = likelihood.predictions(draws.common[some], scatter)
    errors = stds[some][:, likelihood.data.gauge] * rng.standard_normal(predictions.shape)
    return result, Evidence(prior, predictions, predictions + errors, findings.sentences())


def _marginal(values: Floats, size: float, shift: float, confidence: float) -> Marginal:
    """The mean and credible interval of draws whose effective sample size is `size`."""
    low, high = np.quantile(values, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
    std = float(values.std())
    bias = shift * std if std else 0.0
    found = widened(Interval(float(values.mean()), low, high), "surrogate", bias)
    mean_error = float(2.4 * std / size**0.5 + bias)
    return Marginal(found.value, std, found.low, found.high, mean_error, found.errors)


def _say(result: Calibration, likelihood: Likelihood, misfits: list[str]) -> None:
    """Warn of poor convergence, a poor surrogate, a misfit, too few readings and failed runs."""
    if result.r_hat > GOOD_R_HAT:
        caution(
            f"the sampler did NOT converge: R-hat is {result.r_hat:.3g}, and should be at most "
            f"{GOOD_R_HAT}. Do not use this posterior. It may have separate modes or a thin, bent "
            "ridge. Narrow the priors, fit fewer inputs, or check that the noise is not too small."
        )
    if result.surrogate_shift > ACCEPTED:
        caution(
            f"the surrogate may move the posterior by up to {result.surrogate_shift:.2g} of its "
            "standard deviations. The intervals hold that, but the sample does not. Raise "
            "max_solves, or narrow the priors."
        )
    if misfits:
        caution(
            f"the model cannot fit the data: {'; and '.join(misfits)}. The posterior is then not "
            "to be trusted. Check the units, the noise and the priors, or mend the model."
        )
    if few := few_readings(likelihood):
        caution(
            f"too few readings of {', '.join(few[:5])} to infer their noise, so they say little. "
            "Give the noise."
        )
    if likelihood.failures:
        warn(
            f"the model failed on {likelihood.failures:,} samples of the priors. Such inputs count "
            "as ruled out."
        )
