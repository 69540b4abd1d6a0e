"""OpenTURNS on the heat sink's design and calibration, driving heatrb's solver; and the truths.

Both truths use that the chip's temperature is air + power * R, where R depends only on the sink's
conductivity and on h (1 - fouling).
"""

import functools

import numpy as np
import openturns as ot
from scipy import stats
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq
from scipy.special import softmax

ot.Log.Show(ot.Log.NONE)
_LIMIT, _RISK = 85, 1e-4
_SIZES = (32, 48, 64, 128, 256)


def _laws(model):
    every = {
        "power": ot.TruncatedNormal(15, 1.5, 10, 20),
        "air": ot.Normal(30, 3),
        "k_sink": ot.Uniform(150, 210),
        "fouling": ot.Beta(2, 5, 0, 0.4),
    }
    return [every[name] for name in model.random]


def _rise(model):
    """At a power of 15, against the effective h and the conductivity."""
    hs, ks = np.geomspace(11, 61, 30), np.linspace(150, 210, 8)
    z = np.column_stack([[15] * 8, [0] * 8, ks, [0] * 8])[:, -model.random.size :]
    return RectBivariateSpline(
        hs, ks, [model.evaluate({"h": h}, z)[:, 0] for h in hs], kx=5, ky=5
    ).ev


def true_least_h(model):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    power, k, fouling = np.meshgrid(
        15 + 5 * nodes, 180 + 30 * nodes, 0.2 + 0.2 * nodes, indexing="ij"
    )
    density = np.einsum("i,j,k", weights, weights, weights) * stats.norm.pdf(power, 15, 1.5)
    density *= stats.beta.pdf(fouling / 0.4, 2, 5)
    rise = _rise(model)

    def excess(h):
        risks = stats.norm.sf(_LIMIT - power / 15 * rise(h * (1 - fouling), k), 30, 3)
        return np.average(risks, weights=density) - _RISK

    return brentq(excess, 40, 60)


def true_posterior(model, data, noise):
    """The means and standard deviations, on a grid."""
    middles = (np.arange(120) + 0.5) / 120
    air, k, fouling = np.meshgrid(20 + 16 * middles, 150 + 60 * middles, 0.4 * middles, sparse=True)
    logs, rise = (
        stats.norm.logpdf(air, 30, 3) + stats.beta.logpdf(fouling / 0.4, 2, 5),
        _rise(model),
    )
    for h, chip in zip(data["h"], data["chip"], strict=True):
        logs = logs + stats.norm.logpdf(chip, air + rise(h * (1 - fouling), k), noise)
    weights, grids = softmax(logs), (air, k, fouling)
    mean = np.array([(weights * x).sum() for x in grids])
    return mean, np.sqrt([(weights * (x - m) ** 2).sum() for x, m in zip(grids, mean, strict=True)])


class _Solver:
    """An OpenTURNS function of h and the inputs, which counts its solves."""

    def __init__(self, model):
        self.count, self._model = 0, model
        self.function = ot.PythonFunction(1 + model.random.size, 1, func_sample=self._solve)

    def _solve(self, rows):
        rows = np.array(rows)
        self.count += len(rows)
        return self._model.at_rows(rows)


def _chaos(model, size):
    """Sparse polynomial chaos by LARS, of the degree that cross-validates best."""
    laws = [ot.Uniform(20, 60), *_laws(model)]
    joint = ot.JointDistribution(laws)
    rows = ot.LowDiscrepancyExperiment(ot.SobolSequence(), joint, size).generate()
    values = _Solver(model).function(rows)
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.StandardDistributionPolynomialFactory(law) for law in laws]
    )
    fits = []
    for degree in (2, 3, 4, 5, 6):
        terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        algorithm = ot.FunctionalChaosAlgorithm(
            rows, values, joint, ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
        )
        algorithm.run()
        fits.append(algorithm.getResult())
    return min(fits, key=lambda fit: min(fit.getErrorHistory())).getMetaModel()


def _least_h(function, model, *, sampled):
    """By FORM alone, or by importance sampling around its design point to 2.5%."""
    joint = ot.JointDistribution(_laws(model))

    @functools.cache
    def excess(h):
        ot.RandomGenerator.SetSeed(0)
        chip = ot.CompositeRandomVector(
            ot.ParametricFunction(function, [0], [h]), ot.RandomVector(joint)
        )
        event, solver = ot.ThresholdEvent(chip, ot.Greater(), _LIMIT), ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        form = ot.FORM(solver, event)
        form.run()
        if not sampled:
            return np.log(form.getResult().getEventProbability() / _RISK)
        sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
        sampling.setBlockSize(256)
        sampling.setMaximumOuterSampling(100)
        sampling.setMaximumCoefficientOfVariation(0.025)
        sampling.run()
        return np.log(sampling.getResult().getProbabilityEstimate() / _RISK)

    return brentq(excess, 48, 60, xtol=0.01) if excess(48) > 0 > excess(60) else np.nan


def least_h(model, true):
    rows = []
    for name, sampled in (("FORM", False), ("FORM and importance sampling", True)):
        solver = _Solver(model)
        error = _least_h(solver.function, model, sampled=sampled) - true
        rows.append([f"OpenTURNS: {name}", solver.count, error])
    for size in _SIZES:
        error = _least_h(_chaos(model, size), model, sampled=True) - true
        rows.append(["OpenTURNS: the same on its chaos", size, error])
    return rows


def _chain(function, model, data, noise, steps):
    """A random walk, with the Laplace approximation's covariance for its steps."""
    prior, hs = ot.JointDistribution(_laws(model)), data["h"][:, None]

    def log_density(x):
        if not prior.computePDF(x):
            return [-ot.SpecFunc.MaxScalar]
        chips = np.array(function(np.hstack([hs, np.tile(x, (len(hs), 1))])))[:, 0]
        return [prior.computeLogPDF(x) - (((chips - data["chip"]) / noise) ** 2).sum() / 2]

    start = np.array(prior.getMean())
    slopes = np.array([np.array(function.gradient([h, *start]))[1:, 0] for h in data["h"]]) / noise
    covariance = np.linalg.inv(slopes.T @ slopes + np.linalg.inv(prior.getCovariance()))
    stride = ot.Normal([0] * 3, ot.CovarianceMatrix((covariance + covariance.T).tolist()))
    ot.RandomGenerator.SetSeed(0)
    walk = ot.RandomWalkMetropolisHastings(
        ot.PythonFunction(3, 1, log_density), prior.getRange(), start, stride
    )
    walk.setBurnIn(1000)
    return np.array(walk.getSample(steps))[1000:]


def calibrations(model, data, noise):
    solver = _Solver(model)
    sample = _chain(solver.function, model, data, noise, 20_000)
    rows = [["OpenTURNS: Metropolis", solver.count, sample]]
    for size in _SIZES:
        sample = _chain(_chaos(model, size), model, data, noise, 100_000)
        rows.append(["OpenTURNS: the same on its chaos", size, sample])
    return rows
