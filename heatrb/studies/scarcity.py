"""Whether measured inputs have enough values for the tail that a question is about."""

from collections.abc import Iterable

import numpy as np

from heatrb.common.errors import caution
from heatrb.model.empirical import Measured
from heatrb.model.inputs import RandomInputs

_NAMED, _FEW = 3, 5
_USUAL = 0.04  # every run gives the 5% quantile, so one value will do for that


def warn_of_scarce_data(random: RandomInputs, probabilities: Iterable[float]) -> None:
    """Warn if measured inputs have too few values for the smallest tail asked about.

    One value must be due in the tail; a few, if no continuous law fills in between them.
    """
    tail = min((min(p, 1 - p) for p in probabilities), default=1.0)
    counts = {
        name: len(law.values) if isinstance(law, Measured) else len(law.records.table)
        for name, law in random.items()
        if (np.ptp(law.values) if isinstance(law, Measured) else getattr(law, "records", None))
    }
    for is_fitted in (False, True):
        needed = _FEW if counts and tail < _USUAL and random._outcomes() else 1
        scarce = [name for name, count in counts.items() if count * tail < needed - 1e-9]
        own = [name for name in scarce if bool(getattr(random[name], "fit", "")) == is_fitted]
        if not own:
            continue
        listed = ", ".join(f"{name} ({counts[name]:,} values)" for name in own[:_NAMED])
        if len(own) > _NAMED:
            listed += f" and {len(own) - _NAMED} more"
        consequence = (
            "It rests on the shape of the fitted law, which the data cannot confirm. Try another "
            "fit to see how much that matters."
            if is_fitted
            else "No draw goes beyond their extremes, so the risk may be too low. Measure more, "
            "or fit a law."
        )
        asked = f"a tail of {tail:.2g}" if tail else "a tail that no sample reaches"
        caution(f"the data of {listed} are too few for {asked}. {consequence}")
