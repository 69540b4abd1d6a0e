"""The causes of a failure: its regions, each with its share and its likeliest inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.model.protocol import Model, named_inputs
from heatrb.statistics.tails.sampling import Tail

_LEAST_SHARE = 1e-3
_NAMED, _OF_STRONGEST = 3, 0.4  # the most inputs in a description, and the least score of one


@dataclass(frozen=True)
class FailureCause:
    """One way in which a threshold is passed.

    Attributes
    ----------
    description : str
        The regime and the inputs that are far from their usual values, such as "high power".
    share : float
        Its estimated share of the probability. Where causes overlap, the stronger one counts.
    inputs : dict of str to float
        The most likely inputs that fail in this way.
    """

    description: str
    share: float
    inputs: dict[str, float]


def causes_of(tail: Tail, model: Model) -> list[FailureCause]:
    """The causes that matter, the largest first. Regions with one description count as one."""
    shares, found = tail.shares(), dict[str, FailureCause]()
    for k in np.argsort(-shares, kind="stable"):
        point = tail.points[k]
        words = [tail.regimes[point.regime].name] if point.regime >= 0 else []
        words += _extremes(model, point.scores) if point.scores.any() else []
        text = " with ".join(words) or "the usual inputs"
        scores = point.failing_scores(tail.regimes)[None]
        inputs = named_inputs(model, model.random.from_cube(ndtr(scores))[0])
        first = found.get(text, FailureCause(text, 0.0, inputs))
        found[text] = FailureCause(text, first.share + float(shares[k]), first.inputs)
    kept = (each for each in found.values() if each.share >= _LEAST_SHARE)
    return sorted(kept, key=lambda each: -each.share)


def in_words(causes: Sequence[FailureCause], most: int = 5) -> str:
    """Such as "82% from w = 1; 18% from high power"."""
    parts = [f"{_percent(each.share)} from {each.description}" for each in causes[:most]]
    if rest := causes[most:]:
        parts.append(f"{_percent(sum(each.share for each in rest))} from {len(rest)} more")
    return "; ".join(parts)


def _percent(share: float) -> str:
    return f"{share:.0%}" if 0.01 <= share <= 0.99 or share > 0.9995 else f"{share:.1%}"


def _extremes(model: Model, scores: Floats) -> list[str]:
    """The inputs that lie farthest out, in one phrase."""
    random = model.random
    own = {name: float(scores @ random._direction(name)) for name in random}
    sizes = {name: float(np.linalg.norm(scores[part])) for name, part in random.columns.items()}
    is_field = {name: part.stop - part.start > 1 for name, part in random.columns.items()}
    sizes |= {name: abs(own[name]) for name in random if not is_field[name]}
    names = [name for name in sizes if sizes[name] >= _OF_STRONGEST * max(sizes.values())]
    names.sort(key=lambda name: -round(sizes[name], 1))
    words = [
        f"an extreme field {name}"
        if is_field[name]
        else f"{'high' if own[name] > 0 else 'low'} {name}"
        for name in names[:_NAMED]
    ]
    words += [f"{len(names) - _NAMED} more inputs"] if names[_NAMED + 1 :] else []
    return [" and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))]
