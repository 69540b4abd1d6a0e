"""How often 95% intervals hold the truth, over seeds 0, 1, 2, ..."""

import warnings
from collections import defaultdict
from functools import partial

import numpy as np
from loky import get_reusable_executor
from scipy import optimize, stats

import heatrb
from benchmarks import problems
from benchmarks.output import print_table

MEANS = {
    "heat, 8 x 8 cells": (problems.coarse_heat, 1e-4),
    "hat": (problems.hat, 1e-2),
    "sqrt": (problems.root, 1e-4),
    "exp(mu Z)": (problems.lognormal, 3e-3),
    "max(mu - exp(Z), 0)": (problems.put, 3e-3),
}
OTHERS = {
    "two lognormals": (problems.two_lognormals, 5e-3),
    "40 inputs": (problems.forty_inputs, 1e-2),
    "a switch, 0.1% to 5%": (problems.switch, 1e-2),
    "a thermostat": (problems.thermostat, 1e-3),
    "a switch beside a stratum": (problems.fixed_switch, 1e-2),
}
UNSEEN = {
    "a fin's formula": (problems.fin_formula, 1e-3),
    "a power of a Weibull law": (problems.weibull_power, 3e-3),
    "a fuse": (problems.fuse, 1e-2),
}


def _errors_of(seed, model, points, truths, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", heatrb.HeatrbWarning)  # a miss counts like the rest
        found = heatrb.build(model, seed=seed, workers=1, mesh_error=False, **settings).sweep(
            points
        )
    return [(abs(e.mean - truth), e.half_width) for e, truth in zip(found, truths, strict=True)]


def errors(problem, seeds, model=None, each=map, **settings):
    """Each estimate's error and its half-width, both as (seeds, queries)."""
    queries = np.reshape(problem.queries, (len(problem.queries), -1)).tolist()
    truths = [problem.mean(*values) for values in queries]
    points = [dict(zip(problem.model.parameters, values, strict=True)) for values in queries]
    one = partial(
        _errors_of, model=model or problem.model, points=points, truths=truths, settings=settings
    )
    return np.moveaxis(list(each(one, range(seeds))), 2, 0)


def held(problem, seeds, **settings):
    """(seeds, queries): whether each interval held the mean."""
    return np.less_equal(*errors(problem, seeds, **settings))


def multilevel_errors(seeds, each=map):
    coarse = problems.heat_model(8)
    problem = problems.heat(coarse.refined().refined())
    return errors(problem, seeds, coarse, each, rtol=1e-3, levels=3)


def _row(name, rtol, error, half_width):
    """The width over need is the factor by which all intervals could shrink and hold 95%."""
    ratios = error / np.maximum(half_width, 1e-300)
    at_points = ", ".join(f"{share:.1%}" for share in (ratios <= 1).mean(axis=0))
    over_need = 1 / np.quantile(ratios, 0.95)
    held_share, far = f"{(ratios <= 1).mean():.1%}", str((ratios > 3).sum())
    return [name, f"{rtol:g}", held_share, at_points, far, f"{over_need:.2f}"]


def means(seeds=400):
    each = partial(get_reusable_executor(env={"OMP_NUM_THREADS": "1"}).map, chunksize=25)

    def rows(families):
        return [
            _row(name, rtol, *errors(problem(), seeds, each=each, rtol=rtol))
            for name, (problem, rtol) in families.items()
        ]

    columns = ["problem", "rtol", "held", "at each of four points", "far misses", "width over need"]
    multilevel = _row("heat, multilevel 8, 16, 32", 1e-3, *multilevel_errors(seeds, each))
    print_table(columns, [*rows(MEANS), multilevel, *rows(OTHERS)])
    print_table(columns, rows(UNSEEN))


def lognormal_statistics(seed):
    """(name, interval, truth) for exp(mu Z1 + Z2 / 4)."""
    model = heatrb.FunctionModel(
        lambda mu, a, b: np.exp(mu * a + b / 4),
        {"mu": (0.1, 0.6)},
        {"a": stats.norm(), "b": stats.norm()},
    )
    mu, basis = 0.45, heatrb.build(model, rtol=1e-2, seed=seed)
    law, found = stats.lognorm(np.hypot(mu, 0.25)), basis.distribution({"mu": mu})
    yield "std", found.std(), law.std()
    for level in (0.05, 0.5, 0.95):
        yield f"{level:.0%} quantile", found.quantile(level), law.ppf(level)
    for threshold in (1.5, 3.5):
        yield f"P(> {threshold})", found.exceedance(threshold), law.sf(threshold)
    density = found.density(20)
    for k in (2, 10):
        mass = np.diff(law.cdf(density.edges[k : k + 2])) / np.diff(density.edges[k : k + 2])
        parts = (part[k] for part in (density.value, density.low, density.high))
        yield f"density, bin {k + 1} of 20", heatrb.Interval(*parts), mass[0]
    shares = np.expm1([mu**2, 0.25**2]) / np.expm1(mu**2 + 0.25**2)
    indices = basis.sobol({"mu": mu})
    yield "first-order index of Z1", indices.first["a"], shares[0]
    yield "total index of Z1", indices.total["a"], 1 - shares[1]


def _ishigami_above(threshold, b):
    """P(f > threshold): 7 sin^2(x2) has the arcsine law, which leaves a double integral."""
    x1, x3 = np.meshgrid(*[(np.arange(1500) + 0.5) / 1500] * 2)
    rest = np.sin(np.pi * (x1 - 0.5)) * (1 + b * (np.pi * x3) ** 4)
    return float(stats.arcsine.sf((threshold - rest) / 7).mean())


def ishigami_statistics(b=0.1):
    model, parts = problems.ishigami(), problems.ishigami_variances(b)
    variance, above = sum(parts.values()), _ishigami_above(8, b)
    quantile = optimize.brentq(lambda t: _ishigami_above(t, b) - 0.05, 5, 15, xtol=1e-6)
    first = {"x1": parts["1"], "x2": parts["2"], "x3": 0}
    total = {"x1": parts["1"] + parts["13"], "x2": parts["2"], "x3": parts["13"]}

    def statistics(seed):
        basis = heatrb.build(model, rtol=1e-2, seed=seed)
        found, indices = basis.distribution({"b": b}), basis.sobol({"b": b})
        yield "std", found.std(), variance**0.5
        yield "95% quantile", found.quantile(0.95), quantile
        yield "P(> 8)", found.exceedance(8), above
        for name in first:
            yield f"first-order index of {name}", indices.first[name], first[name] / variance
            yield f"total index of {name}", indices.total[name], total[name] / variance

    return statistics


def product_statistics(factor, spread):
    """For factor(U) exp(spread Z), on so few rows that polynomials must sharpen the statistics."""
    laws = {"u": stats.uniform(), "z": stats.norm()}
    model = heatrb.FunctionModel(lambda u, z: factor(u) * np.exp(spread * z), random=laws)
    g, other = factor((np.arange(20_000) + 0.5) / 20_000), stats.lognorm(spread)
    variance = np.mean(g**2) * other.moment(2) - (g.mean() * other.mean()) ** 2

    def below(value):
        return other.cdf(value / g).mean()

    quantile = optimize.brentq(lambda value: below(value) - 0.95, 0.1, 100)

    def statistics(seed):
        basis = heatrb.build(model, rtol=1e-2, seed=seed)
        found, indices = basis.distribution(samples=1024), basis.sobol(samples=1024)
        yield "std", found.std(), variance**0.5
        yield "95% quantile", found.quantile(0.95), quantile
        density = found.density(20)
        for k in (4, 15):
            left, right = density.edges[k : k + 2]
            parts = (part[k] for part in (density.value, density.low, density.high))
            truth = (below(right) - below(left)) / (right - left)
            yield f"density, bin {k + 1} of 20", heatrb.Interval(*parts), truth
        share = g.var() * other.mean() ** 2 / variance
        yield "first-order index of U", indices.first["u"], share
        yield "total index of Z", indices.total["z"], 1 - share

    return statistics


PRODUCTS = {
    "a kink": (lambda u: 1 + 0.03 / (0.1 + 5 * np.maximum(u - 0.4, 0)), 0.3),
    "a ramp": (lambda u: 1 + u, 0.15),
}


def judged(statistics, seeds):
    """By name: the share that held, and the factor by which the intervals could shrink."""
    seen = defaultdict(list)
    for seed in range(seeds):
        for name, found, truth in statistics(seed):
            half_width = (found.high - found.low) / 2
            seen[name].append((found.low <= truth <= found.high, half_width, found.value - truth))
    columns = {name: np.array(rows).T for name, rows in seen.items()}
    return {
        name: (hits.mean(), 1 / np.quantile(np.abs(errors) / (widths + 1e-300), 0.95))
        for name, (hits, widths, errors) in columns.items()
    }


def statistics(seeds=200):
    families = {"lognormal": lognormal_statistics, "Ishigami": ishigami_statistics()}
    families |= {name: product_statistics(*each) for name, each in PRODUCTS.items()}
    print_table(
        ["family", "statistic", "held", "width over need"],
        [
            [family, name, f"{share:.1%}", f"{width:.2f}"]
            for family, function in families.items()
            for name, (share, width) in judged(function, seeds).items()
        ],
    )
