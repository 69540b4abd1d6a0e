"""Small probabilities with known values, beside OpenTURNS' subset sampling.

The problems are from the otbenchmark collection. Their probabilities were computed again, by closed
forms and quadrature.
"""

import warnings

import numpy as np
from scipy import stats

import heatrb
from benchmarks.output import print_table


def _four_branch(x):
    total, difference = (x[:, 0] + x[:, 1]) / 2**0.5, x[:, 0] - x[:, 1]
    return np.minimum(3 + 0.1 * difference**2 - np.abs(total), 7 / 2**0.5 - np.abs(difference))


def _rp25(x):
    return np.maximum(x[:, 0] ** 2 - 8 * x[:, 1] + 16, -16 * x[:, 0] + x[:, 1] + 32)


# name: the number of inputs, their law, a function that is negative at failure, the probability
PROBLEMS = {
    "four-branch": (2, stats.norm(), _four_branch, 2.222795e-3),
    "RP54": (20, stats.expon(), lambda x: x.sum(axis=1) - 8.951, stats.gamma(20).cdf(8.951)),
    "RP63": (
        100,
        stats.norm(),
        lambda x: 0.1 * (x[:, 1:] ** 2).sum(axis=1) - x[:, 0] - 4.5,
        3.7694e-4,
    ),
    "RP25": (2, stats.norm(), _rp25, 4.148566e-5),
    "RP111": (2, stats.norm(), lambda x: 12.5 - np.abs(x[:, 0] * x[:, 1]), 8.0351e-7),
    "RP107": (10, stats.norm(), lambda x: 5 * 10**0.5 - x.sum(axis=1), stats.norm.sf(5)),
}


def model_of(name):
    count, law, function, _ = PROBLEMS[name]
    inputs = {f"x{k + 1}": law for k in range(count)}
    return heatrb.FunctionModel(
        lambda **x: function(np.column_stack(list(x.values()))), random=inputs
    )


def _subset_sampling(name, seed, per_level=2000):
    """The estimate and its evaluations. It runs on normal scores, as heatrb does."""
    import openturns as ot

    count, law, function, _ = PROBLEMS[name]
    calls = []

    def on_scores(scores):
        calls.append(len(scores))
        return function(law.ppf(stats.norm.cdf(np.asarray(scores))))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    vector = ot.CompositeRandomVector(
        ot.PythonFunction(count, 1, func_sample=on_scores), ot.RandomVector(ot.Normal(count))
    )
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(vector, ot.Less(), 0))
    algorithm.setBlockSize(per_level // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), sum(calls)


def run(seeds=100, peer_seeds=40):
    """The peer's error falls like the root of its evaluations, which gives those for our error."""

    def row(name):
        model, truth = model_of(name), PROBLEMS[name][3]
        with warnings.catch_warnings(action="ignore"):
            found = [heatrb.probability(model, below=0, seed=seed) for seed in range(seeds)]
        error = np.sqrt(np.mean([(each.value / truth - 1) ** 2 for each in found]))
        values, calls = np.transpose([_subset_sampling(name, seed) for seed in range(peer_seeds)])
        needed = calls.mean() * np.mean((values / truth - 1) ** 2) / error**2
        solves = np.mean([each.solves for each in found])
        held = np.mean([each.low <= truth <= each.high for each in found])
        widest = max((each.high - each.low) / (2 * each.value) for each in found)
        return [
            name,
            f"{truth:.2e}",
            f"{held:.0%}",
            f"{widest:.1%}",
            f"{error:.1%}",
            f"{solves:,.0f}",
            f"{solves / needed:.3f}",
        ]

    header = ["problem", "probability", "held", "widest half-width", "true error", "evaluations"]
    print_table([*header, "over subset sampling's"], map(row, PROBLEMS))
