"""Posterior checks: which inputs the data left unidentified, and whether the model fits."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from heatrb.common.arrays import Floats
from heatrb.model.inputs import NormalVector
from heatrb.studies.calibration.likelihood import Likelihood
from heatrb.studies.calibration.sampler import Draws

_SIGNIFICANCE = 1e-3  # of each test: how seldom it accuses a model that fits
_UNMOVED = 0.15  # an input within this Wasserstein distance of its prior, in scores, is uninformed
_WIDE = 0.5  # tied inputs count as confounded only if a score's standard deviation passes this
_TIED = 0.8  # an input is tied if the others explain more than this share of its variance
_MOST_TIED = 12  # others among which an input's group is sought
_FAR = 3.5  # a score that the prior all but rules out
_FEW_READINGS = 4  # fewer than this say little of their own noise


class Diagnosis(NamedTuple):
    """The inputs that the data did not inform or cannot tell apart, and the signs of misfit."""

    uninformed: list[str]
    confounded: list[list[str]]
    misfits: list[str]  # sentences

    def sentences(self) -> list[str]:
        """A sentence for each confounded group, and one for the uninformed inputs."""
        said = [
            f"the data cannot tell {', '.join(group[:-1])} and {group[-1]} apart: they fix only a "
            "combination of them."
            for group in self.confounded
        ]
        if self.uninformed:
            said.append(f"the data did not inform {', '.join(self.uninformed)}: the prior stands.")
        return said


def find(likelihood: Likelihood, draws: Draws, fitted: Floats) -> Diagnosis:
    """Diagnose a posterior. `fitted` are the predictions of the last draws."""
    random, shared = likelihood.source.model.random, likelihood.shared.tolist()
    scores = np.zeros((len(draws.common), random.size))
    scores[:, shared] = draws.common[:, : len(shared)]
    scores[:, random._joined] = scores[:, random._joined] @ random._mixing.T
    ends = random._marginal_quantiles(np.tile([[1e-9], [1 - 1e-9]], random.size))
    own = {
        name: scores[:, part]
        for name, part in random.columns.items()
        if part.start in shared and np.ptp(ends[:, part], axis=0).any()
    }
    prior = stats.norm.ppf((np.arange(len(scores)) + 0.5) / len(scores))[:, None]
    uninformed = [
        name
        for name, x in own.items()
        if ((np.sort(x, axis=0) - prior) ** 2).mean(axis=0).max() < _UNMOVED**2
    ]
    scalars = {
        name: x[:, 0] for name, x in own.items() if not isinstance(random[name], NormalVector)
    }
    misfits = [
        f"they push {name} {abs(x.mean()):.1f} standard deviations from the middle of its prior"
        for name, x in scalars.items()
        if abs(x.mean()) > _FAR
    ]
    return Diagnosis(
        uninformed, _confounded(scalars), _misfits(likelihood, draws, fitted) + misfits
    )


def few_readings(likelihood: Likelihood) -> list[str]:
    """The gauges whose unknown noise rests on its prior."""
    counts = np.bincount(likelihood.data.gauge)
    return [likelihood.data.gauges[k] for k in likelihood.unknown if counts[k] < _FEW_READINGS]


def _confounded(scores: Mapping[str, Floats]) -> list[list[str]]:
    """The smallest groups of inputs of which the data fix only a combination.

    Each input that stays wide is in one, if the others explain most of its variance.
    """
    if len(names := list(scores)) < 2:
        return []
    correlation = np.nan_to_num(np.corrcoef(list(scores.values())))

    def explained(own: int, others: list[int]) -> float:
        block, links = correlation[np.ix_(others, others)], correlation[others, own]
        return float(links @ np.linalg.solve(block + 1e-12 * np.eye(len(others)), links))

    def smallest_group(own: int) -> list[int]:
        """Backward elimination: drop the least needed of the others, while the rest explain it."""
        others = sorted(
            set(range(len(names))) - {own},
            key=lambda k: -(precision[own, k] ** 2) / precision[k, k],
        )
        if explained(own, others := others[:_MOST_TIED]) < _TIED:
            return []
        while len(others) > 1:
            fewer = max(
                combinations(others, len(others) - 1), key=lambda k: explained(own, list(k))
            )
            if explained(own, list(fewer)) < _TIED:
                break
            others = list(fewer)
        return sorted([own, *others])

    precision = np.linalg.inv(correlation + 1e-12 * np.eye(len(names)))
    wide = [k for k, name in enumerate(names) if scores[name].std() > _WIDE]
    groups, covered = list[list[int]](), set[int]()
    for own, group in sorted(((k, smallest_group(k)) for k in wide), key=lambda pair: len(pair[1])):
        if group and own not in covered and not any({*each} <= {*group} for each in groups):
            groups.append(group)
            covered.update(group)
    return [[names[k] for k in group] for group in sorted(groups)]


def _misfits(likelihood: Likelihood, draws: Draws, fitted: Floats) -> list[str]:
    """Signs of misfit in words: a posterior predictive chi-squared test, and serial correlation."""
    data, said = likelihood.data, []
    scaled = (fitted - data.values) / likelihood.scatter(draws.common[-len(fitted) :])
    squares = (scaled**2).sum(axis=1) + (draws.own**2).sum(axis=(1, 2))
    if stats.chi2.sf(squares, len(data.values) + draws.own[0].size).mean() < _SIGNIFICANCE:
        worst = np.abs(scaled.mean(axis=0)).argmax()
        said.append(
            "the readings lie too far from it for their "
            f"noise{' and scatter' if draws.own.size else ''}; "
            f"the worst is {data.gauges[data.gauge[worst]]} = {data.values[worst]:.6g}, where it "
            f"gives {fitted[:, worst].mean():.6g}"
        )
    order = np.lexsort((data.times, data.experiment, *data.points[data.experiment].T[::-1]))
    for k, name in enumerate(data.gauges):
        # Von Neumann's test: in noise, neighbours differ as much as any two readings do.
        residuals = scaled.mean(axis=0)[order[data.gauge[order] == k]]
        count, is_large = len(residuals), k in likelihood.unknown or (residuals**2).mean() > 1
        if count >= _FEW_READINGS and is_large and residuals.any():
            ratio = (np.diff(residuals) ** 2).sum() / (4 * residuals @ residuals)
            if stats.beta.cdf(ratio, (count - 1) / 2, (count + 1) / 2) < _SIGNIFICANCE / len(
                data.gauges
            ):
                said.append(f"its errors in {name} follow a pattern, as noise does not")
    return said
