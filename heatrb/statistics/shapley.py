"""Shapley effects: the fair share of each input in the total index of a dependent group.

They need each part of the group drawn anew, given the rest. A copula does that exactly. For rows of
a table, such as a posterior sample, the nearest other row stands in (Broto, Bachoc and Depecker,
2020).
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from heatrb.common.arrays import Floats
from heatrb.model.inputs import NormalVector, RandomInputs

_LEAST_RECORDS = 1000  # rows of a table; fewer have no near neighbours


class Redraws:
    """The designs with each proper part of each dependent group redrawn, up to `most` inputs."""

    def __init__(self, random: RandomInputs, most: int) -> None:
        self._random = random
        scalars = {
            part.start
            for k, part in random.columns.items()
            if not isinstance(random[k], NormalVector)
        }
        self._tables = {
            tuple(columns.tolist()): table
            for records, columns in random._together.items()
            if len(table := np.unique(records.table, axis=0)) >= _LEAST_RECORDS
        }
        self.groups = [
            own
            for own in (tuple(each.tolist()) for each in random.groups().values())
            if (own[0] in random._joined or own in self._tables)
            and len(own) <= most
            and scalars.issuperset(own)
        ]
        self.parts = {
            part: own
            for own in self.groups
            for size in range(1, len(own))
            for part in itertools.combinations(own, size)
        }
        # Bounds the share of the variance that the distance to a neighbour adds, for each group.
        self.biases = dict.fromkeys(self.groups, 0.0)

    def design(self, part: tuple[int, ...], z: Floats, cubes: list[Floats]) -> Floats:
        """The inputs `z`, which come from the first cube, with this part drawn anew."""
        random, group = self._random, self.parts[part]
        if group not in self._tables:
            return random.from_cube(random._redrawn(cubes[0], cubes[1], np.array(part)))
        table, kept = self._tables[group], [k for k, each in enumerate(group) if each not in part]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(table[:, kept].T)))
        whitening = axes / np.sqrt(variances.clip(1e-12)) / table[:, kept].std(axis=0)[:, None]
        own = z[:, list(group)]
        distances, nearest = KDTree(table[:, kept] @ whitening).query(own[:, kept] @ whitening, 2)
        is_itself = (table[nearest[:, 0]] == own).all(axis=1)
        found = z.copy()
        found[:, list(group)] = table[np.where(is_itself, nearest[:, 1], nearest[:, 0])]
        bias = float((distances[:, 1] ** 2).mean()) / (2 * len(kept))
        self.biases[group] = max(self.biases[group], bias)
        return found


def shapley_terms(
    column: int, group: tuple[int, ...], changes: Mapping[tuple[int, ...], Floats]
) -> Floats:
    """An input's Shapley effect: its mean addition to the total variance of a part of its group.

    The mean is over all orders of the group, whose shares add up to its total index. See Song,
    Nelson and Staum (2016).
    """
    others, effect = [each for each in group if each != column], 0 * changes[group]
    for size in range(len(group)):
        for part in itertools.combinations(others, size):
            added = changes[tuple(sorted([*part, column]))] - changes.get(part, 0)
            effect += added / (len(group) * math.comb(len(others), size))
    return effect
