"""Reduced models in the formats of other programs. Each says what it is for in its own header."""

from collections.abc import Mapping
from typing import NamedTuple

from heatrb._version import __version__


class About(NamedTuple):
    """What a reader of an export must know besides its numbers."""

    title: str
    point: str  # the parameters and random inputs that it is for
    units: Mapping[str, str]
    is_linearised: bool

    def unit(self, name: str) -> str:
        return self.units.get(name, "")

    def lines(self, error: float) -> list[str]:
        how = "Linearised about the steady state at" if self.is_linearised else "For"
        return [
            f"{self.title}, exported by heatrb {__version__}.",
            f"{how} {self.point or 'the case as it stands'}.",
            f"Its step responses are within {100 * error:.2g}% of those on the case's mesh, which "
            "has an error of its own.",
            f"The time is in {self.unit('time') or 'the unit of the case'}.",
        ]


def one_line(text: str) -> str:
    """Text that cannot end a comment, or break XML."""
    return "".join(each if each.isprintable() else " " for each in text)
