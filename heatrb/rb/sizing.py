"""How many reference rows each basis function gets, on each mesh.

A later function weighs less and a finer mesh costs more, so both get fewer.
"""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.model.parameters import Point
from heatrb.rb.intervals import replicate_errors, student
from heatrb.rb.reference import ReferenceMeans
from heatrb.rb.settings import power_of_two
from heatrb.rb.span import Frame
from heatrb.rb.validation import validation_rows

# Growing just until the spread looks small stops on the samples that missed the tail. So sizes
# leap to where the half-width should be well inside its limit, and the check there seldom decides.
_LIMIT, _AIM = 0.85, 0.55  # of the tolerance
_LONGEST_LEAP = 32
# Later functions, and residuals, grow fastest in the tails. With too few rows beside the first
# function's they never see the tails that its mean includes.
_STEEPEST = 16
# The worst probe says when to stop. All say where rows go, or what it does not use would starve.
_TYPICAL_WEIGHT = 5


def allocate_reference_rows(
    reference: ReferenceMeans, probes: Sequence[Point], sizes: Ints, *, is_aimed: bool = False
) -> Ints:
    """Grow `sizes`, (levels, functions), until the basis points and the probes meet the tolerance.

    `is_aimed` says that they were already chosen to meet it. Other sizes must pass the aim itself.
    """
    settings, functions = reference.settings, sizes.shape[1]
    # In a large basis, raising the later functions costs at most half of the first one's rows.
    steepest = max(_STEEPEST, power_of_two(2 * functions))
    while functions:
        frame = reference.sampled_frame(sizes)
        terms, weights = reference.terms(sizes, frame), _probe_weights(reference, probes, frame)
        combined = np.einsum("roln,onp->rop", terms, weights)
        stderr, width = replicate_errors(combined, settings.confidence)
        if width.max() <= (_LIMIT if is_aimed else _AIM):
            break
        # What skewness adds to a width fades quickly as rows are added.
        plain = stderr * student(settings.confidence, settings.replicates - 1)
        width = np.maximum(plain, np.minimum(width, _LIMIT))
        parts = np.einsum("oln,onp->opln", terms.var(axis=0), weights**2)
        # Terms are correlated; scale them to add up to what was seen.
        parts *= (width**2 / np.maximum(parts.sum(axis=(2, 3)), 1e-300))[..., None, None]
        most = np.minimum(sizes * _LONGEST_LEAP, settings.max_reference)
        parts = parts.reshape(-1, *sizes.shape)
        grown = _predict_sizes(sizes, most, parts, reference.rate(sizes, frame), reference.costs)
        if (grown == sizes).all():
            break
        is_aimed = bool((grown < sizes * _LONGEST_LEAP).all())
        sizes = np.maximum(grown, grown[:, :1] // steepest)
    return sizes


def _probe_weights(reference: ReferenceMeans, points: Sequence[Point], frame: Frame) -> Floats:
    """(outputs, N, probes): the coefficients of some points' functions, over their tolerances."""
    table, basis, settings = reference.tables[0], reference.basis, reference.settings
    rows = validation_rows(table.snapshots.model.parameters, settings, len(basis))
    probes = table.values([*basis, *points], rows, "Validation")
    mean, functions = probes.mean(axis=1, keepdims=True), frame(probes[..., : len(basis)])
    functions -= functions.mean(axis=1, keepdims=True)
    coefficients = np.linalg.pinv(functions) @ (probes - mean)
    return np.asarray(
        coefficients / settings.offline_tolerance(mean, probes.std(axis=1, keepdims=True))
    )


def _predict_sizes(sizes: Ints, most: Ints, parts: Floats, rate: float, costs: Floats) -> Ints:
    """Double, one at a time, the terms that buy the most predicted accuracy for their cost.

    `parts`, (probes, levels, functions), are each term's share of a probe's squared half-width.
    """
    grown = sizes.copy()
    while True:
        predicted = parts * (sizes / grown) ** rate
        unmet = predicted[predicted.sum(axis=(1, 2)).argmax()]
        if unmet.sum() <= _AIM**2:
            return grown
        # A function's rows cannot outnumber those of the earlier ones, which it is made of.
        peers = np.tril(grown[:, :, None] == grown[:, None, :]) * (2 * grown <= most)[..., None]
        for_worst, for_all = (
            np.einsum("lnk,lk->ln", peers, part / part.sum())
            for part in (unmet, predicted.sum(axis=0))
        )
        if for_worst.max() < 0.05 / len(sizes) / np.log2(2 * sizes.shape[1]):
            return grown  # what is left lies in terms at their limit
        price = np.maximum(peers.sum(axis=2), 1) * grown * costs[:, None]
        gain = (for_worst + _TYPICAL_WEIGHT * for_all) / price
        level, last = np.unravel_index(gain.argmax(), gain.shape)
        grown[level, peers[level, last]] *= 2
