"""Tempered sequential Monte Carlo, for a standard normal prior.

The likelihood is raised to a power that grows from 0 to 1. At each step the particles are
resampled, and then moved by Metropolis' rule until they have forgotten where they were. They form
populations that never mix, so these agree at the end only if the sampler has converged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.studies.calibration.likelihood import Likelihood
from heatrb.studies.calibration.transport import transported

POPULATIONS, _PARTICLES = 8, 256  # independent runs, which give R-hat, and the particles of each
# Copies of the particles that are kept at the end: the most, if that takes under the spare sweeps.
_LEAST_DRAWS, _MOST_DRAWS, _SPARE_SWEEPS = 4, 16, 48
GOOD_R_HAT = 1.01  # above this, the populations disagree too much to trust their pooled draws
# Limits that end a run on a posterior which the sampler cannot reach or cannot mix in.
_MOST_STAGES, _MOST_SWEEPS, _MOST_FINAL_SWEEPS = 100, 20, 240
# Scores: own ones from which moving them pays, and common ones up to which their fit is good.
_LEAST_TO_LEAP, _MOST_COMMON_TO_LEAP = 16, 24
_LEAP_GROWTH = 1.5
_LEAST_MASS = 1e-12  # a stratum with less of the weight is let go
_FREEDOM = 5  # of the proposals' Student law, whose tails are heavier than any posterior's


class Draws(NamedTuple):
    """Posterior draws as normal scores, with their convergence diagnostics."""

    common: Floats  # (draws, scores)
    own: Floats  # (particles, experiments, scores), for the last of those draws
    r_hat: float  # the worst over the common scores; infinite if the power did not reach 1
    effective_sizes: Floats  # for each common score
    stages: int


class _StudentProposal(NamedTuple):
    """Student-t proposals, fitted over the first axis for each entry of the second."""

    centres: Floats
    roots: Floats  # square roots of the covariances

    @staticmethod
    def of(x: Floats) -> "_StudentProposal":
        centred = (x - x.mean(axis=0)).swapaxes(0, 1)
        variances, axes = np.linalg.eigh(centred.swapaxes(1, 2) @ centred / len(x))
        least = 1e-15 * variances.max(axis=1, keepdims=True) + 1e-30
        return _StudentProposal(
            x.mean(axis=0), axes * np.sqrt(np.maximum(variances, least))[:, None]
        )

    def step(self, x: Floats, stride: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A Crank-Nicolson proposal that keeps the Student law, and its log Hastings ratio."""
        here = ((x - self.centres).swapaxes(0, 1) @ np.linalg.inv(self.roots).mT).swapaxes(0, 1)
        shape, before = (_FREEDOM + x.shape[2]) / 2, _FREEDOM + (here**2).sum(axis=2)
        spread = np.sqrt(before / (2 * rng.gamma(shape, size=before.shape)))[..., None]
        stride = stride[..., None]
        there = np.sqrt(1 - stride**2) * here + stride * spread * rng.standard_normal(x.shape)
        ratio = shape * np.log((_FREEDOM + (there**2).sum(axis=2)) / before)
        return self.centres + (there.swapaxes(0, 1) @ self.roots.mT).swapaxes(0, 1), ratio


class TemperedSampler:
    """The particles of tempered SMC, which start from the prior.

    A particle has *common* scores, and *own* scores for each experiment. See `Likelihood`. Half
    of them are kept in the rare regimes until the last stage, by a boost of the prior there. So
    neither a regime nor the rest is lost while the data are only partly weighed.
    """

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self._likelihood, self._rng, count = likelihood, rng, POPULATIONS * _PARTICLES
        self._common: Floats = rng.standard_normal((count, likelihood.common_size))
        self._regimes = regimes = likelihood.regimes()
        self._boosts: Floats = np.zeros(len(regimes) + 1)  # logarithms, for each stratum
        self._start: Floats | float = 0.0  # the logarithm of the starting density over the prior's
        if regimes:
            which = np.where(np.arange(count) % 2, np.arange(count) // 2 % len(regimes), -1)
            self._common = regimes.given(self._common, which)
            shares = regimes.hold(self._common) / regimes.probabilities
            self._start = np.log1p(shares.mean(axis=1))
        self._own = rng.standard_normal((count, *likelihood.own_shape))
        self._logs, self._power = likelihood(self._common, self._own), 0.0
        self._stride: Floats = np.ones(1)
        self._leap = 1.0  # a stage's rise of the power, over that which reweighting alone allows
        self._own_strides: Floats = np.ones(likelihood.own_shape[0])

    def run(self) -> Draws:
        """Temper up to the posterior, then draw until the populations agree or the sweeps end."""
        stages = 0
        while self._power < 1 and stages < _MOST_STAGES * max(self._own[0].size / 100, 1) ** 0.5:
            self._raise_power()
            self._decorrelate(0.5, _MOST_SWEEPS)
            stages += 1
        draws, sweeps = list[Floats](), 0
        while True:
            sweeps += self._decorrelate(0.3, _MOST_SWEEPS)
            wanted = _MOST_DRAWS if sweeps < _SPARE_SWEEPS else max(len(draws), _LEAST_DRAWS)
            draws = [*draws, self._common.copy()][-wanted:]
            r_hat, sizes = _convergence(np.array(draws))
            if len(draws) == wanted and (r_hat <= GOOD_R_HAT or sweeps >= _MOST_FINAL_SWEEPS):
                r_hat = r_hat if self._power == 1 else np.inf
                return Draws(np.vstack(draws), self._own, r_hat, sizes, stages)

    def _strata(self, common: Floats) -> Ints:
        """The first regime that holds each particle, or else one past the last."""
        holds = self._regimes.hold(common) if self._regimes else np.zeros((len(common), 0))
        return np.asarray(np.column_stack([holds, np.ones(len(common))]).argmax(axis=1))

    def _raise_power(self) -> None:
        """Raise the power until the effective sample size halves, and resample systematically."""
        logs, strata = self._logs.sum(axis=1), self._strata(self._common)
        unboosted, self._start = -self._boosts[strata] - self._start, 0.0

        def size(gains: Floats) -> float:
            own = unboosted + gains
            return float(1 / (softmax(own + self._levelling(own, strata)[strata]) ** 2).sum())

        target_size = size(np.where(logs > -1e199, 0, logs)) / 2

        def surplus(exponent: float) -> float:
            return size(np.exp(exponent) * logs) - target_size

        rest = np.log(1 - self._power)
        step = rest if surplus(rest) >= 0 else brentq(surplus, -600, rest, xtol=1e-3)
        power = 1.0 if step == rest else self._power + float(np.exp(step))
        gains = np.exp(step) * logs
        if power < 1 and (leapt := self._leapt(power, lambda own: size(own) / target_size)):
            power, gains = leapt
        self._power, logs = power, unboosted + gains
        self._boosts = self._levelling(logs, strata) * (self._power < 1)
        weights = softmax((logs + self._boosts[strata]).reshape(POPULATIONS, -1), axis=1)
        marks = (np.arange(_PARTICLES) + self._rng.random((POPULATIONS, 1))) / _PARTICLES
        chosen = np.concatenate(
            [
                k * _PARTICLES + own.cumsum()[:-1].searchsorted(marks[k])
                for k, own in enumerate(weights)
            ]
        )
        self._common, self._own, self._logs = (
            self._common[chosen],
            self._own[chosen],
            self._logs[chosen],
        )

    def _leapt(self, plain: float, size: Callable[[Floats], float]) -> tuple[float, Floats] | None:
        """A power past the `plain` one and its log weights, by moving the own scores along.

        It is None if that would leave too few effective particles; `size` gives their share of
        those that are sought.
        """
        if self._own[0].size < _LEAST_TO_LEAP or self._common.shape[1] > _MOST_COMMON_TO_LEAP:
            return None
        self._leap = max(self._leap, 1.0) * _LEAP_GROWTH
        while self._leap > 1:
            power = min(self._power + self._leap * (plain - self._power), 1.0)
            own = transported(self._common, self._own, (power - self._power) * self._logs)
            logs = self._likelihood(self._common, own)
            rise = (own**2 - self._own**2).sum(axis=2) / 2
            gains: Floats = np.asarray(power * logs - self._power * self._logs - rise).sum(axis=1)
            if (share := size(gains)) > 0.6:
                self._own[:], self._logs[:] = own, logs
                self._leap /= _LEAP_GROWTH if share < 1.2 else 1
                return power, gains
            self._leap /= _LEAP_GROWTH**2
        return None

    def _levelling(self, log_weights: Floats, strata: Ints) -> Floats:
        """The boosts that give the regimes equal shares of half of the weight."""
        masses = np.bincount(strata, softmax(log_weights), len(self._boosts))
        masses[-1] /= max(len(self._regimes), 1)
        return np.asarray(-np.log((masses / masses.max()).clip(_LEAST_MASS)))

    def _decorrelate(self, correlation: float, most: int) -> int:
        """Sweep until no common score has more than this correlation with its start.

        The result is the number of Metropolis sweeps, which is at most `most`.
        """
        start = _standardised(self._common)
        for sweep in range(1, most + 1):
            # The experiments' own scores follow the common ones, by their regression on those.
            centred = self._common - self._common.mean(axis=0)
            own = self._own.reshape(len(centred), -1)
            trend = (
                np.linalg.lstsq(centred, own)[0] if own.size else np.zeros((centred.shape[1], 0))
            )
            if self._stride[0] < 0.7 and sweep % 2 == 0:
                self._move_common(self._by_differences(), 0.0, trend)
            else:
                here = self._common[:, None]
                there, ratio = _StudentProposal.of(here).step(here, self._stride, self._rng)
                accepted = self._move_common(there[:, 0], ratio[:, 0], trend).mean()
                self._stride = _adapted(self._stride, accepted)
            if own.size:
                self._move_own((self._common @ trend).reshape(self._own.shape))
            if (start * _standardised(self._common)).mean(axis=0).max() < correlation:
                break
        return sweep

    def _by_differences(self) -> Floats:
        """A differential-evolution proposal, along the difference of two random particles.

        All of the difference leads from mode to mode, and a part of it along a ridge.
        """
        count = len(self._common)
        first, second = (self._common[self._rng.permutation(count)] for _ in range(2))
        lengths = np.minimum(10 ** self._rng.uniform(-2, 0.7, (count, 1)), 1)
        return np.asarray(self._common + lengths * (first - second))

    def _move_common(self, common: Floats, ratio: Floats | float, trend: Floats) -> Bools:
        """A Metropolis-Hastings step to `common`, which returns the particles that moved.

        `ratio` is the log Hastings ratio. The own scores shift with the common ones by `trend`.
        """
        own = self._own + ((common - self._common) @ trend).reshape(self._own.shape)
        rise = (common**2 - self._common**2).sum(axis=1) + (own**2 - self._own**2).sum(axis=(1, 2))
        before, after = (self._boosts[self._strata(each)] for each in (self._common, common))
        ratio = ratio + after - before
        needed = (rise / 2 - ratio - self._rng.exponential(size=len(rise))) / self._power
        needed += self._logs.sum(axis=1)
        # Reject unsolved what even a perfect fit could not save: the model may fail so far out.
        moves = self._likelihood.ceiling(common).sum(axis=1) > needed
        if moves.any():
            logs = self._likelihood(common[moves], own[moves])
            moves[moves] = is_enough = logs.sum(axis=1) > needed[moves]
            self._common[moves], self._own[moves] = common[moves], own[moves]
            self._logs[moves] = logs[is_enough]
        return np.asarray(moves)

    def _move_own(self, expected: Floats) -> None:
        """A Metropolis-Hastings step of the own scores, about their `expected` values.

        Given the common scores the experiments are independent, so each decides for itself.
        """
        here = self._own - expected
        there, ratio = _StudentProposal.of(here).step(here, self._own_strides, self._rng)
        own = there + expected
        rise = (own**2 - self._own**2).sum(axis=2)
        needed = (rise / 2 - ratio - self._rng.exponential(size=rise.shape)) / self._power
        needed += self._logs
        may_move = self._likelihood.ceiling(self._common) > needed
        logs = self._likelihood(self._common, np.where(may_move[..., None], own, self._own))
        moves = may_move & (logs > needed)
        self._own[moves], self._logs[moves] = own[moves], logs[moves]
        self._own_strides = _adapted(self._own_strides, moves.mean(axis=0))


def _adapted(stride: Floats, accepted: Floats | float) -> Floats:
    """The stride, adapted toward an acceptance rate of 0.3."""
    return np.asarray(np.clip(stride * np.exp(2 * (accepted - 0.3)), 1e-4, 1))


def _standardised(x: Floats) -> Floats:
    return np.asarray((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300))


def _convergence(draws: Floats) -> tuple[float, Floats]:
    """Gelman and Rubin's R-hat, the worst of location and spread, and effective sample sizes."""
    draws = draws.reshape(len(draws), POPULATIONS, _PARTICLES, -1)
    between = [
        x.mean(axis=(0, 2)).var(axis=0, ddof=1) / (x.var(axis=(0, 2)).mean(axis=0) + 1e-300)
        for x in (draws, np.abs(draws - np.median(draws, axis=(0, 1, 2))))
    ]
    sizes = np.minimum(POPULATIONS / (between[0] + 1e-300), draws[..., 0].size)
    return float(np.sqrt(1 + np.max(between))), sizes
