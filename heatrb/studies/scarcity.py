"""Whether measured inputs have enough values for the tail that a question is about."""

from collections.abc import Iterable

import numpy as np

from heatrb.common.errors import caution
from heatrb.model.empirical import Measured
from heatrb.model.inputs import Law, RandomInputs

# The inputs that a warning names, and the measured values that must be due in a small tail if no
# input is continuous.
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
    needed = _FEW if counts and tail < _USUAL and random._outcomes() else 1
    scarce = [name for name, count in counts.items() if count * tail < needed - 1e-9]
    for consequence in dict.fromkeys(_consequence(random[name]) for name in scarce):
        own = [name for name in scarce if _consequence(random[name]) == consequence]
        listed = ", ".join(f"{name} ({counts[name]:,} values)" for name in own[:_NAMED])
        if len(own) > _NAMED:
            listed += f" and {len(own) - _NAMED} more"
        what = "posterior draws" if _is_posterior(random[own[0]]) else "data"
        asked = f"a tail of {tail:.2g}" if tail else "a tail that no sample reaches"
        caution(f"the {what} of {listed} are too few for {asked}. {consequence}")


def _is_posterior(law: Law) -> bool:
    return bool((law if isinstance(law, Measured) else law.records).is_posterior)


def _consequence(law: Law) -> str:
    if getattr(law, "fit", ""):
        return (
            "It rests on the shape of the fitted law, which the data cannot confirm. Try another "
            "fit to see how much that matters."
        )
    remedy = "Measure more, or fit a law."
    if _is_posterior(law):
        remedy = "That matters only if these inputs decide the tail; then fit a law to each."
    return f"No draw goes beyond their extremes, so the risk may be too low. {remedy}"
