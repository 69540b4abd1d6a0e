"""The probability of passing a threshold, with the runs that fail counted both ways."""

import copy
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import caution
from heatrb.model.failing import Tolerant
from heatrb.rb.results import Interval
from heatrb.rb.settings import Settings
from heatrb.snapshots.source import Snapshots
from heatrb.statistics.failures import BOTH_WAYS, Failures
from heatrb.studies.risk import Event, Risk, find_risk, is_within
from heatrb.surrogates import tuning
from heatrb.surrogates.protocol import Surrogate
from heatrb.surrogates.regression.fitted import Regression


def find_bounded_risk(
    full: Snapshots, surrogate: Surrogate | None, event: Event, settings: Settings, rtol: float
) -> Risk:
    before, failures = full.made, Failures.of(full, surrogate, settings)
    if not isinstance(surrogate, Regression):
        least, most = (_with_failures_on(side, full, event, settings, rtol) for side in (-1, 1))
        found, low, high = least, least.low, most.high
    else:
        fit = copy.copy(surrogate)
        fit.region = None  # whatever it says where runs fail, they hold only their share
        # So few solves that it never goes on to sample the model, which would hide its failures.
        full.budget = min(
            full.budget or 2**62, full.solves.total() + tuning.LEAST_FOR_SAMPLING // 10
        )
        found = find_risk(full, fit, event, settings, rtol)
        share = failures.share(event.mu).high if failures else 0.0
        low, high = max(found.low - share, 0.0), min(found.high + share, 1.0)
    if failures:
        caution(str(failures.account(event.mu)).partition(": ")[2])
    is_met = is_within(Interval(found.value, low, high), rtol)
    note = found.note or BOTH_WAYS * (not is_met and bool(failures))
    return replace(
        found, low=low, high=high, tolerance_met=is_met, note=note, solves=full.made - before
    )


def _with_failures_on(
    side: int, full: Snapshots, event: Event, settings: Settings, rtol: float
) -> Risk:
    """1 counts them as past the threshold, and -1 as not."""
    assert isinstance(full.model, Tolerant)
    far = (side if event.side == "above" else -side) * (1e100 + 2 * abs(event.threshold))

    def formula(inputs: Floats, values: Floats) -> Floats:
        return np.where(values[:, -1] > 0, far, values[:, event.output])

    return find_risk(
        full.beside(full.model.marked), None, event._replace(formula=formula), settings, rtol
    )
