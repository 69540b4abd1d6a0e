"""Finding a model's rare regimes in its laws and its comparisons. It takes no solve."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Bools, Floats
from heatrb.model.empirical import Discrete
from heatrb.model.inputs import Law, RandomInputs
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.regimes import Regime, Regimes, Switch
from heatrb.model.traits import traits_of

RARE = 0.01  # a likelier regime shows in the samples of any build
_NEGLIGIBLE = 1e-10  # a regime with a smaller probability gets no samples of its own
_MOST_VALUES = 16  # a law with more has no regimes, but a tail like that of a continuous one
_MOST_REGIMES = 64  # the likeliest
_SCAN = np.linspace(-6.5, 6.5, 261)  # normal scores, between which a comparison's root is sought


def rare_regimes(model: Model, point: Point | None = None) -> Regimes:
    """The regimes at one parameter point, or else at the centre and the ends of the ranges."""
    random, space = model.random, model.parameters
    ends = (space.centre() | {name: space[name].at(end)} for name in space for end in (0, 1))
    points = [space.centre(), *ends] if point is None else [point]
    declared = traits_of(model).switches
    switches, found = declared() if declared else [], list[Regime]()
    for name, law in random.items():
        if getattr(law, "records", None):  # whole rows of a file are all as likely
            continue
        own = [each for each in switches if each.inputs == (name,)]
        if (steps := _steps(law)) is not None:
            found += _values(random, name, steps)
        elif own:
            found += [each for mu in points for each in _ranges(random, name, own, mu)]
    for switch, mu in itertools.product(switches, points):
        found += _half_space(random, switch, mu) if len(switch.inputs) > 1 else []
    distinct = {
        (each.direction.round(3).tobytes(), *np.round([each.low, each.high], 9)): each
        for each in found
        if _NEGLIGIBLE < each.probability < RARE
    }
    return Regimes(sorted(distinct.values(), key=lambda each: -each.probability)[:_MOST_REGIMES])


def _steps(law: Law) -> Floats | None:
    """The levels at which a law of few values changes from one to the next. None for any other."""
    if isinstance(law, Discrete):
        chances = law.outcomes()[1]
    elif hasattr(law, "pmf") and hasattr(law, "support"):
        values = getattr(getattr(law, "dist", law), "xk", None)
        first, last = law.support()
        if values is None and last - first >= _MOST_VALUES:
            return None
        chances = law.pmf(
            np.arange(first, last + 1) if values is None else first + values - values[0]
        )
    else:
        return None
    return chances.cumsum()[:-1].clip(0, 1) if len(chances) <= _MOST_VALUES else None


def _values(random: RandomInputs, name: str, steps: Floats) -> Iterator[Regime]:
    direction = random._direction(name)
    for low, high in itertools.pairwise(ndtri(np.r_[0, steps, 1])):
        regime = Regime("", direction, low, high, is_atom=True)
        (value,) = _input_at(random, name, regime.given(0 * direction[None]))
        yield regime._replace(name=f"{name} = {value:.6g}")


def _ranges(
    random: RandomInputs, name: str, switches: Sequence[Switch], mu: Point
) -> Iterator[Regime]:
    """The intervals into which the comparisons cut one input."""
    direction, roots = random._direction(name), np.zeros(0)

    def is_positive(switch: Switch, along: Floats) -> Bools:
        return _difference(random, switch, mu, np.outer(along, direction)) > 0

    # An inner comparison comes first. Its root, as that of abs, may lie in a window of the next.
    for switch in switches:
        signs = is_positive(switch, grid := np.union1d(_SCAN, roots))
        cut = np.flatnonzero(signs[1:] != signs[:-1])
        low, high = grid[cut], grid[cut + 1]
        for _ in range(40 if len(cut) else 0):
            is_before = is_positive(switch, middle := (low + high) / 2) == signs[cut]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        roots = np.union1d(roots, high)
    for low, high in itertools.pairwise(np.r_[-np.inf, roots, np.inf]):
        least, most = _input_at(random, name, np.outer(np.clip([low, high], -9, 9), direction))
        words = f"from {least:.6g} to {most:.6g}"
        if np.isinf(low) or np.isinf(high):
            words = f"below {most:.4g}" if np.isinf(low) else f"above {least:.4g}"
        yield Regime(f"{name} {words}", direction, low, high)


def _half_space(random: RandomInputs, switch: Switch, mu: Point) -> list[Regime]:
    """The rarer side of a comparison in several inputs, by its tangent at the nearest point.

    That point is found by the iteration of Hasofer, Lind, Rackwitz and Fiessler.
    """
    columns = np.union1d(np.r_[tuple(random.columns[k] for k in switch.inputs)], random._joined)
    point, steps = np.zeros(random.size), 0.01 * np.eye(random.size)[columns]
    for _ in range(20):
        here, *near = _difference(random, switch, mu, np.vstack([point, point + steps]))
        slope = (np.array(near) - here) @ steps / 0.01**2
        if not 0 < slope @ slope < np.inf:
            return []
        step = (slope @ point - here) / (slope @ slope) * slope - point
        point = point + step / max(1, float(np.linalg.norm(step)) / 2)
        if np.linalg.norm(step) < 1e-3 and (distance := float(np.linalg.norm(point))):
            name = f"a switch in {', '.join(switch.inputs)}"
            return [Regime(name, point / distance, distance, np.inf)]
    return []


def _difference(random: RandomInputs, switch: Switch, mu: Point, scores: Floats) -> Floats:
    return switch.difference(with_point(mu, random.from_cube(ndtr(scores))))


def _input_at(random: RandomInputs, name: str, scores: Floats) -> Floats:
    return random.from_cube(ndtr(scores))[:, random.columns[name].start]
