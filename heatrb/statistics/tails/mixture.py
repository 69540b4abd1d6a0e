"""The importance-sampling density for failures: a Gaussian mixture over the failure regions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from heatrb.common.arrays import Floats, Ints
from heatrb.model.regimes import Regimes
from heatrb.statistics.tails.design_points import DesignPoint

_MOST_REGIONS = 8
_WIDE_SHARE = 0.1  # of a wide law around the origin, which meets regions that the search missed
_EVEN_SHARE = 0.3  # spread evenly over the regions, so that a small one is not starved
_FITTED_SHARE = 0.5  # beside the laws at the design points
_LEAST_VARIANCE = 0.6  # below a half, the weights would have no variance


class Mixture(NamedTuple):
    """A Gaussian mixture. Each law has the variance 1 along its centre, and `variances` across.

    A law may be confined to one of the `regimes`. Its centre is then 0 along that one's direction.
    """

    shares: Floats
    centres: Floats  # (laws, inputs)
    variances: Floats
    within: Ints  # (laws,): the number of the regime, or -1
    regimes: Regimes = Regimes()

    @staticmethod
    def standard(dimension: int) -> "Mixture":
        return Mixture(np.ones(1), np.zeros((1, dimension)), np.ones(1), np.full(1, -1))

    def with_points(
        self, points: Sequence[DesignPoint], shares: Floats, regimes: Regimes
    ) -> "Mixture":
        """This fitted mixture with a law at each design point, whose region has such a share.

        The points hold the regions that a fit would lose, and the fit follows curved ones.
        """
        if not points:
            return self
        within = np.array([each.regime for each in points])
        shares = (1 - _EVEN_SHARE) * shares / (shares.sum() or 1) + _EVEN_SHARE / len(points)
        fitted = max(_FITTED_SHARE * shares[within < 0].sum(), _WIDE_SHARE)
        shares = np.append(
            fitted * self.shares, shares * np.where(within < 0, 1 - _FITTED_SHARE, 1)
        )
        return Mixture(
            shares / shares.sum(),
            np.vstack([self.centres, *(each.scores for each in points)]),
            np.append(self.variances, np.ones(len(points))),
            np.append(self.within, within),
            regimes,
        )

    def draw(self, normal: Floats) -> tuple[Floats, Floats]:
        """Normal scores from the mixture, and their importance weights.

        `normal` holds standard normals, with an extra first column that picks the law.
        """
        law = np.searchsorted(self.shares.cumsum()[:-1], ndtr(normal[:, 0]))
        noise, axes, spread = normal[:, 1:], _axes(self.centres), np.sqrt(self.variances)[law, None]
        along = (noise * axes[law]).sum(axis=1, keepdims=True) * axes[law]
        scores = self.centres[law] + along + spread * (noise - along)
        scores = self.regimes.given(scores, self.within[law])
        lengths = np.linalg.norm(self.centres, axis=1)
        squares, on_axis = (scores**2).sum(axis=1, keepdims=True), scores @ axes.T
        across = scores.shape[1] - (lengths > 0)
        exponents = (on_axis - lengths) ** 2 + (squares - on_axis**2) / self.variances
        densities = np.log(self.shares) - (exponents + across * np.log(self.variances)) / 2
        if (is_confined := self.within >= 0).any():
            gains = np.where(
                self.regimes.hold(scores), -np.log(self.regimes.probabilities), -np.inf
            )
            densities[:, is_confined] += gains[:, self.within[is_confined]]
        return scores, np.exp(-squares[:, 0] / 2 - logsumexp(densities, axis=1))


def _axes(centres: Floats) -> Floats:
    return np.asarray(centres / np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-300))


def fit_mixture(scores: Floats, weights: Floats) -> Mixture:
    """Fit a mixture to weighted failing samples by EM, as in the cross-entropy method.

    Schwarz's criterion (BIC) gives the number of regions. A wide defensive law is added.
    """
    weights, dimension = np.minimum(weights, 20 * weights.mean()), scores.shape[1]
    weights = weights / weights.sum()
    effective_size = min(1 / (weights @ weights), 200.0)  # chains repeat their samples
    centres, fits = np.zeros((0, dimension)), []
    for count in range(1, min(_MOST_REGIONS, len(scores)) + 1):
        distances = _squared_distances(scores, centres).min(axis=1, initial=1e9)
        centres = np.vstack([centres, scores[(distances * weights**0.2).argmax()]])
        shares = np.full(count, 1 / count)
        for _ in range(8):
            likelihoods = np.log(shares) - _squared_distances(scores, centres) / 2
            members = softmax(likelihoods, axis=1) * weights[:, None] + 1e-100
            shares = members.sum(axis=0)
            centres = members.T @ scores / shares[:, None]
        merit = effective_size * weights @ logsumexp(likelihoods, axis=1)
        fits.append(
            (merit - count * (dimension + 1) * np.log(effective_size + 1) / 2, centres, members)
        )
        if count > 3 and max(fit[0] for fit in fits[-3:]) < max(fit[0] for fit in fits[:-3]):
            break
    _, centres, members = max(fits, key=lambda fit: fit[0])
    shares = members.sum(axis=0)
    if dimension > 4:  # noise in many coordinates would add up, so drop what it could explain
        noise = 2 / np.maximum(effective_size * shares, 10)[:, None]
        centres = centres * np.maximum(1 - noise / np.maximum(centres**2, 1e-300), 0)
    squares = (scores**2).sum(axis=1)
    across = (members * (squares[:, None] - (scores @ _axes(centres).T) ** 2)).sum(axis=0) / shares
    variances = np.clip(across / max(dimension - 1, 1), _LEAST_VARIANCE if dimension > 4 else 1, 9)
    shares = (1 - _EVEN_SHARE) * shares / shares.sum() + _EVEN_SHARE / len(shares)
    return Mixture(
        np.append((1 - _WIDE_SHARE) * shares, _WIDE_SHARE),
        np.vstack([centres, np.zeros(dimension)]),
        np.append(variances, max(1.0, weights @ squares / dimension)),
        np.full(len(shares) + 1, -1),
    )


def _squared_distances(scores: Floats, centres: Floats) -> Floats:
    return np.asarray(
        (scores**2).sum(axis=1)[:, None] - 2 * scores @ centres.T + (centres**2).sum(axis=1)
    )
