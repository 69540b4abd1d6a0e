"""Sample allocation: the number of reference rows for each basis function, on each mesh.

A later function weighs less in any f_mu, and a finer mesh costs more, so both get fewer rows. The
error is measured at *probes*: the basis points and the validation points. All half-widths here are
divided by their tolerances.
"""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.control_variates import tuning
from heatrb.control_variates.intervals import least_widening, replicate_errors, student
from heatrb.control_variates.reference import ReferenceMeans
from heatrb.control_variates.settings import power_of_two
from heatrb.control_variates.span import Frame
from heatrb.control_variates.validation import validation_rows
from heatrb.model.parameters import Point


def allocate_reference_rows(
    reference: ReferenceMeans, probes: Sequence[Point], sizes: Ints, *, is_predicted: bool = False
) -> Ints:
    """Grow `sizes`, (levels, functions), until all probes meet the tolerance.

    `is_predicted` says that the sizes came from a prediction that they would meet it. They are then
    accepted up to `tuning.ACCEPTED`. Any other sizes must reach the lower `tuning.AIM`.
    """
    settings, functions = reference.settings, sizes.shape[1]
    # In a large basis, the least sizes of the later functions add up to half of the first one's.
    largest_ratio = max(tuning.LARGEST_SIZE_RATIO, power_of_two(2 * functions))
    while functions:
        frame = reference.sampled_frame(sizes)
        terms, weights = reference.terms(sizes, frame), _probe_weights(reference, probes, frame)
        combined = np.einsum("roln,onp->rop", terms, weights)
        steady = _least_widenings(reference, frame, weights, int(sizes.min()))
        stderr, width = replicate_errors(combined, settings.confidence, steady)
        if width.max() <= (tuning.ACCEPTED if is_predicted else tuning.AIM):
            break
        # The widening for the replicates' skewness fades with more rows, so predict without it.
        plain = (1 + steady) * stderr * student(settings.confidence, settings.replicates - 1)
        width = np.maximum(plain, np.minimum(width, tuning.ACCEPTED))
        parts = np.einsum("oln,onp->opln", terms.var(axis=0), weights**2)
        # The terms' errors are correlated, so scale their variances to add up to the width seen.
        parts *= (width**2 / np.maximum(parts.sum(axis=(2, 3)), 1e-300))[..., None, None]
        most = np.minimum(sizes * tuning.LARGEST_JUMP, settings.max_reference)
        parts = parts.reshape(-1, *sizes.shape)
        grown = _predict_sizes(
            sizes, most, parts, reference.decay_rate(sizes, frame), reference.costs
        )
        if (grown == sizes).all():
            break
        is_predicted = bool((grown < sizes * tuning.LARGEST_JUMP).all())
        sizes = np.maximum(grown, grown[:, :1] // largest_ratio)
    return sizes


def _least_widenings(reference: ReferenceMeans, frame: Frame, weights: Floats, rows: int) -> Floats:
    """The `least_widening` that a query at each probe will find, as (outputs, probes)."""
    rows = min(rows, tuning.SKEWNESS_ROWS)
    fitted = frame(reference.tables[-1].values(reference.basis, rows, "Reference sample")) @ weights
    return least_widening((fitted - fitted.mean(axis=1, keepdims=True)).swapaxes(0, 1))


def _probe_weights(reference: ReferenceMeans, points: Sequence[Point], frame: Frame) -> Floats:
    """Each probe's coefficients in `frame`, over its tolerance, as (outputs, N, probes)."""
    table, basis, settings = reference.tables[0], reference.basis, reference.settings
    rows = validation_rows(table.evaluator.model.parameters, settings, len(basis))
    probes = table.values([*basis, *points], rows, "Validation")
    mean, functions = probes.mean(axis=1, keepdims=True), frame(probes[..., : len(basis)])
    functions -= functions.mean(axis=1, keepdims=True)
    coefficients = np.linalg.pinv(functions) @ (probes - mean)
    return np.asarray(
        coefficients / settings.offline_tolerance(mean, probes.std(axis=1, keepdims=True))
    )


def _predict_sizes(sizes: Ints, most: Ints, parts: Floats, rate: float, costs: Floats) -> Ints:
    """Double, one at a time, the terms that buy the most predicted accuracy for their cost.

    `parts`, (probes, levels, functions), are each term's share of a probe's squared half-width. A
    share is predicted to fall like size^-rate. No size passes `most`.
    """
    grown = sizes.copy()
    while True:
        predicted = parts * (sizes / grown) ** rate
        unmet = predicted[predicted.sum(axis=(1, 2)).argmax()]
        if unmet.sum() <= tuning.AIM**2:
            return grown
        # A function is made of the earlier ones, so it cannot have more rows than they have.
        # Doubling function n also doubles its `peers`: the earlier ones of the same size.
        peers = np.tril(grown[:, :, None] == grown[:, None, :]) * (2 * grown <= most)[..., None]
        for_worst, for_all = (
            np.einsum("lnk,lk->ln", peers, part / part.sum())
            for part in (unmet, predicted.sum(axis=0))
        )
        if for_worst.max() < 0.05 / len(sizes) / np.log2(2 * sizes.shape[1]):
            return grown  # nearly all of the error lies in terms that may grow no further
        price = np.maximum(peers.sum(axis=2), 1) * grown * costs[:, None]
        gain = (for_worst + tuning.WEIGHT_OF_ALL_POINTS * for_all) / price
        level, last = np.unravel_index(gain.argmax(), gain.shape)
        grown[level, peers[level, last]] *= 2
