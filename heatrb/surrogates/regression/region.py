"""A model's failure region, learned from the runs of a regression."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from heatrb.common.arrays import Bools, Floats
from heatrb.common.interval import clopper_pearson
from heatrb.surrogates.regression.coordinates import Coordinates

_FOLDS = 8
_OF_SPREAD = 1.5  # a standard deviation moves by about this much more than a mean
_PENALTIES = ((0.01, 1e3), (0.01, 0.1), (1.0, 1.0))  # on the linear terms, and on the squares


class FailureRegion(NamedTuple):
    """A classifier that predicts which runs fail, with a bound on its error."""

    weights: Floats  # of a logistic regression on the coordinates and their squares
    misclassification_bound: Floats  # one entry: on the share of samples that it gets wrong
    max_deviation: Floats  # for each output, the farthest that a run lay from the mean
    inputs: Floats  # of all runs
    failed: Bools

    def bias(self, share: float) -> Floats:
        """A bound on the bias from misclassifying this share, as far out as any run lay."""
        return misclassification_bias(share, self.max_deviation)

    def fails(self, coordinates: Floats) -> Bools:
        return np.asarray(_features(coordinates) @ self.weights > 0)


def misclassification_bias(share: float, max_deviation: Floats) -> Floats:
    """A bound on the error of a mean or a spread, if this share of samples is taken wrongly."""
    return _OF_SPREAD * share * max_deviation


def fit_region(
    scale: Coordinates, inputs: Floats, values: Floats, confidence: float
) -> FailureRegion:
    """Fit the classifier, with its penalty chosen by cross-validation. NaN marks a failed run."""
    failed, features = np.asarray(np.isnan(values).any(axis=1)), _features(scale(inputs))
    fold = np.arange(len(failed)) % _FOLDS

    def mistakes(penalties: tuple[float, float]) -> int:
        fits = np.array(
            [_logistic(features[fold != k], failed[fold != k], penalties) for k in range(_FOLDS)]
        )
        return int((((features * fits[fold]).sum(axis=1) > 0) != failed).sum())

    count, penalties = min((mistakes(each), each) for each in _PENALTIES)
    misclassification_bound = clopper_pearson(count, len(failed), confidence)[1]
    max_deviation = np.abs(values[~failed] - values[~failed].mean(axis=0)).max(axis=0)
    return FailureRegion(
        _logistic(features, failed, penalties),
        np.array([misclassification_bound]),
        max_deviation,
        inputs,
        failed,
    )


def _features(coordinates: Floats) -> Floats:
    return np.hstack([np.ones((len(coordinates), 1)), coordinates, coordinates**2])


def _logistic(features: Floats, failed: Bools, penalties: tuple[float, float]) -> Floats:
    """The weights of a ridge-penalised logistic regression."""
    ridge = np.append(1e-6, np.repeat(penalties, features.shape[1] // 2))

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = features @ weights
        value = (np.logaddexp(0, odds) - failed * odds).sum() + ridge @ weights**2 / 2
        return value, (expit(odds) - failed) @ features + ridge * weights

    return np.asarray(minimize(loss, np.zeros(len(ridge)), jac=True, method="L-BFGS-B").x)
