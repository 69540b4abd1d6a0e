"""Names with their units, for sentences and for axes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from heatrb.model.parameters import Point


@dataclass(frozen=True)
class Labels:
    """A formatter of names and values with their units."""

    units: Mapping[str, str] = field(default_factory=dict)

    def quantity(self, name: str, number: str) -> str:
        return f"{number} {self.units.get(name, '')}".rstrip()

    def point(self, mu: Point) -> str:
        return ", ".join(f"{name} = {self.quantity(name, f'{mu[name]:.6g}')}" for name in mu)

    def at(self, mu: Point) -> str:
        """The clause " at ..." that names a point, or nothing for a model without parameters."""
        return f" at {self.point(mu)}" if mu else ""

    def heading(self, name: str) -> str:
        return f"{name} [{self.units[name]}]" if self.units.get(name) else name

    def axis(self, name: str) -> str:
        return drawn(self.heading(name))


def drawn(text: str, limit: int = 44) -> str:
    """A user's text as a figure can hold it: on one line, not too long, and never a formula."""
    line = "".join(c if c.isprintable() else " " for c in text)
    short = line if len(line) <= limit else line[: limit - 1] + "…"
    return short.replace("$", r"\$")
