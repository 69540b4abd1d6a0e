"""Ways to get E[f_mu] at many points. Each yields trials of rising effort, all on our solver.

A trial's error is the root mean square, over seeds and test points, of the true relative error.
"""

import copy
import itertools
import warnings
from typing import NamedTuple

import numpy as np

import heatrb
from benchmarks.problems import sobol_sample
from benchmarks.timing import best_seconds, seconds
from heatrb.snapshots.evaluator import Evaluator, Request

SEEDS = range(4)


class Task:
    """With a `fine` model, the sampling rivals find their effort on the case's own mesh, which
    hardly changes it, and pay for it at the fine mesh's pace. Every method pays for its set-up."""

    def __init__(self, case, points, target, fine=None):
        self.fine, self.fine_truth = fine or case.model, None
        self.model, self.target = case.model, target
        self.space, self._evaluator = case.model.parameters, Evaluator(case.model)
        self.points = self.random_points(points, seed=1)
        self.truth = None

    def random_points(self, count, seed):
        return [
            self.space.at(row)
            for row in np.random.default_rng(seed).random((count, len(self.space)))
        ]

    def values(self, points, z):
        """(points, samples), on all cores."""
        return np.array(self._evaluator.stored([Request(mu, z) for mu in points], ""))[..., 0]

    def sobol(self, count, seed):
        return sobol_sample(self.model, count, seed)

    def error(self, means, *, on_fine=False):
        truth = self.truth if self.fine_truth is None or not on_fine else self.fine_truth
        return float(np.sqrt(np.mean((np.asarray(means) / truth - 1) ** 2)))

    def fresh(self):
        """The fine model, not yet set up."""
        return copy.deepcopy(self.fine)

    def seconds_per_solve(self):
        z, evaluator = (
            self.sobol(2 ** int(np.log2(min(4e9 / self.fine.cost, 4096))), 0),
            Evaluator(self.fine),
        )
        requests = [Request(mu, z) for mu in self.points[:4]]
        return best_seconds(lambda: evaluator.stored(requests, ""), 2) / (4 * len(z))

    def set_up_seconds(self):
        model = self.fresh()
        return seconds(lambda: model.cost)[0]


class Trial(NamedTuple):
    setting: str
    error: float
    solves: tuple[float, float]  # once, and for each point
    seconds: tuple[float, float]


def _priced(task, setting, error, once, each):
    unit = task.seconds_per_solve() if error <= task.target else 0
    return Trial(
        setting, error, (once, each), (once * unit + (unit and task.set_up_seconds()), each * unit)
    )


def default_method(task):
    for rtol in task.target * np.array([40, 28, 20, 14, 10, 7, 5, 3.5, 2.5, 1.8]):
        builds = [
            seconds(heatrb.build, task.fresh(), rtol=float(rtol), seed=seed, mesh_error=False)
            for seed in SEEDS
        ]
        with warnings.catch_warnings(action="ignore"):
            error = task.error(
                [basis.sweep(task.points).columns()["mean"] for _, basis in builds], on_fine=True
            )
            time, estimates = seconds(builds[0][1].sweep, task.random_points(1000, seed=2))
        solves = np.mean([basis.offline_cost for _, basis in builds])
        times = np.mean([time for time, _ in builds]), time / 1000
        yield Trial(
            f"rtol {rtol:.1e}", error, (solves, np.mean(estimates.columns()["solves"])), times
        )


def _variation(task):
    """The mean over the test points of the squared coefficient of variation."""
    values = task.values(task.points, task.sobol(2**12, 0))
    return float(np.mean(values.var(axis=1) / task.truth**2))


def monte_carlo(task):
    yield _priced(task, "extrapolated", task.target, 0, _variation(task) / task.target**2)


def sobol_at_each_point(task):
    sums, done = 0, 0
    sets = [task.sobol(2**18, seed) for seed in SEEDS]
    for count in (2**k for k in range(7, 19)):
        sums = sums + np.array([task.values(task.points, z[done:count]).sum(axis=1) for z in sets])
        done = count
        yield _priced(task, f"{count:,} points", task.error(sums / count), 0, count)


def papers_estimator(task):
    """HMC-greedy at M_ref = 1e5. Its error is the reference sample's, which falls as M_ref^-1/2."""
    settings = {"greedy": "hmc", "sampling": "iid", "online": "iid", "first_sample_size": 800}
    basis = heatrb.build(task.model, trial_size=50, max_basis=12, mesh_error=False, **settings)
    with warnings.catch_warnings(action="ignore"):
        found = basis.sweep(task.points).columns()
    needed = _variation(task) / task.target**2
    once = basis.offline_cost + basis.size * (needed - basis.reference_size)
    setting = f"extrapolated; {task.error(found['mean']):.0e} at M_ref = 1e5"
    yield _priced(task, setting, task.target, once, np.mean(found["solves"]))


def _gauss_rule(sizes):
    import openturns as ot

    law = ot.JointDistribution([ot.Uniform(0.5, 2), ot.Normal()])
    return map(np.array, ot.GaussProductExperiment(law, sizes).generateWithWeights())


def _gauss_sizes():
    return sorted(itertools.product((16, 24, 32, 40, 48, 64, 96), (2, 3, 4)), key=np.prod)


def gauss_at_each_point(task):
    for sizes in _gauss_sizes():
        z, weights = _gauss_rule(sizes)
        error = task.error(task.values(task.points, z) @ weights)
        yield _priced(task, "{} x {} nodes".format(*sizes), error, 0, len(z))


def _chaos_in_mu(task, nodes, means_at):
    """OpenTURNS' polynomial chaos of the mean's logarithm, projected on a Gauss grid."""
    import openturns as ot

    dimension = len(task.space)
    cube = ot.JointDistribution([ot.Uniform(0, 1)] * dimension)
    grid, weights = ot.GaussProductExperiment(cube, [nodes] * dimension).generateWithWeights()
    order = ot.NormInfEnumerateFunction(dimension)
    terms = ot.FixedStrategy(
        ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * dimension, order),
        nodes**dimension,
    )
    logs = np.log(means_at([task.space.at(row) for row in np.array(grid)]))[:, None]
    chaos = ot.FunctionalChaosAlgorithm(grid, weights, logs, cube, terms, ot.IntegrationStrategy())
    chaos.run()
    fractions = [task.space.fractions(mu) for mu in task.points]
    return np.exp(np.array(chaos.getResult().getMetaModel()(fractions))[:, 0])


def chaos_on_gauss(task):
    trials = itertools.product(range(4, 13), _gauss_sizes())
    for nodes, sizes in sorted(trials, key=lambda trial: trial[0] * np.prod(trial[1])):
        z, weights = _gauss_rule(sizes)
        means = _chaos_in_mu(task, nodes, lambda mus, z=z, w=weights: task.values(mus, z) @ w)
        setting = f"{nodes} values of mu, {sizes[0]} x {sizes[1]} nodes"
        yield _priced(task, setting, task.error(means), nodes * len(z), 0)


def chaos_on_sobol(task):
    """The fewest nodes that interpolate well enough, then the fewest Sobol points that suffice."""

    def fitted(nodes, z):
        return _chaos_in_mu(task, nodes, lambda mus: task.values(mus, z).mean(axis=1))

    few = task.sobol(256, 0)
    direct = task.values(task.points, few).mean(axis=1)
    nodes = next(
        n
        for n in itertools.count(3)
        if np.sqrt(np.mean((fitted(n, few) / direct - 1) ** 2)) < 0.7 * task.target
    )
    least = next(trial for trial in sobol_at_each_point(task) if trial.error <= task.target)
    for count in least.solves[1] * 2 ** np.arange(3):
        error = task.error([fitted(nodes, task.sobol(count, seed)) for seed in SEEDS[:2]])
        size = nodes ** len(task.space)
        yield _priced(task, f"{size} values of mu, {count:,} points", error, size * count, 0)
