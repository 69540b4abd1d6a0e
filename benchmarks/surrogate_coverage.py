"""How often the intervals hold with a surrogate, over seeds 0, 1, 2, ..."""

import functools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import heatrb
from benchmarks.output import print_table
from benchmarks.problems import sobol_sample
from benchmarks.surrogate_problems import APART, FAMILIES, IN_TIME, REDUCED


@functools.cache
def _family(name):
    """The problem, its settings, its points with their means, and other true statistics."""
    make, settings = (FAMILIES | APART | IN_TIME | REDUCED)[name]
    problem = make()
    queries = np.reshape(problem.queries, (len(problem.queries), -1)).tolist()
    points = [dict(zip(problem.model.parameters, values, strict=True)) for values in queries]
    values = problem.model.evaluate(points[2], sobol_sample(problem.model, 2**16, 2))[:, 0]
    others = values.std(), np.quantile(values, 0.95)
    return problem.model, settings, points, [problem.mean(*each) for each in queries], others


def one_seed(name, seed):
    """Whether each mean was held; then the std, the 95% quantile and the risk of passing it."""
    with warnings.catch_warnings(action="ignore"):
        model, settings, points, truths, (std, quantile) = _family(name)
        basis = heatrb.build(model, seed=seed, workers=1, mesh_error=False, **settings)
        estimates, law = basis.sweep(points), basis.distribution(points[2], samples=2048)
    found = [*estimates, law.std(), law.quantile(0.95), law.exceedance(quantile)]
    wanted = [*truths, std, quantile, 0.05]
    held = [each.low <= truth <= each.high for each, truth in zip(found, wanted, strict=True)]
    width = np.median([each.half_width / abs(each.mean) for each in estimates])
    return [*held, width, sum(basis.solves.values())]


def _row(name, seeds):
    found = np.array([one_seed(name, seed) for seed in range(seeds)])
    means, others = found[:, :-5].mean(axis=0), found[:, -5:-2].mean(axis=0)
    shares = [f"{share:.1%}" for share in (means.mean(), means.min(), *others)]
    return [name, *shares, f"{np.median(found[:, -2]):.0e}", f"{np.median(found[:, -1]):,.0f}"]


def run(seeds=400, groups=(FAMILIES, APART)):
    header = ["family", "means", "at the worst point", "std", "95% quantile", "5% risk"]
    with ProcessPoolExecutor(2, multiprocessing.get_context("forkserver")) as pool:
        for group in groups:
            rows = pool.map(functools.partial(_row, seeds=seeds), group)
            print_table([*header, "half-width", "full solves"], rows)


def in_time():
    run(100, [IN_TIME])


def reduced():
    run(400, [REDUCED])
