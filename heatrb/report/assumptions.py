"""The inputs that a case assumes, as a page states them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heatrb.model.inputs import NormalVector, RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.report.labels import Labels

_LEVELS = (0.05, 0.5, 0.95)
_MOST_LISTED = 8  # values of one argument


def parameter_table(space: ParameterSpace, labels: Labels) -> dict[str, list[str]]:
    return {
        "parameter": list(map(labels.heading, space)),
        "range": [f"{each.low:.6g} to {each.high:.6g}" for each in space.values()],
    }


def input_table(
    random: RandomInputs, stated: Mapping[str, Mapping[str, Any]], labels: Labels
) -> dict[str, list[str]]:
    """Each random input with its law as the case states it, and the quantiles that follow."""
    quantiles = random._marginal_quantiles(np.outer(_LEVELS, np.ones(random.size)))
    table = {
        "random input": list(map(labels.heading, random)),
        "law": [_in_words(stated[k]) if k in stated else "given by the model" for k in random],
    }
    for level, values in zip(_LEVELS, quantiles, strict=True):
        table["median" if level == 0.5 else f"{level:.0%}"] = [
            "" if isinstance(law, NormalVector) else f"{values[random.columns[name].start]:.4g}"
            for name, law in random.items()
        ]
    return table


def dependence(random: RandomInputs) -> str:
    """A sentence on which inputs depend on each other."""
    pairs = [f"{a} and {b} have the correlation {r:g}" for (a, b), r in random._pairs.items()]
    rows = [f"{', '.join(each.names)} are drawn together" for each in random._together]
    if said := "; ".join(pairs + rows):
        return f"Of these, {said}. All others are independent."
    return "The random inputs are independent of each other." if len(random) > 1 else ""


def _in_words(entry: Mapping[str, Any]) -> str:
    kind = f"Gaussian field, {entry['field']}" if "field" in entry else str(entry["law"])
    arguments = (f"{k} = {_value(k, v)}" for k, v in entry.items() if k not in ("law", "field"))
    return f"{kind.replace('_', ' ')}: {', '.join(arguments)}".rstrip(": ")


def _value(key: str, given: Any) -> str:
    if isinstance(given, list):
        listed = [_value(key, each) for each in given[:_MOST_LISTED]]
        more = len(given) - len(listed)
        return f"[{', '.join(listed)}{f' and {more:,} more' * bool(more)}]"
    return f"{given:.10g}" if isinstance(given, float) else str(given)
