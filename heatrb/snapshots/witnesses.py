"""Stored rows that are solved again before old and new values are mixed.

An identity cannot see a data file, an installed package or a server change. Their values can.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model, describe_sample

_AT_A_TIME = 8  # stored samples that are solved again before stored and new solves are mixed
_OF_THE_VALUE, _OF_THE_SPREAD = 1e-9, 1e-6  # differences below these are round-off


class Witness(NamedTuple):
    """A stored sample with its outputs, to be solved again as a check."""

    mu: Point
    z: Floats  # one row
    values: Floats  # (outputs,)
    spread: Floats  # the standard deviation of the values that it was stored with


class Witnesses:
    """The stored samples that wait to be solved again, and the schedule of those checks."""

    def __init__(self) -> None:
        self._waiting: list[Witness] = []
        self._checked = 0  # how many have waited for a check before

    def note(self, mu: Point, z: Floats, values: Floats) -> None:
        """Keep the rows with the extremes of an output and of an input. A change that touches
        only some samples, as at the end of a table, is likeliest to show there."""
        chunk = len(self._waiting) // 4
        output, given = values[:, chunk % values.shape[1]], z[:, chunk % z.shape[1]]
        for row in (output.argmax(), output.argmin(), given.argmax(), given.argmin()):
            self._waiting.append(Witness(mu, z[row], values[row], values.std(axis=0)))

    def due(self) -> list[Witness]:
        """The witnesses to solve now. The next check comes when four times more has been read."""
        if len(self._waiting) <= 4 * self._checked:
            return []
        waiting, self._waiting = self._waiting, []
        self._checked += len(waiting)
        # Spread over the chunks, and take the four kinds of row in turn.
        chunks = np.linspace(0, len(waiting) // 4 - 1, _AT_A_TIME).round().astype(int)
        chosen = (waiting[k] for k in 4 * chunks + np.arange(_AT_A_TIME) % 4)
        return list({(*each.mu.values(), each.z.tobytes()): each for each in chosen}.values())


def require_same(model: Model, witness: Witness, values: Floats) -> None:
    """Raise an `InputError` if a witness's new values differ by more than round-off."""
    slack = _OF_THE_VALUE * np.abs(witness.values) + _OF_THE_SPREAD * witness.spread
    if (differs := np.abs(values - witness.values) > slack).any():
        k = int(differs.argmax())
        raise InputError(
            f"the model has changed since its solves were stored: '{model.outputs[k]}' at "
            f"{describe_sample(model, witness.mu, witness.z)} was {witness.values[k]:.12g} and is "
            f"now {values[k]:.12g}. A data file, a module, a package or a server may differ, or "
            "the model may draw random numbers of its own. Old and new solves are not mixed. Undo "
            "the change, or give the model a new identity, or build in a new folder."
        )
